"""A negative binomial outcome's theta. The core fits its reciprocal, after the outcome's coefficients."""

import numpy as np

from lacunar.models.base.compiled import Estimate
from lacunar.native import Array
from lacunar.submodels.submodel import Submodel

SHAPES = ("(1 / theta)",)
COMPONENTS = {"theta": "reciprocal"}


def thetas(outcome: Submodel, estimate: Estimate) -> Array:
    """One value, or none for another family."""
    fitted = estimate.coefficients[len(outcome.design) : outcome.size]
    return np.array([1 / value if value > 0 else np.inf for value in fitted])


def remarks(outcome: Submodel, estimate: Estimate) -> list[str]:
    if np.isinf(thetas(outcome, estimate)).any():
        return [
            "The counts vary no more than a Poisson's, so theta is infinite and the fit is the Poisson one."
        ]
    return []
