"""Predictive mean matching: gaps beyond the donors, resampled donors, and `delta`."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import ERRORS, assert_covers, assert_recovers, assert_within, punched

N = 4000


@pytest.fixture
def one_sided(rng):
    """`y` is measured only where `x` is low."""
    x = rng.normal(size=N)
    return pd.DataFrame({"x": x, "y": np.where(x > 0, np.nan, 0.8 * x + 0.6 * rng.normal(size=N))})


def test_a_gap_beyond_every_donor_takes_a_residual(one_sided):
    fit = lc.impute(one_sided, seed=1).fit(lc.GLM("y ~ x"))
    assert_recovers(fit, {"x": 0.8}, rather_than={"x": 0.4})


def test_matching_that_was_asked_for_keeps_to_donors_and_warns(one_sided):
    with pytest.warns(
        lc.LacunarWarning, match=r"'y' is imputed as pmm, but \d+% of its gaps are unlike any row"
    ):
        imps = lc.impute(one_sided, conditionals={"y": lc.Conditional(family="pmm")}, m=2, seed=1)
    assert imps[0]["y"].isin(one_sided["y"]).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_residual_stays_on_the_grid_and_within_a_floor_and_a_heaped_ceiling(rng, sign):
    x = rng.normal(size=N)
    score = 5 * ((50 + 30 * x + rng.normal(0, 15, N)) // 5).clip(0, 20)
    data = pd.DataFrame({"x": x, "score": pd.array(score, "Int16")})
    data["score"] = data["score"].mask(sign * x > 1)
    values = lc.impute(data, m=1, seed=1)[0]["score"]
    assert values.dtype == "Int16"
    assert values.isin(range(0, 101, 5)).all()


def test_ordinary_gaps_take_observed_values(rng):
    x = rng.normal(size=N)
    data = punched(pd.DataFrame({"x": x, "y": rng.normal(x)}), rng, y=0.3)
    assert lc.impute(data, m=1, seed=1)[0]["y"].isin(data["y"]).mean() > 0.999


@pytest.mark.parametrize(("share", "slope"), [(0.95, 0.2), (0.5, 0.2), (0.5, 2.0)])
def test_intervals_cover_however_few_the_donors(share, slope):
    def generate(seed):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=800)
        return punched(pd.DataFrame({"x": x, "y": rng.normal(slope * x)}), rng, y=share)

    methods = {"pmm": lambda data: lc.impute(data, m=10).fit(lc.GLM("y ~ 1"))}
    assert_covers(lc.study(generate, methods, {"Intercept": 0}, replicates=400, seed=1))


@pytest.mark.parametrize("family", [None, "pmm"])
@pytest.mark.parametrize(("delta", "dtype"), [(3, "Int64"), (-2.5, "Float64")])
def test_delta_is_added_after_matching(rng, family, delta, dtype):
    x = rng.normal(size=N)
    data = punched(pd.DataFrame({"x": x, "y": pd.array(rng.poisson(np.exp(2 + x / 9)), "Int64")}), rng, y=0.5)
    plain, shifted = (
        lc.impute(
            data, conditionals={"y": lc.Conditional(family=family, delta=one)}, m=2, iterations=3, seed=1
        )[0]["y"]
        for one in (0, delta)
    )
    assert shifted.dtype == dtype
    assert (shifted - plain).tolist() == (delta * data["y"].isna()).tolist()


def test_delta_is_on_the_scale_of_the_outcome_and_within_bounds(rng):
    x = rng.normal(size=N)
    data = punched(pd.DataFrame({"x": x, "y": rng.lognormal(x / 2)}), rng, y=0.5)
    gaps, run = data["y"].isna(), {"m": 2, "seed": 1}
    imps = lc.impute(
        data, lc.GLM("log(y) ~ x"), method="fcs", conditionals={"y": lc.Conditional(delta=-2)}, **run
    )
    assert_within(np.log(imps[0]["y"][gaps]).mean(), -2, 1.12 * np.sqrt(3 / gaps.sum()))
    bounded = lc.Conditional(family="pmm", delta=-2, bounds=(0, None))
    assert lc.impute(data, conditionals={"y": bounded}, **run)[0]["y"].min() == 0


def test_many_weak_predictors_do_not_weaken_a_slope(rng):
    """Donors ranked by a noisy draw of 40 coefficients would give about a fifth less."""

    def loss(seed):
        whole = pd.DataFrame(rng.normal(size=(400, 40))).add_prefix("x")
        whole["y"] = 0.7 * whole["x0"] + rng.normal(size=400)
        data = punched(whole, rng, y=0.5)
        gaps, imps = data["y"].isna(), lc.impute(data, m=10, seed=seed, derived=False)
        return np.mean([np.polyfit(whole["x0"][gaps], done["y"][gaps], 1)[0] for done in imps]) - 0.7

    losses = np.array([loss(seed) for seed in range(60)])
    assert_within(losses.mean(), 0, losses.std() / np.sqrt(60))
    assert losses.std() / np.sqrt(60) < 0.7 / 5 / ERRORS
