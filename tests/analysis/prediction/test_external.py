"""A frozen fit, judged on other rows."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

import lacunar as lc
from lacunar.analysis.prediction.measures import Censoring, mean
from support import answers, derivatives, expit

R = answers("prediction")
OLD, NEW, COLON = map(lc.datasets.load, ("rotterdam", "gbsg", "colon"))
TERMS = " ~ age + size + log(nodes) + log1p(pgr) + hormon"
LOGISTIC, COX = lc.GLM("status" + TERMS, "binomial"), lc.Cox("Surv(time, status)" + TERMS)
RUN = {"m": 5, "seed": 1, "threads": 1}
LINE = ["calibration_intercept", "calibration_slope"]


def errors(table, link=np.asarray):
    return (link(table["conf_high"]) - link(table["conf_low"])) / (2 * 1.959964)


def errors_of_shares(table):
    share = table["estimate"]
    return errors(table, lambda p: np.log(p / (1 - p))) * share * (1 - share)


def test_a_logistic_model_has_the_measures_of_rms():
    table, answer = lc.performance(NEW, fit=LOGISTIC.fit(OLD)), R["binary"]
    assert list(table.index) == ["auc", "brier", *LINE[::-1], "calibration_in_the_large"]
    assert_allclose(
        table["estimate"][1:], [answer[k] for k in ("Brier", "Slope", "Intercept", "large")], 1e-6
    )
    # rms rounds the predictions before it ranks them.
    assert_allclose(table.loc["auc", "estimate"], answer["C (ROC)"], 1e-4)
    assert_allclose(
        table.loc["auc", "estimate"], roc_auc_score(NEW["status"], LOGISTIC.fit(OLD).predict(NEW)["estimate"])
    )
    assert_allclose(errors_of_shares(table.loc["auc"]), answer["auc_se"], 1e-5)
    assert_allclose(errors(table.loc["calibration_slope"]), answer["slope_se"], 1e-4)


def test_a_linear_and_a_poisson_model_have_rs_measures():
    found, answer = lc.performance(NEW, fit=lc.GLM("log1p(er)" + TERMS).fit(OLD))["estimate"], R["linear"]
    assert_allclose(
        found, [answer["r_squared"], answer["rmse"], *answer["line"][::-1], answer["large"]], 1e-7
    )
    fit, answer = lc.GLM("status" + TERMS, "poisson", exposure="time").fit(OLD), R["poisson"]
    assert_allclose(
        lc.performance(NEW, fit=fit)["estimate"][1:], [*answer["line"][::-1], answer["large"]], 1e-5
    )


def test_a_cox_model_has_the_measures_of_survival_and_risk_regression():
    table, answer = lc.performance(NEW, fit=COX.fit(OLD), times=[730, 1825]), R["cox"]
    found = table["estimate"]
    assert_allclose(found[:3], [answer["concordance"], answer["slope"], answer["intercept"]], 1e-6)
    assert_allclose(errors_of_shares(table.loc["concordance"]), answer["concordance_se"], 1e-5)
    assert_allclose(found["observed_expected"], answer["ratio"], 1e-6)
    assert_allclose(found[["risk_intercept", "risk_slope"]].iloc[1::2], answer["line"], 1e-5)
    for name in ("auc", "brier"):
        assert table.loc[name, "time"].tolist() == [730, 1825]
        assert_allclose(found[name], answer[name], 1e-6)
        # R divides by n - 1, and treats tied times a little differently.
        assert_allclose(errors_of_shares(table.loc[name]), answer[f"{name}_se"], 5e-3)


def test_strata_keep_their_baselines():
    fit = lc.Cox(COX.formula, strata="meno").fit(OLD)
    assert_allclose(lc.performance(NEW, fit=fit)["estimate"], list(R["stratified"].values()), 1e-6)
    with pytest.raises(lc.DataError, match="never saw 2 in 'meno'"):
        lc.performance(NEW.assign(meno=2), fit=fit)


def test_competing_risks_have_rs_measures():
    mgus = lc.datasets.load("mgus").dropna(subset=["hgb", "mspike"])
    model = lc.CompetingRisks("Surv(time, cause) ~ age + hgb + mspike", censored="censored", ties="breslow")
    found = lc.performance(mgus[1::2], fit=model.fit(mgus[::2]), times=120)["estimate"]
    for cause, answer in R["competing"].items():
        names = [f"{cause}/{name}" for name in ("auc", "brier", "observed_expected")]
        assert_allclose(found[names], [answer["auc"], answer["brier"], answer["ratio"]], 1e-5)


def test_the_censoring_weights_influence_is_that_of_brute_force():
    rng = np.random.default_rng(1)
    exit, event, x = rng.integers(1, 9, 40).astype(float), rng.integers(0, 2, 40), rng.random(40)

    def measured(weights):
        censoring = Censoring(exit, event, weights, 5.0)
        return censoring.allowed_for(mean((censoring.happened - x) ** 2, censoring.weights))

    weights = rng.uniform(0.5, 2, 40)
    assert_allclose(measured(weights).influence, derivatives(lambda w: measured(w).value, weights), atol=1e-8)


def test_follow_up_that_ends_at_the_stated_time_leaves_its_rows_known():
    cut = NEW.assign(time=NEW["time"].clip(upper=1500.5), status=NEW["status"] * (NEW["time"] <= 1500))
    whole, ended = (
        lc.performance(rows, fit=COX.fit(OLD), times=1500.5)["estimate"][3:] for rows in (NEW, cut)
    )
    assert_allclose(ended, whole, 1e-9)


def test_weights_count_as_repeats_and_trials_as_rows():
    new = NEW.assign(w=1 + NEW.index % 3)
    repeated = new.loc[new.index.repeat(new["w"])]
    for model in (
        lc.GLM(LOGISTIC.formula, "binomial", weights="w"),
        lc.Cox(COX.formula, weights="w", ties="breslow"),
    ):
        fit, times = model.fit(OLD.assign(w=1.0)), 1000 if isinstance(model, lc.Cox) else None
        unweighted = lc.performance(repeated.drop(columns="w"), fit=fit, times=times)
        assert "no 'w'" in unweighted.attrs["notes"][0]
        assert_allclose(lc.performance(new, fit=fit, times=times)["estimate"], unweighted["estimate"], 1e-6)
    grouped = [
        rows.groupby(["size", "hormon"])["status"].agg(["sum", "count"]).reset_index() for rows in (OLD, NEW)
    ]
    counts = lc.GLM("cbind(sum, count - sum) ~ size + hormon", "binomial").fit(grouped[0])
    single = lc.GLM("status ~ size + hormon", "binomial").fit(OLD)
    assert_allclose(
        lc.performance(grouped[1], fit=counts)["estimate"], lc.performance(NEW, fit=single)["estimate"], 1e-6
    )


def test_start_stop_rows_and_a_subgroup_are_judged_as_their_own_fit_judges_them():
    heart = lc.datasets.load("heart")
    for data, model, where in [
        (heart, lc.Cox("Surv(start, stop, event) ~ age + surgery", id="id", ties="breslow"), None),
        (NEW, lc.Cox(COX.formula, ties="breslow", strata="meno"), "age > 45"),
    ]:
        fit = model.fit(data, where=where)
        table = lc.performance(data, fit=fit, where=where)
        assert_allclose(table.iloc[0]["estimate"], lc.performance(fit).iloc[0]["estimate"])
        assert_allclose(table["estimate"][1:], [1, 0], atol=1e-6)


def cohort(slope, rng, rows=1500):
    x, z = rng.normal(size=(2, rows))
    y = (rng.random(rows) < expit(slope * x)).astype(int)
    return pd.DataFrame({"y": y, "x": np.where(rng.random(rows) < 0.5, np.nan, x), "z": z})


@pytest.mark.parametrize("own_model", [True, False])
def test_the_outcome_of_new_rows_never_fills_their_gaps(own_model):
    rng, model = np.random.default_rng(1), lc.GLM("y ~ x + z", "binomial")
    imps, new = (
        lc.impute(cohort(3, rng), model if own_model else None, m=20, seed=1, threads=1),
        cohort(3, rng),
    )
    fit, blind = imps.fit(model), new.assign(y=np.nan)
    risks = np.mean([fit.predict(frame)["estimate"] for frame in imps.apply(blind, seed=2)], axis=0)
    table = lc.performance(imps.apply(new, seed=2), fit=fit)
    assert table.loc["brier", "estimate"] == pytest.approx(((new["y"] - risks) ** 2).mean())
    # Half the rows have nothing to go on. With x on every row, the score would be about 0.11.
    assert 0.16 < lc.performance(new, fit=fit).loc["brier", "estimate"] < 0.2
    own = lc.performance(lc.impute(new, model, **RUN), fit=fit)
    assert own.loc["brier", "estimate"] < 0.14
    assert "imputed with the outcome" in own.attrs["notes"][0]


def test_applied_rows_are_judged_by_the_runs_fit_or_else_it_says_so():
    rng = np.random.default_rng(1)
    imps = lc.impute(cohort(2, rng), lc.GLM("y ~ x + z", "binomial"), **RUN)
    applied = imps.apply(cohort(-2, rng), seed=1)
    assert lc.performance(applied).loc["auc", "estimate"] < 0.4
    assert lc.performance(applied, lc.GLM("y ~ x", "binomial")).loc["calibration_slope", "estimate"] < 0
    btheb = lc.datasets.load("btheb")
    imps = lc.impute(btheb[:240], lc.LinearMixed("bdi ~ month + bdi_pre", groups="id"), **RUN)
    with pytest.warns(lc.LacunarWarning, match="fitted again to the new rows"):
        lc.performance(imps.apply(btheb[240:], seed=1))


@pytest.mark.parametrize("absent", ["Lev", "Lev+5FU", "Obs"])
def test_rows_that_lack_a_level_keep_the_fits_coding(absent):
    model, rows = lc.GLM("status ~ rx + nodes", "binomial"), COLON.dropna().query("rx != @absent")
    imps = lc.impute(COLON, model, **RUN)
    brier = ((rows["status"] - imps.fit().predict(rows)["estimate"]) ** 2).mean()
    for source in (rows, imps.apply(rows), lc.impute(rows, model, **RUN)):
        assert lc.performance(source, fit=imps.fit()).loc["brier", "estimate"] == pytest.approx(brier)


def test_any_frame_and_any_form_of_the_fit_give_one_table():
    imps = lc.impute(COLON[::2], lc.Cox("Surv(time, status) ~ rx + nodes + differ"), **RUN)
    new = COLON[1::2].assign(status=lambda d: d["status"].mask(d.index % 50 == 1))
    table = lc.performance(new, fit=imps.fit(), times=1000)
    assert "Left out 19 rows with no outcome." in table.attrs["notes"]
    for rows in (pl.from_pandas(new), pa.Table.from_pandas(new), new[::-1]):
        assert_allclose(lc.performance(rows, lc.Predictor(imps), times=1000), table, 1e-7)
    assert "flatters" in lc.performance(imps, times=1000).attrs["notes"][0]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (NEW.drop(columns="status"), {}, "need their outcome"),
        (NEW.assign(status=NEW["status"] + 1), {}, "never saw 2 in 'status'"),
        (NEW.assign(time=-1), {}, "impossible on 686 rows"),
        (NEW.assign(size="huge"), {}, "never saw 'huge'"),
        (NEW.assign(nodes=0), {}, "infinite or undefined"),
        (NEW.drop(columns="age"), {}, "no column 'age'"),
        (NEW, {"times": 5000}, "No row is followed to the time 5000"),
        (NEW, {"times": 1}, "No row has had the event"),
        (NEW, {"model": COX}, "not both"),
    ],
)
def test_rows_that_cannot_be_judged_are_refused(rows, options, message):
    with pytest.raises(lc.LacunarError, match=message):
        lc.performance(rows, fit=COX.fit(OLD), **options)


def test_the_plots_points_are_each_groups_kaplan_meier_risk():
    fit = COX.fit(OLD)
    (axes,) = lc.plot.calibration(NEW, fit, times=1000, groups=3).axes
    risks = fit.predict(NEW, kind="risk", times=[1000])["estimate"].to_numpy()
    thirds = pd.qcut(risks, 3, labels=False)
    curves = [lc.kaplan_meier(NEW[thirds == k], "Surv(time, status) ~ 1", times=[1000]) for k in range(3)]
    assert_allclose(axes.lines[-1].get_xdata(), [risks[thirds == k].mean() for k in range(3)])
    assert_allclose(axes.lines[-1].get_ydata(), [1 - curve["estimate"].item() for curve in curves])


def test_the_plot_has_a_panel_for_each_cause_and_time_and_follows_a_true_model():
    model = lc.CompetingRisks("Surv(time, cause) ~ age + hgb", censored="censored")
    imps = lc.impute(lc.datasets.load("mgus"), model, m=2, seed=1, threads=1)
    assert [len(lc.plot.calibration(imps, times=times).axes) for times in (None, [60, 120])] == [2, 4]
    data = cohort(1, np.random.default_rng(1), 20_000).dropna()
    for family in ("binomial", "gaussian"):
        (axes,) = lc.plot.calibration(lc.GLM("y ~ x", family).fit(data)).axes
        assert_allclose(*axes.lines[1].get_xydata()[5:-5].T, atol=0.05)
