import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import lacunar as lc
from support import answers, assert_fit, assert_within


@pytest.mark.parametrize("answer", answers("fits")["glm"], ids=lambda answer: answer["formula"])
def test_agrees_with_r(answer):
    model = lc.GLM(answer["formula"], answer["family"])
    assert_fit(model.fit(lc.datasets.load(answer["data"]), missing="drop"), answer)


def test_exposure_offset_and_rates_agree_with_r(colon):
    answer = answers("fits")["exposure"]
    fit = lc.GLM("status ~ rx + age", "poisson", exposure="time").fit(colon)
    assert_fit(fit, answer)
    assert_fit(
        lc.GLM("status ~ rx + age", "poisson", offset="log").fit(colon.assign(log=np.log(colon["time"]))),
        answer,
    )
    new = pd.DataFrame({"rx": ["Obs", "Lev"], "age": [50, 70], "time": [365, 1]})
    limits = np.array(answer["link"])[:, None] + np.outer(answer["link_se"], [0, -1.959964, 1.959964])
    np.testing.assert_allclose(fit.predict(new, kind="linear"), limits, rtol=1e-6)
    np.testing.assert_allclose(
        fit.predict(new.drop(columns="time")), np.exp(limits) / [[365], [1]], rtol=1e-5
    )


def test_a_pooled_prediction_is_the_pooled_coefficient_that_it_equals(colon):
    pooled = lc.impute(colon, lc.GLM("status ~ nodes", "binomial"), m=5, seed=1).fit()
    expected = pooled.table().loc["Intercept", ["estimate", "conf_low", "conf_high"]]
    np.testing.assert_allclose(
        pooled.predict(pd.DataFrame({"nodes": [0]})).iloc[0], 1 / (1 + np.exp(-expected))
    )


def test_predictions_keep_the_fits_knots_and_levels(air):
    fit = lc.GLM("Wind ~ bs(Temp, df=5) + C(Month)").fit(air)
    pd.testing.assert_frame_equal(fit.predict(air.iloc[40:43]), fit.predict(air).iloc[40:43])
    with pytest.raises(lc.DataError, match=r"'C\(Month\)' meets values"):
        fit.predict(air.assign(Month=1))


@pytest.mark.parametrize(
    "recode", [lambda y: y == 1, lambda y: y.map({0: "no", 1: "yes"}), lambda y: y.astype("category")]
)
def test_any_binary_outcome_gives_the_same_fit(colon, recode):
    model = lc.GLM("status ~ age", "binomial")
    pd.testing.assert_series_equal(
        model.fit(colon.assign(status=recode(colon["status"]))).params, model.fit(colon).params
    )


MODELS = [
    lc.GLM("time ~ nodes + age"),
    lc.GLM("status ~ nodes + age", "binomial"),
    lc.Cox("Surv(time, status) ~ nodes + age"),
    lc.Cure("Surv(time, status) ~ nodes + age"),
    lc.LinearMixed("time ~ nodes + age", groups="ward"),
    lc.Mixture("log(time) ~ nodes + age"),
    lc.ConditionalLogit("status ~ nodes + age", strata="ward"),
]


@pytest.fixture
def wards(colon):
    return colon.assign(ward=colon["id"] // 5)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("factor", [1e9, 1e-9])
def test_rescaling_a_column_changes_only_its_own_coefficient(wards, model, factor):
    plain, scaled = (
        lc.impute(wards.assign(nodes=wards["nodes"] * by), model, m=2, iterations=3, seed=1).fit()
        for by in (1, factor)
    )
    undo = np.where(plain.params.index.str.endswith("nodes"), factor, 1)
    np.testing.assert_allclose(scaled.params * undo, plain.params, rtol=1e-4)
    np.testing.assert_allclose(scaled.bse * undo, plain.bse, rtol=1e-4)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_aliased_columns_are_named_and_the_rest_is_fitted(wards, model):
    wider = type(model)(**vars(model) | {"formula": model.formula + " + one + twice"})
    data = wards.dropna().assign(one=1e9, twice=lambda d: 2 * d["age"])
    with pytest.warns(lc.LacunarWarning, match="Not estimable.*one.*twice"):
        fit = wider.fit(data)
    pd.testing.assert_frame_equal(fit.table().dropna(), model.fit(data).table(), rtol=1e-5)
    assert "not estimable" in str(fit)


def test_separation_is_named(colon):
    data = colon.assign(sign=(colon["status"] == 1) & (colon["age"] > 75))
    with pytest.warns(lc.ConvergenceWarning, match="separate on 'sign'"):
        lc.GLM("status ~ sex + sign", "binomial").fit(data)


def test_bootstrap_errors_are_the_sandwichs(rng):
    x = rng.normal(size=4000)
    data = pd.DataFrame({"x": x, "y": x + np.abs(x) * rng.normal(size=4000)})
    fit = lc.GLM("y ~ x").fit(data, bootstrap=2000, seed=1)
    expected = smf.ols("y ~ x", data).fit(cov_type="HC0").bse
    assert_within(fit.bse, expected, expected / np.sqrt(2 * 2000))
    pd.testing.assert_series_equal(
        lc.GLM("y ~ x").fit(data, bootstrap=2000, seed=1, threads=1).bse, fit.bse, check_exact=True
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: lc.GLM("age ~ nodes").fit(d), "missing values in 'nodes'"),
        (lambda d: lc.GLM("extent ~ age", "binomial").fit(d), "holds 1, 2, 3 and 4.*extent == 4"),
        (lambda d: lc.GLM("I(age / 2) ~ sex", "poisson").fit(d), "is a count"),
        (lambda d: lc.GLM("age ~ sex", "gamma"), "family='gamma'"),
        (lambda d: lc.GLM("age ~ sex", exposure="time"), "exposure= is for"),
        (lambda d: lc.GLM("status ~ age", "poisson", exposure="sex").fit(d), "'sex' must be positive"),
        (lambda d: lc.GLM("age ~ time").fit(d[:2]), "2 rows are too few"),
        (lambda d: lc.GLM("age ~ rx").fit(d).predict(d.assign(rx="New")), "never saw 'New'"),
        (lambda d: lc.GLM("age ~ rx").fit(d).predict(d, kind="cured"), "kind='cured'"),
    ],
)
def test_mistakes_are_named(colon, call, message):
    with pytest.raises(lc.LacunarError, match=message):
        call(colon)


@pytest.mark.parametrize(("term", "lost"), [("rx", "'Lev'"), ("C(extent)", "1")])
def test_a_level_that_only_incomplete_rows_have_is_noted(colon, term, lost):
    assert not any(
        "never" in note for note in lc.GLM(f"age ~ {term} + nodes").fit(colon, missing="drop").notes
    )
    colon["nodes"] = colon["nodes"].mask((colon["rx"] == "Lev") | (colon["extent"] == 1))
    notes = lc.GLM(f"age ~ {term} + nodes").fit(colon, missing="drop").notes
    assert any(note.startswith("In the complete rows") and note.endswith(f"never {lost}.") for note in notes)
