"""Rows grouped into subjects or matched sets."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lacunar.data.columns import Column, Mask
from lacunar.data.table import Recipe, Table
from lacunar.errors import DataError, counted
from lacunar.native import Array


class Subjects:
    """The rows' subjects or sets. If rows are `repeated` visits, a subject's constants are imputed once."""

    def __init__(self, table: Table, names: Sequence[object], role: str, repeated: bool = False) -> None:
        self.table, self.repeated = table, repeated
        self.number = table.codes(names, role)
        self.name = table[self.number].name
        # The larger units in which these lie, if they are nested.
        self.outer: Subjects | None = None
        self._shared: dict[int, int] = {}
        self._of_level = ""
        self._arrange()

    @classmethod
    def nested(cls, table: Table, names: Sequence[object], role: str) -> "Subjects":
        """The innermost of these levels, which come outermost first. Inner labels may repeat."""
        units = cls(table, names, role, repeated=True)
        if len(names) > 1:
            units.name, units.outer = str(names[-1]), (outer := cls.nested(table, names[:-1], role))
            outer._of_level = f" by {outer.name}"
            if not 1 < len(outer) < len(units):
                raise DataError(
                    f"{outer.name!r} gives {counted(len(outer), 'group')}, with {len(units):,} of "
                    f"{units.name!r} within them. Name the outermost level first, and only levels that have "
                    "several groups, some with several members."
                )
        return units

    @property
    def levels(self) -> list["Subjects"]:
        """These units, and then those that they lie in."""
        return [self, *self.outer.levels] if self.outer else [self]

    def mean_of(self, name: str) -> str:
        return f"mean({name}{self._of_level})"

    def _arrange(self) -> None:
        self.codes = self.table[self.number].values.astype(np.intp)
        self.sizes = np.bincount(self.codes)
        self._are_constant: dict[Column, bool] = {}
        # The first row of each subject.
        self.firsts = np.zeros(len(self.sizes), dtype=np.intp)
        self.firsts[self.codes[::-1]] = np.arange(self.table.rows)[::-1]

    def __len__(self) -> int:
        return len(self.sizes)

    def among(self, new: Table) -> "Subjects":
        """Returns the subjects of new rows. Known subjects keep their codes, so some codes are unused."""
        other = copy.copy(self)
        other.table = new
        other._arrange()
        return other

    def derive(
        self,
        name: str,
        values: Callable[["Subjects"], ArrayLike],
        reads: Sequence[int] = (),
        fixed: bool = True,
    ) -> int:
        """Adds a working column with one value for each subject.

        A subject keeps that in new rows: always if it is `fixed`, and otherwise unless they show another.
        """

        def recipe(new: Table) -> Array:
            subjects = self.among(new)
            found = np.array(values(subjects), dtype=float)
            keeps = (subjects.codes < len(self)) & (fixed | np.isnan(found))
            found[keeps] = self.table[number].values[self.firsts[subjects.codes[keeps]]]
            return found

        number = self.table.derive(name, values(self), Recipe(recipe, [self.number, *reads]))
        return number

    @property
    def _is_first(self) -> Mask:
        is_first: Mask = self.firsts[self.codes] == np.arange(self.table.rows)
        return is_first

    @cached_property
    def first(self) -> int:
        """A column that is one on each subject's first row."""
        recipe = Recipe(lambda new: self.among(new)._is_first, [self.number])
        number = self.table.derive("first row", self._is_first, recipe)
        self.table.groupings[self.number].first = number
        return number

    @cached_property
    def size(self) -> int:
        """A column with the number of rows of each row's subject."""
        number = self.derive("rows", lambda subjects: subjects.sizes[subjects.codes])
        self.table.groupings[self.number].size = number
        return number

    def any_observed(self, values: Array) -> Array:
        """Gives each row a value that its subject has on some row, or NaN if it has none."""
        by_subject, seen = np.full(len(self), np.nan), ~np.isnan(values)
        by_subject[self.codes[seen]] = values[seen]
        return by_subject[self.codes]

    def is_constant(self, values: Array) -> bool:
        # Most columns that vary show it in their first rows.
        if (np.abs(np.diff(values[:64]))[np.diff(self.codes[:64]) == 0] > 0).any():
            return False
        return not (np.abs(values - self.any_observed(values)) > 0).any()

    def has_constant(self, number: int) -> bool:
        """The same of one of the table's columns. Every regression asks it of every predictor."""
        if (column := self.table[number]) not in self._are_constant:
            self._are_constant[column] = self.is_constant(column.values)
        return self._are_constant[column]

    def stays_constant(self, number: int) -> bool:
        """Whether a column is constant within subjects now, and will be once imputed."""
        imputed_by_subject = self.repeated and number in self.table.numbers.values()
        return (imputed_by_subject or not self.table[number].incomplete) and self.has_constant(number)

    def shared(self, number: int) -> int:
        """A column that repeats a subject-level column's value on the subject's other rows."""
        if number not in self._shared:
            self._shared[number] = self.derive(
                "shared",
                lambda subjects: subjects.any_observed(subjects.table[number].values),
                [number],
                fixed=False,
            )
        return self._shared[number]

    def count_among(self, rows: Mask) -> int:
        """How many subjects have any of these rows."""
        return int(np.count_nonzero(np.bincount(self.codes[rows])))

    def totals(self, values: ArrayLike) -> Array:
        """The sum over each subject's rows."""
        return np.bincount(self.codes, values, len(self)).astype(float)


def is_nested(inner: ArrayLike, outer: ArrayLike) -> bool:
    """Whether rows that share an `inner` code always share an `outer` one. Codes count from zero."""
    inner, outer = np.asarray(inner, dtype=np.intp), np.asarray(outer)
    one_of_each = np.zeros(inner.max() + 1)
    one_of_each[inner] = outer
    return bool((one_of_each[inner] == outer).all())
