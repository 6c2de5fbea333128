"""Score tests of what a survival kernel assumes: the hazard's shape, proportional hazards, and censoring."""

from collections.abc import Iterator, Sequence

import numpy as np

from lacunar.data.table import Completions
from lacunar.errors import LacunarError
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT
from lacunar.imputation.checks.score_tests import Test, inputs_of, of_further_terms
from lacunar.imputation.run.driver import Residuals
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.fitting import estimates
from lacunar.native import Array
from lacunar.submodels.families import Cox, Parametric
from lacunar.submodels.submodel import Separate, Submodel


def of_the_hazard(event: Array, hazard: Array, is_scale_free: bool) -> Iterator[Test]:
    """Whether the hazard is right in each part of follow-up, from each row's cumulative `hazard`.

    The score for multiplying the hazard by exp(g(H)) is event * g(H), less the integral of g up to H. What
    the fit's own level and scale would absorb, with g = 1 and g = ln H, is regressed out.
    """
    own = np.array([event - hazard, (event - hazard) * np.log(hazard) + hazard][: 1 + is_scale_free]).T
    for end in np.quantile(hazard[event == 1], [0.1, 0.3, 0.5, 0.7, 0.9]):
        score = event * (hazard <= end) - np.minimum(hazard, end)
        score -= own @ np.linalg.lstsq(own, score, rcond=None)[0]
        yield Test(score.sum() / np.sqrt((score**2).sum()), "misses the shape of the hazard over time")


def of_proportional_hazards(regression: Submodel, residuals: Residuals) -> Iterator[Test]:
    """Whether each predictor's effect is the same before and after the median event.

    A Cox model is a Poisson regression of events on cumulative hazards. Each row is split where its baseline
    hazard reaches that of the median event, and the predictor is tested on the early parts alone.
    """
    features, event, hazard = residuals.features, residuals.responses, residuals.information[0]
    if event.sum() < 2 * len(features) + 20 or not (inputs := dict(inputs_of(regression, features))):
        return
    baseline = hazard / np.exp(residuals.eta[0])
    # Rounding must not divide the rows that are tied there.
    middle = np.quantile(baseline[event == 1], 0.5, method="lower") * (1 + 1e-9)
    early_hazard, early_event = hazard * np.fmin(middle / baseline, 1), event * (baseline <= middle)
    weight = np.concatenate([early_hazard, hazard - early_hazard])
    score = np.concatenate([early_event, event - early_event]) - weight
    is_early = np.repeat([1.0, 0.0], len(event))
    terms = [
        (np.tile(z, 2) * is_early, f"has no proportional hazards in {name}") for name, z in inputs.items()
    ]
    yield from of_further_terms(terms, np.vstack([np.tile(features, 2), is_early]), score, weight)


def of_censoring(
    compiled: Compiled, hazards: Sequence[Submodel], completions: Completions
) -> dict[int, float]:
    """For each covariate, a Wald test of its terms in a Cox model of being censored, as a normal deviate.

    A survival fit allows censoring to depend on a covariate. A kernel does not: it ignores what being
    censored says of that covariate.
    """
    from scipy.special import chdtrc, ndtri

    if (censoring := _censoring(compiled, hazards)) is None:
        return {}
    try:
        (fit,) = estimates(completions, Separate((censoring,)), (None, 0, 0), 1)
    except LacunarError:
        # Nobody is censored.
        return {}
    slopes, found = fit["coefficients"], {}
    covariance = fit["covariance"].reshape(len(slopes), -1)
    for number in set(completions.gapped).intersection(censoring.design.columns):
        is_own = np.array([number in expr.columns(feature) for feature in censoring.design.features])
        if len(own := np.flatnonzero(is_own & np.isfinite(slopes) & (np.diag(covariance) > 0))):
            statistic = slopes[own] @ np.linalg.pinv(covariance[np.ix_(own, own)]) @ slopes[own]
            found[number] = float(-ndtri(max(chdtrc(len(own), statistic), 1e-300) / 2))
    return found


def _censoring(compiled: Compiled, hazards: Sequence[Submodel]) -> Submodel | None:
    """Of the ends that none of the `hazards` explains. The end of a start-stop row is no censoring."""
    outcome = compiled.outcomes[0]
    ends = [one.response for one in hazards]
    if isinstance(family := outcome.family, Parametric):
        family = Cox(("exp", family.log_time))
    if not isinstance(family, Cox) or compiled.timeline or compiled.latent:
        return None
    is_censored = expr.equal(expr.total(*ends, family.competing), 0)
    family = Cox(family.time, entry=family.entry, stratum=family.stratum)
    return Submodel("the model of censoring", family, is_censored, outcome.design.without(INTERCEPT))
