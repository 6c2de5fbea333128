"""Backward selection and the lasso."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lacunar as lc
from lacunar.analysis.prediction import lasso
from lacunar.analysis.prediction.data_sets import DataSets
from lacunar.analysis.prediction.freezing import Template
from lacunar.analysis.prediction.terms import Terms
from lacunar.analysis.source import Fits
from support import answers

GBSG, COLON = lc.datasets.load("gbsg"), lc.datasets.load("colon")
TERMS = " ~ age + meno + grade + log(nodes) + log1p(pgr) + hormon"
WEIGHTED = {
    "gaussian": lc.GLM("log1p(er)" + TERMS, weights="w"),
    "binomial": lc.GLM("status" + TERMS, "binomial", weights="w"),
    "poisson": lc.GLM("status" + TERMS, "poisson", weights="w", exposure="time"),
    "cox": lc.Cox("Surv(time, status)" + TERMS, weights="w"),
}
RUN = {"m": 5, "seed": 1, "threads": 1}


def path_of(source, model, folds, keep=()):
    fits = Fits(source, model, None, "select")
    data = DataSets.of(fits.each[0].estimate.completions)
    return lasso.paths(Template.of(fits.compiled), Terms.of(fits.compiled, keep), data, folds, 1)[0]


@pytest.mark.parametrize("name", answers("prediction")["lasso"])
def test_the_lasso_has_the_path_and_the_cross_validation_of_glmnet(name):
    answer, data = answers("prediction")["lasso"][name], GBSG.assign(w=0.5 + GBSG.index % 7 / 4)
    path = path_of(data, WEIGHTED[name.split()[0]], np.arange(686) % 10, ["age"] * ("kept" in name))
    assert_allclose(path.penalties, answer["penalties"], 1e-4)
    assert_allclose(path.coefficients[[4, 14, 39]], answer["coefficients"], 1e-3, 2e-5)
    # glmnet's Cox deviance is for each event.
    share = (data["status"] * data["w"]).mean() if "cox" in name else 1
    deviances = share * np.array(answer["deviances"])
    assert_allclose(path.deviances - path.deviances[-1], deviances - deviances[-1], atol=2e-4)


def test_the_lasso_of_imputations_is_that_of_their_stack_with_a_subject_in_one_fold():
    model = lc.Cox("Surv(time, status) ~ rx + age + nodes + differ", strata="sex")
    imps, folds = lc.impute(COLON, model, **RUN), np.arange(929) % 10
    path, stacked = path_of(imps, model, folds), path_of(pd.concat(list(imps)), model, np.tile(folds, 5))
    assert_allclose(path.coefficients, stacked.coefficients, atol=1e-5)
    assert_allclose(np.diff(path.deviances), np.diff(stacked.deviances), atol=1e-4)


def test_a_subjects_repeated_rows_do_not_pass_for_new_ones_in_the_folds():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(60, 21))).add_prefix("x")
    data, formula = pd.concat([noise] * 5).reset_index(), "x20 ~ " + " + ".join(noise.columns[:20])
    grouped = lc.impute(data, lc.GLM(formula), groups="index", **RUN)
    once = lc.select(noise, lc.GLM(formula), method="lasso", seed=1).params
    assert_allclose(lc.select(grouped, method="lasso").params, once, atol=1e-5)
    assert_allclose(
        lc.select(data, lc.GLM(formula, cluster="index"), method="lasso", seed=1).params, once, atol=1e-5
    )


def test_with_nothing_penalised_the_lasso_is_the_fit():
    heart = lc.datasets.load("heart")
    model = lc.Cox("Surv(start, stop, event) ~ age + transplant", strata="surgery", id="id", ties="breslow")
    chosen = lc.select(heart, model, method="lasso", keep=["age", "transplant"], seed=1)
    assert_allclose(chosen.params, model.fit(heart).params, atol=1e-6)


def test_the_lasso_finds_a_few_true_terms_among_more_than_there_are_rows():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(80, 100))).add_prefix("x")
    data["y"] = 2 * data["x0"] - 2 * data["x1"] + rng.normal(size=80)
    chosen = lc.select(data, lc.GLM("y ~ ."), method="lasso", seed=1)
    assert set(chosen.params.abs().nlargest(2).index) == {"x0", "x1"}
    assert len(chosen.terms) < 40
    # Its predictions are the shrunken ones, and need only the chosen columns.
    predicted = lc.Predictor(data, chosen).predict(data[list(chosen.terms)])["estimate"]
    assert_allclose(predicted, chosen.params.iloc[0] + data.drop(columns="y") @ chosen.params.iloc[1:])


def test_backward_selection_drops_whole_terms_by_their_pooled_tests():
    terms = ["rx", "sex", "age", "perfor", "nodes", "differ", "C(extent)"]
    imps = lc.impute(COLON, lc.GLM("status ~ " + " + ".join(terms), "binomial"), **RUN)
    chosen, dropped = lc.select(imps, threshold=0.05), {}
    while True:
        fit = imps.fit(lc.GLM("status ~ " + " + ".join(terms), "binomial"))
        p_value, worst = max((fit.test(term).p_value, term) for term in terms)
        if p_value <= 0.05:
            break
        dropped[worst] = p_value
        terms.remove(worst)
    assert "differ" in dropped
    assert chosen.steps["p_value"].to_dict() == pytest.approx(dropped)
    assert chosen.terms == tuple(terms)
    pd.testing.assert_series_equal(chosen.params, imps.fit(chosen.model).params)


@pytest.mark.parametrize("method", ["backward", "lasso"])
def test_a_term_stays_with_its_interactions_and_powers(method):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(400, 5)), columns=["a", "odd name", "c", "d", "e"])
    data["y"] = data["a"] * data["odd name"] + data["c"] ** 2 + rng.normal(size=400)
    model = lc.GLM("y ~ a * `odd name` + c + I(c^2) + d * e", robust=True)
    options = {"threshold": 1e-5} if method == "backward" else {"method": "lasso", "seed": 1}
    chosen = lc.select(data, model, **options)
    assert {"a", "odd name", "a:odd name", "c", "I(c ^ 2)"} <= set(chosen.terms)
    assert method == "lasso" or len(chosen.terms) == 5
    assert chosen.model.robust
    assert list(chosen.model.fit(data).params.index) == ["Intercept", *chosen.terms]
    assert {"d", "e", "d:e"} <= set(lc.select(data, model, keep="e : d", **options).terms)


@pytest.mark.parametrize(
    "model",
    [lc.GLM("status ~ perfor + sex", "binomial"), lc.Cox("Surv(time, status) ~ perfor + sex")],
    ids=repr,
)
def test_a_model_with_nothing_left_still_predicts(model):
    chosen = lc.select(COLON, model, threshold=1e-9)
    assert chosen.terms == ()
    times = 500 if isinstance(model, lc.Cox) else None
    assert lc.Predictor(COLON, chosen).predict(COLON[:20], times=times)["estimate"].nunique() == 1
    assert lc.performance(COLON, fit=chosen, times=times)["estimate"].iloc[0] == pytest.approx(0.5)


def test_backward_selection_takes_mixed_matched_and_competing_models():
    btheb = lc.impute(
        lc.datasets.load("btheb"), lc.LinearMixed("bdi ~ bdi_pre + month + length", groups="id"), **RUN
    )
    assert lc.select(btheb, threshold=0.01).terms == ("bdi_pre", "month")
    matched = lc.ConditionalLogit("case ~ est + gall + hyp", strata="set")
    assert lc.select(lc.datasets.load("bdendo"), matched).terms == ("est", "gall")
    model = lc.CompetingRisks("Surv(time, cause) ~ age + mspike", censored="censored")
    imps = lc.impute(lc.datasets.load("mgus"), model, **RUN)
    # The spike predicts only progression.
    assert lc.select(imps).terms == lc.select(imps, method="lasso").terms == ("age", "mspike")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lc.GLM("age ~ sex"), {"method": "forward"}, "not known"),
        (lc.GLM("age ~ sex"), {"keep": ["sx"]}, "Did you mean 'sex'"),
        (lc.GLM("age ~ sex"), {"threshold": 5}, "between 0 and 1"),
        (lc.GLM("age ~ sex"), {"method": "lasso", "threshold": 0.05}, "Leave out threshold"),
        (lc.GLM("age ~ 0 + sex"), {"method": "lasso"}, "needs an intercept"),
        (lc.GLM("extent ~ sex", "ordinal"), {"method": "lasso"}, "lasso is for"),
        (lc.Cure("Surv(time, status) ~ sex"), {}, "cure or mixture"),
    ],
)
def test_what_cannot_be_selected_is_refused(model, options, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.select(COLON, model, **options)
