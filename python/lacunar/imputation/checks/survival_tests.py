"""Score tests of a survival model's hazard: its shape, and whether it is proportional."""

from collections.abc import Iterator

import numpy as np

from lacunar.imputation.checks.score_tests import Test, inputs_of, of_further_terms
from lacunar.imputation.run.driver import Residuals
from lacunar.native import Array
from lacunar.submodels.submodel import Submodel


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
