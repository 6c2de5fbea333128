"""Whether censoring depends on an incomplete covariate.

A survival fit allows that. A kernel does not: it ignores what being censored says of the covariate. So the
completed data get a Cox model of being censored, on the analysis model's terms.
"""

from collections.abc import Sequence

import numpy as np

from lacunar.data.columns import Positions
from lacunar.data.table import Completions
from lacunar.errors import LacunarError
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation.checks import score_tests
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.fitting import estimates
from lacunar.native import Array
from lacunar.submodels.families import Cox, Parametric
from lacunar.submodels.submodel import Separate, Submodel

_FAULT = "misses that censoring depends on it"


def tests(
    compiled: Compiled, hazards: Sequence[Submodel], completions: Completions
) -> dict[int, list[score_tests.Test]]:
    """By covariate: a Wald test of its terms, and score tests of its square and its products."""
    completions = completions.copy()
    if (censoring := _model(compiled, hazards, completions)) is None:
        return {}
    family = censoring.family
    assert isinstance(family, Cox)
    try:
        (fit,) = estimates(completions, Separate((censoring,)), (None, 0, 0), 1)
    except LacunarError:
        # Nobody is censored.
        return {}
    slopes, design = np.nan_to_num(fit["coefficients"]), censoring.design
    covariance = fit["covariance"].reshape(len(slopes), -1)
    follow_up = [censoring.response, family.entry or 0.0, family.time, family.stratum or 0.0]
    is_censored, entry, time, stratum, *rest = completions.evaluate([*follow_up, *design.features], 0)
    features = np.array(rest)
    eta = np.einsum("i,ij->j", slopes, features)
    hazard = _breslow(is_censored, entry if family.entry else time.min() - 1 + entry, time, stratum, eta)
    inputs = dict(score_tests.inputs_of(censoring, features))
    partners = [*list(inputs.values())[: score_tests.MOST_IN_PRODUCTS], stratum - stratum.mean()]
    found = {}
    for number in set(completions.gapped).intersection(design.columns):
        own = [number in expr.columns(feature) for feature in design.features]
        mine = (
            inputs[name] for name, is_own in zip(design.names, own, strict=True) if is_own and name in inputs
        )
        terms = [(z * other, _FAULT) for z in mine for other in (z, *partners)]
        found[number] = [_wald(slopes, covariance, np.flatnonzero(own & (np.diag(covariance) > 0)))]
        if terms and np.isfinite(hazard).all():
            found[number] += score_tests.of_further_terms(terms, features, is_censored - hazard, hazard)
    return found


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


def _wald(slopes: Array, covariance: Array, own: Positions) -> score_tests.Test:
    """As the normal deviate that has the same p-value."""
    from scipy.special import chdtrc, ndtri

    if not len(own):
        return score_tests.Test(0.0, _FAULT)
    statistic = slopes[own] @ np.linalg.pinv(covariance[np.ix_(own, own)]) @ slopes[own]
    return score_tests.Test(-ndtri(max(float(chdtrc(len(own), statistic)), 1e-300) / 2), _FAULT)
