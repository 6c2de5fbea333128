"""Whether censoring depends on an incomplete covariate.

A survival fit allows that. A kernel does not: it ignores what being censored says of the covariate. So the
completed data get a Cox model of being censored, on the analysis model's terms.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from lacunar.data.columns import Positions
from lacunar.data.table import Completions
from lacunar.errors import LacunarError
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation.checks import score_tests
from lacunar.imputation.checks.score_tests import MOST_IN_PRODUCTS, Test
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.fitting import estimates
from lacunar.native import Array
from lacunar.submodels.families import Cox, Parametric
from lacunar.submodels.submodel import Separate, Submodel

_FAULT = "misses that censoring depends on it"


def tests(
    compiled: Compiled, hazards: Sequence[Submodel], completions: Completions, most_rows: int
) -> dict[int, list[Test]]:
    """By covariate: a Wald test of its terms, and score tests of its square and its products.

    Each has the power of no more than `most_rows`.
    """
    completions = completions.copy()
    if (censoring := _model(compiled, hazards, completions)) is None:
        return {}
    try:
        (fit,) = estimates(completions, Separate((censoring,)), (None, 0, 0), 1)
    except LacunarError:
        # Nobody is censored.
        return {}
    slopes, design = np.nan_to_num(fit["coefficients"]), censoring.design
    covariance = fit["covariance"].reshape(len(slopes), -1)
    count = completions.table.rows
    rows, scale = (
        np.linspace(0, count - 1, min(count, most_rows)).astype(int),
        min(most_rows / count, 1) ** 0.5,
    )
    is_censored, hazard = (values[rows] for values in _observed_and_expected(censoring, slopes, completions))
    features = np.array([completions.evaluate([feature], 0)[0][rows] for feature in design.features])
    inputs = dict(score_tests.inputs_of(censoring, features))
    stratum = completions.evaluate([_follow_up(censoring).stratum or 0.0], 0)[0][rows]
    partners = [*list(inputs.values())[:MOST_IN_PRODUCTS], stratum - stratum.mean()]
    found = {}
    for number in set(completions.gapped).intersection(design.columns):
        is_own = np.array([number in expr.columns(feature) for feature in design.features])
        deviate = _wald(slopes, covariance, np.flatnonzero(is_own & (np.diag(covariance) > 0)))
        found[number] = [Test(scale * deviate, _FAULT)]
        own = [inputs[name] for name in compress(design.names, is_own) if name in inputs]
        terms = [(z * other, _FAULT) for z in own[:MOST_IN_PRODUCTS] for other in (z, *partners)]
        if terms and np.isfinite(hazard).all():
            found[number] += score_tests.of_further_terms(terms, features, is_censored - hazard, hazard)
    return found


def _follow_up(censoring: Submodel) -> Cox:
    assert isinstance(censoring.family, Cox)
    return censoring.family


def _observed_and_expected(
    censoring: Submodel, slopes: Array, completions: Completions
) -> tuple[Array, Array]:
    family = _follow_up(censoring)
    predictor = expr.total(*map(expr.product, slopes.tolist(), censoring.design.features))
    wanted = [censoring.response, family.entry or 0.0, family.time, family.stratum or 0.0, predictor]
    is_censored, entry, time, stratum, eta = completions.evaluate(wanted, 0)
    entry = entry if family.entry else np.full(len(time), time.min() - 1)
    return is_censored, _breslow(is_censored, entry, time, stratum, eta)


def _model(compiled: Compiled, hazards: Sequence[Submodel], completions: Completions) -> Submodel | None:
    """Of the ends of follow-up that none of the chains' `hazards` explains."""
    outcome, table = compiled.outcomes[0], completions.table
    family, ended, of_time = outcome.family, expr.total(*(one.response for one in hazards)), set[int]()
    goes_on = None
    if compiled.timeline and (subjects := compiled.clusters):
        places = np.unique(table.evaluate(compiled.timeline.features)[0], return_inverse=True)[1] + 1.0
        last = np.zeros(len(subjects))
        np.maximum.at(last, subjects.codes, places)
        goes_on = expr.column(table.derive("goes on", places < last[subjects.codes]))
        if not isinstance(family, Cox):
            # In discrete time, a period's events come before its censoring.
            period, of_time = expr.column(table.derive("place", places)), set(compiled.timeline.columns)
            family = Cox(("subtract", period, expr.product(0.25, ended)), entry=("subtract", period, 0.5))
    if isinstance(family, Parametric):
        family = Cox(("exp", family.log_time))
    if not isinstance(family, Cox):
        return None
    is_censored = expr.equal(expr.total(ended, family.competing, goes_on), 0)
    design = outcome.design + (compiled.latent.conditional.design if compiled.latent else Design())
    constant = (name for name, feature in design.items() if of_time.issuperset(expr.columns(feature)))
    design = design.without(*constant)
    family = Cox(family.time, entry=family.entry, stratum=family.stratum)
    return Submodel("the model of censoring", family, is_censored, design) if design else None


def _breslow(event: Array, entry: Array, time: Array, stratum: Array, eta: Array) -> Array:
    """Each row's cumulative hazard."""
    ranks = np.unique([entry, time], return_inverse=True)[1].reshape(2, -1)
    # Each stratum has its own stretch of one line of times.
    start, stop = np.unique(stratum * (ranks.max() + 1) + ranks, return_inverse=True)[1].reshape(2, -1)
    risk, size = np.exp(eta - eta.max()), stop.max() + 1
    change = np.bincount(stop, risk, size) - np.bincount(start, risk, size)
    at_risk, events = change[::-1].cumsum()[::-1], np.bincount(stop, event, size)
    cumulative = np.cumsum(events / np.where(events > 0, at_risk, 1))
    hazard: Array = risk * (cumulative[stop] - cumulative[start])
    return hazard


def _wald(slopes: Array, covariance: Array, own: Positions) -> float:
    """As the normal deviate that has the same p-value."""
    from scipy.special import chdtrc, ndtri

    if not len(own):
        return 0.0
    statistic = slopes[own] @ np.linalg.pinv(covariance[np.ix_(own, own)]) @ slopes[own]
    return float(-ndtri(max(float(chdtrc(len(own), statistic)), 1e-300) / 2))
