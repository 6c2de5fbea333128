"""Resampling first, and imputing afterwards."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lacunar as lc
import workers
from calls import CALLS
from lacunar.results.bootstrapped import Bootstrapped
from lacunar.results.layout import Layout
from support import DESIGN, ERRORS, SMC_MAY_MISFIT, assert_within, punched, sampled


def test_pooling_is_the_analysis_of_variance_by_hand():
    each = np.array([[1.0, 3.0], [4.0, 6.0], [7.0, 11.0]])[..., None]
    table = Bootstrapped(Layout("", ("a",)), each, np.inf, 1.0, 0, []).table().iloc[0]
    between, within = 2 * np.var([2, 5, 9], ddof=1), (2 + 2 + 8) / 3
    variance = 4 / 6 * between - within / 2
    df = variance**2 / ((4 / 6 * between) ** 2 / 2 + within**2 / (4 * 3))
    np.testing.assert_allclose(table[["estimate", "std_error", "df"]], [16 / 3, np.sqrt(variance), df])


def test_a_negative_estimate_of_variance_counts_as_zero():
    each = np.array([[1.0, 5.0], [5.0, 2.0], [2.0, 4.0]])[..., None]
    assert Bootstrapped(Layout("", ("a",)), each, np.inf, 1.0, 0, []).bse["a"] ** 2 == pytest.approx(
        14.5 / 3 / 6
    )


def assert_same_errors(fit, expected):
    assert_within(np.log(fit.bse / expected), 0, 1 / np.sqrt(2 * (fit.replicates - 1)))


def test_with_nothing_missing_it_gives_the_sandwich(colon, btheb):
    survey, visits = sampled(colon.dropna()), btheb.dropna()
    pairs = survey.assign(stratum=survey["psu"] // 2, w=survey["w"] * (1 + survey["psu"] // 2))
    for data, model in [
        (survey, lc.GLM("nodes ~ age", robust=True)),
        (visits, lc.GLM("bdi ~ month", cluster="id")),
        (pairs, lc.GLM("nodes ~ age", **DESIGN)),
        (pairs, lc.Cox("Surv(time, status) ~ age", **DESIGN)),
    ]:
        assert_same_errors(lc.bootstrap(data, model, replicates=1000, seed=1), model.fit(data).bse)


def test_with_gaps_it_gives_the_error_of_the_observed_mean(rng):
    """Imputing from nothing adds no information, so the answer is known."""
    data = punched(pd.DataFrame({"y": rng.normal(size=500)}), rng, y=0.6)
    fit = lc.bootstrap(data, lc.GLM("y ~ 1"), replicates=4000, seed=1)
    row = fit.table().iloc[0]
    assert_within(np.log(row["std_error"] / data["y"].sem()), 0, np.sqrt(0.5 * (1 / row["df"] - 1 / 499)))
    assert_within(row["estimate"], data["y"].mean(), row["mc_error"])


@SMC_MAY_MISFIT
def test_under_uneven_noise_it_gives_the_sandwich_of_the_observed_rows_and_rubins_rules_do_not(rng):
    """With only outcomes missing, imputing gives the observed rows' estimate, and so has its error."""
    x = rng.normal(size=2000)
    data = punched(pd.DataFrame({"x": x, "y": x + x**2 * rng.normal(size=len(x))}), rng, y=0.5)
    robust = lc.GLM("y ~ x", robust=True)
    observed = robust.fit(data, missing="drop")
    row = lc.bootstrap(data, lc.GLM("y ~ x"), method="smc", replicates=4000, seed=1).table().loc["x"]
    error = np.sqrt(0.5 / row["df"])
    assert_within(row["estimate"], observed.params["x"], row["mc_error"])
    assert_within(np.log(row["std_error"] / observed.bse["x"]), 0, error)
    assert (
        np.log(lc.impute(data, robust, method="smc", m=100, seed=1).fit().bse["x"] / observed.bse["x"])
        < -ERRORS * error
    )
    # Errors a seventh too small would cover 90% of the time.
    assert ERRORS * error < 1 / 7


@pytest.mark.parametrize("name", CALLS)
def test_every_kind_of_chain_gives_the_same_through_frames(name):
    """The core's own fits, against fits to the frames that a function gets."""
    call = CALLS[name]
    data, model = (*call.args, None)[:2]
    analysis = {
        "derived": lc.GLM("both ~ Wind + hot"),
        "chained": lc.ConditionalLogit("case ~ ob + duration", strata="set"),
        "normal": lc.Cox("Surv(time, status) ~ nodes + differ"),
        "glm": lc.GLM("log(Ozone) ~ Solar.R"),
        "trees": lc.GLM("nodes ~ age + differ"),
        "groups": lc.LinearMixed("meal.cal ~ age", groups="inst"),
        "mixture": lc.GLM("y ~ x"),
        # A function would place a spline's knots afresh in each sample.
        "parametric": lc.ParametricSurvival("Surv(time, status) ~ nodes + differ"),
    }.get(name, model)
    options = call.keywords | {"replicates": 20, "iterations": 8, "seed": 1}
    with lc.errors.collected_warnings():
        direct = lc.bootstrap(data, model, analysis=analysis, **options)
        if name == "chained":
            # A function does not say what to resample.
            assert "63 clusters of 'set'" in direct.notes[0]
            return
        through_frames = lc.bootstrap(data, model, analysis=analysis.fit, **options)
    if direct.replicates == through_frames.replicates:
        pd.testing.assert_frame_equal(direct.table(), through_frames.table(), rtol=1e-4)
    else:
        # Only the core knows which samples separate.
        assert np.isin(direct._each.round(4), through_frames._each.round(4)).mean() > 0.98
    assert direct.bse.gt(0).all()


