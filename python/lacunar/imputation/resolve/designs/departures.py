"""Which subjects of a trial are imputed by reference to the control arm, how, and from which visit."""

from typing import NamedTuple

import numpy as np

from lacunar.data.columns import Column, Positions, whole
from lacunar.data.frames import Frame
from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, listed, suggest
from lacunar.formula import expr
from lacunar.formula.factors import Compiler
from lacunar.imputation.options import Reference
from lacunar.models.multilevel.timetable import Timetable
from lacunar.native import Array
from lacunar.submodels.supports import STRATEGIES

# With the abbreviations of the literature.
_CODES = {"random": 0, "mar": 0, "": 0, "jr": 1, "j2r": 1, "cr": 2, "cir": 3}
_CODES |= {name: code for code, name in enumerate(STRATEGIES, 1)}


class Departures(NamedTuple):
    """By row, for its subject."""

    # Zero if it is missing at random. With a column of strategies, its place in `STRATEGIES`, and else one.
    strategy: Positions
    # The place of the first visit that its event affects; with none, the number of visits.
    visit: Positions

    @classmethod
    def of(cls, reference: Reference, timetable: Timetable, run: Table) -> "Departures":
        """In the timetable's rows, which may be new ones. A condition reads them as the `run` did."""
        subjects, frame = timetable.subjects, timetable.table.frame
        strategy = np.nan_to_num(_of_subjects(timetable, reference.strategy, strategies(reference, frame)))
        visit = np.full(frame.rows, float(len(timetable)))
        if reference.event is not None:
            given = _of_subjects(
                timetable, reference.event, _visits(timetable, frame.read(str(reference.event)))
            )
            strategy, visit = strategy * ~np.isnan(given), np.fmin(visit, given)
        if reference.where is not None:
            condition = Compiler(side := run.copy()).condition(reference.where)
            own = side.like(frame, expr.columns(condition), may_have_gaps=True)
            holds = own.evaluate([condition])[0] == 1
            # Where it reads a gap, it does not hold.
            for number in expr.columns(condition):
                holds[own[number].gaps] = False
            strategy = strategy * (subjects.totals(holds)[subjects.codes] > 0)
        return cls(strategy.astype(np.intp), np.where(strategy > 0, visit, len(timetable)).astype(np.intp))


def strategies(reference: Reference, frame: Frame) -> Array:
    """Each row's `Departures.strategy`, or NaN for a blank."""
    if (name := reference.strategy) in STRATEGIES:
        return np.ones(frame.rows)
    if name not in frame.names:
        raise ModelError(
            f"The strategy must be one of {listed(STRATEGIES)}, or a column of them, not {name!r}. "
            + suggest(name, [*STRATEGIES, *frame.names])
        )
    column = frame.read(name)
    words = {value: str(column.label(value)).strip().lower() for value in column.distinct}
    if unknown := [whole(column.label(value)) for value, word in words.items() if word not in _CODES]:
        raise DataError(
            f"{name!r} has {listed(unknown)}, which is no strategy. Use {listed([*STRATEGIES, 'random'])}."
        )
    return _recoded(column, [_CODES[word] for word in words.values()])


def _visits(timetable: Timetable, column: Column) -> Array:
    places = {"": np.nan} | {str(label).strip(): place for place, label in enumerate(timetable.labels)}
    labels = [whole(column.label(value)) for value in column.distinct]
    if unknown := [label for label in labels if str(label).strip() not in places]:
        raise DataError(
            f"{column.name!r} has {listed(unknown)}, which is no visit of {timetable.name!r}. Give the first "
            f"of {listed(timetable.labels)} that the event affects, or a blank if there was none."
        )
    return _recoded(column, [places[str(label).strip()] for label in labels])


def _recoded(column: Column, codes: list[float]) -> Array:
    """With one of these codes for each distinct value, and gaps as they are."""
    recoded: Array = np.array([*codes, np.nan])[np.searchsorted(column.distinct, column.values)]
    return recoded


def _of_subjects(timetable: Timetable, name: str, values: Array) -> Array:
    """A value on any of a subject's rows holds for all."""
    shared = timetable.subjects.any_observed(values)
    if len(changing := np.flatnonzero(np.abs(values - shared) > 0)):
        raise DataError(f"{name!r} changes within {timetable.named(changing)}. Give each subject one value.")
    return shared
