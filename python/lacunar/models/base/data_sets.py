"""Completed data sets that may differ in any cell, and in their rows, but are coded alike.

A run's data sets share one table and differ only in its gaps. Once a user has reshaped them, each needs a
table of its own. Their coefficients can still be averaged only if they mean the same, so a category has the
same levels in all, and a spline the same knots.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from lacunar.data.columns import Column, Mask
from lacunar.data.frames import Frame
from lacunar.data.notes import Note
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Compiler
from lacunar.native import Array, aligned, evaluate

_Built = TypeVar("_Built")


class DataSets(ABC):
    """Reads a column from every data set at once. `frames` give their names and row labels."""

    def __init__(self, frames: Sequence[Frame]) -> None:
        self.frames = frames
        self._columns: dict[str, tuple[list[Column], list[Note]]] = {}
        self._gaps: dict[str, list[Mask] | None] = {}
        self._values: dict[tuple[object, ...], Array] = {}

    def __len__(self) -> int:
        return len(self.frames)

    @cached_property
    def have_the_same_rows(self) -> bool:
        return all(frame.index.equals(self.frames[0].index) for frame in self.frames)

    def frame(self, which: int) -> Any:
        """A copy of one data set, in the user's own kind of frame."""
        return self.frames[which].widened(frozenset())

    @abstractmethod
    def _read(self, name: str) -> tuple[list[Column], list[Note]]: ...

    @abstractmethod
    def _trace(self, name: str) -> list[Mask] | None: ...

    def read(self, name: str) -> tuple[list[Column], list[Note]]:
        """The column in each data set, and the notes that reading it gave."""
        if name not in self._columns:
            self._columns[name] = self._read(name)
        return self._columns[name]

    def imputed(self, name: str) -> list[Mask] | None:
        """Each data set's rows on which the column rests on an imputation; `None` if that is not known."""
        if name not in self._gaps:
            self._gaps[name] = self._trace(name)
        return self._gaps[name]

    def completions(self, which: int) -> Completions:
        """One data set, in a table that is the caller's to add to."""
        return Completions(DataSet(self, which))

    def distinct(self, value: Expr, names: tuple[str, ...]) -> Array:
        """The values that an expression in these columns takes in any data set."""
        if (key := (value, names)) not in self._values:
            each = [np.unique(self._evaluate(value, names, which)) for which in range(len(self))]
            values = np.unique(np.concatenate(each))
            self._values[key] = values[np.isfinite(values)]
        return self._values[key]

    def typical(self, value: Expr, names: tuple[str, ...]) -> Array:
        """The values that fix knots and centres: as in a run the observed ones, or else the first set's."""
        values = self._evaluate(value, names, 0)
        usable = observed = np.isfinite(values)
        for gaps in filter(None, map(self.imputed, names)):
            observed = observed & ~gaps[0]
        found: Array = values[observed if observed.any() else usable]
        return found

    def _evaluate(self, value: Expr, names: tuple[str, ...], which: int) -> Array:
        arrays = [aligned(self.read(name)[0][which].values) for name in names]
        return evaluate(arrays or [np.zeros(self.frames[which].rows)], [value])[0]


class DataSet(Table):
    """One of the `siblings`."""

    def __init__(self, siblings: DataSets, which: int) -> None:
        super().__init__(siblings.frames[which])
        self.siblings, self.which = siblings, which

    def read(self, name: object) -> int:
        if (name := str(name)) not in self.numbers:
            columns, notes = self.siblings.read(name)
            self.numbers[name] = self.add(columns[self.which])
            self.notes += [note for note in notes if note not in self.notes]
        return super().read(name)


class _SharedCompiler(Compiler):
    """Takes levels, knots and centres from all the siblings, so that each of them gets the same."""

    table: DataSet

    def _by_name(self, value: object) -> tuple[Expr, tuple[str, ...]]:
        numbers = expr.columns(found := self._number(value))
        places = {number: place for place, number in enumerate(numbers)}
        return expr.renumbered(found, places), tuple(self.table[number].name for number in numbers)

    def _observed_values(self, value: object) -> Array:
        super()._observed_values(value)
        return self.table.siblings.distinct(*self._by_name(value))

    def _from_observed(self, x: object, build: Callable[[Array], _Built]) -> _Built:
        super()._observed_values(x)
        return build(self.table.siblings.typical(*self._by_name(x)))


def compiler_of(table: Table) -> Compiler:
    return _SharedCompiler(table) if isinstance(table, DataSet) else Compiler(table)


def distinct_values(compiler: Compiler, value: Expr) -> Array:
    """The values that an expression was seen to take, in this table or any sibling of it."""
    if isinstance(compiler, _SharedCompiler):
        return compiler.table.siblings.distinct(*compiler._by_name(value))
    return np.unique(compiler.observed(value))


def observed_rows(table: Table, numbers: Sequence[int]) -> Mask:
    """The rows on which none of these columns is, or was, a gap."""
    observed = np.ones(table.rows, dtype=bool)
    for number in numbers:
        observed[table[number].gaps] = False
        if isinstance(table, DataSet) and (imputed := table.siblings.imputed(table[number].name)):
            observed &= ~imputed[table.which]
    return observed


def coded_alike(columns: list[Column]) -> list[Column]:
    """Gives a category every level that any data set has. Equal columns share their memory."""
    first, kinds = columns[0], {column.kind for column in columns}
    if len(kinds) > 1:
        if not kinds <= {"number", "integer", "boolean"}:
            raise DataError(
                f"Column {first.name!r} does not hold the same type in every data set. Convert it to one."
            )
        columns = [replace(column, kind="number") for column in columns]
    elif any(column.levels != first.levels for column in columns):
        present = dict.fromkeys(label for column in columns for label in column.levels)
        is_declared = set(first.declared).issuperset(present)
        levels = tuple(filter(present.__contains__, first.declared) if is_declared else _sorted(present))
        if first.ordered and not is_declared:
            raise DataError(
                f"The ordered category {first.name!r} has different levels in different data sets. Give it "
                "the same ones, as with labels= in pandas.qcut."
            )
        columns = [column.coded_as(replace(first, levels=levels)) for column in columns]
    first = columns[0]
    return [first if np.array_equal(one.values, first.values, equal_nan=True) else one for one in columns]


def _sorted(labels: dict[object, None]) -> list[object]:
    return sorted(labels, key=lambda label: (0, label) if isinstance(label, int | float) else (1, str(label)))
