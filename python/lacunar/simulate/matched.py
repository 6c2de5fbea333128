"""Seaman and Keogh's (2015) matched case-control studies."""

from bisect import bisect
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lacunar.errors import ModelError, check_choice, check_count, check_number
from lacunar.models.regression.conditional_logit import ConditionalLogit
from lacunar.native import Array
from lacunar.simulate.simulation import Simulation, bernoulli

_TRUTH = {"xcat": 5 / 12, "xa": 1 / 3, "xb": 1 / 3}


def matched(
    sets: int = 500,
    mechanism: str = "MCAR",
    *,
    controls: int = 1,
    missing: float = 0.25,
    design: str = "standard",
    seed: Any = None,
) -> Simulation:
    """Seaman and Keogh's sets, matched on `scat` and `scon`, with gaps in `xcat` and `xa`.

    Args:
        sets: The number of sets, each with one case.
        mechanism: Values are missing "MCAR" completely at random, "MAR-A" according to what is observed, or
            "MAR-B" with an interaction of `xb` and case status too.
        controls: How many there are in a set.
        missing: The share of each of the two columns that is missing.
        design: "standard", or one of two from their Appendix G that break the imputation models:
            "interaction" of the matching variables, and "skewed" covariates in a sampled population.
        seed: Fixes the random numbers, so that the result can be reproduced.

    Example:
        data, complete, truth = lc.simulate.matched(200, "MAR-A", controls=4, seed=1)
        print(data.isna().mean())
    """
    check_choice("mechanism", mechanism, ("MCAR", "MAR-A", "MAR-B"))
    check_choice("design", design, ("standard", "interaction", "skewed"))
    if not 0 < check_number("missing", missing) < 1:
        raise ModelError(f"missing must be a share between 0 and 1, not {missing!r}.")
    rng, size = np.random.default_rng(seed), 1 + check_count("controls", controls, 1)
    case = np.tile(np.arange(size) == 0, check_count("sets", sets, 1)).astype(int)
    columns = (
        _sampled(rng, sets, size) if design == "skewed" else _drawn(rng, case, size, design == "interaction")
    )
    complete = pd.DataFrame({"set": np.repeat(np.arange(1, sets + 1), size), "case": case} | columns)
    xb_weight = 1 + case if mechanism == "MAR-B" else 1
    risk = columns["xb"] * xb_weight + columns["scat"] + columns["scon"] + case
    slope = 0.0 if mechanism == "MCAR" else 0.25
    log_odds = _with_mean(slope * risk, missing)
    data = complete.assign(
        **{name: np.where(bernoulli(rng, log_odds), np.nan, columns[name]) for name in ("xcat", "xa")}
    )
    model = ConditionalLogit("case ~ xcat + xa + xb", strata="set", matching=["scat", "scon"])
    return Simulation(data, complete, pd.Series(_TRUTH), model)


def _with_mean(log_odds: Array, share: float) -> Array:
    """Shifts the log odds, by Newton's method, so that the mean probability is `share`."""
    shifted: Array = log_odds - log_odds.mean() + np.log(share / (1 - share))
    for _ in range(6):
        p = 1 / (1 + np.exp(-shifted))
        shifted = shifted + (share - p.mean()) / (p * (1 - p)).mean()
    return shifted


def _pair(rng: np.random.Generator, n: int, correlation: float) -> Array:
    """Two rows of `n` standard normal values with this correlation."""
    shared, separate = rng.normal(size=n), rng.normal(size=(2, n))
    pair: Array = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * separate
    return pair


def _drawn(rng: np.random.Generator, case: NDArray[np.int_], size: int, interaction: bool) -> dict[str, Any]:
    """The covariates, drawn given the matching variables and case status."""
    sets = len(case) // size
    scat, scon = np.repeat(rng.random(sets) < 0.6, size).astype(int), np.repeat(rng.normal(size=sets), size)
    xcat = bernoulli(rng, -2.5 + 0.5 * scat + 0.5 * scon + 0.75 * case).astype(float)
    product = scat * scon if interaction else 0.0
    xa, xb = 0.5 * (xcat + scat + scon + case + product) + _pair(rng, len(case), 0.5)
    return {"scat": scat, "scon": scon, "xcat": xcat, "xa": xa, "xb": xb}


def _sampled(rng: np.random.Generator, sets: int, size: int) -> dict[str, Any]:
    """Each case takes the unused non-cases of its `scat` that are nearest in `scon`."""
    n = max(30 * sets, 4 * size * sets, 2000)
    scat, scon = (rng.random(n) < 0.5).astype(int), rng.normal(size=n)
    xcat = bernoulli(rng, -2.5 + 0.5 * scat + 0.5 * scon).astype(float)
    # This correlation of the logarithms gives a covariance of one half.
    xa, xb = 0.5 * (xcat + scat + scon) + np.exp(_pair(rng, n, np.log1p(0.5 * np.exp(-1))))
    ill = bernoulli(
        rng, -4.68 + 0.25 * (scat + scon) + _TRUTH["xcat"] * xcat + _TRUTH["xa"] * xa + _TRUTH["xb"] * xb
    )
    if ill.sum() < sets:
        return _sampled(rng, sets, size)
    key = scon + 100 * scat
    well = np.flatnonzero(~ill)[np.argsort(key[~ill])]
    pool, keys, rows = well.tolist(), key[well].tolist(), []
    for case in rng.choice(np.flatnonzero(ill), sets, replace=False):
        rows.append(case)
        for _ in range(size - 1):
            above = min(bisect(keys, key[case]), len(keys) - 1)
            nearest = min(max(above - 1, 0), above, key=lambda place: abs(keys[place] - key[case]))
            keys.pop(nearest)
            rows.append(pool.pop(nearest))
    return {
        name: values[rows]
        for name, values in [("scat", scat), ("scon", scon), ("xcat", xcat), ("xa", xa), ("xb", xb)]
    }
