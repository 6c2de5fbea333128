"""A cause that is unknown, though another column says that there was an event. It is imputed as a cause."""

from dataclasses import replace

import numpy as np

from lacunar.data.columns import Column, whole
from lacunar.data.table import Table
from lacunar.formula.syntax import literal, quote
from lacunar.imputation.options import Conditional, Request
from lacunar.imputation.resolve.choices import Chooser, question
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import Variables
from lacunar.models.base.compiled import Compiled

# With fewer on either side, two columns could agree by chance.
_FEWEST_ROWS = 10


@question("marks an event", ())
def marker(
    table: Table, status: Column, is_event: np.ndarray, taken: set[str]
) -> tuple[str, str, float] | tuple[()]:
    """A column of two values that says whether the status is censored.

    The answer has its name, the condition for an event, and the status's value for censoring.
    """
    seen = ~np.isnan(status.values)
    for column in table.frame.readable_columns(without=taken):
        if not column.is_two_valued:
            continue
        for censored, had_one in (column.distinct, column.distinct[::-1]):
            without, others = (
                status.values[seen & (column.values == value)] for value in (censored, had_one)
            )
            is_enough = min(len(without), len(others)) >= _FEWEST_ROWS
            is_apart = is_enough and np.ptp(without) == 0 and without[0] not in others
            if is_apart and not is_event[status.values == without[0]].any():
                return (
                    column.name,
                    f"{quote(column.name)} == {literal(whole(column.label(had_one)))}",
                    float(without[0]),
                )
    return ()


class KnownEvents(StudyDesign, name="known_events"):
    words = "events of unknown cause"

    @classmethod
    def applies(cls, variables: Variables) -> bool:
        return False

    @classmethod
    def implied(cls, table: Table, compiled: Compiled, request: Request, chooser: Chooser) -> Request:
        status = table[compiled.outcome_columns[0]]
        stated = request.conditionals.get(status.name, Conditional())
        if compiled.outcome_columns[1:] or not len(status.gaps) or len(status.distinct) < 3 or stated.where:
            return request
        is_event = (np.array(table.evaluate([outcome.response for outcome in compiled.outcomes])) == 1).any(
            axis=0
        )
        taken = {*table.roles, *request.exclude}
        if not (found := chooser.ask(marker, [status.name], table, status, is_event, taken)):
            return request
        name, where, censored = found
        text = (
            f"{name!r} says which rows had an event, so where {where} a gap in {status.name!r} gets a cause."
        )
        table.note(text, "event_model", status.name, name)
        known = replace(stated, where=where, otherwise=status.label(censored))
        return replace(request, conditionals=request.conditionals | {status.name: known})
