"""Discrimination, accuracy and calibration of given predictions, each with its rows' influence values."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from lacunar import _core
from lacunar.analysis.prediction.data_sets import DataSets
from lacunar.analysis.prediction.score import Score
from lacunar.data.columns import Positions
from lacunar.errors import DataError
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.models.survival.risk_table import RiskTable, tied
from lacunar.native import Array, aligned, worded_failures
from lacunar.records import core_json
from lacunar.results.layout import SCALES
from lacunar.submodels import families
from lacunar.submodels.submodel import Separate, Submodel

_FAMILIES = {"identity": "gaussian", "logit": "binomial", "log": "poisson"}
# A risk of exactly zero or one has no log odds.
_LEAST_RISK = 1e-12
# Rows with the same covariates can differ by the error of arithmetic.
_NEAR_TIE = 1e-13


class Measured(NamedTuple):
    value: float
    # Each row's derivative of the value in the logarithm of its weight.
    influence: Array
    # The link on which it is pooled.
    scale: str = "identity"


class Judged(NamedTuple):
    """Outcomes beside their predictions. The first axis of each array runs over rows."""

    # By cause, or else with one column. Of several trials, the share that were events.
    observed: Array
    weights: Array
    entry: Array
    exit: Array
    strata: Array
    # By cause: the linear predictor, and the mean or the cumulative hazard over the row's follow-up.
    linear: Array
    expected: Array
    # It is part of `linear`.
    offset: Array
    # By cause and time.
    risks: Array

    def take(self, rows: Positions) -> "Judged":
        return Judged(*(values[rows] for values in self))


def mean(values: Array, weights: Array) -> Measured:
    shares = weights / weights.sum()
    average = float(shares @ values)
    return Measured(average, shares * (values - average))


def concordance(
    predicted: Array, weights: Array, exit: Array, event: Array, entry: Array, strata: Array
) -> Measured:
    """Computes Harrell's C, with tied predictions counting half."""
    scores = tied(predicted, _NEAR_TIE * np.abs(predicted).max())
    with worded_failures():
        concordant, comparable = _core.concordance(
            list(map(aligned, [strata, entry + 0.0, exit, event, scores, weights]))
        )
    # Each pair counts once from each end.
    if (pairs := float(weights @ comparable) / 2) <= 0:
        raise DataError("No two rows can be ranked by their outcomes, so there is no concordance.")
    value = min(max(float(weights @ concordant) / (2 * pairs), 0.0), 1.0)
    return Measured(value, weights * (concordant - value * comparable) / pairs, "logit")


def _auc(y: Array, predicted: Array, weights: Array) -> Measured:
    """The concordance of a binary outcome, in which a row may be partly an event."""
    order, ranks = predicted.argsort(), np.zeros(len(y), np.intp)
    ranks[order[1:]] = (np.diff(predicted[order]) > _NEAR_TIE * np.abs(predicted).max()).cumsum()
    events, others = (np.bincount(ranks, weights * share) for share in (y, 1 - y))
    if not (pairs := events.sum() * others.sum()):
        raise DataError("The rows to be judged have only events, or none, so there is no auc. Use more rows.")
    below, above = others.cumsum() - others / 2, events.sum() - events.cumsum() + events / 2
    value = min(float(events @ below / pairs), 1.0)
    of_events, of_others = below[ranks] - value * others.sum(), above[ranks] - value * events.sum()
    return Measured(value, weights * (y * of_events + (1 - y) * of_others) / pairs, "logit")


@cache
def _recalibration(family: str, has_slope: bool) -> str:
    """A regression on columns of outcomes, weights, scores and offsets; then entries, exits and strata."""
    y, weights, score, offset, entry, exit, strata = map(expr.column, range(7))
    design = Design.of([("slope", score)] if has_slope else [])
    if family in families.CANONICAL:
        likelihood, design = families.CANONICAL[family], Design.intercept() + design
    else:
        likelihood = families.Cox(exit, family, entry, strata)
    part = Submodel("the calibration model", likelihood, y, design, offset, weights=weights)
    return core_json(Separate((part,)))


class Censoring:
    """Weights that let the rows whose state at a time is known stand for those censored before it.

    Each is one over the Kaplan-Meier chance of being followed that long, with events before tied censorings.
    """

    def __init__(self, exit: Array, event: Array, weights: Array, time: float) -> None:
        self._weights, self._is_censored = weights, event == 0
        exit = np.where(self._is_censored, exit, np.nextafter(exit, -np.inf))
        # If follow-up ends at this very time, those who are censored then are known to have had no event.
        horizon = time if (exit[weights > 0] > time).any() else np.nextafter(time, -np.inf)
        self.happened = ~self._is_censored & (exit < time)
        is_lost = self._is_censored & (exit <= horizon)
        self._table = table = RiskTable(np.full(len(exit), -np.inf), exit, is_lost.astype(float), weights)
        self._is_lost, self._reached = is_lost, table.reached(np.minimum(exit, horizon))
        followed = np.append(1.0, np.cumprod(table.surviving / table.at_risk))[self._reached]
        self.weights = np.divide(weights, followed, out=np.zeros(len(exit)), where=~is_lost & (followed > 0))

    def allowed_for(self, measured: Measured) -> Measured:
        """Adds each row's influence through the weights: the censoring martingale, times what follows."""
        table, reached = self._table, self._reached
        later = np.cumsum(np.bincount(reached, measured.influence, len(table.times) + 1)[::-1])[::-1][1:]
        moved = np.divide(later, table.surviving, out=np.zeros(len(later)), where=table.surviving > 0)
        expected = np.append(0.0, np.cumsum(moved * table.events / table.at_risk))
        martingale = self._is_lost * np.append(0.0, moved)[reached] - expected[reached]
        return measured._replace(influence=measured.influence + self._weights * martingale)


