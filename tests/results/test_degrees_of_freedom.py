"""Complete-data degrees of freedom: each kind of fit's, how they are pooled, and the coverage they give."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from lifelines import CoxPHFitter, WeibullAFTFitter, WeibullFitter
from scipy import stats

import lacunar as lc
from support import ERRORS, answers, assert_within, expit, punched, stored

SITES = lc.LinearMixed("y ~ x + size", groups="site")
TRUTH = pd.Series({"x": 0.4, "size": 0.5})


def trial(rng, sizes):
    """`x` varies within the sites, and `size` only between them."""
    site = np.repeat(range(len(sizes)), sizes)
    x, size, effects = rng.normal(size=len(site)), *rng.normal(size=(2, len(sizes)))[:, site]
    y = TRUTH["x"] * x + TRUTH["size"] * size + effects + rng.normal(size=len(site))
    return pd.DataFrame({"site": site, "x": x, "size": size, "y": y})


def barnard_rubin(df_complete, riv=0.0, m=2):
    share = riv / (1 + riv)
    return 1 / (share**2 / (m - 1) + (df_complete + 3) / (df_complete * (df_complete + 1) * (1 - share)))


@pytest.mark.filterwarnings("ignore:Not estimable")
@pytest.mark.parametrize(
    "answer", answers("fits")["satterthwaite"], ids=lambda a: f"{a['formula']}|{a['random']}|{a['reml']}"
)
def test_a_mixed_models_tests_and_predictions_are_those_of_lmertest(answer):
    data = stored("sites")
    model = lc.LinearMixed(answer["formula"], groups="site", random=answer["random"], reml=answer["reml"])
    fit = model.fit(data)
    assert any("boundary" in note for note in fit.notes) == answer["boundary"]
    table, joint = fit.table().dropna(), fit.test(answer["terms"])
    np.testing.assert_allclose(table["df"], answer["df"], rtol=1e-4)
    np.testing.assert_allclose(table["p_value"], answer["p_value"], rtol=1e-3)
    np.testing.assert_allclose([joint.statistic, joint.df_denom], answer["joint"][:2], rtol=1e-4)
    np.testing.assert_allclose(joint.p_value, answer["joint"][2], rtol=1e-3)
    predicted = fit.predict(data.iloc[[0, 29, -1]])
    for limit in ("conf_low", "conf_high"):
        np.testing.assert_allclose(predicted[limit], answer[limit], rtol=1e-4)


@pytest.mark.parametrize("spread", [1, 1000])
@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_a_balanced_design_has_those_of_the_analysis_of_variance(rng, spread, unit):
    data = trial(rng, [20] * 6)
    data["x"] -= data.groupby("site")["x"].transform("mean")
    data["y"] += spread * rng.normal(size=6)[data["site"]]
    fit = SITES.fit(data.assign(x=data["x"] * unit))
    np.testing.assert_allclose(fit.table()["df"], [6 - 2, 120 - 6 - 1, 6 - 2], rtol=1e-3)
    assert fit.test(["Intercept", "size"]).df_denom == pytest.approx(6 - 2, rel=1e-3)


def test_rounding_is_not_taken_for_a_failure_to_converge(rng):
    for _ in range(40):
        data = trial(rng, [20] * 6)
        data["x"] -= data.groupby("site")["x"].transform("mean")
        fit = SITES.fit(data.assign(y=data["y"] + 1000 * rng.normal(size=6)[data["site"]]))
        assert fit.table()["df"].iloc[0] == pytest.approx(6 - 2, rel=1e-2)


def test_variances_that_cannot_be_told_apart_cost_nothing(rng):
    """A variance for each arm, and a covariance that no site shows: Welch's test of the sites' means."""
    data = trial(rng, [30] * 9).assign(arm=lambda d: d["site"] < 4)
    data["y"] += 3 * rng.normal(size=9)[data["site"]]
    fit = lc.LinearMixed("y ~ arm", groups="site", random="arm").fit(data)
    means = data.groupby("site")["y"].mean()
    welch = stats.ttest_ind(means.iloc[:4], means.iloc[4:], equal_var=False)
    np.testing.assert_allclose(fit.table().iloc[1][["df", "p_value"]], [welch.df, welch.pvalue], rtol=1e-4)


def test_they_are_never_below_one(rng):
    # Two sites leave nothing over for the variance between them.
    fit = SITES.fit(trial(rng, [10, 15]))
    assert (fit.table()["df"] >= 1).all()
    assert np.isfinite(fit.conf_int()).all(axis=None)
    # Here the approximation itself gives less than 1.
    data = trial(rng, [10] * 3)
    data["y"] = rng.normal(size=30) + 5.0 * (data["site"] == 0)
    slopes = lc.LinearMixed("y ~ x + size", groups="site", random="x").fit(data)
    assert slopes.table()["df"].min() == 1


def test_a_prediction_with_no_variance_has_no_width(rng):
    fit = lc.LinearMixed("y ~ 0 + x", groups="site").fit(trial(rng, [10] * 5))
    for result in (fit, lc.pool([fit, fit])):
        assert (result.predict(pd.DataFrame({"x": [0.0]})) == 0).all(axis=None)


@pytest.fixture
def imps(rng):
    return lc.impute(punched(trial(rng, [20, 40, 60, 80, 100]), rng, x=0.1), SITES, m=5, seed=1)


def test_each_coefficient_is_pooled_with_the_harmonic_mean_of_its_own(imps):
    pooled = imps.fit()
    table, df = pooled.table(), stats.hmean([fit.table()["df"] for fit in pooled.fits])
    np.testing.assert_allclose(table["df"], barnard_rubin(df, table["riv"], 5))
    assert pooled.df_complete == pytest.approx(df.min())
    assert df[1] > 290
    assert df[2] < 4


def test_pooled_tests_and_predictions_have_their_own(imps):
    pooled = imps.fit()
    for terms in (["x"], ["size"], ["x", "size"]):
        df = stats.hmean([fit.test(terms).df_denom for fit in pooled.fits])
        assert pooled.test(terms).df_denom == pytest.approx(imps.fit(df_complete=df).test(terms).df_denom)
    # The first row is the intercept, and the second all but a multiple of the slope.
    predicted = pooled.predict(pd.DataFrame({"x": [0, 1e9], "size": 0}))[["conf_low", "conf_high"]]
    np.testing.assert_allclose(predicted.div([1, 1e9], axis=0), pooled.conf_int().iloc[:2], rtol=1e-6)


def test_they_follow_a_coefficient_by_its_name(imps):
    fit, turned = SITES.fit(imps[0]), lc.LinearMixed("y ~ size + x", groups="site").fit(imps[0])
    np.testing.assert_allclose(lc.pool([fit, turned]).table()["df"], barnard_rubin(fit.table()["df"]), 1e-5)


def test_an_aliased_term_does_not_decide_the_smallest(imps):
    with pytest.warns(lc.LacunarWarning, match="Not estimable"):
        aliased = imps.fit(lc.LinearMixed("y ~ x + size + I(2 * size)", groups="site"))
    assert aliased.df_complete == pytest.approx(imps.fit().df_complete, rel=1e-5)


def test_given_the_effects_rows_count_and_under_a_bootstrap_sites_do(imps):
    assert imps.fit(use_latent=True).df_complete == 300 - 3
    model = lc.LinearMixed("y ~ x", groups="site")
    assert imps.fit(model, bootstrap=20).df_complete == 5 - 1
    assert (model.fit(imps[0], bootstrap=20, seed=1).table()["df"] == 5 - 1).all()


def covered(result):
    limits = result.conf_int().loc[TRUTH.index]
    return (limits[0] < TRUTH) & (limits[1] > TRUTH)


@pytest.mark.slow
def test_intervals_cover_with_five_sites(rng):
    replicates, m = 1000, 10
    complete, normal, pooled = [], [], []
    for seed in range(replicates):
        data = trial(rng, [20, 25, 30, 35, 40])
        fit = SITES.fit(data)
        complete.append(covered(fit))
        normal.append(abs(fit.params["size"] - TRUTH["size"]) < stats.norm.ppf(0.975) * fit.bse["size"])
        imps = lc.impute(punched(data, rng, x=0.2), SITES, m=m, iterations=10, seed=seed, threads=1)
        pooled.append(covered(imps.fit()))

    def error(share):
        return np.sqrt(share * (1 - share) / replicates)

    assert_within(np.mean(complete, axis=0), 0.95, error(0.95))
    assert np.mean(normal) < 0.95 - ERRORS * error(0.95)
    within, between = np.mean(pooled, axis=0)
    assert_within(within, 0.95, error(0.95))
    # Even with nothing missing, Barnard and Rubin's rule turns these 3 degrees of freedom into 2.
    cautious = 2 * stats.t.cdf(stats.t.ppf(0.975, barnard_rubin(3)), 3) - 1
    assert 0.95 - ERRORS * error(0.95) < between < cautious + ERRORS * error(cautious)


def test_conditional_logit_counts_the_rows_of_informative_sets(rng):
    data = pd.DataFrame({"set": np.repeat(range(6), [50, 60, 70, 80, 9, 7]), "x": rng.normal(size=276)})
    data["case"] = np.where(data["set"] < 4, rng.binomial(1, expit(data["x"])), data["set"] == 4)
    model = lc.ConditionalLogit("case ~ x + I(x**2)", strata="set")
    fit, resampled = model.fit(data), model.fit(data, bootstrap=20, seed=1)
    assert lc.pool([fit, fit]).df_complete == 260 - 4 - 2
    assert lc.pool([resampled, resampled]).df_complete == 4 - 1
    assert np.isinf(fit.table()["df"]).all()


def clustered(data):
    return {"cov_type": "cluster", "cov_kwds": {"groups": data["g"]}}


def survival(fitter, data, **options):
    columns = ["time", "event", "x", *(options[key] for key in options if key.endswith("_col"))]
    return fitter.fit(data[columns], "time", "event", **options)


def without_data(fit):
    fit.cov_params()
    fit.remove_data()
    return fit


BINOMIAL = sm.families.Binomial()
# 80 rows in 8 groups, with 60 events. Each row stands for 3.
OUTSIDE = {
    "OLS": (lambda d: smf.ols("y ~ x", d).fit(), 78),
    "OLS with an aliased term": (lambda d: smf.ols("y ~ x + I(2 * x)", d).fit(), 78),
    "OLS with HC3": (lambda d: smf.ols("y ~ x", d).fit(cov_type="HC3"), 78),
    "WLS": (lambda d: smf.wls("y ~ x", d, weights=d["n"]).fit(), 78),
    "clustered OLS": (lambda d: smf.ols("y ~ x", d).fit(**clustered(d)), 7),
    "clustered OLS with t": (lambda d: smf.ols("y ~ x", d).fit(use_t=True, **clustered(d)), 7),
    "clustered GLM": (lambda d: smf.glm("y ~ x", d).fit(**clustered(d)), 7),
    "GLM": (lambda d: smf.glm("y ~ x", d).fit(), 78),
    "GLM with frequencies": (lambda d: smf.glm("y ~ x", d, freq_weights=d["n"]).fit(), 238),
    "GLM with frequencies and t": (lambda d: smf.glm("y ~ x", d, freq_weights=d["n"]).fit(use_t=True), 238),
    "GLM with variance weights": (lambda d: smf.glm("y ~ x", d, var_weights=d["n"]).fit(), 78),
    "GEE": (lambda d: smf.gee("y ~ x", "g", d, cov_struct=sm.cov_struct.Exchangeable()).fit(), 78),
    "MixedLM": (lambda d: smf.mixedlm("y ~ x", d, groups="g").fit(), 78),
    "MixedLM with one group": (
        lambda d: smf.mixedlm("y ~ x", d, groups=np.ones(80), vc_formula={"g": "0 + C(g)"}).fit(),
        78,
    ),
    "MNLogit": (lambda d: smf.mnlogit("level ~ x", d).fit(disp=0), 76),
    "PHReg": (lambda d: smf.phreg("time ~ x", d, status=d["event"]).fit(), 59),
    "lifelines Cox": (lambda d: survival(CoxPHFitter(), d), 59),
    "lifelines Cox with frequencies": (lambda d: survival(CoxPHFitter(), d, weights_col="n"), 179),
    "lifelines Cox with sampling weights": (
        lambda d: survival(CoxPHFitter(), d, weights_col="n", robust=True),
        59,
    ),
    "lifelines Weibull with frequencies": (lambda d: survival(WeibullAFTFitter(), d, weights_col="n"), 177),
    "lifelines Cox with clusters": (lambda d: survival(CoxPHFitter(), d, cluster_col="g"), 7),
    "lifelines intervals": (lambda d: WeibullFitter().fit_interval_censoring(d["time"], d["until"]), 58),
    "lifelines intervals with frequencies": (
        lambda d: WeibullAFTFitter().fit_interval_censoring(
            d[["time", "until", "x", "n"]], "time", "until", weights_col="n"
        ),
        177,
    ),
    "lifelines left censoring": (lambda d: WeibullFitter().fit_left_censoring(d["time"], d["event"]), 78),
    "PHReg with clusters": (lambda d: smf.phreg("time ~ x", d, status=d["event"]).fit(groups=d["g"]), 7),
    "GLM with an aliased term": (lambda d: smf.glm("y ~ x + I(2 * x)", d).fit(), 78),
    "GLM of counts in trials": (lambda d: smf.glm("level + I(n - level) ~ x", d, family=BINOMIAL).fit(), 238),
    "GLM of proportions": (
        lambda d: smf.glm("I(level / n) ~ x", d, family=BINOMIAL, var_weights=d["n"]).fit(),
        238,
    ),
    "ordinal GEE": (lambda d: smf.ordinal_gee("level ~ 0 + x", "g", d).fit(), 77),
    "conditional logit": (lambda d: smf.conditional_logit("event ~ 0 + x", d, groups=d["g"]).fit(), 71),
    "OLS without its data": (lambda d: without_data(smf.ols("y ~ x", d).fit()), 78),
    "Logit without its data": (lambda d: without_data(smf.logit("event ~ x", d).fit(disp=0)), 78),
    "GLM without its data": (lambda d: without_data(smf.glm("y ~ x", d, freq_weights=d["n"]).fit()), 238),
    "a pair": (lambda d: (1.0, 0.5), np.inf),
}


@pytest.mark.parametrize("name", OUTSIDE)
def test_an_outside_fit_brings_its_own(rng, name):
    analysis, expected = OUTSIDE[name]
    row = np.arange(80)
    data = pd.DataFrame({"x": rng.normal(size=80), "g": row // 10, "n": 3, "level": row % 3})
    data["y"] = rng.normal(size=80) + rng.normal(size=8)[data["g"]]
    data["time"], data["event"] = rng.exponential(size=80), (row % 4 > 0).astype(int)
    data["until"] = np.where(data["event"], data["time"] + 1, np.inf)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = analysis(data)
    assert lc.pool([fit, fit]).df_complete == expected


@pytest.mark.parametrize("df", [12.5, np.inf])
@pytest.mark.parametrize("model", [None, lc.GLM("y ~ x"), lambda d: smf.ols("y ~ x", d).fit()])
def test_they_can_be_given(imps, model, df):
    pooled = imps.fit(model, df_complete=df)
    pairs = lc.pool([(fit.params, fit.cov_params()) for fit in pooled.fits], df_complete=df)
    assert pooled.df_complete == df
    pd.testing.assert_frame_equal(pooled.table(), pairs.table())
    assert pooled.test(["Intercept", "x"]) == pairs.test(["Intercept", "x"])
    if not callable(model):
        predicted = pooled.predict(pd.DataFrame({"x": [0], "size": [0]}))
        np.testing.assert_allclose(predicted.iloc[0, 1:], pairs.conf_int().iloc[0])


@pytest.mark.parametrize("df", [0, -1, -np.inf, np.nan, "10"])
def test_a_bad_number_is_refused_before_anything_is_fitted(imps, df):
    for model in (None, lambda data: pytest.fail("It was fitted.")):
        with pytest.raises(lc.ModelError, match="df_complete must be"):
            imps.fit(model, df_complete=df)
