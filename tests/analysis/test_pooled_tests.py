"""The tests and means of a paper: against R on complete data, and against mice and mitml when pooled."""

import copy
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lacunar as lc
from support import DESIGN, answers, assert_table, derivatives, sampled, stored

R = answers("analyses")
TIED = "Surv(months, status) ~ "
close = partial(np.testing.assert_allclose, rtol=1e-6)


@pytest.fixture
def complete(colon):
    return sampled(colon.dropna()).assign(months=lambda d: np.ceil(d["time"] / 30))


@pytest.fixture(scope="module")
def from_mice():
    return lc.Imputations.from_long(stored("mice_long"))


def chi_squared(table):
    return table["statistic"] * table["df"]


def numbers(test):
    return [test.statistic, test.df_num, test.df_denom, test.p_value]


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("plain", "Surv(time, status) ~ rx", {}),
        ("tied", TIED + "rx + sex", {}),
        ("strata", TIED + "differ", {"strata": ["sex", "obstruct"]}),
    ],
)
def test_log_rank_is_survdiff(complete, name, formula, options):
    test = lc.log_rank(complete, formula, **options)
    close(test.statistic * test.df_num, R["log_rank"][name])


def test_a_surveys_log_rank_is_svylogrank(complete):
    untied = complete.assign(time=complete["time"] + complete.index / 1000)
    close(lc.log_rank(untied, "Surv(time, status) ~ sex", **DESIGN).statistic, R["log_rank"]["survey"])


def test_splitting_follow_up_changes_no_test(complete):
    early = complete.assign(start=0.0, time=complete["time"] / 2, status=0)
    split = pd.concat([early, complete.assign(start=complete["time"] / 2)])
    for analysis in (lambda *given: numbers(lc.log_rank(*given)), partial(lc.restricted_mean, horizon=900)):
        close(
            analysis(split, "Surv(start, time, status) ~ rx"), analysis(complete, "Surv(time, status) ~ rx")
        )


@pytest.mark.parametrize("transform", ["km", "rank", "identity", "log"])
def test_proportional_hazards_is_cox_zph(complete, transform):
    table = lc.proportional_hazards(complete, lc.Cox(TIED + "rx * sex + age + nodes"), transform=transform)
    assert list(table.index) == ["rx", "sex", "age", "nodes", "rx:sex", "global"]
    close(chi_squared(table), R["zph"][transform])


def test_proportional_hazards_with_ties_strata_and_intervals(complete):
    fits = {
        "breslow": lc.Cox(TIED + "rx * sex + age + nodes", ties="breslow").fit(complete),
        "strata": lc.Cox(TIED + "rx + nodes", strata="differ").fit(complete),
        "intervals": lc.Cox("Surv(start, stop, event) ~ age + transplant", id="id").fit(
            lc.datasets.load("heart")
        ),
    }
    for name, fit in fits.items():
        close(chi_squared(lc.proportional_hazards(fit)), R["zph"][name])


def test_each_competing_cause_is_tested_as_its_own_cox_model():
    mgus = lc.datasets.load("mgus").dropna()
    both = lc.proportional_hazards(
        mgus, lc.CompetingRisks("Surv(time, cause) ~ age + hgb", censored="censored")
    )
    alone = lc.proportional_hazards(mgus, lc.Cox("Surv(time, cause == 'death') ~ age + hgb"))
    close(both.loc[["death/age", "death/hgb"]], alone[:2])


def test_the_residuals_of_a_drift_are_its_scores_derivatives(rng):
    from lacunar.analysis.risk_sets import RiskSets

    exit, x, weights = rng.integers(2, 9, 30) * 1.0, rng.normal(size=(30, 2)), rng.uniform(0.5, 2, 30)
    follow_up = (rng.integers(0, 2, 30) * 1.0, exit, rng.binomial(1, 0.7, 30) * 1.0)
    for efron in (False, True):
        build = partial(RiskSets, follow_up, x, risks=np.exp(x[:, 0] / 2), efron=efron)
        sets = build(weights)
        residuals = sets.residuals(g := np.log(sets.event_times))
        close(residuals.sum(axis=0), sets.score(g))
        if not efron:
            close(residuals, derivatives(lambda w, build=build, g=g: build(w).score(g), weights), atol=1e-7)


def test_restricted_means_are_survfits(complete):
    table = lc.restricted_mean(complete, TIED + "rx", 60)
    assert list(table.index) == ["Lev", "Lev+5FU", "Obs", "Lev+5FU - Lev", "Obs - Lev"]
    assert_table(table[:3], answer := R["restricted_mean"])
    expected = [answer["estimate"][2] - answer["estimate"][0], np.hypot(answer["se"][2], answer["se"][0])]
    close(table.loc["Obs - Lev", ["estimate", "std_error"]], expected)


