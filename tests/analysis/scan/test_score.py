import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lacunar as lc
from genome.cohorts import COX, EXAMINED, LOGISTIC, ancestries, cohort
from support import ERRORS, assert_within, expit, punched


def scored(data, model, markers, m=2, refit=0, **options):
    return lc.scan(lc.impute(data, model, m=m, seed=1, **options), markers, method="score", refit=refit)


def null_markers(rng, frequencies, count):
    return (rng.random((2, count, len(frequencies)), np.float32) < frequencies).sum(axis=0, dtype=np.int8).T


def assert_nominal(p, levels):
    for level in levels:
        assert_within((p < level).mean(), level, np.sqrt(level * (1 - level) / len(p)))


def test_a_linear_models_estimate_is_least_squares(rng):
    data = pd.DataFrame({"x": rng.lognormal(size=1100), "site": rng.choice(list("abc"), 1100)})
    markers = pd.DataFrame({"g": rng.binomial(2, expit(data["x"] - 2)), "level": rng.normal(50, 9, 1100)})
    data["y"] = data["x"] + 0.2 * markers["g"] + rng.normal(size=1100)
    found = scored(data, lc.GLM("y ~ 0 + x + site"), markers)
    for name in markers:
        fit = lc.GLM(f"y ~ x + site + {name}").fit(data.join(markers))
        assert found.loc[name, "estimate"] == pytest.approx(fit.params[name], rel=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        lc.Cox("Surv(time, event) ~ z"),
        lc.Cox("Surv(time, event) ~ 1"),
        lc.Cox("Surv(rounded, event) ~ z"),
        lc.Cox("Surv(rounded, event) ~ z", ties="breslow"),
        lc.Cox("Surv(time, event) ~ z", strata="site", entry="entry"),
        lc.Cox("Surv(time, event) ~ z", strata="family"),
        lc.GLM("event ~ z", "binomial"),
        lc.GLM("event ~ z", "poisson", exposure="time"),
    ],
    ids=repr,
)
def test_with_no_gaps_an_estimate_is_near_the_full_fit(rng, model):
    rows = 30_000
    marker = rng.binomial(2, 0.2, rows)
    data = cohort(rng, rows, 0.3, 0.25 * marker).complete.assign(marker=marker)
    data = data.assign(
        rounded=np.ceil(4 * data["time"]), site=np.arange(rows) % 5, family=np.arange(rows) // 4
    )
    data["entry"] = data["time"] - rng.exponential(size=rows)
    found = scored(data, model, marker).iloc[0]
    fit = type(model)(**vars(model) | {"formula": f"{model.formula} + marker"}).fit(data)
    # The promise is 5%, and there is no Monte Carlo error between two estimates from the same data.
    assert found["estimate"] == pytest.approx(fit.params["marker"], rel=0.05)


@pytest.mark.parametrize("wrong", [None, "event", "examination"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (COX, {"conditionals": EXAMINED}),
        (LOGISTIC, {"conditionals": EXAMINED, "method": "fcs"}),
        (LOGISTIC, {"auxiliary": ["q", "symptom"], "iterations": 8}),
    ],
    ids=["cox", "logistic", "auxiliaries"],
)
def test_either_model_may_be_wrong(rng, model, options, wrong):
    marker = rng.binomial(2, 0.3, 400_000)
    complete, data = cohort(rng, len(marker), 0.2, 0.3 * marker, wrong)
    found, whole = scored(data, model, marker, **options).iloc[0], scored(complete, model, marker).iloc[0]
    error = np.sqrt(found["std_error"] ** 2 - whole["std_error"] ** 2)
    # Imputations without the marker lose a quarter of its effect.
    assert ERRORS * error < 0.25 * whole["estimate"]
    assert_within(found["estimate"], whole["estimate"], error)


@pytest.mark.parametrize(
    "model", [COX, LOGISTIC, lc.GLM("y ~ z + ancestry")], ids=["cox", "logistic", "linear"]
)
def test_gaps_in_a_strong_covariate_do_not_shrink_the_estimate(rng, model):
    marker = rng.binomial(2, 0.3, 60_000)
    complete = cohort(rng, len(marker), 0.4, 0.3 * marker).complete
    complete["y"] = 2 * complete["z"] + 0.3 * marker + rng.normal(size=len(marker))
    found = scored(punched(complete, rng, z=0.5), model, marker, m=5, iterations=8).iloc[0]
    whole = scored(complete, model, marker).iloc[0]
    assert_within(
        found["estimate"], whole["estimate"], np.sqrt(found["std_error"] ** 2 - whole["std_error"] ** 2)
    )


def test_a_numeric_outcome_with_gaps(rng):
    x, marker = rng.normal(size=20_000), rng.binomial(2, 0.3, 20_000)
    data = punched(pd.DataFrame({"x": x, "y": x + 0.3 * marker + rng.normal(size=len(x))}), rng, y=expit(x))
    found = scored(data, lc.GLM("y ~ x"), marker).iloc[0]
    assert ERRORS * found["std_error"] < 0.15
    assert_within(found["estimate"], 0.3, found["std_error"])


@pytest.mark.parametrize(("rate", "frequency"), [(0.02, 0.01), (0.1, 0.3), (0.5, 0.01)])
@pytest.mark.parametrize("follows_ancestry", [False, True])
def test_null_markers_are_rejected_at_the_nominal_rate(rng, rate, frequency, follows_ancestry):
    """Each cohort has its own steps in a rare marker's p-values, so several are needed."""
    frequencies = frequency * (0.2 + 1.6 * ancestries(2000) if follows_ancestry else np.ones(2000))
    markers = null_markers(rng, frequencies, 5000)
    scans = [scored(cohort(rng, 2000, rate).data, COX, markers, conditionals=EXAMINED) for _ in range(10)]
    assert_nominal(pd.concat(scans)["p_value"], [1e-3, 3e-4])