def test_a_mixtures_classes_keep_their_numbers():
    call = CALLS["mixture"]
    fit, rubins = lc.bootstrap(*call.args, replicates=40, seed=1), lc.impute(*call.args, seed=1).fit()
    assert (np.abs(fit.params - rubins.params) < rubins.bse).all()


def test_a_function_sees_a_surveys_copies_and_rescaled_weights(colon):
    data, model = sampled(colon), lc.GLM("nodes ~ age", **DESIGN)
    direct = lc.bootstrap(data, model, replicates=20, seed=1)
    pd.testing.assert_frame_equal(
        direct.table(), lc.bootstrap(data, model, analysis=model.fit, replicates=20, seed=1).table()
    )
    counted = lc.bootstrap(
        data,
        model,
        analysis=lambda frame: frame["psu"].nunique() + frame["age"].mean() / 1e6,
        replicates=20,
        seed=1,
    )
    assert counted.params.item() == pytest.approx(24 - 5, abs=1e-3)


def test_threads_executors_and_libraries_do_not_change_it(air):
    for analysis in (lc.GLM("Ozone ~ Wind"), workers.mean_ozone):
        options = {"analysis": analysis, "replicates": 24, "seed": 3}
        table = pickle.loads(pickle.dumps(lc.bootstrap(air, threads=1, **options))).table()
        pd.testing.assert_frame_equal(
            table, lc.bootstrap(air, threads=3, **options).table(), check_exact=True
        )
        pd.testing.assert_frame_equal(table, lc.bootstrap(pl.from_pandas(air), **options).table())
        for executor in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, get_context("spawn"))):
            with executor:
                pd.testing.assert_frame_equal(table, lc.bootstrap(air, executor=executor, **options).table())
    first, second = (lc.bootstrap(air, lc.GLM("Ozone ~ Wind"), replicates=30) for _ in range(2))
    assert first.params.ne(second.params).all()
    assert lc.bootstrap(air, lc.GLM("Ozone ~ Wind"), replicates=30, seed=first.seed).params.equals(
        first.params
    )


def test_contrasts_tests_and_tables_of_estimates(colon):
    model, options = lc.GLM("nodes ~ rx + age"), {"replicates": 100, "seed": 1}
    fit = lc.bootstrap(colon, model, **options)
    marginal = lc.bootstrap(
        colon,
        model,
        analysis=lambda frame: lc.marginal(frame, "rx", model=model, at=["Obs", "Lev+5FU"]),
        **options,
    )
    np.testing.assert_allclose(fit.contrast("rx[T.Lev+5FU] - rx[T.Obs]"), marginal.table())
    assert fit.test("age").p_value == pytest.approx(fit.pvalues["age"])
    curves = lc.bootstrap(
        colon,
        analysis=lambda frame: lc.kaplan_meier(frame, "Surv(time, status) ~ sex", times=365),
        replicates=10,
    )
    assert curves.params.index.tolist() == ["0/365.0", "1/365.0"]


def test_a_level_seen_once_does_not_stop_it(air):
    data = air.assign(site=["rare"] + ["usual"] * 152)
    with pytest.warns(lc.LacunarWarning, match="Left out .* may be untypical"):
        fit = lc.bootstrap(data, lc.GLM("Ozone ~ Wind + site"), replicates=300, seed=1)
    assert abs(fit.replicates - 300 * (1 - np.exp(-1))) < ERRORS * np.sqrt(300 / 4)
    assert lc.bootstrap(data, analysis=lc.GLM("Ozone ~ Wind"), replicates=40, seed=1).replicates == 40


def test_the_bar_counts_samples(air, capsys):
    lc.bootstrap(air, lc.GLM("Ozone ~ Wind"), replicates=30, seed=1, progress=True)
    assert "30/30" in capsys.readouterr().err


def test_errors(air, btheb):
    def only_on_the_data(frame):
        return 1 / int(frame["Day"].tolist() == air["Day"].tolist())

    with pytest.raises(lc.DataError, match="failed with ZeroDivisionError"):
        lc.bootstrap(air, analysis=only_on_the_data, replicates=10)
    with pytest.raises(lc.ModelError, match="needs a model"):
        lc.bootstrap(air)
    with pytest.raises(lc.ModelError, match="m must be a whole number of at least 2"):
        lc.bootstrap(air, lc.GLM("Ozone ~ Wind"), m=1)
    with pytest.raises(lc.ModelError, match="cut across each other"):
        lc.bootstrap(btheb, groups="id", analysis=lc.GLM("bdi ~ 1", cluster="month"))
