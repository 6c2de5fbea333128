"""The columns that one call uses, numbered as the Rust core knows them."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lacunar.data.columns import Column, Mask, Positions
from lacunar.data.frames import Frame, as_frame
from lacunar.data.notes import Note, NoteKind
from lacunar.errors import DataError, counted, listed
from lacunar.native import Array, Json, aligned, evaluate
from lacunar.remedies import Step

_UNITS = {"date": "days since 1970-01-01", "duration": "days"}
_HOLDS = {"category": "categories", "date": "dates", "duration": "durations"}
_LIKE_GAPS = {"", ".", "NA", "N/A", "nan", "NaN"}


class IncompleteError(DataError):
    """A column that cannot be imputed has gaps. A complete-case fit drops them and tries again."""

    number: int


@dataclass
class Grouping:
    """The working columns that follow from a column of codes, and so must follow it through a resample."""

    # One on each group's first row; the number of rows in each row's group.
    first: int | None = None
    size: int | None = None


class Recipe(NamedTuple):
    """How new rows get a working column, from a table that has the columns before it."""

    values: Callable[["Table"], ArrayLike]
    # The columns that it reads: by number, coded as in the run; or by name, as the new frame has them.
    reads: Sequence[int] = ()
    names: Sequence[str] = ()


class Table:
    """Reads a frame's columns as they are asked for, and holds derived columns beside them."""

    def __init__(self, data: Any) -> None:
        self.frame: Frame = as_frame(data)
        self.rows = self.frame.rows
        self.columns: list[Column] = []
        self.notes: list[Note] = []
        # The numbers of the frame's own columns, by name. Working columns are not among them.
        self.numbers: dict[str, int] = {}
        # The columns that were asked for since this table was made or copied.
        self.roles: dict[str, int] = {}
        # The rows that were gaps, in the columns that `complete` filled.
        self.filled: dict[int, NDArray[np.intp]] = {}
        # The names that a `.` in a formula does not stand for.
        self.excluded: frozenset[str] = frozenset()
        # The columns that formulas read as expressions in others.
        self.definitions: Mapping[int, float | tuple[Any, ...]] = {}
        # The working columns that follow from each column that `codes` made, by its number.
        self.groupings: dict[int, Grouping] = {}
        # The rows to analyse, if not all.
        self.subgroup: Subgroup | None = None
        # If these are the complete cases: all the data, and which of its rows they are.
        self.taken_from: tuple[Frame, Positions] | None = None
        # Whether the complete cases take their knots and centres from all the data, as an imputation does.
        self.keeps_whole_bases = False
        # The columns that cannot be imputed, each with the role that forbids it.
        self.complete_as: dict[int, str] = {}
        # Only when a model for new rows is being resolved: the names that may have gaps in those rows, and
        # by number how they get their working columns.
        self.expected: frozenset[str] | None = None
        self.recipes: dict[int, Recipe] = {}

    def __getitem__(self, number: int) -> Column:
        return self.columns[number]

    @property
    def arrays(self) -> list[Array]:
        return [aligned(column.values) for column in self.columns]

    @property
    def newly_incomplete(self) -> list[str]:
        """The columns that have no gap here, and are expected to have some in new rows."""
        return [name for name, n in self.numbers.items() if self[n].expects_gaps and not len(self[n].gaps)]

    def read(self, name: object) -> int:
        name = str(name)
        if name not in self.numbers:
            column = self.frame.read(name)
            # Only a refusal reads the other columns, so that the user can repair them all at once.
            if np.isinf(column.values).any():
                raise self.frame.infinite_values_error()
            if name in self.frame.proxies:
                column = replace(column, kind="number", proxy=self.frame.proxies[name])
            elif len(column.gaps) == self.rows:
                raise self.frame.empty_columns_error()
            if column.kind in _UNITS:
                self.note(f"{name!r} is measured in {_UNITS[column.kind]}.")
            if blanks := [label for label in column.levels if str(label).strip() in _LIKE_GAPS]:
                self.note(
                    f"In {name!r}, {listed(blanks)} counts as a level. If it means "
                    "missing, " + Step("use None", "name it in --na-values") + "."
                )
            expects_gaps = self.expected is not None and name in self.expected
            self.numbers[name] = self.add(replace(column, expects_gaps=True) if expects_gaps else column)
        return self.roles.setdefault(name, self.numbers[name])

    def add(self, column: Column, recipe: Recipe | None = None) -> int:
        if recipe and self.expected is not None:
            self.recipes[len(self.columns)] = recipe
        self.columns.append(column)
        return len(self.columns) - 1

    def derive(self, name: str, values: ArrayLike = 0.0, recipe: Recipe | None = None) -> int:
        """Adds a working column, which is not the frame's, and returns its number.

        New rows have the same value if it is a constant. Otherwise they lack it, unless it has a `recipe`.
        """
        recipe = Recipe(lambda _: values) if isinstance(values, float) else recipe
        filled = np.array(np.broadcast_to(values, self.rows), dtype=float)
        return self.add(Column(name, "number", filled), recipe)

    def codes(self, names: Sequence[object], role: str) -> int:
        """Adds a column that numbers the combinations of the named columns, from zero up."""
        numbers = [self.read(name) for name in names]
        self.require_complete(numbers, role)
        codes = self.frame.combinations([self[number] for number in numbers])
        labels = [self[number].name for number in numbers]
        recipe = Recipe(_Renumbering(self.frame, labels, codes, role), names=labels)
        number = self.derive(" and ".join(labels), codes, recipe)
        self.groupings[number] = Grouping()
        return number

    def require_complete(self, numbers: Iterable[int], role: str) -> None:
        for number in numbers:
            self.complete_as.setdefault(number, role)
            if len(self[number].gaps):
                error = incomplete_error(self[number], role)
                error.number = number
                raise error

    def note(self, text: str, kind: NoteKind = "reading", *columns: str) -> None:
        """Records, once, something that was decided about these columns."""
        if (note := Note(text, kind, columns)) not in self.notes:
            self.notes.append(note)

    def evaluate(self, expressions: Sequence[Json]) -> list[Array]:
        """Each expression's value on every row; NaN where it reads a gap."""
        numbers = [tree[1] for tree in expressions if isinstance(tree, tuple) and tree[0] == "column"]
        if len(numbers) == len(expressions):
            return [self[number].values.copy() for number in numbers]
        return evaluate(self.arrays or [np.zeros(self.rows)], expressions)

    def as_measured(self, expressions: Sequence[Json]) -> list[Array]:
        """The same, with a true value read as its proxy. That is for judging scales, and not for fits."""
        if all(column.proxy is None for column in self.columns):
            return self.evaluate(expressions)
        return evaluate([aligned(column.as_measured) for column in self.columns], expressions)

    def copy(self) -> Self:
        """Returns a copy that can gain columns and notes of its own."""
        twin = copy.copy(self)
        twin.columns, twin.numbers, twin.roles, twin.notes = list(self.columns), dict(self.numbers), {}, []
        twin.groupings, twin.recipes = dict(self.groupings), dict(self.recipes)
        twin.complete_as = dict(self.complete_as)
        return twin

    def complete(self, number: int, values: Array) -> None:
        """Puts a completed column in the place of one with gaps."""
        self.filled = {**self.filled, number: self[number].gaps}
        self.columns[number] = replace(self[number], values=values)

    def reopen(self) -> None:
        """Gives back their gaps to the columns that `complete` filled."""
        for number, gaps in self.filled.items():
            values = self[number].values.copy()
            values[gaps] = np.nan
            self.columns[number] = replace(self[number], values=values)
        self.filled = {}

    def named_rows(self, rows: NDArray[np.intp]) -> str:
        """Names rows by the frame's labels, as in "2 rows (7 and 12)"."""
        return f"{counted(len(rows), 'row')} ({listed(self.frame.index[rows].tolist(), 8)})"

    def like(self, data: Any, needed: Iterable[int], may_have_gaps: bool = False) -> "Table":
        """Reads other data into a table whose `needed` columns are numbered and coded as here."""
        other = Table(data)
        other.columns = [Column("", "number", np.zeros(other.rows))] * len(self.columns)
        for number in needed:
            new = other.frame.read(self[number].name)
            if not (may_have_gaps or np.isfinite(new.values).all()):
                raise DataError(
                    f"Column {new.name!r} has missing or infinite values. Give a value on every row."
                )
            other.columns[number] = recoded(new, self[number])
        return other


