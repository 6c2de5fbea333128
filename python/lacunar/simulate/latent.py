"""Beesley, Taylor and Little's (2019) three simulations, in which gaps may depend on a latent variable."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lacunar.errors import check_choice, check_count
from lacunar.models.multilevel.mixed import LinearMixed
from lacunar.models.regression.mixture import Mixture
from lacunar.models.survival.cure import Cure
from lacunar.native import Array
from lacunar.simulate.simulation import Simulation, bernoulli, gaps

_MIXED = {
    "A": {"Intercept": -1.1, "y1": 1.0},
    "B": {"Intercept": 0.0, "latent": 0.5},
    "C": {"Intercept": 0.1, "latent": 1.2},
    "D": {"Intercept": -0.5, "latent": 1.2, "y1": 0.5},
}
_CURE = {
    "A": {"Intercept": 0.0},
    "B": {"Intercept": -0.2, "latent": 0.3},
    "C": {"Intercept": -0.9, "latent": 1.2},
    "D": {"Intercept": -1.1, "latent": 1.2, "x1": 0.5},
}
# The paper's C is one in the first class, so its coefficient changes sign here and joins the intercept.
_MIXTURE = {
    "A": {"Intercept": -0.5, "y": 0.2},
    "B": {"Intercept": 0.2, "latent[T.2]": -0.5},
    "C": {"Intercept": 0.6, "latent[T.2]": -1.7},
}
_MIXTURE_OUTCOME = {"C": _MIXTURE["C"], "D": _MIXTURE["C"] | {"x1": 0.5, "x2": -0.5}}


def _covariates(rng: np.random.Generator, n: int) -> tuple[NDArray[np.int_], Array]:
    x1 = bernoulli(rng, 0.0, check_count("n", n, 1)).astype(int)
    return x1, bernoulli(rng, 0.5 * x1).astype(float)


def mixed(n: int = 500, mechanism: str = "C", *, seed: Any = None) -> Simulation:
    """Beesley et al.'s simulation 1: a random intercept at three visits, with `x2` missing for about half.

    The columns `y1` and `y2` repeat a subject's first two outcomes.

    Args:
        n: The number of subjects.
        mechanism: Its log odds of being missing depend on "A" the first outcome, "B" weakly and "C" strongly
            on the random intercept, or "D" both.
        seed: Fixes the random numbers, so that the result can be reproduced.

    Example:
        data, complete, truth = lc.simulate.mixed(500, "A", seed=1)
        print(data.isna().mean())
    """
    check_choice("mechanism", mechanism, _MIXED)
    rng = np.random.default_rng(seed)
    x1, x2 = _covariates(rng, n)
    effect, times = rng.normal(size=n), np.arange(1, 4)
    y = (0.5 + 0.5 * x1 + 0.5 * x2 + effect)[:, None] + 0.2 * times + rng.normal(size=(n, 3))
    missing = gaps(rng, _MIXED[mechanism], {"latent": effect, "y1": y[:, 0]}, n)
    once = {"id": np.arange(1, n + 1), "x1": x1, "x2": x2, "y1": y[:, 0], "y2": y[:, 1]}
    complete = pd.DataFrame({name: np.repeat(values, 3) for name, values in once.items()})
    complete.insert(1, "time", np.tile(times, n))
    complete.insert(2, "y", y.ravel())
    return Simulation(
        complete.assign(x2=np.repeat(np.where(missing, np.nan, x2), 3)),
        complete,
        pd.Series({"Intercept": 0.5, "x1": 0.5, "x2": 0.5, "time": 0.2}),
        LinearMixed("y ~ x1 + x2 + time", groups="id"),
        pd.Series(effect, once["id"]),
        dict(_MIXED[mechanism]),
    )


def cure(n: int = 500, mechanism: str = "C", *, seed: Any = None) -> Simulation:
    """Beesley et al.'s simulation 2: a cure model, with `x2` missing for about half.

    Args:
        n: The number of subjects.
        mechanism: It is missing "A" completely at random, "B" somewhat and "C" much more often when not
            cured, or "D" according to `x1` too.
        seed: Fixes the random numbers, so that the result can be reproduced.

    Example:
        data, complete, truth = lc.simulate.cure(500, "B", seed=1)
        print(data.isna().mean())
    """
    check_choice("mechanism", mechanism, _CURE)
    rng = np.random.default_rng(seed)
    x1, x2 = _covariates(rng, n)
    uncured = bernoulli(rng, 0.5 + 0.5 * x1 + 0.5 * x2)

    def weibull(rate: Array | float, power: float) -> Array:
        """Times whose hazard is `rate * t**power`."""
        return ((power + 1) * rng.exponential(size=n) / rate) ** (1 / (power + 1))

    event = np.where(uncured, weibull(0.0005 * np.exp(0.5 * x1 + 0.5 * x2), 0.3), np.inf)
    censoring = np.where(np.arange(n) < 0.8 * n, weibull(0.00015, 0.5), 3000.0)
    missing = gaps(rng, _CURE[mechanism], {"latent": uncured, "x1": x1}, n)
    columns = {"time": np.minimum(event, censoring), "event": (event <= censoring).astype(int), "x1": x1}
    names = ["incidence/Intercept", "incidence/x1", "incidence/x2", "latency/x1", "latency/x2"]
    return Simulation(
        pd.DataFrame(columns | {"x2": np.where(missing, np.nan, x2)}),
        pd.DataFrame(columns | {"x2": x2}),
        pd.Series(0.5, names),
        Cure("Surv(time, event) ~ x1 + x2"),
        pd.Series(uncured.astype(int)),
        dict(_CURE[mechanism]),
    )


def mixture(n: int = 500, mechanism: str = "C", *, missing: str = "x2", seed: Any = None) -> Simulation:
    """Beesley et al.'s simulation 3: two classes of linear regressions, with one column about half missing.

    Args:
        n: The number of subjects.
        mechanism: `x2` is missing according to "A" the outcome, or "B" weakly and "C" strongly the class. `y`
            is missing according to "C" the class, which the data cannot identify, or "D" the covariates too.
        missing: The column with gaps, "x2" or "y".
        seed: Fixes the random numbers, so that the result can be reproduced.

    Example:
        data, complete, truth = lc.simulate.mixture(500, "D", missing="y", seed=1)
        print(data.isna().mean())
    """
    check_choice("missing", missing, ("x2", "y"))
    mechanisms = _MIXTURE if missing == "x2" else _MIXTURE_OUTCOME
    check_choice("mechanism", mechanism, mechanisms)
    rng = np.random.default_rng(seed)
    x1, x2 = _covariates(rng, n)
    log_odds = np.log(0.38 / 0.62)
    second = bernoulli(rng, log_odds, n)
    y = np.where(second, 2 + 3 * x1 + 2 * x2, 0.5 + 0.5 * x1 + 0.5 * x2) + rng.normal(size=n)
    columns = {"y": y, "x1": x1, "x2": x2}
    absent = gaps(rng, mechanisms[mechanism], columns | {"latent[T.2]": second}, n)
    names = [f"class{k}/{term}" for k in (1, 2) for term in ("Intercept", "x1", "x2")]
    return Simulation(
        pd.DataFrame(columns | {missing: np.where(absent, np.nan, columns[missing])}),
        pd.DataFrame(columns),
        pd.Series([log_odds, 0.5, 0.5, 0.5, 2.0, 3.0, 2.0], ["membership2/Intercept", *names]),
        Mixture("y ~ x1 + x2"),
        pd.Series(1 + second.astype(int)),
        dict(mechanisms[mechanism]),
    )
