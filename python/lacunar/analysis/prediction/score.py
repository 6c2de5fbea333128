"""A fitted model as plain data, which predicts without the rows that it was fitted to."""

from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from lacunar.analysis.prediction.columns import ScoreColumn
from lacunar.data.sampling import Survey
from lacunar.errors import DataError, ModelError, check_choice, warn
from lacunar.formula.expr import Expr
from lacunar.models.base.compiled import OVER_TIME
from lacunar.models.survival import hazards
from lacunar.models.survival.risk_table import NEAR_TIE, in_batches
from lacunar.native import Array
from lacunar.records import Record
from lacunar.results.layout import SCALES

Link: TypeAlias = Literal["identity", "logit", "log", "ordinal", "multinomial", "hazards"]
# The names and labels of what a row's predictions run over, slowest first.
Points: TypeAlias = tuple[tuple[str, Any], ...]


class ScoreOutcome(Record):
    """What a score predicts. Its expressions read its own `columns`."""

    label: str
    columns: tuple[ScoreColumn, ...]
    # The response, or the indicator of each cause.
    responses: tuple[Expr, ...]
    trials: Expr | None = None
    time: Expr | None = None
    time_label: str = ""
    entry: Expr | None = None
    ties: str = "efron"
    # The fields of the `Survey` that weighs and groups the rows.
    survey: tuple[Any, ...] = tuple(Survey())


class ScoreBaseline(Record):
    """One stratum's cumulative hazard of each cause, for a row whose linear predictors are the `centres`."""

    times: tuple[float, ...]
    cumulative: tuple[tuple[float, ...], ...]

    @cached_property
    def arrays(self) -> tuple[Array, Array]:
        """The times, and the hazards as causes by times, with zero before the first."""
        return np.array(self.times) * (1 - NEAR_TIE), np.array([(0.0, *one) for one in self.cumulative])

    def at(self, times: Array) -> Array:
        """Times by causes."""
        return self.arrays[1].T[self.arrays[0].searchsorted(times, side="right")]


