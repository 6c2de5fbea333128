"""The negative binomial mixed model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lacunar as lc
from support import answers, assert_as_if_complete, assert_fit, assert_within, punched, stored

R, EPIL = answers("negative_binomial_mixed"), stored("epil")
MODEL = lc.GLMM("y ~ lbase + trt + lage + period", "negative_binomial", groups="subject")


def test_it_is_the_maximum_of_a_sum_over_a_fine_grid():
    fit = MODEL.fit(EPIL)
    assert_fit(fit, R["grid"], 1e-4)
    assert fit.loglik == pytest.approx(R["grid"]["loglik"])
    expected = {"variance(Intercept)": R["grid"]["variance"], "theta": R["grid"]["theta"]}
    assert fit.components.to_dict() == pytest.approx(expected, rel=1e-4)


def test_glmer_nb_differs_only_as_laplaces_approximation_does():
    fit = MODEL.fit(EPIL)
    assert (abs(fit.params - R["laplace"]["estimate"]) < 0.1 * fit.bse).all()
    np.testing.assert_allclose(fit.bse, R["laplace"]["se"], rtol=0.01)
    np.testing.assert_allclose(fit.components, [R["laplace"]["variance"], R["laplace"]["theta"]], rtol=0.01)


def test_random_slopes_and_an_exposure_have_the_likelihood_of_a_grid():
    rng, subject = np.random.default_rng(1), np.arange(300) // 5
    data = pd.DataFrame({"id": subject, "t": np.arange(300) % 5 - 2, "years": rng.uniform(1, 9, 300)})
    effects = rng.normal(0, [0.6, 0.3], (60, 2))[subject]
    means = data["years"] * np.exp(1 + effects[:, 0] + effects[:, 1] * data["t"])
    data["y"] = rng.poisson(means * rng.gamma(2, 0.5, 300))
    fit = lc.GLMM("y ~ t", "negative_binomial", groups="id", random="t", exposure="years").fit(data)
    first, second, correlation, theta = fit.components
    a, b = (axis.ravel() for axis in np.meshgrid(*[np.arange(-6, 6.1, 0.25)] * 2))
    slopes = fit.params["t"] + np.sqrt(second) * (correlation * a + np.sqrt(1 - correlation**2) * b)
    t, years, y = data[["t", "years", "y"]].to_numpy().T[..., None]
    means = years * np.exp(fit.params["Intercept"] + np.sqrt(first) * a + slopes * t)
    chances = stats.nbinom.pmf(y, theta, theta / (theta + means)).reshape(60, 5, -1).prod(axis=1)
    assert fit.loglik == pytest.approx(np.log(chances @ (stats.norm.pdf(a) * stats.norm.pdf(b) / 16)).sum())


def test_without_overdispersion_it_is_the_poisson_model():
    data = EPIL.assign(y=EPIL.groupby("subject")["y"].transform("median").round() + EPIL["period"] % 2)
    fit, poisson = MODEL.fit(data), replace(MODEL, family="poisson").fit(data)
    np.testing.assert_allclose(fit.table(), poisson.table(), rtol=1e-4, atol=1e-9)
    assert fit.components["theta"] == np.inf
    assert "theta is infinite" in fit.notes[-1]


def test_a_populations_mean_averages_over_the_effects():
    fit = MODEL.fit(EPIL)
    typical, averaged = (fit.predict(EPIL, kind=kind)["estimate"] for kind in ("mean", "population"))
    np.testing.assert_allclose(averaged, typical * np.exp(fit.components["variance(Intercept)"] / 2))
    by_arm = [
        fit.predict(EPIL.assign(trt=arm), kind="population")["estimate"] for arm in ("placebo", "progabide")
    ]
    assert lc.marginal(fit, "trt")["estimate"].iloc[0] == pytest.approx(np.diff(by_arm, axis=0).mean())


@pytest.mark.parametrize(
    "options", [{}, {"method": "smc"}, {"method": "fcs"}, {"draws": "bootstrap"}], ids=str
)
def test_imputing_real_counts_agrees_with_the_complete_data(options):
    rng = np.random.default_rng(1)
    is_high = EPIL.groupby("subject")["y"].transform("first") > 4
    is_lost = rng.random(60)[EPIL["subject"]] < 0.2 + 0.2 * is_high
    data = punched(EPIL, rng, y=0.2 * (EPIL["period"] > 1)).assign(lbase=EPIL["lbase"].mask(is_lost))
    imps = lc.impute(data, MODEL, seed=1, **options)
    assert_as_if_complete(imps.fit(), MODEL.fit(EPIL))
    assert (imps[0].groupby("subject")["lbase"].nunique() == 1).all()
    assert (imps[0]["y"] % 1 == 0).all()


def test_imputed_counts_keep_their_overdispersion(tmp_path):
    rng, subject = np.random.default_rng(1), np.arange(1500) // 5
    full = pd.DataFrame({"id": subject, "years": 2.0, "x": rng.normal(size=1500)})
    full["y"] = rng.poisson(
        np.exp(2 + 0.5 * full["x"] + rng.normal(0, 0.5, 300)[subject]) * rng.gamma(2, 0.5, 1500)
    )
    model = lc.GLMM("y ~ x", "negative_binomial", groups="id", exposure="years")
    imps = lc.impute(punched(full, rng, y=0.4), model, m=10, method="smc", seed=1)
    each = np.log([fit.components.to_numpy() for fit in imps.fit().fits])
    assert_within(
        each.mean(axis=0), np.log(model.fit(full).components), each.std(axis=0, ddof=1) * np.sqrt(1.1)
    )
    rate = lc.incidence(imps, per=1).iloc[0]
    assert_within(rate["rate"], full["y"].mean() / 2, (rate["conf_high"] - rate["conf_low"]) / 4)
    assert imps.fit(use_latent=True).components.index.tolist() == ["variance(Intercept)", "theta"]
    lc.report(imps, tmp_path / "report.html")
    assert "negative binomial mixed model" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_chained_equations_read_the_counts_logarithm():
    """On their own scale, a wild imputed count and its subject's covariate can grow without end."""
    data = EPIL.assign(lbase=EPIL["lbase"].mask(EPIL["subject"] % 4 == 0))
    assert "mean(log(y + 0.5))" in lc.impute(data, MODEL, method="fcs", m=2, iterations=2, seed=1).plan


def test_one_row_for_each_subject_cannot_tell_the_two_spreads_apart():
    with pytest.raises(lc.DataError, match="some with several rows"):
        MODEL.fit(EPIL.query("period == 1"))
