"""Finding the columns that restate others.

A false identity is worse than a missed one. So each kind asks for enough rows to rule out chance, and for
agreement to within the rounding that the values show, on all rows but a few.
"""

from lacunar.imputation.resolve.identities import equations, indicators, recodings
from lacunar.imputation.resolve.identities.identity import Identity, Pool

__all__ = ["Identity", "Pool", "find"]


def find(pool: Pool) -> list[Identity]:
    """Those that bear on a gap: by having a column with one, or by sharing a column with one that does."""
    found = [*recodings.find(pool), *indicators.find(pool), *equations.find(pool)]
    members = {one: {one.column, *one.inputs} for one in found}
    reached = {number for columns in members.values() for number in columns if pool.table[number].incomplete}
    while more := [columns for columns in members.values() if columns & reached and columns - reached]:
        reached.update(*more)
    return [one for one in found if members[one] <= reached]
