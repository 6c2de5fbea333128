"""How closely some columns go together, and so how slowly Gibbs steps move them when all are missing."""

from __future__ import annotations

from functools import cached_property
from itertools import accumulate
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from lacunar.data import correlations
from lacunar.data.columns import Column
from lacunar.data.correlations import Pairwise
from lacunar.data.table import Table
from lacunar.native import Array, evaluate

if TYPE_CHECKING:
    from lacunar.imputation.resolve.variables import Variable

# With fewer rows for each feature, everything seems to restate everything else.
_ROWS_PER_FEATURE, _FLOOR = 4, 0.01
_MOST_CORRECTION = 2.5


class Relations:
    """How closely the candidates go together: plainly, and given the other predictors."""

    def __init__(self, table: Table, candidates: list[Variable], predictors: list[Variable]) -> None:
        self.candidates, rows = candidates, correlations.some_rows(table.frame.rows)
        self.places, self._places_among_candidates = _places(predictors), _places(candidates)
        features = [feature for variable in predictors for feature in variable.effects.features]
        values = np.array(evaluate([column.values[rows] for column in table.columns], features))
        self.plain = Pairwise.of(correlations.winsorised(values)).definite(_FLOOR)
        has_rows = len(rows) >= _ROWS_PER_FEATURE * len(features)
        self.precision = _inverse(self.plain) if has_rows else None

    def _among(self, matrix: Array, some: list[Variable]) -> Array:
        places = [place for variable in some for place in self.places[variable]]
        return matrix[np.ix_(places, places)]

    @cached_property
    def _partial(self) -> Array:
        """The candidates' canonical partial correlations, up to sign."""
        assert self.precision is not None
        return _canonical(self._among(self.precision, self.candidates), self.candidates)

    def squared_correlations(self) -> tuple[Array, Array]:
        """For each two candidates, the sum of their squared canonical correlations: plain, and partial."""
        starts = [places[0] for places in self._places_among_candidates.values()]

        def summed(canonical: Array) -> Array:
            return np.add.reduceat(np.add.reduceat(canonical**2, starts), starts, axis=1)

        plain = summed(_canonical(self._among(self.plain, self.candidates), self.candidates))
        return plain, np.zeros_like(plain) if self.precision is None else summed(self._partial)

    def pace(self, missing: list[Variable]) -> float:
        """The share of their range by which Gibbs steps move these, on a row where all are missing."""
        if self.precision is None:
            scaled = _canonical(_inverse(self._among(self.plain, missing)), missing)
        else:
            places = [place for member in missing for place in self._places_among_candidates[member]]
            scaled = self._partial[places][:, places]
        return float(np.linalg.eigvalsh(scaled)[0])


def _places(variables: list[Variable]) -> dict[Variable, range]:
    """Where each variable's features lie, when all stand side by side."""
    sizes = [len(variable.effects) for variable in variables]
    return {
        v: range(end - size, end) for v, size, end in zip(variables, sizes, accumulate(sizes), strict=True)
    }


def _inverse(matrix: Array) -> Array:
    return np.asarray(np.linalg.inv(matrix), dtype=float)


def _canonical(matrix: Array, some: list[Variable]) -> Array:
    """Scaled so that each variable's own part is the identity."""
    scaled: Array = matrix / np.sqrt(np.outer(*2 * [np.diag(matrix)]))
    sizes = [len(variable.effects) for variable in some]
    for end, size in zip(np.cumsum(sizes), sizes, strict=True):
        if size > 1:
            own = slice(end - size, end)
            whitening = np.linalg.inv(np.linalg.cholesky(scaled[own, own]))
            scaled[own] = whitening @ scaled[own]
            scaled[:, own] = scaled[:, own] @ whitening.T
    corrections = np.repeat([_biserial(variable.column) for variable in some], sizes)
    is_binary = corrections > 1
    return scaled * np.where(np.not_equal.outer(is_binary, is_binary), np.outer(corrections, corrections), 1)


def _biserial(column: Column) -> float:
    """The factor by which a correlation understates how well a measurement decides a yes or no."""
    if len(column.distinct) != 2:
        return 1.0
    share = np.count_nonzero(column.values == column.distinct[0]) / (len(column.values) - len(column.gaps))
    return min((share * (1 - share)) ** 0.5 / NormalDist().pdf(NormalDist().inv_cdf(share)), _MOST_CORRECTION)
