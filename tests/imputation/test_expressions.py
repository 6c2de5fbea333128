"""Outcomes that are expressions, curves between covariates, and a `delta` that is an expression."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import SMC_MAY_MISFIT, assert_recovers, assert_within, expit, punched

N = 8000
RUN = {"m": 5, "iterations": 25, "seed": 1}
METHODS = pytest.mark.parametrize("method", ["smc", "fcs"])


@pytest.fixture
def trial(rng):
    """Those who start high fall back, so a change depends on its baseline."""
    pre, arm = rng.normal(50, 8, N), rng.binomial(1, 0.5, N)
    post = 50 + 0.7 * (pre - 50) + 2 * arm + rng.normal(0, 2, N)
    return pd.DataFrame({"pre": pre, "arm": arm, "post": post})


@METHODS
@pytest.mark.parametrize("outcome", ["I(post - pre)", "I(100 * post / pre)", "log(post / pre)"])
@pytest.mark.parametrize("gapped", [["post"], ["pre"], ["post", "pre"]], ids="+".join)
@SMC_MAY_MISFIT
def test_a_change_whose_gaps_depend_on_its_other_part(rng, trial, gapped, outcome, method):
    first = np.arange(N) % 2 == 0
    by_other = {
        "post": first * trial["arm"] * expit((trial["pre"] - 52) / 5),
        "pre": ~first * trial["arm"] * expit((trial["post"] - 54) / 5),
    }
    model, data = lc.GLM(f"{outcome} ~ arm"), punched(trial, rng, **{name: by_other[name] for name in gapped})
    truth, fit = model.fit(trial), lc.impute(data, model, method=method, **RUN).fit()
    assert_recovers(fit, truth.params, complete=truth, gapped=data)


@METHODS
@pytest.mark.parametrize("outcome", ["I(post - pre)", "I(100 * post / pre)"])
@SMC_MAY_MISFIT
def test_a_change_adjusted_for_a_baseline_with_gaps(rng, trial, outcome, method):
    model = lc.GLM(f"{outcome} ~ arm + pre")
    data = punched(
        trial,
        rng,
        pre=0.5 * expit((trial["post"] - 50) / 5) * (np.arange(N) % 2),
        post=0.4 * (1 - np.arange(N) % 2),
    )
    truth, fit = model.fit(trial), lc.impute(data, model, method=method, **RUN).fit()
    assert_recovers(fit, truth.params, complete=truth, gapped=data)


def test_a_ratio_needs_its_jacobian(rng):
    """The ratio says nothing of the denominator here, yet given the numerator it does."""
    below = rng.lognormal(0, 0.5, 4 * N)
    whole = pd.DataFrame({"below": below, "above": below * rng.normal(3, 0.9, 4 * N)})
    imps = lc.impute(punched(whole, rng, below=0.4), lc.GLM("I(above / below) ~ below"), **RUN)
    mean = lc.GLM("log(below) ~ 1")
    assert_recovers(imps.fit(mean), {"Intercept": 0}, rather_than={"Intercept": 0.03})


def test_a_stated_family_for_a_change_score_has_the_baseline_as_a_predictor(rng, trial):
    model, data = lc.GLM("I(post - pre) ~ arm"), punched(trial, rng, post=0.2 + 0.3 * trial["arm"])
    imps = lc.impute(
        data, model, method="fcs", conditionals={"post": lc.Conditional(family="flexible")}, **RUN
    )
    assert_recovers(imps.fit(), {"arm": 2}, complete=model.fit(trial), gapped=data)


@pytest.mark.parametrize(
    "model", [lc.GLM("I(post > pre) ~ pre", "binomial"), lc.GLM("I(abs(post - pre)) ~ pre")]
)
def test_an_outcome_that_cannot_be_undone_is_refused(rng, trial, model):
    with pytest.raises(lc.ModelError, match="'pre' is on both sides"):
        lc.impute(punched(trial, rng, pre=0.2), model)


@pytest.fixture
def curved(rng):
    a = rng.normal(size=2 * N)
    b = rng.normal(a**2)
    return pd.DataFrame({"a": a, "b": b, "y": rng.normal(a + b)})


@pytest.mark.parametrize("gaps_in_b", [0, 1])
def test_a_stated_curve_is_a_factor_of_the_column_that_it_reads(rng, curved, gaps_in_b):
    model, data = lc.GLM("y ~ a + b"), punched(curved, rng, a=0.3, b=gaps_in_b * expit(curved["y"] - 1))
    imps = lc.impute(data, model, conditionals={"b": "a + I(a^2)"}, **RUN)
    assert_recovers(imps.fit(), {"a": 1, "b": 1}, rather_than={"a": 0.9, "b": 0.9})
    assert imps.summary().loc["a", "predictors"] == []
    assert "the model for 'b'" in imps.plan.splitlines()[0]


@pytest.mark.parametrize("family", [None, "gaussian"])
def test_a_stated_curve_under_chained_equations(rng, curved, family):
    data = punched(curved[["b", "a"]], rng, a=0.3, b=0.3)
    imps = lc.impute(data, conditionals={"b": lc.Conditional("a + I(a^2)", family=family)}, **RUN)
    fit = imps.fit(lc.GLM("b ~ I(a^2)"))
    assert_recovers(fit, {fit.params.index[1]: 1}, rather_than={fit.params.index[1]: 0.9})


@SMC_MAY_MISFIT
@METHODS
def test_conditionals_that_name_each_other_are_used_as_stated(rng, curved, method):
    data, conditionals = punched(curved[:500], rng, a=0.3, b=0.3), {"b": "a + I(a^2)", "a": "b"}
    imps = lc.impute(data, lc.GLM("y ~ a + b"), method=method, conditionals=conditionals, m=2, iterations=2)
    assert "The conditionals of 'a' and 'b' name each other, so both are used as stated." in imps.notes
    assert "times the model for" not in imps.plan


@METHODS
def test_delta_by_arm(rng, trial, method):
    data = punched(trial.assign(arm=np.where(trial["arm"], "drug", "placebo")), rng, post=0.3)
    plain, shifted = (
        lc.impute(
            data,
            lc.GLM("post ~ arm + pre"),
            method=method,
            conditionals={"post": lc.Conditional(delta=delta)},
            **RUN,
        )
        for delta in (0, "-2 * (arm == 'drug')")
    )
    np.testing.assert_allclose(
        shifted[0]["post"] - plain[0]["post"], -2 * trial["arm"] * data["post"].isna(), atol=1e-8
    )
    assert "delta=\"-2 * (arm == 'drug')\"" in shifted.plan


def test_sensitivity_multiplies_a_stated_expression(rng, trial):
    data = punched(trial, rng, post=0.3)
    conditionals = {"post": lc.Conditional(delta="arm + 0")}
    found = lc.sensitivity(
        data, lc.GLM("post ~ arm"), "post", [-3, 0, 2], term="delta", conditionals=conditionals, seed=1
    )
    estimates = found.query("term == 'arm'")["estimate"].to_numpy()
    share = data["post"][data["arm"] == 1].isna().mean()
    np.testing.assert_allclose(estimates - estimates[1], share * np.array([-3, 0, 2]), atol=1e-8)


def test_sensitivity_keeps_one_family_across_zero(rng):
    x = rng.lognormal(size=2000)
    data = punched(pd.DataFrame({"x": x, "y": rng.normal(x)}), rng, x=0.4)
    found = lc.sensitivity(data, lc.GLM("y ~ x"), "x", [-1e-9, 0, 1e-9], term="delta", iterations=5, seed=1)
    estimates = found.query("term == 'x'")["estimate"]
    assert_within(estimates, estimates.iloc[0], 1e-7)


@pytest.mark.parametrize(
    ("delta", "message"),
    [
        ("2 * pre", "reads 'pre', which has missing"),
        ("post", "reads 'post'"),
        ("amr", "arm"),
        ("1 / arm", "infinite"),
    ],
)
def test_a_delta_that_cannot_be_computed_is_named(rng, trial, delta, message):
    with pytest.raises(lc.LacunarError, match=message):
        lc.impute(punched(trial, rng, pre=0.1, post=0.1), conditionals={"post": lc.Conditional(delta=delta)})