def recoded(new: Column, old: Column) -> Column:
    """A column of other rows, coded as the `old` one is."""
    if old.kind == "category":
        return new.coded_as(old)
    if len(new.gaps) == len(new.values):
        return replace(old, values=new.values) if new.kind != "integer" else new
    if _HOLDS.get(new.kind) != _HOLDS.get(old.kind):
        raise DataError(
            f"Column {new.name!r} holds {_HOLDS.get(new.kind, 'numbers')} here, but held "
            f"{_HOLDS.get(old.kind, 'numbers')} in the fit. Convert it."
        )
    return new


def incomplete_error(column: Column, role: str) -> IncompleteError:
    """The refusal of a column that has gaps, and a role in which it cannot be imputed."""
    return IncompleteError(
        f"Column {column.name!r} is missing on {counted(len(column.gaps), 'row')}, but as {role} it cannot "
        "be imputed. Fill in or drop those rows."
    )


@dataclass
class _Renumbering:
    """Gives new rows the codes that their labels have in `frame`. Other labels get the next ones."""

    frame: Frame
    names: list[str]
    codes: Positions
    role: str

    @cached_property
    def known(self) -> dict[tuple[object, ...], int]:
        return {key: code for code, key in enumerate(self._keys(self.frame, self.codes))}

    def _keys(self, frame: Frame, codes: Positions) -> list[tuple[object, ...]]:
        examples = np.unique(codes, return_index=True)[1].tolist()
        return list(zip(*(frame.labels(name, examples) for name in self.names), strict=True))

    def __call__(self, new: Table) -> Positions:
        columns = [new.frame.read(name) for name in self.names]
        for column in columns:
            if len(column.gaps):
                raise incomplete_error(column, self.role)
        own = new.frame.combinations(columns)
        codes = np.array([self.known.get(key, -1) for key in self._keys(new.frame, own)])
        codes[codes < 0] = len(self.known) + np.arange(np.count_nonzero(codes < 0))
        by_row: Positions = codes[own]
        return by_row


