"""Columns that nearly restate each other, and are missing together.

Drawn one at a time, each is pinned by the other's last value, so the chains crawl. Under chained equations
they may also crawl a long way, to wherever two slightly incompatible regressions happen to balance. So on the
rows where several are missing, each is drawn without those that come after it.
"""

import numpy as np

from lacunar.data.table import Table
from lacunar.imputation.relations import Relations
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.variables import Variable
from lacunar.records import Record

# Two columns may share a block beyond this squared correlation: a partial one, or a plain one.
_PARTIAL, _PLAIN = 0.25, 0.6
# Cells move by about this share of their range in a sweep, or less, in a pattern that is drawn as a block.
_CRAWL = 0.35
_MOST_MEMBERS, _REGRESSIONS_PER_MEMBER = 8, 3
_FEWEST_ROWS = 20


class Block(Record):
    # In the order in which they are drawn.
    members: tuple[str, ...]
    # The sets of members that are drawn together, on the rows where just those are missing.
    patterns: tuple[tuple[str, ...], ...]


class Blocks(Record):
    # For the patterns of gaps that the data show, and for any pattern that new rows may have.
    seen: tuple[Block, ...] = ()
    unseen: tuple[Block, ...] = ()


@question("blocks", Blocks())
def find(table: Table, candidates: list[Variable], predictors: list[Variable]) -> Blocks:
    """The `candidates` are among the `predictors`."""
    if table.frame.rows < _FEWEST_ROWS:
        return Blocks()
    relations = Relations(table, candidates, predictors)
    plain, partial = relations.squared_correlations()
    closeness = np.maximum(plain / _PLAIN, partial / _PARTIAL)
    pairs = sorted(np.argwhere(np.triu(closeness > 1, 1)).tolist(), key=lambda at: -closeness[*at])

    def blocks(any_pattern: bool) -> tuple[Block, ...]:
        found = (
            _block(members, relations, any_pattern) for members in _groups(candidates, pairs, any_pattern)
        )
        return tuple(block for block in found if block.patterns)

    return Blocks(blocks(False), blocks(True))


def _groups(candidates: list[Variable], pairs: list[list[int]], any_pattern: bool) -> list[list[Variable]]:
    """Close pairs are joined in turn: all for `any_pattern`, or else those ever missing together."""
    group: dict[Variable, tuple[Variable, ...]] = {member: (member,) for member in candidates}
    for first, second in ((candidates[i], candidates[j]) for i, j in pairs):
        joined = (*group[first], *group[second])
        is_new = second not in group[first] and len(joined) <= _MOST_MEMBERS
        if is_new and (any_pattern or np.isnan(second.column.values[first.column.gaps]).any()):
            group |= dict.fromkeys(joined, joined)
    return [list(members) for members in dict.fromkeys(group.values()) if len(members) > 1]


def _block(members: list[Variable], relations: Relations, any_pattern: bool) -> Block:
    """With the commonest slow patterns. The fewest gaps come first, so a monotone block is drawn at once."""
    members = sorted(
        members, key=lambda member: (len(member.column.gaps), member.column.kind == "category", member.number)
    )
    codes = np.sum([np.isnan(member.column.values) << place for place, member in enumerate(members)], axis=0)
    counts = np.bincount(codes)
    patterns: list[list[Variable]] = []
    regressions: set[tuple[Variable, ...]] = set()
    ranked = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
    if any_pattern:
        # All at once is likeliest, and then the smallest.
        every = 2 ** len(members) - 1
        ranked = list(dict.fromkeys([*ranked, every, *sorted(range(every), key=int.bit_count)]))
    for code in ranked:
        missing = [member for place, member in enumerate(members) if code >> place & 1]
        needed = regressions | {tuple(missing[place:]) for place in range(len(missing) - 1)}
        is_affordable = len(needed) <= _REGRESSIONS_PER_MEMBER * len(members)
        if len(missing) > 1 and is_affordable and relations.pace(missing) < _CRAWL:
            regressions, patterns = needed, [*patterns, missing]
    drawn = (member.name for member in members if any(member in pattern for pattern in patterns))
    return Block(tuple(drawn), tuple(tuple(member.name for member in pattern) for pattern in patterns))
