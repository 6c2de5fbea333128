"""Columns that nearly restate each other, and are missing together.

Drawn one at a time, each is pinned by the other's last value, so the chains crawl. Under chained equations
they may also crawl a long way, to wherever two slightly incompatible regressions happen to balance. So on the
rows where several are missing, each is drawn without those that come after it.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.table import Table
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.resolve import correlations
from lacunar.imputation.resolve.correlations import Pairwise
from lacunar.imputation.resolve.variables import Variable
from lacunar.native import Array, evaluate

# Two columns may share a block beyond this squared correlation: a partial one, or a plain one.
_PARTIAL, _PLAIN = 0.25, 0.6
# Cells move by about this share of their range in a sweep, or less, in a pattern that is drawn as a block.
_CRAWL = 0.35
_MOST_MEMBERS, _REGRESSIONS_PER_MEMBER = 8, 3
# With fewer rows for each feature, everything seems to restate everything else.
_ROWS_PER_FEATURE, _FEWEST_ROWS, _FLOOR = 4, 20, 0.01
_MOST_CORRECTION = 2.5


class Block(NamedTuple):
    # In the order in which they are drawn.
    members: list[Variable]
    # The sets of members that are drawn together, on the rows where just those are missing.
    patterns: list[list[Variable]]

    def shortcuts(self, variable: Variable) -> dict[tuple[Variable, ...], Expr]:
        """Each set of later members that it is drawn without, and the rows on which it is."""
        found: dict[tuple[Variable, ...], list[Expr]] = {}
        for pattern in (one for one in self.patterns if variable in one[:-1]):
            marks = ((expr.missing if one in pattern else expr.observed)(one.number) for one in self.members)
            found.setdefault(tuple(pattern[pattern.index(variable) + 1 :]), []).append(expr.product(*marks))
        return {later: expr.total(*rows) for later, rows in found.items()}


def find(table: Table, candidates: list[Variable], predictors: list[Variable]) -> list[Block]:
    """The `candidates` are among the `predictors`."""
    candidates = [one for one in candidates if one.effects.features]
    if len(candidates) < 2 or table.frame.rows < _FEWEST_ROWS:
        return []
    relations = Relations(table, candidates, predictors)
    blocks = (_block(members, relations) for members in relations.groups())
    return [block for block in blocks if block.patterns]


class Relations:
    """How closely the candidates go together: plainly, and given the other predictors."""

    def __init__(self, table: Table, candidates: list[Variable], predictors: list[Variable]) -> None:
        self.candidates, rows = candidates, correlations.some_rows(table.frame.rows)
        self.places: dict[Variable, list[int]] = {one: [] for one in predictors}
        for place, owner in enumerate(one for one in predictors for _ in one.effects.features):
            self.places[owner].append(place)
        features = [feature for one in predictors for feature in one.effects.features]
        values = np.array(evaluate([column.values[rows] for column in table.columns], features))
        self.plain = Pairwise.of(correlations.reined_in(values)).definite(_FLOOR)
        has_rows = len(rows) >= _ROWS_PER_FEATURE * len(features)
        self.precision = _inverse(self.plain) if has_rows else None

    def _among(self, matrix: Array, some: list[Variable]) -> Array:
        places = [place for one in some for place in self.places[one]]
        return matrix[np.ix_(places, places)]

    def _squared(self, matrix: Array) -> Array:
        """Between each two candidates, the sum of their squared canonical correlations."""
        squares = _canonical(self._among(matrix, self.candidates), self.candidates) ** 2
        starts = np.cumsum([0, *(len(one.effects.features) for one in self.candidates[:-1])])
        return np.add.reduceat(np.add.reduceat(squares, starts), starts, axis=1)

    def groups(self) -> list[list[Variable]]:
        """The closest pairs are joined first."""
        closeness = self._squared(self.plain) / _PLAIN
        if self.precision is not None:
            closeness = np.maximum(closeness, self._squared(self.precision) / _PARTIAL)
        group: dict[Variable, tuple[Variable, ...]] = {one: (one,) for one in self.candidates}
        for i, j in sorted(np.argwhere(np.triu(closeness > 1, 1)).tolist(), key=lambda at: -closeness[*at]):
            first, second = self.candidates[i], self.candidates[j]
            joined = (*group[first], *group[second])
            is_new = second not in group[first] and len(joined) <= _MOST_MEMBERS
            together = first.column.expects_gaps or np.isnan(second.column.values[first.column.gaps]).any()
            if is_new and together:
                group |= dict.fromkeys(joined, joined)
        return [list(members) for members in dict.fromkeys(group.values()) if len(members) > 1]

    def pace(self, missing: list[Variable]) -> float:
        """The share of their range by which Gibbs steps move these, on a row where all are missing."""
        if self.precision is None:
            precision = _inverse(self._among(self.plain, missing))
        else:
            precision = self._among(self.precision, missing)
        return float(np.linalg.eigvalsh(_canonical(precision, missing))[0])


def _inverse(matrix: Array) -> Array:
    return np.asarray(np.linalg.inv(matrix), dtype=float)


def _canonical(matrix: Array, some: list[Variable]) -> Array:
    """Scaled so that each variable's own part is the identity."""
    scaled: Array = matrix / np.sqrt(np.outer(*2 * [np.diag(matrix)]))
    sizes = [len(one.effects.features) for one in some]
    for end, size in zip(np.cumsum(sizes), sizes, strict=True):
        if size > 1:
            own = slice(end - size, end)
            whitening = np.linalg.inv(np.linalg.cholesky(scaled[own, own]))
            scaled[own] = whitening @ scaled[own]
            scaled[:, own] = scaled[:, own] @ whitening.T
    corrections = np.repeat([_biserial(one.column) for one in some], sizes)
    is_binary = corrections > 1
    return scaled * np.where(np.not_equal.outer(is_binary, is_binary), np.outer(corrections, corrections), 1)


