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
from lacunar.errors import DataError, listed
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.imputations import Imputations
from lacunar.models.base.data_sets import DataSets, coded_alike
from lacunar.native import Array

# Rows are recognised by their cells in at most this many columns, so that a wide table is not read whole.
_MOST_KEYS = 30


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
    def have_the_same_rows(self) -> bool:
        """Equal labels are not enough: after a sort on an imputed column, they may be only places."""
        if not all(frame.index.equals(self.frames[0].index) for frame in self.frames):
            return False
        return all(np.array_equal(rows, self._parent_rows[0]) for rows in self._parent_rows) and (
            self._parents is None or not self._parent_rows or self._parents.have_the_same_rows
        )

    @cached_property
    def _parent_rows(self) -> list[Positions]:
        """Where each row was in its parent. Empty if that cannot be told."""
        if self._parents is None:
            return []
        keys, found = self._keys(self._parents), []
        for which, (frame, parent) in enumerate(zip(self.frames, self._parents.frames, strict=True)):
            rows, pairs = _by_label(frame, parent), [key[which] for key in keys]
            if pairs and (rows is None or not all(_same(old[rows], new).all() for old, new in pairs)):
                rows = rows if (by_value := _by_value(pairs)) is None else by_value
            if rows is None:
                return []
            found.append(rows)
        return found

    def _keys(self, parents: DataSets) -> list[list[tuple[Array, Array]]]:
        """Each data set's old and new cells, in the columns that have gained no value."""
        keys = []
        for name in [name for name in self.frames[0].names if name in parents.frames[0].names][:_MOST_KEYS]:
            try:
                columns = zip(parents.read(name)[0], self.read(name)[0], strict=True)
            except DataError:
                continue
            pairs = [(_coded_as(old, new), new.values) for old, new in columns]
            old, new = pairs[0]
            if np.isin(new[~np.isnan(new)], old).all():
                keys.append(pairs)
        return keys


def _by_label(frame: Frame, parent: Frame) -> Positions | None:
    """The parent's rows with the same labels, or else in the same places."""
    if isinstance(frame.native, pd.DataFrame) and parent.index.is_unique:
        is_comparable = frame.index.nlevels == parent.index.nlevels
        if is_comparable and (labelled := parent.index.get_indexer(frame.index)).min() >= 0:
            return labelled
    return np.arange(frame.rows) if frame.rows == parent.rows else None


def _by_value(pairs: list[tuple[Array, Array]]) -> Positions | None:
    """The old rows with the new rows' cells. Equal rows are matched in their order."""
    size = len(pairs[0][0])
    codes = np.zeros(size + len(pairs[0][1]), np.intp)
    for pair in pairs:
        own, distinct = pd.factorize(np.concatenate(pair), use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    old, new = codes[:size], codes[size:]
    had, has = (np.bincount(one, minlength=codes.max() + 1) for one in (old, new))
    # A sort, a filter or a melt treats equal rows alike. A recoding, such as 1 - x, changes their count.
    if not had.all() or (has % had).any():
        return None
    repeats = pd.Series(new).groupby(new).cumcount().to_numpy() % had[new]
    rows: Positions = np.argsort(old, kind="stable")[(had.cumsum() - had)[new] + repeats]
    return rows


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


def carried(value: Expr, run: Table, table: Table) -> Expr:
    """An expression in a run's table, for the columns of the same names in a changed data set."""
    if not isinstance(value, tuple):
        return value
    if value[0] not in ("column", "missing"):
        return (value[0], *(carried(argument, run, table) for argument in value[1:]))
    old = run[value[1]]
    new = table[number := table.read(old.name)]
    if value[0] == "missing" or old.levels == new.levels:
        return (value[0], number)
    # A filter or a new order of levels gives the labels other codes.
    codes = np.arange(len(new.levels), dtype=float) if new.levels else new.distinct
    before = _coded_as(replace(new, values=codes), old)
    if len(unknown := codes[np.isinf(before)]):
        raise DataError(
            f"{old.name!r} now has {listed(map(new.label, unknown))}, which the imputation's model never "
            "saw. Keep its labels in map, or change them before imputing."
        )
    pairs = zip(codes.tolist(), before.tolist(), strict=True)
    return expr.total(*(expr.product(was, expr.equal(expr.column(number), code)) for code, was in pairs))


def _same(first: Array, second: Array) -> Mask:
    same: Mask = (first == second) | (np.isnan(first) & np.isnan(second))
    return same


def _coded_as(column: Column, other: Column) -> Array:
    """The column's values in the other's codes, with infinity for a label that it lacks."""
    if column.levels == other.levels:
        return column.values
    codes = {other.label(value): value for value in range(len(other.levels))}
    labels = map(column.label, column.distinct)
    if other.kind == "category":
        found = [codes.get(label, np.inf) for label in labels]
    else:
        found = [label if isinstance(label, int | float) else np.inf for label in labels]
    return np.array([*found, np.nan], dtype=float)[np.searchsorted(column.distinct, column.values)]
