from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from lifelines import CoxPHFitter, WeibullAFTFitter
from lifelines.statistics import logrank_test
from scipy import stats

import lacunar as lc
from support import answers


def test_a_case_worked_by_hand():
    row = lc.pool(zip(range(13, 18), range(3, 8), strict=True)).table().iloc[0]
    expected = {"estimate": 15, "std_error": 8**0.5, "df": 256 / 9, "riv": 0.6, "mc_error": 0.5**0.5}
    np.testing.assert_allclose(row[list(expected)], list(expected.values()), rtol=1e-12)


@pytest.mark.parametrize("df", ["40", "Inf"])
def test_the_arithmetic_and_d1_are_those_of_mice_and_mitml(df):
    answer = answers("fits")["pooling"]
    pairs = [
        (pd.Series(q, list("abc")), u)
        for q, u in zip(answer["estimates"], answer["covariances"], strict=True)
    ]
    pooled, expected = lc.pool(pairs, df_complete=float(df)), answer[df]
    table = pooled.table().assign(t=np.diag(pooled.cov_params()))
    for ours, theirs in {"estimate": "qbar", "t": "t", "df": "df", "riv": "r", "fmi": "fmi"}.items():
        np.testing.assert_allclose(table[ours], expected[theirs], rtol=1e-8)
    test = pooled.test(["a", "c"])
    np.testing.assert_allclose(
        [test.statistic, test.df_num, test.df_denom, test.p_value], expected["d1"], rtol=1e-8
    )


@pytest.mark.parametrize("model", [lc.GLM("age ~ sex"), lc.Cox("Surv(time, status) ~ age + sex")])
def test_with_nothing_missing_the_pool_is_the_fit(lung, model):
    pooled, fit = lc.impute(lung, model, m=7).fit(), model.fit(lung)
    np.testing.assert_array_equal(pooled.params, fit.params)
    np.testing.assert_allclose(pooled.cov_params(), fit.cov_params(), rtol=1e-14)
    count = (228 if isinstance(model, lc.GLM) else 165) - 2
    assert (pooled.table()["riv"] == 0).all()
    np.testing.assert_allclose(pooled.table()["df"], count * (count + 1) / (count + 3))


def test_a_categorical_term_is_tested_with_all_its_levels(colon):
    fit = lc.GLM("age ~ rx + sex").fit(colon)
    expected = sm.stats.anova_lm(smf.ols("age ~ rx + sex", colon).fit(), typ=2).loc["rx"]
    test = fit.test("rx")
    np.testing.assert_allclose(
        [test.df_num, test.statistic, test.p_value], expected[["df", "F", "PR(>F)"]].astype(float)
    )
    cure = lc.Cure("Surv(time, status) ~ rx").fit(colon)
    assert (cure.test("rx").df_num, cure.test("latency/rx").df_num) == (4, 2)
    with pytest.raises(lc.ModelError, match="Did you mean 'sex'"):
        fit.test("sexx")