@dataclass(frozen=True, eq=False)
class Completions:
    """Values for the gaps of some columns: a row for each data set, one column's gaps after another's."""

    table: Table
    gapped: tuple[int, ...] = ()
    cells: Array = field(default_factory=lambda: np.zeros((1, 0)))

    def __len__(self) -> int:
        return len(self.cells)

    def imputed(self, number: int) -> Array:
        """Returns a column's imputed values, as data sets by gaps."""
        if number not in self.gapped:
            return self.cells[:, :0]
        sizes = [len(self.table[other].gaps) for other in self.gapped[: self.gapped.index(number) + 1]]
        return self.cells[:, sum(sizes[:-1]) : sum(sizes)]

    def by_column(self) -> dict[int, Array]:
        """What `imputed` gives for each column."""
        sizes = [len(self.table[number].gaps) for number in self.gapped]
        spans = zip(self.gapped, sizes, accumulate(sizes), strict=True)
        return {number: self.cells[:, end - size : end] for number, size, end in spans}

    def only(self, numbers: Sequence[int], table: Table) -> "Completions":
        """Keeps these columns' imputed values, for a table with the same rows or the first of them."""
        blocks = [self.imputed(number)[:, : len(table[number].gaps)] for number in numbers]
        return Completions(table, tuple(numbers), np.concatenate([self.cells[:, :0], *blocks], axis=1))

    def column(self, number: int, which: int) -> Array:
        values = self.table[number].values.copy()
        if number in self.gapped:
            values[self.table[number].gaps] = self.imputed(number)[which]
        return values

    def arrays(self, which: int) -> list[Array]:
        """Every column of one data set."""
        arrays = self.table.arrays
        for number in self.gapped:
            arrays[number] = self.column(number, which)
        return arrays

    def evaluate(self, expressions: Sequence[Json], which: int) -> list[Array]:
        return evaluate(self.arrays(which), expressions)

    def copy(self) -> "Completions":
        """Returns the same imputed values, in a table that can gain columns of its own."""
        return replace(self, table=self.table.copy())

    def unfilled(self, numbers: Iterable[int]) -> list[int]:
        """Returns the columns among `numbers` that have gaps and were not imputed."""
        return [number for number in numbers if len(self.table[number].gaps) and number not in self.gapped]


@dataclass(frozen=True, eq=False)
class Subgroup:
    """The rows on which a condition holds. They differ between data sets if it reads an imputed column."""

    text: str
    condition: Json
    completions: Completions

    def rows(self, which: int) -> Mask:
        inside: Mask = self.completions.evaluate([self.condition], which)[0] == 1
        return inside

    def values(self, expression: Json) -> Array:
        """Returns the distinct values that the expression takes within the subgroup, in any data set."""
        both = (
            self.completions.evaluate([expression, self.condition], k) for k in range(len(self.completions))
        )
        return np.unique(np.concatenate([np.unique(values[inside == 1]) for values, inside in both]))
