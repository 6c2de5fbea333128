"""Marginal effects."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import answers, assert_table, sampled, stored

R = answers("after")
LOGISTIC = lc.GLM("status ~ rx * sex + poly(age, 2) + log1p(nodes)", "binomial")
LINEAR = lc.GLM("Ozone ~ bs(Temp, df=4) + Wind * C(Month)")
RATES = lc.GLM("status ~ rx * age", "poisson", exposure="time")
CALLS = {
    "difference": ("colon", LOGISTIC, "rx", {}),
    "ratio": ("colon", LOGISTIC, "rx", {"scale": "ratio"}),
    "odds_ratio": ("colon", LOGISTIC, "rx", {"scale": "odds_ratio"}),
    "mean": ("colon", LOGISTIC, "rx", {"scale": "mean"}),
    "by": ("colon", LOGISTIC, "rx", {"by": "sex"}),
    "sex": ("colon", LOGISTIC, "sex", {}),
    "age": ("colon", LOGISTIC, "age", {}),
    "spline": ("airquality", LINEAR, "Temp", {}),
    "at": ("airquality", LINEAR, "Temp", {"at": [70, 90]}),
    "month": ("airquality", LINEAR, "Month", {}),
    "rates": ("colon", RATES, "rx", {}),
}


@pytest.mark.parametrize("name", CALLS)
def test_it_equals_marginaleffects(name):
    data, model, column, options = CALLS[name]
    table = lc.marginal(lc.datasets.load(data).dropna(), column, model=model, **options)
    assert_table(table, R["marginal"][name], 2e-5, np.log if "ratio" in name else np.asarray)


def test_a_survey_is_averaged_with_its_weights():
    model = lc.GLM(
        "high_cholesterol ~ age + race + sex",
        "binomial",
        weights="weight",
        cluster="psu",
        sampling_strata="stratum",
    )
    table = lc.marginal(model.fit(lc.datasets.load("nhanes"), missing="drop"), "sex")
    assert_table(table, R["nhanes"]["sex"], 2e-5)
    assert table["df"].item() == 16


def test_standardised_survival_is_the_mean_of_survfits_curves(colon):
    fit = lc.Cox("Surv(time, status) ~ rx + age + nodes", strata="sex", ties="breslow").fit(colon.dropna())
    survival, risk = (
        lc.marginal(fit, "rx", times=[365, 1825], scale="mean", kind=kind) for kind in (None, "risk")
    )
    np.testing.assert_allclose(survival["estimate"], R["standardised"], rtol=1e-8)
    assert survival.index.tolist()[:3] == [("Lev", 365), ("Lev", 1825), ("Lev+5FU", 365)]
    np.testing.assert_allclose(
        risk[["estimate", "conf_low", "std_error"]],
        np.abs([1, 1, 0] - survival[["estimate", "conf_high", "std_error"]]),
    )


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (lc.Cox("Surv(time, status) ~ rx"), {"times": [0, 400, 2000]}),
        (lc.Cox("Surv(time, status) ~ 1", strata="rx"), {"times": [400, 2000], "kind": "risk"}),
        (lc.Cox("Surv(time, status) ~ rx", weights="w", cluster="psu"), {"times": [400]}),
        (lc.Cure("Surv(time, status) ~ rx"), {"times": [0, 400, 3000]}),
        (lc.Cure("Surv(time, status) ~ rx", baseline="weibull"), {"times": [0, 400]}),
        (lc.Cure("Surv(time, status) ~ rx"), {}),
        (lc.LinearMixed("nodes ~ rx", groups="psu"), {}),
    ],
)
def test_with_nothing_to_average_over_it_is_the_pooled_prediction(model, options, colon):
    imps = lc.impute(sampled(colon), model, m=3, seed=1)
    table = lc.marginal(imps, "rx", scale="mean", level=0.9, **options)
    predicted = imps.fit().predict(pd.DataFrame({"rx": ["Lev", "Lev+5FU", "Obs"]}), level=0.9, **options)
    np.testing.assert_allclose(table[predicted.columns], predicted, rtol=1e-5)


def test_independent_strata_add_their_variances(colon):
    fit = lc.Cox("Surv(time, status) ~ 1", strata="sex").fit(colon)
    each, difference = (
        lc.marginal(fit, "sex", times=1000, scale=scale)["std_error"] for scale in ("mean", "difference")
    )
    assert difference.item() == pytest.approx(np.hypot(*each))


def test_in_a_linear_model_it_is_the_coefficient(btheb):
    model = lc.LinearMixed("bdi ~ bdi_pre + month + relevel(treatment, ref='TAU')", groups="id")
    imps = lc.impute(btheb, model, m=5, seed=1)
    table, arm = imps.fit().table(), lc.marginal(imps, "treatment")
    assert arm.index.tolist() == ["BtheB"]
    np.testing.assert_allclose(arm.iloc[0], table.iloc[3], rtol=1e-6)
    np.testing.assert_allclose(lc.marginal(imps, "month").loc["month"], table.loc["month"], rtol=1e-6)


@pytest.mark.parametrize(("scale", "link"), [("difference", np.asarray), ("ratio", np.log)])
def test_pooling_is_rubins_rules_on_each_data_set(scale, link, colon):
    model = lc.GLM("status ~ sex * differ + nodes", "binomial")
    imps = lc.impute(colon, model, m=4, seed=1)
    each = [
        lc.marginal(frame, "sex", model=model, by="differ", scale=scale).loc["poor"].iloc[0] for frame in imps
    ]
    by_hand = lc.pool(
        [(float(link(one["estimate"])), one["std_error"] ** 2) for one in each], df_complete=929 - 7
    )
    table = lc.marginal(imps, "sex", by="differ", scale=scale)
    np.testing.assert_allclose(table.loc["poor"], by_hand.table(exp=scale == "ratio"))


def test_a_mixtures_mean_has_the_delta_methods_error():
    data = stored("classes")
    fit = lc.Mixture("y ~ x", classes=3).fit(data)
    shares = np.exp(np.append(0, fit.params[:2])) / np.exp(np.append(0, fit.params[:2])).sum()
    slopes = fit.params.filter(like="/x").to_numpy()
    gradient = np.concatenate(
        [(shares * (slopes - shares @ slopes))[1:], np.column_stack([0 * shares, shares]).ravel()]
    )
    expected = {"estimate": [shares @ slopes], "se": [np.sqrt(gradient @ fit.cov_params() @ gradient)]}
    assert_table(lc.marginal(fit, "x"), expected)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_slope_follows_its_columns_units_and_stays_in_a_logarithms_domain(unit, air):
    data = air.dropna().assign(Wind=lambda d: unit * d["Wind"] ** 6)
    fit = lc.GLM("Temp ~ log(Wind)").fit(data)
    expected = fit.params["log(Wind)"] * (1 / data["Wind"]).mean()
    assert lc.marginal(fit, "Wind")["estimate"].item() == pytest.approx(expected, rel=1e-6)


def test_what_needs_an_unknown_coefficient_is_not_made_up(colon):
    model = lc.GLM("status ~ rx * sex", "binomial")
    within = lc.marginal(colon, "rx", model=model, where="sex == 1")
    np.testing.assert_allclose(
        within["estimate"], lc.marginal(colon, "rx", model=model, by="sex").loc[1, "estimate"]
    )
    with pytest.warns(lc.LacunarWarning):
        table = lc.marginal(colon.query("sex == 1 or rx != 'Obs'"), "rx", model=model, by="sex")
    assert table["estimate"].isna().tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("model", "column", "options", "words"),
    [
        (None, "rx", {}, "model=lc.GLM"),
        (LOGISTIC, "status", {}, "no predictor"),
        (LOGISTIC, "agee", {}, "Did you mean 'age'"),
        (LOGISTIC, "age", {"scale": "ratio"}, r"at=\[53, 69\]"),
        (LOGISTIC, "rx", {"scale": "risk"}, "Choose among"),
        (LOGISTIC, "rx", {"times": 5}, "for a survival model"),
        (LOGISTIC, "rx", {"at": ["Obs", "Placebo"]}, "no level 'Placebo'"),
        (LOGISTIC, "rx", {"by": "id"}, "groups, and the limit"),
        (lc.GLM("status ~ I(age > 60)"), "age", {}, "is a step"),
        (lc.GLM("I(age - 60) ~ rx"), "rx", {"scale": "ratio"}, "above zero"),
        (RATES, "rx", {"scale": "odds_ratio"}, "compares probabilities"),
        (lc.Cox("Surv(time, status) ~ rx"), "rx", {}, r"times=\[365\]"),
        (lc.Cox("Surv(time, status) ~ rx"), "rx", {"times": 9000}, "Follow-up ends at 3329"),
        (lc.ConditionalLogit("status ~ rx", strata="extent"), "rx", {}, r"fit\.contrast"),
    ],
)
def test_errors_say_what_to_use(model, column, options, words, colon):
    with pytest.raises(lc.LacunarError, match=words):
        lc.marginal(colon.dropna(), column, model=model, **options)


def test_groups_need_their_gaps_filled(colon):
    imps = lc.impute(colon, lc.GLM("status ~ rx + nodes", "binomial"), m=2, seed=1)
    with pytest.raises(lc.DataError, match="'differ' has missing values that were not imputed"):
        lc.marginal(imps, "rx", by="differ")
