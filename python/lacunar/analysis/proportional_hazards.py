"""Grambsch and Therneau's test of proportional hazards, pooled by D1.

It is the score test of adding x g(t) to the fitted model. With information I in the coefficients (1) and the
added terms (2), that score has the variance I22 - I21 I11⁻¹ I12. With weights or clusters the information is
no variance, and the score's residuals give a sandwich in its place.
"""

from typing import Any

import numpy as np
import pandas as pd

from lacunar.analysis.risk_sets import RiskSets, with_events
from lacunar.analysis.source import Fits
from lacunar.errors import DataError, ModelError, check_choice
from lacunar.models.base.fitted import Fitted
from lacunar.models.survival import hazards
from lacunar.models.survival.risk_table import RiskTable
from lacunar.native import Array, products
from lacunar.results import rubin
from lacunar.results.result_frame import of_tests
from lacunar.submodels import families
from lacunar.submodels.submodel import Submodel

_TRANSFORMS = {
    "km": "the Kaplan-Meier curve",
    "rank": "the rank of time",
    "identity": "time",
    "log": "log time",
}
_NEEDS_COX = (
    "proportional_hazards is for a Cox or CompetingRisks model of a whole cohort. Give it model=lc.Cox(...)."
)


def proportional_hazards(
    source: Any, model: Any = None, *, transform: str = "km", where: str | None = None
) -> pd.DataFrame:
    """Tests whether each term's hazard ratio drifts with time, and then whether any does.

    There is a row for each term and one for "global", with the F `statistic`, `df`, `df_denom` and `p_value`.
    On complete data, `statistic` times `df` is the chi-squared of R's `cox.zph`.

    Args:
        source: Imputations, a complete frame, or a fit.
        model: A `Cox` or `CompetingRisks` model; by default the imputation's own.
        transform: The scale of time along which a drift is sought: "km", "rank", "identity" or "log".
        where: The subgroup to analyse, as a condition such as "age >= 65".

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        print(lc.proportional_hazards(imps))
    """
    check_choice("transform", transform, _TRANSFORMS)
    fits = Fits(source, model, where, "proportional_hazards")
    compiled, result = fits.compiled, fits.result
    compiled.check_is_a_cohort("proportional_hazards")
    of_hazards = (
        isinstance(part.family, families.Cox) and part.family.competing is None for part in compiled.outcomes
    )
    if compiled.latent or not all(of_hazards):
        raise ModelError(_NEEDS_COX)
    if not (names := compiled.coefficient_names):
        raise ModelError("The model has no term to test. Add one to its formula.")
    scores, variances = map(np.array, zip(*(_score(fitted, transform) for fitted in fits.each), strict=True))
    is_estimable = ~np.any([fitted.estimate.aliased for fitted in fits.each], axis=0)
    terms = {effect.prefix + effect.term: effect.names for effect in result._layout.effects}
    sampling, tests = compiled.sampling, {}
    df = np.inf if sampling is None else sampling.df(fits.each[0].analysed)
    for label, own in [
        *(("`global`" if term == "global" else term, own) for term, own in terms.items()),
        ("global", names),
    ]:
        places = np.flatnonzero(np.isin(names, own) & is_estimable)
        within = variances[:, places][:, :, places]
        tests[label] = rubin.joint_test_of_any_rank(
            (label,), scores[:, places], within, df, bool(result._cluster_df)
        )
    notes = list(result.notes)
    if np.ptp(scores, axis=0).any():
        notes.append("Imputed values know little or nothing of a drift, so gaps weaken these tests.")
    title = f"Tests of proportional hazards (F), against {_TRANSFORMS[transform]}{result._pooled_by}"
    return of_tests(tests, title, notes)


def _score(fitted: Fitted, transform: str) -> tuple[Array, Array]:
    """One data set's score for the drift of every coefficient, and its covariance."""
    compiled, size = fitted.compiled, len(fitted.estimate.coefficients)
    score, variance, influence = np.zeros(size), np.zeros((size, size)), np.zeros((compiled.table.rows, size))
    first = 0
    for part in compiled.outcomes:
        places = first + np.flatnonzero(~fitted.estimate.aliased[first : first + len(part.design)])
        features = [compiled.features[place] for place in places]
        if features:
            x = np.array(fitted.estimate.evaluate(*features)).T
            found = _of_one_cause(fitted, part, x, fitted.estimate.coefficients[places], transform)
            score[places], variance[np.ix_(places, places)], influence[:, places] = found
        first += len(part.design)
    if compiled.sampling is not None:
        totals = compiled.sampling.totals(influence).T
        variance = products(totals, totals)
    return score, variance


def _of_one_cause(
    fitted: Fitted, part: Submodel, x: Array, coefficients: Array, transform: str
) -> tuple[Array, Array, Array]:
    """The score, its model-based covariance, and each row's influence on it."""
    assert isinstance(part.family, families.Cox)
    strata, entry, exit, _ = hazards.follow_up(part.family, fitted.estimate)
    (event,), analysed = fitted.estimate.evaluate(part.response), np.flatnonzero(fitted.analysed)
    sampling, size = fitted.compiled.sampling, x.shape[1]
    weights, eta = np.ones(len(x)) if sampling is None else sampling.weights, (x * coefficients).sum(axis=1)
    times, values = _transformed(entry[analysed], exit[analysed], event[analysed], transform)
    scores, information, residuals = np.zeros((2, size)), np.zeros((3, size, size)), np.zeros((2, *x.shape))
    for rows in with_events(analysed, strata[analysed], event):
        risks = np.exp(eta[rows] - eta[rows].max())
        sets = RiskSets(
            (entry[rows], exit[rows], event[rows]), x[rows], weights[rows], risks, part.family.ties == "efron"
        )
        g = values[np.searchsorted(times, sets.event_times)]
        scores += [sets.score(g**power) for power in range(2)]
        information += [sets.information(g**power) for power in range(3)]
        if sampling is not None:
            residuals[:, rows] = [sets.residuals(g**power) for power in range(2)]
    units = np.sqrt(np.diag(information[0]).clip(min=1e-300))
    inverse = np.linalg.pinv(information[0] / units / units[:, None], hermitian=True) / units / units[:, None]
    if not scores[0] @ inverse @ scores[0] < 1e-3 * weights[analysed].mean():
        # The estimate does not solve this score equation, so it is some other model's.
        raise ModelError(f"{_NEEDS_COX} Its fit must have converged.")
    slopes = inverse @ information[1]
    return (
        scores[1] - scores[0] @ slopes,
        information[2] - information[1] @ slopes,
        residuals[1] - products(residuals[0], slopes.T),
    )


def _transformed(entry: Array, exit: Array, event: Array, transform: str) -> tuple[Array, Array]:
    """The distinct event times, and g(t) at each, centred on its mean over the events."""
    table = RiskTable(entry, exit, event, np.ones(len(exit)))
    times = values = table.times
    if len(times) < 2:
        raise DataError("The events are all at one time, so no drift can be seen. Leave this test out.")
    if transform == "km":
        values = 1 - np.append(1.0, np.cumprod(table.surviving / table.at_risk)[:-1])
    elif transform == "rank":
        ordered = np.sort(exit)
        values = (np.searchsorted(ordered, times) + np.searchsorted(ordered, times, side="right")) / 2
    elif transform == "log":
        if times[0] <= 0:
            raise DataError('An event at time zero has no logarithm. Use transform="km".')
        values = np.log(times)
    return times, values - np.average(values, weights=table.events)
