"""Finding the columns that restate others.

A false identity is worse than a missed one. So each kind asks for enough rows to rule out chance, and for
agreement to within the rounding that the values show, on all rows but a few.
"""

from lacunar.imputation.resolve.choose.identities import equations, indicators, recodings
from lacunar.imputation.resolve.choose.identities.pool import Pool
from lacunar.imputation.resolve.identity import Identity, Indicators


def find(pool: Pool) -> list[Identity | Indicators]:
    """Those that bear on a gap: by having a column with one, or by sharing a column with one that does."""
    found: list[Identity | Indicators] = [
        *recodings.find(pool),
        *indicators.find(pool),
        *equations.find(pool),
    ]
    members = [
        {relation.column, *relation.inputs}
        if isinstance(relation, Identity)
        else {pool.table.numbers[name] for name in relation.members}
        for relation in found
    ]
    reached = {number for columns in members for number in columns if pool.table[number].incomplete}
    while more := [columns for columns in members if columns & reached and columns - reached]:
        reached.update(*more)
    return [relation for relation, columns in zip(found, members, strict=True) if columns <= reached]
