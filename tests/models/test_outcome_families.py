"""Negative binomial, ordinal and multinomial outcomes, and counts out of a number of trials."""

import numpy as np
import pytest

import lacunar as lc
from support import DESIGN, answers, assert_fit, derivatives, sampled, stored

R = answers("models")
RIGHT = "log1p(nodes) + I(age / 10) + rx"
MODELS = {
    "ordinal": lc.GLM(f"C(differ, levels=['well', 'moderate', 'poor']) ~ {RIGHT}", "ordinal"),
    "multinomial": lc.GLM(f"differ ~ {RIGHT}", "multinomial"),
}


def test_counts_out_of_trials_equal_glm():
    assert_fit(
        lc.GLM("cbind(incidence, size - incidence) ~ C(period)", "binomial").fit(stored("cbpp")),
        R["cbind"],
        1e-5,
    )


def test_the_negative_binomial_equals_glm_nb(colon):
    fit = lc.GLM("nodes ~ differ + age + sex", "negative_binomial", exposure="time").fit(colon.dropna())
    assert_fit(fit, R["negative_binomial"])
    assert fit.components["theta"] == pytest.approx(R["negative_binomial"]["theta"], rel=1e-6)


def test_counts_with_no_extra_spread_give_the_poisson_fit(colon):
    fit, poisson = (lc.GLM("status ~ age + sex", one).fit(colon) for one in ("negative_binomial", "poisson"))
    np.testing.assert_allclose(fit.params, poisson.params, rtol=1e-4)
    np.testing.assert_allclose(fit.bse, poisson.bse, rtol=1e-4)


@pytest.mark.parametrize("family", MODELS)
def test_categorical_fits_equal_polr_and_multinom(family, colon):
    data, answer = colon.dropna(), R[family]
    fit = MODELS[family].fit(data)
    # R's optimisers stop at about five digits.
    np.testing.assert_allclose(np.r_[fit.params, fit.components], answer["estimate"], atol=2e-5)
    np.testing.assert_allclose(fit.bse, answer["se"][: len(fit.bse)], rtol=1e-4)
    assert fit.loglik == pytest.approx(answer["loglik"], abs=1e-6)
    np.testing.assert_allclose(fit.predict(data[:3])["estimate"], answer["shares"], rtol=1e-4)


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_two_levels_are_a_logistic_regression(family, colon):
    data = sampled(colon.dropna())
    fit, logistic = (lc.GLM("status ~ age + nodes", one, **DESIGN).fit(data) for one in (family, "binomial"))
    np.testing.assert_allclose(fit.params[-2:], logistic.params[-2:], rtol=1e-6)
    np.testing.assert_allclose(fit.bse[-2:], logistic.bse[-2:], rtol=1e-6)
    columns = ["estimate", "conf_low", "conf_high"]
    np.testing.assert_allclose(
        fit.predict(data[:4])[columns][1::2], logistic.predict(data[:4])[columns], 1e-6
    )


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_sandwich_errors_equal_those_by_brute_force(family, colon):
    data = sampled(colon.dropna()[:90]).assign(grade=lambda d: d["nodes"].clip(1, 3))
    model = lc.GLM("grade ~ age + sex", family, weights="w")
    influence = derivatives(lambda w: model.fit(data.assign(w=w)).params, data["w"].to_numpy())
    np.testing.assert_allclose(model.fit(data).bse ** 2, (influence**2).sum(axis=0) * 90 / 89, rtol=1e-4)


def test_levels_in_no_order_but_the_alphabet_are_refused(colon):
    with pytest.raises(lc.DataError, match="Only the alphabet puts the levels of 'differ'"):
        lc.GLM("differ ~ age", "ordinal").fit(colon.dropna())


def test_counts_that_cannot_be_trials_are_refused():
    model, cbpp = lc.GLM("cbind(incidence, size - incidence) ~ period", "binomial"), stored("cbpp")
    for spoiled in (cbpp.assign(size=1), cbpp.assign(incidence=0.5)):
        with pytest.raises(lc.DataError, match="incidence"):
            model.fit(spoiled)


@pytest.mark.parametrize("method", ["smc", "fcs"])
def test_imputed_events_stay_within_their_trials(method):
    data = stored("cbpp").assign(incidence=lambda d: d["incidence"].mask(d.index % 3 == 0))
    model = lc.GLM("cbind(incidence, size - incidence) ~ period", "binomial")
    for done in lc.impute(data, model, method=method, seed=1):
        assert done["incidence"].between(0, done["size"]).all()
        assert (done["incidence"] % 1 == 0).all()