SAME = {
    "ols": (lc.GLM("age ~ nodes + differ"), lambda d: smf.ols("age ~ nodes + differ", d).fit()),
    "glm": (
        lc.GLM("status ~ nodes", "binomial"),
        lambda d: smf.glm("status ~ nodes", d, family=sm.families.Binomial()).fit(tol=1e-13),
    ),
    "phreg": (
        lc.Cox("Surv(time, status) ~ nodes + age"),
        lambda d: smf.phreg("time ~ nodes + age", d, status=d["status"], ties="efron").fit(),
    ),
    "lifelines": (
        lc.Cox("Surv(time, status) ~ nodes + age"),
        lambda d: CoxPHFitter().fit(
            d[["time", "status", "nodes", "age"]],
            "time",
            "status",
            fit_options={"precision": 1e-12, "r_precision": 1e-14},
        ),
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_outside_fits_pool_as_our_own_do(colon, name):
    imps = lc.impute(colon, m=3, iterations=2, seed=1)
    ours, theirs = (imps.fit(model).table() for model in SAME[name])
    pd.testing.assert_frame_equal(theirs.loc[ours.index], ours, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:This is a multilevel analysis")
def test_mixed_gee_and_multinomial_fits(btheb, colon):
    imps = lc.impute(btheb, m=2, iterations=1, seed=1)
    ours = imps.fit(lc.LinearMixed("bdi ~ month", groups="id"))
    theirs = imps.fit(lambda d: smf.mixedlm("bdi ~ month", d, groups="id").fit())
    np.testing.assert_allclose(theirs.params, ours.params, rtol=1e-6)
    gee = imps.fit(lambda d: smf.gee("bdi ~ month", "id", d).fit())
    assert theirs.df_complete == gee.df_complete == 398
    fit = smf.mnlogit("extent ~ age", colon).fit(disp=0)
    pooled = lc.pool([fit, fit])
    assert (pooled.params["3/age"], pooled.bse["3/age"]) == pytest.approx(
        (fit.params.loc["age", 1], fit.bse.loc["age", 1])
    )
    assert pooled.test("age").df_num == 3


def test_robust_errors_are_the_ones_pooled(lung):
    data = lung[["time", "status", "age", "sex"]].assign(status=lung["status"] - 1)
    robust = smf.ols("time ~ age", data).fit(cov_type="HC3")
    np.testing.assert_allclose(lc.pool([robust, robust]).cov_params(), robust.cov_params())
    for fit in (
        CoxPHFitter().fit(data, "time", "status", robust=True),
        WeibullAFTFitter().fit(data, "time", "status"),
    ):
        np.testing.assert_allclose(sorted(lc.pool([fit, fit]).bse), sorted(fit.standard_errors_))


def test_terms_are_matched_by_name():
    first = (pd.Series({"a": 1.0, "b": 5.0}), np.diag([1.0, 4.0]))
    pooled = lc.pool([first, (first[0][::-1], np.diag([4.0, 1.0]))])
    assert (pooled.params.tolist(), pooled.bse.tolist()) == ([1, 5], [1, 2])


@pytest.mark.parametrize(
    ("fits", "message"),
    [
        ([({"a": 1}, 1), ({"b": 1}, 1)], "differ in the terms 'a' and 'b'"),
        ([(1, 1)], "at least two fits"),
        ([(1, 1), (np.nan, 1)], "no finite estimate"),
        ([([1, 2], [1, 1])] * 2, "square covariance"),
        (["fit", "fit"], "Cannot pool a str"),
    ],
)
def test_what_cannot_be_pooled_says_why(fits, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.pool(fits)


TESTS = {
    "t": stats.ttest_ind,
    "paired t": stats.ttest_rel,
    "Pearson": stats.pearsonr,
    "Spearman": stats.spearmanr,
    "Kendall": stats.kendalltau,
    "Mann-Whitney": stats.mannwhitneyu,
    "Wilcoxon": stats.wilcoxon,
    "analysis of variance": stats.f_oneway,
    "Kolmogorov-Smirnov": stats.ks_2samp,
    "regression": stats.linregress,
    "point-biserial": lambda a, b: stats.mstats.pointbiserialr(a > 0, b),
    "Shapiro": lambda a, b: stats.shapiro(a),
    "chi-squared": lambda a, b: stats.chi2_contingency(pd.crosstab(a > 0, b > 0)),
    "Fisher": lambda a, b: stats.fisher_exact(pd.crosstab(a > 0, b > 0)),
    "binomial": lambda a, b: stats.binomtest(int((a > 0).sum()), len(a)),
    "z": sm.stats.ztest,
    "z, larger": lambda a, b: sm.stats.ztest(a, b, alternative="larger"),
    "z, smaller": lambda a, b: sm.stats.ztest(a, b, alternative="smaller"),
    "z for a proportion": lambda a, b: sm.stats.proportions_ztest((a > 0).sum(), len(a), 0.31),
    "Welch": lambda a, b: sm.stats.anova_oneway([a, b]),
    "McNemar": lambda a, b: sm.stats.mcnemar(pd.crosstab(a > 0, b > 0)),
    "contrast": lambda a, b: sm.OLS(a, b).fit().t_test([1]),
    "log-rank": lambda a, b: logrank_test(np.exp(a), np.exp(b)),
    "lacunar's": lambda a, b: lc.GLM("a ~ b").fit(pd.DataFrame({"a": a, "b": b})).test("b"),
    "a user's": lambda a, b: namedtuple("Outcome", "difference p")(a.mean() - b.mean(), 0.2),
}


@pytest.mark.parametrize("name", TESTS)
def test_the_result_of_a_test_is_refused_with_the_remedy(rng, name):
    with pytest.raises(lc.ModelError, match=r"result of a test.*estimate and its variance"):
        lc.pool(TESTS[name](*rng.normal(size=(2, 40))) for _ in range(3))


@pytest.mark.parametrize(
    "summary",
    [
        lambda a: stats.ttest_1samp(a, 0).confidence_interval(),
        lambda a: stats.mode(a.round()),
        lambda a: namedtuple("Mean", "mean se")(a.mean(), stats.sem(a)),
    ],
)
def test_other_named_pairs_without_a_variance_are_refused(rng, summary):
    with pytest.raises(lc.ModelError, match="not an estimate and its variance"):
        lc.pool(summary(a) for a in rng.normal(size=(3, 40)))


@pytest.mark.parametrize("fields", ["estimate variance", "params cov", "p var", "statistic variance", "q u"])
@pytest.mark.parametrize(
    "pairs", [[(0.0, 1.0), (0.0, 0.5)], [(50.0, 1.0), (60.0, 0.0)], [(0.3, 0.01), (0.4, 0.02)]]
)
def test_an_estimate_and_its_variance_pool_under_any_names(fields, pairs):
    named = lc.pool(map(namedtuple("Pair", fields)._make, pairs))
    estimates, variances = np.transpose(pairs)
    assert named.params.item() == pytest.approx(estimates.mean())
    assert named.bse.item() ** 2 == pytest.approx(variances.mean() + 1.5 * estimates.var(ddof=1))


def test_the_advice_on_m_is_von_hippels():
    pooled = lc.pool(zip(range(13, 18), range(3, 8), strict=True))
    upper = 1 / (1 + np.exp(-(np.log(0.375 / 0.625) + 1.96 * np.sqrt(2 / 5))))
    assert pooled.imputations_needed() == np.ceil(1 + (upper / 0.05) ** 2 / 2)
    assert f"about {pooled.imputations_needed()} would" in str(pooled)


def test_tables_show_ratios_and_keep_text_as_text(colon):
    data = colon.assign(rx=colon["rx"].replace("Obs", "z<b>"))
    pooled = lc.impute(data, lc.Cure("Surv(time, status) ~ rx + nodes"), m=3, iterations=5, seed=1).fit()
    plain, ratios = pooled.table(level=0.9), pooled.table(exp=True, level=0.9)
    np.testing.assert_allclose(
        np.log(ratios[["estimate", "conf_low", "conf_high"]]), plain[["estimate", "conf_low", "conf_high"]]
    )
    np.testing.assert_allclose(pooled.conf_int(0.1), plain[["conf_low", "conf_high"]])
    assert all(
        text in str(pooled) for text in ("Odds ratio", "Hazard ratio", f"{ratios['estimate'].iloc[-1]:.3f}")
    )
    assert "z&lt;b&gt;" in pooled._repr_html_()


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("Temp:Wind", "Wind:Temp"),
        ("I(Wind^2)", "I(Wind ^ 2)"),
        ("I(Wind**2)", "I(Wind ^ 2)"),
        ("`Temp`", "Temp"),
    ],
)
def test_a_term_may_be_spelt_as_in_a_formula(air, typed, name):
    fit = lc.GLM("Day ~ Wind * Temp + I(Wind^2)").fit(air)
    assert fit.test(typed).terms == (name,)


def test_a_respelt_term_is_found_in_every_section(colon):
    fit = lc.Cure("Surv(time, status) ~ age * obstruct").fit(colon)
    assert fit.test("obstruct:age").terms == ("incidence/age:obstruct", "latency/age:obstruct")
    assert fit.test("latency/obstruct:age").terms == ("latency/age:obstruct",)
