"""Completed data sets as bare arrays, which serve a run and a bootstrap sample alike."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lacunar import _core
from lacunar.data.columns import Positions
from lacunar.data.table import Completions
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.native import Array, aligned, evaluate, worded_failures


class Copies(NamedTuple):
    """Rows in their order, with a complete one there once and any other once for each way to fill it."""

    counts: Positions

    @property
    def rows(self) -> Positions:
        """The row that each copy is of."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @property
    def shares(self) -> Array:
        """The share of its row that each copy stands for."""
        return np.repeat(1 / self.counts, self.counts)

    def mean(self, values: Array) -> Array:
        """Averages the first axis, which runs over copies, within each row."""
        if len(values) == len(self.counts):
            return values
        means: Array = (np.add.reduceat(values, self.counts.cumsum() - self.counts).T / self.counts).T
        return means


class DataSets(NamedTuple):
    columns: list[Array]
    gapped: tuple[int, ...] = ()
    # A row for each data set, with the gaps of one of the `gapped` columns after another's.
    cells: Array = np.zeros((1, 0))

    @classmethod
    def of(cls, completions: Completions) -> "DataSets":
        table = completions.table
        return cls(table.arrays or [np.zeros(table.rows)], completions.gapped, aligned(completions.cells))

    def single(self, which: int) -> "DataSets":
        return self._replace(cells=self.cells[which : which + 1])

    def stacked(self, numbers: Sequence[int]) -> tuple[Copies, list[Array]]:
        """These columns of all the data sets, without repeating a row that is the same in all."""
        counts, imputed, first = np.ones(len(self.columns[0]), np.intp), {}, 0
        for number in self.gapped:
            gaps = np.flatnonzero(np.isnan(self.columns[number]))
            if number in numbers:
                counts[gaps], imputed[number] = (
                    len(self.cells),
                    (gaps, self.cells[:, first : first + len(gaps)]),
                )
            first += len(gaps)
        starts, stacked = counts.cumsum() - counts, []
        for number in numbers:
            stacked.append(np.repeat(self.columns[number], counts))
            if number in imputed:
                gaps, cells = imputed[number]
                stacked[-1][starts[gaps] + np.arange(len(cells))[:, None]] = cells
        return Copies(counts), stacked

    def evaluate(self, expressions: Sequence[Expr]) -> tuple[Copies, list[Array]]:
        """The expressions' values on the stacked rows."""
        numbers = expr.columns(*expressions)
        copies, stacked = self.stacked(numbers)
        places = {number: place for place, number in enumerate(numbers)}
        return copies, on_copies(copies, stacked, [expr.renumbered(one, places) for one in expressions])

    def fit(self, likelihood: str) -> list[dict[str, Any]]:
        """The core's fit to each data set, of a likelihood that is given as JSON."""
        with worded_failures():
            return _core.fit(self.columns, self.gapped, self.cells, likelihood, (None, 0, 0), 1, None)

    def influence(self, likelihood: str, which: int = 0) -> Array:
        """How much each row moves each coefficient in one data set, as rows by coefficients."""
        with worded_failures():
            values = _core.influence(self.columns, self.gapped, self.cells[which], likelihood)
        return values.reshape(len(self.columns[0]), -1)


def on_copies(copies: Copies, columns: Sequence[Array], expressions: Sequence[Expr]) -> list[Array]:
    """Evaluates expressions, even if they read no column."""
    return evaluate(columns or [copies.shares], expressions)