def _biserial(column: Column) -> float:
    """The factor by which a correlation understates how well a measurement decides a yes or no."""
    if len(column.distinct) != 2:
        return 1.0
    share = np.count_nonzero(column.values == column.distinct[0]) / (len(column.values) - len(column.gaps))
    return min((share * (1 - share)) ** 0.5 / NormalDist().pdf(NormalDist().inv_cdf(share)), _MOST_CORRECTION)


def _block(members: list[Variable], relations: Relations) -> Block:
    """With the commonest slow patterns. The fewest gaps come first, so a monotone block is drawn at once."""
    members = sorted(
        members, key=lambda one: (len(one.column.gaps), one.column.kind == "category", one.number)
    )
    codes = np.sum([np.isnan(one.column.values) << place for place, one in enumerate(members)], axis=0)
    counts = np.bincount(codes)
    patterns: list[list[Variable]] = []
    regressions: set[tuple[Variable, ...]] = set()
    ranked = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
    if members[0].column.expects_gaps:
        # New rows may show any pattern. All at once is likeliest, and then the smallest.
        every = 2 ** len(members) - 1
        ranked = list(dict.fromkeys([*ranked, every, *sorted(range(every), key=int.bit_count)]))
    for code in ranked:
        missing = [one for place, one in enumerate(members) if code >> place & 1]
        needed = regressions | {tuple(missing[place:]) for place in range(len(missing) - 1)}
        is_affordable = len(needed) <= _REGRESSIONS_PER_MEMBER * len(members)
        if len(missing) > 1 and is_affordable and relations.pace(missing) < _CRAWL:
            regressions, patterns = needed, [*patterns, missing]
    return Block([one for one in members if any(one in pattern for pattern in patterns)], patterns)


def side_by_side(order: list[Variable], blocks: list[Block]) -> list[Variable]:
    """Each block takes the place of its last member, as nothing may read it when it is half drawn."""
    for block in blocks:
        last = max(map(order.index, block.members))
        order = [
            *(one for one in order[:last] if one not in block.members),
            *block.members,
            *order[last + 1 :],
        ]
    return order
