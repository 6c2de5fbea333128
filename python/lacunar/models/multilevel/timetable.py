"""Which row is which visit of which subject, and in which arm."""

import copy
from functools import partial

import numpy as np

from lacunar.data.columns import Positions, check_seen, natural_order, whole
from lacunar.data.subjects import Subjects
from lacunar.data.table import Recipe, Table
from lacunar.errors import DataError, counted, listed
from lacunar.remedies import Argument, ModelName

MOST_VISITS = 40


class Timetable:
    """The visits of a trial's subjects. `codes` number them from zero, in their order if they have one."""

    def __init__(self, subjects: Subjects, visit: str, keeps_unattended: bool = False) -> None:
        """If it `keeps_unattended` visits, one with no complete case still has its place."""
        self.subjects, self.table = subjects, subjects.table
        self.column = self.table.read(visit)
        self.table.require_complete([self.column], "the visit")
        column = self.table[self.column]
        self.name = column.name
        frame, kept = (keeps_unattended and self.table.taken_from) or (self.table.frame, slice(None))
        values = column.values if frame is self.table.frame else frame.read(self.name).values
        distinct, examples, codes = np.unique(values, return_index=True, return_inverse=True)
        examples, codes = examples[~np.isnan(distinct)], codes[kept]
        if not 1 <= len(examples) <= MOST_VISITS:
            raise DataError(
                f"{self.name!r} has {counted(len(examples), 'value')}, and an MMRM takes up to "
                f"{MOST_VISITS} planned visits. Use "
                + ModelName("LinearMixed")
                + " for times that differ between subjects."
            )
        labels = [whole(label) for label in frame.labels(self.name, examples.tolist())]
        order = natural_order(labels, column.ordered or column.kind != "category")
        self.is_in_order = order is not None
        order = np.arange(len(labels)) if order is None else order
        self.labels, self.codes = [labels[k] for k in order], np.argsort(order)[codes]
        if (order != np.arange(len(order))).any():
            self.table.note(f"The visits are in the order of their numbers: {listed(self.labels)}.")
        self._check_single()

    def _check_single(self) -> None:
        cells = self.subjects.codes * len(self) + self.codes
        if len(repeated := np.flatnonzero(np.bincount(cells)[cells] > 1)):
            raise DataError(
                f"{self.named(repeated)} has more than one row for a visit, such as {self.name} "
                f"{self.labels[self.codes[repeated[0]]]!r}. Keep one row for each."
            )

    def among(self, new: Table) -> "Timetable":
        """Returns the timetable of new rows, whose visits must be among these."""
        other = copy.copy(self)
        other.subjects, other.table = self.subjects.among(new), new
        other.codes = self._looked_up(self.column, self.codes, new)
        other._check_single()
        return other

    def _looked_up(self, number: int, codes: Positions, new: Table) -> Positions:
        """The `codes` that go with a column's values, on new rows."""
        column, values = self.table[number], new[number].values
        check_seen(new[number], column)
        by_value = np.zeros(len(column.distinct), np.intp)
        by_value[column.distinct.searchsorted(column.values)] = codes
        return by_value[column.distinct.searchsorted(values)]

    def derive_visits(self) -> int:
        """Adds a working column of the visits' codes."""
        recipe = Recipe(lambda new: self.among(new).codes, [self.column, self.subjects.number])
        return self.table.derive("visit", self.codes, recipe)

    def derive_arms(self, name: str, codes: Positions) -> int:
        """Adds a working column of the codes that `arms` gave."""
        number = self.table.read(name)
        return self.table.derive("arm", codes, Recipe(partial(self._looked_up, number, codes), [number]))

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def absent(self) -> int:
        """How many visits have no row."""
        return int(np.count_nonzero(self.subjects.sizes)) * len(self) - self.table.rows

    def named(self, rows: Positions) -> str:
        """Names the subjects of these rows, for a message."""
        labels = self.table.frame.labels(self.subjects.name, rows.tolist())
        return f"{self.subjects.name} {listed(dict.fromkeys(map(whole, labels)))}"

    def require_order(self, needed_by: str | Argument) -> None:
        if not self.is_in_order:
            raise DataError(
                needed_by + f" needs the visits in order, and only the alphabet orders {listed(self.labels)} "
                f"in {self.name!r}. Make it a number or an ordered category."
            )

    def arms(self, name: str) -> tuple[Positions, list[object]]:
        """Each row's code in a column that is fixed for each subject, and the codes' labels."""
        number = self.table.read(name)
        self.table.require_complete([number], "the arm")
        values = self.table[number].values
        if len(changing := np.flatnonzero(values != self.subjects.any_observed(values))):
            raise DataError(
                f"{self.table[number].name!r} changes within {self.named(changing)}. Give each subject the "
                "arm of randomisation on every row."
            )
        _, examples, codes = np.unique(values, return_index=True, return_inverse=True)
        labels = self.table.frame.labels(self.table[number].name, examples.tolist())
        return codes, list(map(whole, labels))
