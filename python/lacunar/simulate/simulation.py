"""What a simulation returns, and the draws that the designs share."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Mask
from lacunar.models.base.model import Model
from lacunar.native import Array


@dataclass(frozen=True, eq=False)
class Simulation:
    """One simulated data set, which unpacks as `data, complete, truth`. It is not made directly.

    Attributes:
        data: The table with gaps.
        complete: The same before any value was hidden.
        truth: The true coefficients of `model`.
        model: The analysis that the design is for.
        latent: Each subject's true latent variable, if there is one.
        missingness: The true coefficients of the log odds of being missing.

    Example:
        simulation = lc.simulate.cure(seed=1)
        print(simulation.model.fit(simulation.complete).params - simulation.truth)
    """

    data: pd.DataFrame
    complete: pd.DataFrame
    truth: "pd.Series[float]"
    model: Model
    latent: "pd.Series[Any] | None" = None
    missingness: dict[str, float] = field(default_factory=dict)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.data, self.complete, self.truth))


def bernoulli(rng: np.random.Generator, log_odds: Array | float, size: int | None = None) -> Mask:
    """Draws truth values that are true with these log odds."""
    return rng.logistic(size=size or np.shape(log_odds)) < log_odds


def gaps(rng: np.random.Generator, coefficients: dict[str, float], values: dict[str, Any], size: int) -> Mask:
    """Which of `size` rows go missing, under a logistic model with these coefficients of `values`."""
    known = {"Intercept": 1.0, **values}
    return bernoulli(rng, sum(coefficient * known[name] for name, coefficient in coefficients.items()), size)
