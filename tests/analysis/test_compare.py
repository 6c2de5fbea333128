"""Likelihood ratio tests and measures of performance."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit

import lacunar as lc
from lacunar.imputation.imputations import Imputations
from support import answers, derivatives, sampled, stored

R, load = answers("after"), lc.datasets.load
LOGISTIC = lc.GLM("status ~ rx * sex + poly(age, 2) + log1p(nodes)", "binomial")
LINEAR = lc.GLM("Ozone ~ bs(Temp, df=4) + Wind * C(Month)")
COX = lc.Cox("Surv(time, status) ~ rx + age + nodes", strata="sex", ties="breslow")
NESTED = {
    "logistic": ("colon", LOGISTIC, "status ~ rx + sex + age + log1p(nodes)"),
    "linear": ("airquality", LINEAR, "Ozone ~ Temp + Wind"),
    "cox": ("colon", COX, "Surv(time, status) ~ age + nodes"),
    "mixed": (
        "btheb",
        lc.LinearMixed("bdi ~ bdi_pre + month * treatment", groups="id"),
        "bdi ~ bdi_pre + month + treatment",
    ),
}


@pytest.mark.parametrize("name", NESTED)
def test_on_complete_data_it_is_rs_likelihood_ratio(name):
    data, full, reduced = NESTED[name]
    data, answer = load(data).dropna(), R["compare"][name]
    for source in (data, lc.impute(data, full, m=2)):
        test = lc.compare(source, full, reduced)
        assert (test.df_num, test.df_denom) == (answer["df"], np.inf)
        assert test.p_value == pytest.approx(stats.chi2.sf(answer["statistic"], answer["df"]), rel=1e-5)


def with_cells(imps, each):
    """The same run, with `each(observed values, gaps, k)` in the gaps of data set k."""
    table, chains = imps._setup.table, imps._chains
    columns = [table[number] for number in imps._setup.model.gapped]
    cells = [
        np.concatenate([each(np.delete(one.values, one.gaps), len(one.gaps), k) for one in columns])
        for k in range(1, len(imps) + 1)
    ]
    return Imputations(imps._setup, type(chains)(**vars(chains) | {"cells": np.array(cells)}))


@pytest.mark.filterwarnings("ignore:This is a multilevel analysis")
@pytest.mark.parametrize(
    ("name", "data", "full", "reduced"),
    [
        ("linear", "airquality", lc.GLM("Ozone ~ Solar.R + Wind + Temp"), "Ozone ~ Temp"),
        ("mixed", "btheb", lc.LinearMixed("bdi ~ bdi_pre + month + treatment", groups="id"), "bdi ~ month"),
    ],
)
def test_d4_equals_mitml(name, data, full, reduced):
    imps = with_cells(
        lc.impute(load(data), m=5, seed=1), lambda seen, gaps, k: seen[k * np.arange(1, gaps + 1) % len(seen)]
    )
    test, answer = lc.compare(imps, full, reduced), R["d4"][name]
    np.testing.assert_allclose(
        [test.statistic, test.df_denom, test.p_value], list(answer.values()), rtol=1e-4
    )


@pytest.mark.parametrize(
    ("data", "full", "reduced", "term", "where"),
    [
        ("lung", lc.Cox("Surv(time, status) ~ sex + meal.cal"), "Surv(time, status) ~ meal.cal", "sex", None),
        (
            "lung",
            lc.Cox("Surv(time, status) ~ age + meal.cal", strata="sex"),
            "Surv(time, status) ~ meal.cal",
            "age",
            "meal.cal > 400",
        ),
        ("colon", lc.Cure("Surv(time, status) ~ nodes + surg"), "Surv(time, status) ~ nodes", "surg", None),
        ("bdendo", lc.ConditionalLogit("case ~ ob + est", strata="set"), "case ~ est", "ob", None),
    ],
)
def test_other_models_agree_with_the_wald_test(data, full, reduced, term, where):
    imps = lc.impute(load(data), full, m=50, seed=1)
    test, wald = lc.compare(imps, full, reduced, where=where), imps.fit(where=where).test(term)
    # The two differ by a term of order 1 / sqrt(events), which is a tenth.
    assert test.statistic == pytest.approx(wald.statistic, rel=0.1)
    assert test.terms == wald.terms
    assert str(test).startswith("Likelihood ratio test (D4) of ")


@pytest.mark.parametrize(
    ("full", "reduced", "words"),
    [
        (lc.GLM("age ~ sex"), lc.GLM("age ~ sex + rx"), "full model first"),
        (lc.GLM("age ~ sex + rx"), lc.GLM("age ~ surg"), "has 'surg', which the full one lacks"),
        (lc.GLM("age ~ sex + rx"), lc.GLM("log(age) ~ sex"), "different outcomes"),
        (lc.GLM("age ~ sex"), lc.GLM("age ~ C(sex)"), "nothing to test"),
        (lc.GLM("status ~ sex + rx", "binomial"), lc.GLM("status ~ sex"), "differ in 'family'"),
        (lc.Mixture("age ~ sex", classes=3), lc.Mixture("age ~ sex"), "differ in 'classes'"),
        (COX, lc.GLM("status ~ age"), "one kind"),
        (lc.GLM("age ~ sex", robust=True), "age ~ 1", r"fit\.test"),
        ("age ~ sex", "age ~ 1", "needs a lacunar model"),
        (
            lc.LinearMixed("age ~ sex + rx", groups="extent"),
            lc.LinearMixed("age ~ sex", groups="extent", random="sex"),
            "has 'sex'",
        ),
    ],
)
def test_models_that_cannot_be_compared(full, reduced, words, colon):
    with pytest.raises(lc.ModelError, match=words):
        lc.compare(colon.dropna(), full, reduced)


def test_an_imputation_that_lacked_the_tested_term_is_noted(air):
    imps = lc.impute(air, lc.GLM("Ozone ~ Wind + Temp"), m=3, seed=1)
    assert "did not allow for 'Wind:Temp'" in str(lc.compare(imps, "Ozone ~ Wind * Temp", imps.model))


def standard_error(row, link=logit, slope=lambda p: p * (1 - p), df=np.inf):
    return (link(row["conf_high"]) - link(row["estimate"])) / stats.t.ppf(0.975, df) * slope(row["estimate"])


@pytest.mark.parametrize(
    ("name", "data", "model"),
    [
        ("logistic", load("colon").dropna(), LOGISTIC),
        ("cox", load("colon").dropna(), COX),
        ("entry", stored("awkward"), lc.Cox("Surv(time, event) ~ x + z", entry="entry")),
        (
            "weighted",
            sampled(load("colon").dropna()),
            lc.Cox("Surv(time, status) ~ age + nodes", weights="w"),
        ),
    ],
)
def test_concordance_equals_survivals(name, data, model):
    row, answer = lc.performance(data, model).iloc[0], R["concordance"][name]
    rows = len(data)
    df, correction = (rows - 1, np.sqrt(rows / (rows - 1))) if name == "weighted" else (np.inf, 1)
    assert row["estimate"] == pytest.approx(answer["estimate"][0], rel=1e-9)
    assert standard_error(row, df=df) == pytest.approx(answer["se"][0] * correction, rel=1e-6)


def test_matched_sets_are_ranked_within_each_and_are_the_units(bdendo):
    fit = lc.ConditionalLogit("case ~ gall + est", strata="set").fit(bdendo)
    row = lc.performance(fit).loc["concordance"]
    assert row["estimate"] == pytest.approx(R["concordance"]["matched"]["estimate"][0])
    ranks = fit.predict(bdendo)["estimate"].groupby(bdendo["set"]).rank()
    assert standard_error(row, df=62) == pytest.approx(((ranks[bdendo["case"] == 1] - 1) / 4).sem())


def test_r_squared_and_brier(air, colon):
    table = lc.performance(colon.dropna(), LOGISTIC)
    assert table.index.tolist() == ["auc", "brier"]
    assert table.columns.tolist() == ["estimate", "conf_low", "conf_high"]
    assert table["estimate"]["brier"] == pytest.approx(R["brier"])
    assert lc.performance(air.dropna(), LINEAR)["estimate"]["r_squared"] == pytest.approx(R["r_squared"])
    assert lc.performance(air, lc.GLM("Temp ~ 1")).iloc[0].tolist() == [0, 0, 0]


def test_r_squared_has_the_variance_that_moving_each_weight_shows(air):
    data, model = sampled(air.dropna()), lc.GLM("Ozone ~ Wind", weights="w")
    influence = derivatives(
        lambda w: lc.performance(data.assign(w=w), model)["estimate"].item(), data["w"].to_numpy()
    )
    row = lc.performance(data, model).iloc[0]
    error = standard_error(
        row, lambda s: np.arctanh(np.sqrt(s)), lambda s: 2 * np.sqrt(s) * (1 - s), len(data) - 1
    )
    assert error == pytest.approx(np.sqrt(len(data) * influence.var(ddof=1)), rel=1e-5)


def test_measures_are_pooled_on_their_own_scales(air):
    imps = lc.impute(air, m=4, seed=1)
    for model, link in (
        (lc.GLM("Ozone ~ Wind"), lambda s: np.arctanh(np.sqrt(s))),
        (lc.GLM("I(Ozone > 40) ~ Wind", "binomial"), logit),
    ):
        each = pd.concat([lc.performance(frame, model)["estimate"] for frame in imps], axis=1)
        np.testing.assert_allclose(link(lc.performance(imps, model)["estimate"]), link(each).mean(axis=1))


def test_performance_without_a_meaning_says_what_to_use(colon):
    with pytest.raises(lc.ModelError, match=r"lc\.compare"):
        lc.performance(colon, lc.Cure("Surv(time, status) ~ rx"))
    with pytest.raises(lc.ModelError, match="needs a lacunar model"):
        lc.performance(lc.pool([(1.0, 1.0), (2.0, 1.0)]))


def test_the_title_tells_a_test_of_a_curve_from_one_of_any_effect(air):
    data, curve = air.dropna(), lc.GLM("Temp ~ poly(Ozone, 2) + Wind")
    assert "of poly(Ozone, 2) against Ozone:" in str(lc.compare(data, curve, "Temp ~ Ozone + Wind"))
    assert "of poly(Ozone, 2):" in str(lc.compare(data, curve, "Temp ~ Wind"))