def test_null_markers_of_a_skewed_uneven_outcome(rng):
    share = ancestries(2000)
    data = pd.DataFrame({"share": share, "y": np.exp(1.5 * share) * rng.exponential(size=2000)})
    markers = null_markers(rng, 0.01 + 0.2 * share, 30_000)
    assert_nominal(scored(data, lc.GLM("y ~ share"), markers)["p_value"], [0.05, 1e-3])


def test_a_marker_that_only_raises_false_alarms_has_no_effect(rng):
    marker, data = rng.binomial(2, 0.3, 100_000), cohort(rng, 100_000, 0.1).complete
    data["q"] = 1 * ((data["event"] == 1) | (rng.random(len(data)) < 0.1 + 0.3 * marker))
    data["event"] = data["event"].mask((data["q"] == 1) & (rng.random(len(data)) < 0.5))
    imps = lc.impute(data, COX, conditionals=EXAMINED, m=2, seed=1)
    assert abs(lc.scan(imps, marker, method="score", refit=0)["statistic"].item()) < ERRORS
    with pytest.warns(lc.LacunarWarning, match='too near zero.*method="score"'):
        assert lc.scan(imps, marker)["statistic"].item() > ERRORS


def test_markers_with_no_test_get_a_status(rng):
    data = cohort(rng, 500, 0.3).data
    columns = {
        "monomorphic": np.ones(500),
        "collinear": 3 * data["z"] - data["ancestry"],
        "rare": 2.0 - (np.arange(500) < 4),
        "ok": rng.binomial(2, 0.3, 500),
    }
    found = scored(data, COX, pd.DataFrame(columns), conditionals=EXAMINED)
    assert found["status"].tolist() == list(columns)
    assert found["p_value"].isna().tolist() == [True, True, True, False]
    assert found.loc["rare", ["allele_frequency", "minor_allele_count"]].tolist() == [0.996, 4]
    assert np.isnan(found.loc["collinear", "allele_frequency"])


def test_the_other_allele_changes_only_the_sign(rng):
    data, markers = cohort(rng, 1000, 0.1).data, null_markers(rng, np.full(1000, 0.03), 300)
    one, other = (scored(data, COX, calls, conditionals=EXAMINED) for calls in (markers, 2 - markers))
    np.testing.assert_allclose(one["estimate"], -other["estimate"], rtol=1e-8)
    np.testing.assert_allclose(one["p_value"], other["p_value"], rtol=1e-6)
    np.testing.assert_allclose(one["p_value"], 2 * stats.norm.sf(abs(one["estimate"] / one["std_error"])))


def test_a_hit_is_refitted_and_keeps_its_p_value(rng):
    markers = pd.DataFrame(rng.binomial(2, 0.3, (3000, 4)), columns=list("abcd"))
    data = cohort(rng, 3000, 0.3, 0.6 * markers["c"].to_numpy()).data
    plain, found = (
        scored(data, COX, markers, m=5, refit=refit, conditionals=EXAMINED) for refit in (0, 1e-5)
    )
    assert found["refitted"].tolist() == [False, False, True, False]
    pd.testing.assert_series_equal(found["p_value"], plain["p_value"])
    pd.testing.assert_frame_equal(found.drop("c"), plain.drop("c"))
    examined = lc.Conditional(f"{EXAMINED['event'].predictors} + c", where="q == 1", otherwise=0)
    imps = lc.impute(
        data.join(markers), lc.Cox(f"{COX.formula} + c"), conditionals={"event": examined}, m=5, seed=1
    )
    shown = ["estimate", "std_error", "conf_low", "conf_high", "fmi"]
    np.testing.assert_allclose(found.loc["c", shown].astype(float), imps.fit().table().loc["c", shown])


def test_an_outcome_that_is_shifted_is_taken_as_imputed(rng):
    shifted = {"event": lc.Conditional("z + symptom", where="q == 1", otherwise=0, delta=-1)}
    found = scored(cohort(rng, 500, 0.3).data, COX, rng.binomial(2, 0.3, 500), m=5, conditionals=shifted)
    assert "taken as imputed" in found.attrs["notes"][0]


def test_threads_change_nothing(rng):
    imps = lc.impute(cohort(rng, 700, 0.3).data, COX, conditionals=EXAMINED, m=2, seed=1)
    markers = null_markers(rng, np.full(700, 0.1), 203)
    one, two = (lc.scan(imps, markers, method="score", threads=threads) for threads in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (LOGISTIC, {}, 'For a GLM, use method="score"'),
        (None, {"method": "score"}, "made with an lc.Cox model or an lc.GLM"),
        (lc.GLM("time ~ 0 + z"), {"method": "score"}, "needs a model with an intercept"),
        (COX, {"method": "scores"}, "method"),
        (COX, {"method": "score", "refit": 5}, "refit must be a p-value"),
    ],
)
def test_mistakes_are_named(rng, model, options, message):
    imps = lc.impute(cohort(rng, 300, 0.3).data.drop(columns=["id", "q"]), model, m=2, seed=1)
    with pytest.raises(lc.ModelError, match=message):
        lc.scan(imps, np.ones(300), **options)