class Measures(NamedTuple):
    """The measures that suit a score. Without `influences`, a regression's are left at zero, to save time."""

    score: Score
    times: Array
    influences: bool = True

    def of(self, rows: Judged) -> dict[tuple[str, float | None], Measured]:
        """By name and time."""
        if self.score.link != "hazards":
            return {(name, None): measured for name, measured in self._of_a_regression(rows)}
        found: dict[tuple[str, float | None], Measured] = {}
        censorings = [Censoring(rows.exit, rows.observed.sum(axis=1), rows.weights, at) for at in self.times]
        for cause, prefix in enumerate([f"{label}/" for label in self.score.labels] or [""]):
            found |= {(prefix + name, None): one for name, one in self._of_a_hazard(rows, cause)}
            for place, (time, censoring) in enumerate(zip(self.times.tolist(), censorings, strict=True)):
                y = rows.observed[:, cause] * censoring.happened
                if not y @ rows.weights:
                    event = f"the cause {prefix[:-1]!r}" if prefix else "the event"
                    raise DataError(f"No row has had {event} by the time {time:g}. Use a later time.")
                at_a_time = self._at_a_time(y, rows.risks[:, cause, place], rows.weights, censoring)
                found |= {(prefix + name, time): one for name, one in at_a_time}
        return found

    def _regression(self, family: str, has_slope: bool, *columns: Array) -> list[Measured]:
        """Each coefficient of a recalibration. It is NaN if the predictions are all alike."""
        data = DataSets([np.ascontiguousarray(column, dtype=float) for column in columns])
        (fit,) = data.fit(likelihood := _recalibration(family, has_slope))
        values = np.where(fit["aliased"].any() | fit["diverging"].any(), np.nan, fit["coefficients"])
        shape = (len(columns[0]), len(values))
        influence = data.influence(likelihood) if self.influences else np.zeros(shape)
        return [Measured(value, influence[:, place]) for place, value in enumerate(values.tolist())]

    def _of_a_regression(self, rows: Judged) -> Iterator[tuple[str, Measured]]:
        y, weights, linear, expected = (
            rows.observed[:, 0],
            rows.weights,
            rows.linear[:, 0],
            rows.expected[:, 0],
        )
        link = self.score.link
        if link == "logit":
            yield "auc", _auc(y, linear, weights)
            yield "brier", _brier(y, expected, weights)
        elif link == "identity":
            errors, total = (
                mean((y - expected) ** 2, weights),
                mean((y - mean(y, weights).value) ** 2, weights),
            )
            if not total.value:
                raise DataError(f"{self.score.outcome.label!r} is constant, so there is nothing to explain.")
            share, root = errors.value / total.value, errors.value**0.5
            yield "r_squared", Measured(1 - share, (share * total.influence - errors.influence) / total.value)
            yield "rmse", Measured(root, errors.influence / (2 * root or 1.0), "log")
        else:
            # A larger outcome ranks as an earlier event does.
            yield (
                "concordance",
                concordance(linear, weights, 0.0 - y, np.ones(len(y)), rows.entry, rows.strata),
            )
        if family := _FAMILIES.get(link):
            intercept, slope = self._regression(family, True, y, weights, linear - rows.offset, rows.offset)
            yield "calibration_slope", slope
            yield "calibration_intercept", intercept
            yield "calibration_in_the_large", self._regression(family, False, y, weights, linear, linear)[0]

    def _of_a_hazard(self, rows: Judged, cause: int) -> Iterator[tuple[str, Measured]]:
        event, weights, linear = rows.observed[:, cause], rows.weights, rows.linear[:, cause]
        yield "concordance", concordance(linear, weights, rows.exit, event, rows.entry, rows.strata)
        strata = np.unique(rows.strata, return_inverse=True)[1].astype(float)
        timing = (np.maximum(rows.entry, -1.0), rows.exit, strata)
        (slope,) = self._regression(
            self.score.outcome.ties, True, event, weights, linear, rows.offset, *timing
        )
        yield "calibration_slope", slope
        # The intercept of a Poisson regression with the expected events as offset (Crowson et al. 2016).
        seen = mean(event * (rows.exit <= self.score.horizon), weights)
        ratio = _ratio(seen, mean(rows.expected[:, cause], weights))
        with np.errstate(all="ignore"):
            intercept = Measured(float(np.log(ratio.value)), ratio.influence / ratio.value)
        yield "calibration_intercept", intercept

    def _at_a_time(
        self, y: Array, risk: Array, weights: Array, censoring: Censoring
    ) -> Iterator[tuple[str, Measured]]:
        """Whoever has not had this cause is a non-event, with or without a competing one."""
        known, log_odds = censoring.weights, SCALES["logit"].to(risk.clip(_LEAST_RISK, 1 - _LEAST_RISK))
        intercept, slope = self._regression("binomial", True, y, known, log_odds, np.zeros(len(y)))
        yield "auc", censoring.allowed_for(_auc(y, risk, known))
        yield "brier", censoring.allowed_for(_brier(y, risk, known))
        yield "observed_expected", _ratio(censoring.allowed_for(mean(y, known)), mean(risk, weights))
        yield "risk_slope", censoring.allowed_for(slope)
        yield "risk_intercept", censoring.allowed_for(intercept)


def _brier(y: Array, risk: Array, weights: Array) -> Measured:
    return mean(y * (1 - risk) ** 2 + (1 - y) * risk**2, weights)._replace(scale="logit")


def _ratio(above: Measured, below: Measured) -> Measured:
    value = above.value / below.value if below.value else np.nan
    return Measured(value, (above.influence - value * below.influence) / (below.value or 1.0), "log")
