"""The generalised linear mixed model's fit and predictions."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import lacunar as lc
from support import answers, expit, stored

R = answers("models")["glmm"]
TOENAIL = lc.GLMM("outcome ~ treatment * month", groups="id")
MODELS = {
    "toenail": TOENAIL,
    "cbpp": lc.GLMM("cbind(incidence, size - incidence) ~ C(period)", groups="herd"),
    "btheb": lc.GLMM("bdi ~ month + treatment", "poisson", groups="id", exposure="bdi_pre"),
}


@pytest.fixture(scope="module")
def toenail():
    return lc.datasets.load("toenail").dropna()


@pytest.mark.parametrize("name", MODELS)
def test_fits_equal_glmer_with_25_points(name):
    fit = MODELS[name].fit(stored(name) if name == "cbpp" else lc.datasets.load(name).dropna())
    if name == "toenail":
        # With a variance of 16, glmer itself moves by 1% of a standard error from 25 points to 100.
        assert (abs(fit.params - R[name]["estimate"]) < 0.01 * fit.bse).all()
        name = "toenail_100"
    # glmer differentiates by finite differences.
    np.testing.assert_allclose(fit.params, R[name]["estimate"], atol=2e-5)
    np.testing.assert_allclose(fit.bse, R[name]["se"], rtol=2e-3)
    assert fit.loglik == pytest.approx(R[name]["loglik"], abs=1e-5)
    assert fit.components["variance(Intercept)"] == pytest.approx(R[name]["variance"], rel=1e-4)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_random_slopes_maximise_the_likelihood_worked_on_a_grid(family, rng):
    time, effects = np.linspace(-1, 1, 6), rng.multivariate_normal([0, 0], [[0.6, 0.2], [0.2, 0.4]], 120)
    eta = 0.2 + effects[:, :1] + (0.5 + effects[:, 1:]) * time
    y = rng.binomial(1, expit(eta)) if family == "binomial" else rng.poisson(np.exp(eta))
    data = pd.DataFrame({"y": y.ravel(), "time": np.tile(time, 120), "id": np.repeat(np.arange(120), 6)})
    fit = lc.GLMM("y ~ time", family, groups="id", random="time").fit(data)
    a, b = (one.ravel() for one in np.meshgrid(*[np.linspace(-6, 6, 91)] * 2))
    weights = np.exp(-(a**2 + b**2) / 2) / np.exp(-(a**2 + b**2) / 2).sum()

    def loglik(at):
        eta = at[0] + at[2] * a + np.outer(time, at[1] + at[3] * a + at[4] * b)
        if family == "binomial":
            return np.log(np.exp(y @ eta - np.logaddexp(0, eta).sum(axis=0)) @ weights).sum()
        constant = (stats.poisson.logpmf(y, 1) + 1).sum(axis=1, keepdims=True)
        return np.log(np.exp(y @ eta - np.exp(eta).sum(axis=0) + constant) @ weights).sum()

    best = optimize.minimize(lambda at: -loglik(at), [0.2, 0.5, 0.8, 0.2, 0.6], method="BFGS")
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-3)
    np.testing.assert_allclose(fit.params, best.x[:2], atol=1e-3)
    variances = fit.components[["variance(Intercept)", "variance(time)"]]
    np.testing.assert_allclose(variances, [best.x[2] ** 2, best.x[3] ** 2 + best.x[4] ** 2], rtol=5e-3)


def test_a_population_prediction_averages_over_the_effects(toenail):
    fit, row = TOENAIL.fit(toenail), pd.DataFrame({"treatment": [1], "month": [3]})
    eta, spread = fit.params @ [1, 1, 3, 3], fit.components["variance(Intercept)"] ** 0.5
    mean = integrate.quad(lambda u: expit(eta + spread * u) * stats.norm.pdf(u), -9, 9)[0]
    assert fit.predict(row)["estimate"].item() == pytest.approx(expit(eta))
    assert fit.predict(row, kind="population")["estimate"].item() == pytest.approx(mean, rel=1e-3)
    marginal = lc.marginal(fit, "treatment", by="month", scale="mean").query("month == 3")["estimate"]
    assert marginal.iloc[1] == pytest.approx(mean, rel=1e-3)


def test_terms_that_vary_between_subjects_take_their_degrees_of_freedom(toenail):
    df = lc.impute(lc.datasets.load("toenail"), TOENAIL, m=3, seed=1).fit().table()["df"]
    assert df["treatment"] < toenail["id"].nunique()


def test_no_variation_between_groups_gives_the_ordinary_regression():
    data = pd.DataFrame(
        {"y": [0, 1, 1, 0, 1, 0] * 40, "x": [0, 0, 1, 1, 2, 3] * 40, "id": np.arange(240) // 6}
    )
    fit, plain = lc.GLMM("y ~ x", groups="id").fit(data), lc.GLM("y ~ x", "binomial").fit(data)
    np.testing.assert_allclose(fit.params, plain.params, atol=1e-6)
    np.testing.assert_allclose(fit.bse, plain.bse, rtol=1e-4)
    assert "boundary" in str(fit)


def test_an_outcome_that_never_changes_within_subjects_warns(toenail):
    data = toenail.assign(outcome=toenail["id"] % 2)
    with pytest.warns(lc.LacunarWarning) as caught:
        TOENAIL.fit(data)
    assert any("hardly varies within 'id'" in str(one.message) for one in caught)


def test_unusable_models_and_data_are_named(toenail):
    with pytest.raises(lc.ModelError, match="LinearMixed"):
        lc.GLMM("y ~ x", "gaussian", groups="id")
    with pytest.raises(lc.DataError, match="some with several rows"):
        TOENAIL.fit(toenail.assign(id=range(len(toenail))))
    with pytest.raises(lc.DataError, match="'outcome'"):
        TOENAIL.fit(toenail.assign(outcome=toenail["month"]))