class Score(Record):
    """Its `outputs` are expressions in its `columns`. Its methods take their values, as outputs by rows."""

    title: str
    link: Link
    # What it can predict; the first is the default.
    kinds: tuple[str, ...]
    columns: tuple[ScoreColumn, ...]
    outcome: ScoreOutcome
    # One linear predictor, or one for each cause, or for each level but the first. The offset is not in them.
    linear: tuple[Expr, ...] = ()
    offset: Expr = 0.0
    # The place among `baselines`, or -1 for a stratum that the fit never saw.
    stratum: Expr = 0.0
    # The causes or the levels, if there are several.
    labels: tuple[object, ...] = ()
    cut_points: tuple[float, ...] = ()
    baselines: tuple[ScoreBaseline, ...] = ()
    centres: tuple[float, ...] = ()
    # The end of the training rows' follow-up.
    horizon: float = 0.0

    @property
    def outputs(self) -> list[Expr]:
        return [*self.linear, self.offset, self.stratum]

    def checked(self, values: Array) -> Array:
        if not np.isfinite(values).all():
            raise DataError(
                "A term is infinite or undefined on these rows, or has a level that the fit never saw. Check "
                "the values under log, sqrt or cut."
            )
        if len(self.baselines) > 1 and values[-1].min() < 0:
            raise DataError("Some rows are in a stratum that the fit never saw. Leave them out.")
        return values

    def checked_times(self, times: Any) -> Array:
        if self.link != "hazards":
            raise ModelError("times= is for a survival model. Leave it out.")
        checked = hazards.checked_times(times, self.outcome.time_label)
        if checked.max() > self.horizon:
            warn(
                f"The time {checked.max():g} is beyond the training rows' follow-up, so it gets the risk "
                f"at their last event. Give times in the units of {self.outcome.time_label!r}."
            )
        return checked

    def request(self, kind: str | None, times: Any) -> tuple[str, Array, Points]:
        """What to predict and when, as `Result.predict` reads those arguments."""
        over_time = [one for one in self.kinds if one in OVER_TIME]
        kind = kind or (over_time[0] if times is not None and over_time else self.kinds[0])
        check_choice("kind", kind, self.kinds)
        if (times is None) == (kind in OVER_TIME):
            remedy = "Say when, with times=." if times is None else "Leave out times=."
            raise ModelError(
                f"kind={kind!r} is {'' if times is None else 'not '}a function of time. {remedy}"
            )
        points: list[tuple[str, Any]] = []
        if self.link == "hazards" and self.labels and kind in ("linear", "incidence"):
            points.append(("cause", self.labels))
        elif kind == "probability" or self.link == "multinomial":
            points.append(("level", self.labels[kind == "linear" :]))
        checked = np.zeros(0) if times is None else self.checked_times(times)
        return kind, checked, (*points, ("time", checked)) if len(checked) else tuple(points)

    def predict(self, values: Array, kind: str, times: Array) -> Array:
        """Rows by points."""
        if kind in OVER_TIME:
            risks = self.risks(values, times)
            if kind == "incidence":
                return risks.reshape(len(risks), -1)
            return np.asarray(risks.sum(axis=1) if kind == "risk" else 1 - risks.sum(axis=1))
        eta: Array = (values[:-2] + values[-2]).T
        if kind == "linear":
            return eta
        if self.link == "ordinal":
            return np.diff(SCALES["logit"].back(np.array(self.cut_points) - eta), prepend=0.0, append=1.0)
        if self.link == "multinomial":
            eta = np.pad(eta, ((0, 0), (1, 0)))
            return np.asarray(np.exp(eta - np.logaddexp.reduce(eta, axis=1, keepdims=True)))
        return SCALES[self.link].back(eta)

    def hazard_ratios(self, values: Array) -> Array:
        """Rows by causes."""
        return np.exp(np.minimum(values[:-2].T - self.centres, 500.0))

    def _by_stratum(self, values: Array) -> list[tuple[Any, ScoreBaseline]]:
        if len(self.baselines) == 1:
            return [(slice(None), self.baselines[0])]
        return [(values[-1] == code, self.baselines[int(code)]) for code in np.unique(values[-1])]

    def cumulative_hazards(self, values: Array, times: Array) -> Array:
        """Each row's at its own time, as rows by causes."""
        found = self.hazard_ratios(values)
        for rows, baseline in self._by_stratum(values):
            found[rows] *= baseline.at(times[rows])
        return found

    def risks(self, values: Array, times: Array) -> Array:
        """The chance of each cause by each time, as rows by causes by times."""
        ratios = self.hazard_ratios(values)
        risks = np.empty((*ratios.shape, len(times)))
        for rows, baseline in self._by_stratum(values):
            if len(self.linear) == 1:
                risks[rows] = -np.expm1(-ratios[rows, :, None] * baseline.at(times).T)
            else:
                risks[rows] = _incidences(ratios[rows], baseline, times)
        return risks


def _incidences(ratios: Array, baseline: ScoreBaseline, times: Array) -> Array:
    """At each event time, the causes share the fall in survival as their hazards do (see `incidence.py`)."""
    ends = baseline.arrays[0].searchsorted(times, side="right")
    jumps = np.diff(baseline.arrays[1][:, : ends.max() + 1], axis=1)
    reached = jumps[:, None, :] * (np.arange(ends.max()) < ends[:, None])
    found = np.empty((*ratios.shape, len(times)))
    for batch in in_batches(len(ratios), 32 * ends.max()):
        total = np.einsum("ij,js->is", ratios[batch], jumps).clip(min=1e-300)
        by_hazard = np.exp(total - total.cumsum(axis=1)) * -np.expm1(-total) / total
        found[batch] = np.einsum("is,jts->ijt", by_hazard, reached) * ratios[batch, :, None]
    return found