@pytest.mark.parametrize(
    "analysis",
    [
        lambda d: lc.restricted_mean(d, TIED + "sex", 30, weights="w")[2:],
        lambda d: lc.correlations(d, ["age", "nodes"], method="spearman", weights="w"),
    ],
    ids=["restricted_mean", "spearman"],
)
def test_a_weighted_error_is_that_of_brute_force(complete, analysis):
    data = complete[:30]
    table = analysis(data)

    def tested(weights):
        moved = analysis(data.assign(w=weights))
        return (moved["statistic"] * moved["std_error"]).item()

    influence = derivatives(tested, data["w"].to_numpy())
    close(table["std_error"].item() ** 2, 30 * influence.var(ddof=1), rtol=1e-5)


def test_anova_is_cars(complete):
    linear = lc.GLM("age ~ rx * differ * sex + nodes").fit(complete).anova()
    close(linear["statistic"], R["anova"]["linear"]["statistic"])
    close(linear["p_value"], R["anova"]["linear"]["p"])
    terms = " ~ rx * differ + sex * age + nodes"
    for name, model in {
        "logistic": lc.GLM("status" + terms, "binomial"),
        "cox": lc.Cox("Surv(time, status)" + terms),
    }.items():
        close(chi_squared(model.fit(complete).anova()), R["anova"][name], rtol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        lc.GLM("age ~ rx * differ + nodes"),
        lc.GLM("differ ~ rx * sex", "multinomial"),
        lc.GLM("status ~ rx * differ", "binomial", **DESIGN),
        lc.Cure("Surv(time, status) ~ rx * sex"),
        lc.LinearMixed("nodes ~ rx * differ", groups="clinic"),
    ],
    ids=["linear", "multinomial", "survey", "cure", "mixed"],
)
def test_a_pooled_anova_is_the_same_under_any_reference_level(colon, model):
    data = sampled(colon[:400]).assign(clinic=lambda d: d["time"] // 150)
    imps = lc.impute(
        data[["rx", "differ", "nodes", "age", "sex", "status", "time", "clinic", *DESIGN.values()]],
        m=3,
        iterations=3,
        seed=1,
    )

    def reverse(frame):
        levels = {name: sorted(set(frame[name]), reverse=True) for name in ("rx", "differ")}
        return frame.assign(
            sex=1 - frame["sex"], **{name: pd.Categorical(frame[name], own) for name, own in levels.items()}
        )

    first, second = (
        lc.Imputations.from_frames(map(change, imps)).fit(model).anova() for change in (copy.copy, reverse)
    )
    assert first["p_value"].notna().all()
    close(first, second, rtol=2e-3)


def test_anova_of_an_empty_cell_an_outside_fit_and_a_name_with_a_colon(complete):
    import statsmodels.formula.api as smf

    with pytest.warns(lc.LacunarWarning, match="Not estimable"):
        tables = [
            lc.GLM(f"age ~ {rx} * differ").fit(complete.query("rx != 'Obs' or differ != 'well'")).anova()
            for rx in ("rx", "relevel(rx, 'Obs')")
        ]
    close(*tables)
    assert tables[0]["df"].tolist() == [2, 2, 3]
    twice = lc.Imputations.from_frames([complete, complete])
    close(
        twice.fit(lambda d: smf.ols("age ~ rx * sex", d).fit()).anova(),
        twice.fit(lc.GLM("age ~ rx * sex")).anova(),
    )
    fit = lc.GLM("age ~ sex + `sex:x`").fit(complete.assign(**{"sex:x": complete["nodes"] * complete["sex"]}))
    close(fit.anova()["p_value"], fit.pvalues[1:])


def test_a_smooth_contrast_is_the_delta_method(air):
    table = lc.GLM("Ozone ~ Wind + Temp").fit(air.dropna()).contrast("exp(Temp / 10) * Wind^2 / sqrt(Temp)")
    close(table[["estimate", "std_error"]].iloc[0], R["delta"])


def test_table_one_has_welchs_and_pearsons_tests_and_standardised_differences(complete):
    table = lc.describe(complete, by="rx", columns=["age", "sex", "differ"], tests=True)
    close(table.groupby("column", sort=False)["p_value"].first(), R["table_one"])
    assert "SMD" in str(table.copy())
    two = lc.describe(complete, by="sex", columns=["age", "obstruct", "C(obstruct)"], tests=True)
    moments = complete.groupby("sex").agg(age=("age", "mean"), var=("age", "var"), p=("obstruct", "mean"))
    binary = np.ptp(moments["p"]) / np.sqrt((moments["p"] * (1 - moments["p"])).mean())
    close(
        two.groupby("column", sort=False)["smd"].first(),
        [np.ptp(moments["age"]) / np.sqrt(moments["var"].mean()), binary, binary],
    )
    weighted = lc.describe(complete, by="sex", columns="age", tests=True, **DESIGN)
    close(weighted["p_value"], 2 * stats.t.sf(abs(R["weighted_t"]), 24 - 5))


def test_table_one_has_no_test_of_a_constant_and_names_an_empty_column(complete):
    table = lc.describe(complete[["sex"]].assign(same=0.1, crp=np.nan), by="sex", tests=True)
    assert table["p_value"].isna().all()
    assert not table["smd"].any()
    assert "having no observed value: 'crp'" in str(table)


def test_correlations_are_rs(air, complete):
    pearson, spearman = (
        lc.correlations(air.dropna(), method=name).loc["Ozone", "Wind"] for name in ("pearson", "spearman")
    )
    close([*pearson[["estimate", "conf_low", "conf_high"]], spearman["estimate"]], R["correlation"])
    estimate, error = lc.correlations(complete, ["age", "nodes"], **DESIGN).iloc[0, :2]
    close([np.arctanh(estimate), error], R["weighted_correlation"])


def test_pooled_answers_are_those_of_mice_and_mitml(from_mice):
    answer, fit = R["pooled"], from_mice.fit(lc.GLM("loss ~ age + sex + fed"))
    assert_table(fit.table(), answer)
    close(fit.anova().loc["fed"], answer["d1"])
    close(numbers(lc.pool_tests([2 * one.test("fed").statistic for one in fit.fits], 2)), answer["d2"])
    close(fit.contrast("age * sex").iloc[0, :2], answer["product"])
    close(numbers(lc.log_rank(from_mice, "Surv(time, died) ~ fed")), answer["log_rank"])
    columns = ["estimate", "std_error", "df"]
    close(lc.correlations(from_mice, ["loss", "age"])[columns].iloc[0], answer["correlation"])
    close(
        lc.restricted_mean(from_mice, "Surv(time, died) ~ fed", 500).loc["b", columns],
        answer["restricted_mean"],
    )


def test_equal_statistics_pool_to_their_own_test():
    close(lc.pool_tests([7.0] * 5, 3).p_value, stats.chi2.sf(7, 3))


def test_percentile_intervals_follow_a_skewed_estimate(rng):
    data = pd.DataFrame({"y": rng.normal(size=40)})
    boot = lc.bootstrap(data, lc.GLM("y ~ 1"), replicates=999, seed=1)
    plain, percentile = boot.table(), boot.table(interval="percentile")
    # A 2.5% quantile of 999 normal draws has a standard error of 0.085 standard deviations.
    limits = ["conf_low", "conf_high"]
    close(percentile[limits], plain[limits], atol=4.4 * 0.085 * boot.bse.item())
    skewed = boot.contrast("exp(5 * Intercept)", interval="percentile").iloc[0]
    assert 0 < skewed["estimate"] - skewed["conf_low"] < (skewed["conf_high"] - skewed["estimate"]) / 1.5
    with pytest.raises(lc.ModelError, match="cannot show the ends"):
        boot.table(interval="percentile", level=0.9999)


@pytest.mark.parametrize(
    "make",
    [
        lambda imps: imps.fit(lc.GLM("loss ~ fed * age")).anova(),
        lambda imps: lc.proportional_hazards(imps, lc.Cox("Surv(time, died) ~ fed")),
        lambda imps: lc.restricted_mean(imps, "Surv(time, died) ~ sex", 300),
        lambda imps: lc.log_rank(imps, "Surv(time, died) ~ fed"),
        lambda imps: lc.describe(imps, by="fed", tests=True),
        lc.correlations,
    ],
)
def test_a_result_says_how_it_was_pooled_and_exports(from_mice, make, tmp_path):
    result = make(from_mice)
    assert "5 imputations" in str(result)
    assert str(copy.deepcopy(result)) == str(result)
    for suffix in ("html", "csv"):
        lc.export(result, tmp_path / f"table.{suffix}")
    assert "5 imputations" in (tmp_path / "table.html").read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "table.csv")["p_value"].between(0, 1).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: lc.log_rank(d, TIED + "1"), "two groups or more"),
        (lambda d: lc.log_rank(d, TIED + "sex", strata="sex"), "cannot be compared"),
        (lambda d: lc.restricted_mean(d, TIED + "sex", 1825), "Follow-up ends at"),
        (lambda d: lc.restricted_mean(d, TIED + "sex", 0), "positive time"),
        (lambda d: lc.proportional_hazards(d, lc.GLM("age ~ sex")), "is for a Cox"),
        (lambda d: lc.correlations(d, ["age", "rx"]), "'rx' is no single column"),
        (lambda d: lc.correlations(d.assign(one=1), ["age", "one"]), "'one' is constant"),
        (lambda d: lc.correlations(d.assign(age=d["age"].shift())), "'age' has missing"),
        (lambda d: lc.correlations(d, "age"), "two columns"),
        (lambda d: lc.describe(d, tests=True), "with by="),
        (lambda d: lc.GLM("age ~ 1").fit(d).anova(), "no term to test"),
        (lambda d: lc.pool_tests([1.0], 1), "at least two"),
        (lambda d: lc.pool_tests([1.0, -2.0], 1), "Square a z"),
        (lambda d: lc.pool_tests([1.0, np.nan], 1), "finite number"),
        (lambda d: lc.pool_tests([1.0, 2.0], 0), "at least 1"),
    ],
)
def test_bad_input(complete, call, words):
    with pytest.raises(lc.LacunarError, match=words):
        call(complete)
