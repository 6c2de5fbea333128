"""Where the data sets of `Completed` imputations come from: a run, some frames, or others plus a column."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Column, Mask, Positions
from lacunar.data.frames import Frame, as_frame
from lacunar.data.notes import Note
from lacunar.data.table import Table
from lacunar.errors import DataError
from lacunar.imputation.imputations import Imputations
from lacunar.models.base.data_sets import DataSets, coded_alike
from lacunar.native import Array


class OfRun(DataSets):
    """Lays each chain's cells over the run's columns, so that no frame need be built."""

    def __init__(self, run: Imputations) -> None:
        super().__init__([run._setup.table.frame] * len(run))
        self._run = run

    def frame(self, which: int) -> Any:
        return self._run[which]

    def _read(self, name: str) -> tuple[list[Column], list[Note]]:
        own = self._run._completions.copy()
        column = own.table[number := own.table.read(name)]
        if number not in own.gapped:
            return [column] * len(self), own.table.notes
        is_whole = column.kind != "integer" or not (own.imputed(number) % 1).any()
        column = column if is_whole else replace(column, kind="number")
        return [replace(column, values=own.column(number, k)) for k in range(len(self))], own.table.notes

    def _trace(self, name: str) -> list[Mask]:
        was_missing = np.isnan(self.frames[0].read(name).values)
        return [was_missing & ~np.isnan(self.read(name)[0][0].values)] * len(self)


class WithColumn(DataSets):
    """Other data sets, each with one more column of numbers."""

    def __init__(self, others: DataSets, name: str, values: Sequence[Array]) -> None:
        # A frame gives only names and labels, so those that were one can stay one.
        frames: dict[Frame, Frame] = {}
        for frame, own in zip(others.frames, values, strict=True):
            frames[frame] = frames.get(frame) or frame.with_numbers(name, own)
        super().__init__([frames[frame] for frame in others.frames])
        self._others, self._name, self._added = others, name, values

    def frame(self, which: int) -> Any:
        return (
            as_frame(self._others.frame(which), copy=False)
            .with_numbers(self._name, self._added[which])
            .native
        )

    def _read(self, name: str) -> tuple[list[Column], list[Note]]:
        if name == self._name:
            return [Column(name, "number", values) for values in self._added], []
        return self._others.read(name)

    def _trace(self, name: str) -> list[Mask] | None:
        return None if name == self._name else self._others.imputed(name)


class OfFrames(DataSets):
    """A user's frames. The `parents` from which they were made, if any, tell which cells were imputed."""

    def __init__(self, frames: Sequence[Frame], parents: DataSets | None = None) -> None:
        super().__init__(frames)
        self._parents = parents

    def _read(self, name: str) -> tuple[list[Column], list[Note]]:
        tables = [Table(frame) for frame in self.frames]
        return coded_alike([table[table.read(name)] for table in tables]), tables[0].notes

    def _trace(self, name: str) -> list[Mask] | None:
        columns = self.read(name)[0]
        if (inherited := self._inherited(name)) is not None:
            return inherited
        if not self.have_the_same_rows:
            return None
        varies = np.zeros(self.frames[0].rows, dtype=bool)
        for column in columns:
            varies |= ~_same(column.values, columns[0].values)
        return [varies] * len(self)

    def _inherited(self, name: str) -> list[Mask] | None:
        """The parents' imputed cells, if the column still has its values on every other row."""
        parents = self._parents
        if parents is None or name not in parents.frames[0].names or not self._parent_rows:
            return None
        try:
            (before, _), imputed = parents.read(name), parents.imputed(name)
        except DataError:
            return None
        if imputed is None:
            return None
        found = []
        for old, gaps, rows, new in zip(before, imputed, self._parent_rows, self.read(name)[0], strict=True):
            if not (_same(_coded_as(old, new)[rows], new.values) | gaps[rows]).all():
                return None
            found.append(gaps[rows])
        return found

    @cached_property
    def _parent_rows(self) -> list[Positions]:
        """Where each row was in its parent, going by its label or else its place. Empty if neither tells."""
        found = []
        for frame, parent in zip(self.frames, self._parents.frames if self._parents else (), strict=False):
            rows = np.arange(frame.rows) if frame.rows == parent.rows else None
            if isinstance(frame.native, pd.DataFrame) and parent.index.is_unique:
                is_comparable = frame.index.nlevels == parent.index.nlevels
                if is_comparable and (labelled := parent.index.get_indexer(frame.index)).min() >= 0:
                    rows = labelled
            if rows is None:
                return []
            found.append(rows)
        return found


class FromOriginal(OfFrames):
    """A user's frames, which fill the gaps of the `original`."""

    def __init__(self, frames: Sequence[Frame], original: Frame) -> None:
        super().__init__(frames)
        self.original = original

    def _inherited(self, name: str) -> list[Mask] | None:
        if name not in self.original.names:
            return None
        was_missing = np.isnan(self.original.read(name).values)
        return [was_missing & ~np.isnan(column.values) for column in self.read(name)[0]]

    def changed_rows(self, name: str) -> Positions:
        """The rows on which some data set lacks the observed value, beyond a file's rounding."""
        old, columns = self.original.read(name), self.read(name)[0]
        observed, changed = _coded_as(old, columns[0]), np.zeros(self.original.rows, dtype=bool)
        for column in columns:
            changed |= ~np.isclose(column.values, observed, rtol=1e-6, atol=0)
        return np.flatnonzero(changed & ~np.isnan(old.values))


def _same(first: Array, second: Array) -> Mask:
    same: Mask = (first == second) | (np.isnan(first) & np.isnan(second))
    return same


def _coded_as(column: Column, other: Column) -> Array:
    """The column's values in the other's codes, with infinity for a label that it lacks."""
    if "category" not in (column.kind, other.kind):
        return column.values
    codes = {other.label(value): value for value in range(len(other.levels))}
    labels = map(column.label, column.distinct)
    if other.kind == "category":
        found = [codes.get(label, np.inf) for label in labels]
    else:
        found = [label if isinstance(label, int | float) else np.inf for label in labels]
    return np.array([*found, np.nan], dtype=float)[np.searchsorted(column.distinct, column.values)]
