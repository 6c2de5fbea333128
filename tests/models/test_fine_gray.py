import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import SMC_MAY_MISFIT, answers, assert_as_if_complete, assert_fit, derivatives, punched

FORMULA = "Surv(time, cause) ~ age + sex + hgb"
NEW = pd.DataFrame({"age": [60, 80], "sex": ["F", "M"], "hgb": [14, 11]})


def model(cause="death", formula=FORMULA, **options):
    return lc.FineGray(formula, cause=cause, censored="censored", **options)


@pytest.fixture(scope="module")
def mgus():
    data = lc.datasets.load("mgus")[["time", "cause", "age", "sex", "hgb"]].dropna().reset_index(drop=True)
    return data.assign(time=data["time"] + (data.index + 1) * 7919 / 1e8)


@pytest.mark.parametrize("cause", ["death", "progression"])
def test_fits_and_curves_are_those_of_crr(cause, mgus):
    answer, fit = answers("sampled_cohorts")[cause], model(cause).fit(mgus)
    assert_fit(fit, answer)
    np.testing.assert_allclose(
        fit.predict(NEW, times=[24.5, 120.5])["estimate"], answer["incidence"], rtol=1e-6
    )


def test_with_ties(mgus):
    answer, fit = answers("sampled_cohorts")["tied"], model().fit(mgus.assign(time=mgus["time"] // 1))
    np.testing.assert_allclose(fit.params, answer["estimate"], rtol=1e-6)
    np.testing.assert_allclose(fit.bse, answer["se"], rtol=1e-3)


def test_a_subgroup_a_stratum_and_a_weight_each_get_their_own_censoring(mgus, rng):
    plain = model(formula="Surv(time, cause) ~ age + hgb")
    women = plain.fit(mgus[mgus["sex"] == "F"])
    pd.testing.assert_frame_equal(plain.fit(mgus, where="sex == 'F'").table(), women.table())
    twice = pd.concat([mgus.assign(copy=0), mgus.assign(copy=1, time=3 * mgus["time"])])
    stratified, once = model(strata="copy").fit(twice), model().fit(mgus)
    np.testing.assert_allclose([stratified.params, stratified.bse * np.sqrt(2)], [once.params, once.bse])
    counts = rng.integers(1, 4, len(mgus))
    repeated = model().fit(mgus.loc[mgus.index.repeat(counts)])
    np.testing.assert_allclose(model(weights="w").fit(mgus.assign(w=counts)).params, repeated.params)


def test_a_curves_error_is_that_of_each_rows_influence(mgus):
    """But for the influence on the baseline through the censoring curve, which is left out."""
    data, weighted = mgus[::12], model(weights="w")

    def on_its_scale(weights, part="estimate"):
        return np.log(
            -np.log1p(-weighted.fit(data.assign(w=weights)).predict(NEW, times=[90])[part])
        ).to_numpy()

    ones = np.ones(len(data))
    influence = derivatives(on_its_scale, ones)
    error = (on_its_scale(ones, "conf_high") - on_its_scale(ones)) / 1.98
    np.testing.assert_allclose(error, np.sqrt((influence**2).sum(axis=0)), rtol=0.02)


@SMC_MAY_MISFIT
@pytest.mark.parametrize("method", [None, "smc", "fcs"])
def test_on_a_real_table_imputations_agree_with_the_complete_data(method, mgus, rng):
    imps = lc.impute(punched(mgus, rng, hgb=0.3, age=0.3), model(), method=method, seed=1)
    assert_as_if_complete(imps.fit(), model().fit(mgus))
    effect, whole = (lc.marginal(one, "sex", times=[120]) for one in (imps.fit(), model().fit(mgus)))
    assert abs(effect["estimate"].item() - whole["estimate"].item()) < whole["std_error"].item()


def test_an_unknown_cause_is_imputed(mgus, rng):
    data = mgus.assign(ended=mgus["cause"] != "censored")
    data["cause"] = data["cause"].mask(data["ended"] & (rng.random(len(data)) < 0.3))
    imps = lc.impute(data, model("progression"), seed=1)
    assert (imps[0]["cause"] != "censored").equals(data["ended"])
    assert_as_if_complete(imps.fit(), model("progression").fit(mgus))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: model("relapse").fit(data), "never 'relapse'. Say which of 'death' and 'progression'"),
        (lambda data: model("censored"), "the same value"),
        (lambda data: model(formula="Surv(age, time, cause) ~ sex"), "no late entry"),
        (lambda data: lc.proportional_hazards(data, model()), "Cox"),
        (lambda data: lc.performance(data, model()), "CompetingRisks"),
        (lambda data: lc.compare(data, model(), "Surv(time, cause) ~ age"), "fit.test|sandwich|robust"),
    ],
)
def test_refusals(call, message, mgus):
    with pytest.raises(lc.LacunarError, match=message):
        call(mgus)
