"""New rows as a table whose columns are numbered and coded as the run's are."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from lacunar.data.columns import Column, check_seen, whole
from lacunar.data.frames import Frame
from lacunar.data.notes import Note
from lacunar.data.table import Table, incomplete_error, recoded
from lacunar.errors import DataError, counted, listed, suggest
from lacunar.imputation.model import Deduction, ImputationModel
from lacunar.imputation.new_rows.reduced import ReducedModel
from lacunar.imputation.new_rows.resolved import Resolved
from lacunar.imputation.resolve.options import skips
from lacunar.imputation.setup import Setup


def read(frame: Frame, resolved: Resolved) -> dict[str, Column]:
    """Those of the run's columns that the frame has, as it has them."""
    present = set(frame.names)
    columns = {name: frame.read(name) for name in resolved.names_to_read if name in present}
    if any(np.isinf(column.values).any() for column in columns.values()):
        raise frame.infinite_values_error()
    return columns


def lacking(frame: Frame, columns: Mapping[str, Column], resolved: Resolved) -> frozenset[str]:
    """The run's columns that are not to be used. It refuses new rows that lack one that they need."""
    present, stated = set(frame.names), resolved.request.derived or {}

    def is_blank(name: str) -> bool:
        return name not in present or (name in columns and len(columns[name].gaps) == frame.rows)

    has_outcome = not (all(map(is_blank, resolved.responses)) or any(map(is_blank, resolved.times)))
    needed = [*resolved.predictors, *(resolved.with_the_outcome if has_outcome else ())]
    if absent := [name for name in dict.fromkeys(needed) if name not in present and name not in stated]:
        raise DataError(
            f"The new rows have no column {listed(absent, len(absent))}, which the run used. Add it, with "
            f"gaps where it is unknown. {suggest(absent[0], frame.names)}".strip()
        )
    others = resolved.table.numbers.keys() - needed
    unused = {
        name
        for name in others
        if name not in present or (is_blank(name) and name not in resolved.unused_numbers)
    }
    return frozenset(unused.union(() if has_outcome else (*resolved.responses, *resolved.times)))


def setup(
    reduced: ReducedModel, frame: Frame, columns: Mapping[str, Column], notes: Iterable[Note] = ()
) -> Setup:
    """The model beside the new rows."""
    table, old, deducer = (
        _with_given_columns(reduced, frame, columns),
        reduced.table,
        reduced.resolved.deducer,
    )
    # Working columns came before and after the deductions, and must do so again.
    deduced_at = len(deducer.given.columns) if deducer else len(old.columns)
    _add_working(reduced, table, range(deduced_at))
    _add_stated(reduced, table)
    _check_values(reduced, table)
    if deducer:
        deducer.deduce(table, reduced.absent)
    _add_working(reduced, table, range(deduced_at, len(old.columns)))
    for target in reduced.model.targets:
        if (variable := reduced.resolved.variables.by_number[target.column]).where is not None:
            skips.check_outside(table, variable)
    deductions = tuple(
        Deduction(n, table.derive("known values", table[n].values)) for n in list(table.filled)
    )
    table.reopen()
    notes = (*reduced.model.notes, *notes, *_notes(reduced, table))
    model = replace(_with_fractions(reduced, table), deductions=deductions, notes=notes)
    return Setup(reduced.resolved.request, model, reduced.resolved.choices, table)


def _with_given_columns(reduced: ReducedModel, frame: Frame, columns: Mapping[str, Column]) -> Table:
    old, table = reduced.table, Table(frame)
    table.columns = [Column("", "number", np.zeros(frame.rows))] * len(old.columns)
    for name, new in columns.items():
        if (number := old.numbers[name]) not in reduced.absent:
            if len(new.gaps) and number in old.complete_as:
                raise incomplete_error(new, old.complete_as[number])
            table.numbers[name], table.columns[number] = number, recoded(new, old[number])
            if len(new.gaps) == frame.rows or (len(new.gaps) and new.declared):
                table.frame = table.frame.holding(table[number])
    return table


def _add_working(reduced: ReducedModel, table: Table, numbers: range) -> None:
    old = reduced.table
    for number in numbers:
        if number in old.recipes and number not in reduced.absent:
            # A total is a gap on every row, so that a cluster of the run can take back its own.
            values = np.nan if number in reduced.totals else old.recipes[number].values(table)
            table.columns[number] = replace(old[number], values=np.full(table.rows, values, dtype=float))
    for number in reduced.strata.intersection(numbers):
        if (rows := np.flatnonzero(table[number].values > old[number].distinct[-1])).size:
            labels = [
                listed(map(whole, table.frame.labels(name, rows[:1]))) for name in old.recipes[number].names
            ]
            raise DataError(
                f"The model never saw {' with '.join(labels)} in {old[number].name!r}, and has a baseline or "
                "a coefficient for each stratum. Leave out those rows."
            )


def _add_stated(reduced: ReducedModel, table: Table) -> None:
    """Appends each column of `derived=` that the frame lacks."""
    for derivation in reduced.model.derivations:
        old = reduced.table[derivation.column]
        if old.name in table.frame.names:
            continue
        (values,) = table.evaluate([derivation.value])
        if old.kind == "category":
            column, table.frame = (
                replace(old, values=values),
                table.frame.with_levels(old.name, values, old.levels),
            )
        else:
            column, table.frame = (
                Column(old.name, "number", values),
                table.frame.with_numbers(old.name, values),
            )
        table.numbers[old.name], table.columns[derivation.column] = derivation.column, column


def _check_values(reduced: ReducedModel, table: Table) -> None:
    """A value that the model has no place for would silently count as another."""
    for number in reduced.coded:
        check_seen(table[number], reduced.table[number])


def _with_fractions(reduced: ReducedModel, table: Table) -> ImputationModel:
    """A column of integers here may have had fractions in the run."""
    model, old = reduced.model, reduced.table
    widened = {
        number
        for number in table.numbers.values()
        if table[number].kind == "integer" and len(table[number].gaps) and (old[number].distinct % 1).any()
    }
    return with_fractions(model, widened)


def with_fractions(model: ImputationModel, numbers: set[int]) -> ImputationModel:
    """The same model, in which these columns get values between the whole numbers."""
    if not numbers:
        return model
    return replace(
        model,
        targets=tuple(
            replace(one, fractional=one.fractional or one.column in numbers) for one in model.targets
        ),
        derivations=tuple(
            replace(one, fractional=one.fractional or one.column in numbers) for one in model.derivations
        ),
    )


def _notes(reduced: ReducedModel, table: Table) -> Iterator[Note]:
    for number in reduced.clusters:
        codes, seen = table[number].distinct, reduced.table[number].distinct
        if known := int(np.count_nonzero(codes <= seen[-1])):
            text = (
                f"{known:,} of the {counted(len(codes), 'label')} in {table[number].name!r} were in the run, "
                "and keep its random effects and values. If they mean other clusters, relabel them."
            )
            yield Note(text, "values")
