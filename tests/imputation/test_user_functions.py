"""A user's own function or estimator as a column's method."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LinearRegression

import lacunar as lc
from support import assert_as_if_complete, assert_completes, assert_within, punched

RUN = {"m": 3, "iterations": 2, "seed": 1}


def hot_deck(x, y, x_missing, rng):
    return y.iloc[rng.integers(len(y), size=len(x_missing))]


def by(function, column="Ozone", **options):
    return {"conditionals": {column: lc.Conditional(family=function, **options)}, **RUN}


def test_it_is_given_the_rows_and_its_values_fill_the_gaps_in_order(air):
    calls = []

    def from_the_wind(x, y, x_missing, rng):
        calls.append((x, y, x_missing, rng))
        return 2 * x_missing["Wind"]

    imps, gaps = lc.impute(air, **by(from_the_wind)), air["Ozone"].isna()
    np.testing.assert_array_equal(imps[2]["Ozone"][gaps], 2 * air["Wind"][gaps])
    x, y, x_missing, rng = calls[-1]
    assert list(x) == list(x_missing) == ["Solar.R", "Wind", "Temp", "Month", "Day"]
    np.testing.assert_array_equal(x["Temp"], air["Temp"][~gaps])
    np.testing.assert_array_equal(y, air["Ozone"][~gaps])
    assert x.notna().all().all()
    assert isinstance(rng, np.random.Generator)
    assert "the function from_the_wind on" in imps.plan


@pytest.mark.parametrize(
    "values",
    [
        pd.Categorical(["low", "high", "mid"], ["low", "mid", "high"], ordered=True),
        pd.array(["a", "b", "c"], dtype=object),
        pd.array([1, 5, 7], dtype="Int64"),
        pd.array([True, False, True], dtype="boolean"),
        pd.to_datetime(["2020-01-05", "2021-03-01", "1960-01-01"]),
        pd.to_timedelta([1, 2, 40], "D"),
        pd.array([datetime.date(2020, 1, day) for day in (1, 2, 9)], dtype=object),
    ],
    ids=lambda values: str(values.dtype),
)
@pytest.mark.parametrize("function", [hot_deck, RandomForestClassifier(3)], ids=["function", "estimator"])
def test_any_type_of_column_comes_and_goes_as_the_user_knows_it(rng, values, function):
    whole = pd.DataFrame({"x": pd.Series(values).repeat(30).reset_index(drop=True), "z": rng.normal(size=90)})
    data = punched(whole, rng, x=0.3)
    filled = lc.impute(data, **by(function, "x"))[0]
    assert_completes(data, filled)
    assert set(filled["x"]) <= set(whole["x"])


def test_under_a_model_it_reads_the_outcome_and_in_clusters_a_random_intercept(air):
    seen = set()

    def noting(x, *others):
        seen.update(x)
        return hot_deck(x, *others)

    with lc.errors.collected_warnings():
        lc.impute(air, lc.GLM("Temp ~ Ozone + Wind"), groups="Month", **by(noting))
    assert {"Temp", "Wind", "random intercept"} <= seen


@pytest.mark.parametrize(
    ("function", "options", "words"),
    [
        (lambda *_: 1 / 0, {}, "failed: ZeroDivisionError"),
        (lambda x, y: y, {}, "failed: TypeError"),
        (lambda *_: [1.0, 2.0], {}, r"shape \(2,\) for 37 gaps"),
        (lambda *_: None, {}, "gave None for 37 gaps"),
        (lambda *_: np.full(37, np.nan), {}, "gave nan. Each value must be a finite number"),
        (lambda *_: np.full(37, np.inf), {}, "gave inf"),
        (lambda *_: ["high"] * 37, {}, "gave 'high'"),
        (lambda *_: [-1.0] * 37, {"bounds": (0, None)}, r"gave -1.0.*within \(0.0, None\)"),
    ],
)
def test_a_fault_names_the_column(air, function, options, words):
    with pytest.raises(lc.LacunarError, match=f"For 'Ozone', the function <lambda> .*{words}"):
        lc.impute(air.astype({"Ozone": float}), **by(function, **options))
    # Nothing of the failure is left for the next call.
    assert len(lc.impute(air, **by(hot_deck))) == 3


@pytest.mark.parametrize(
    ("values", "given", "words"),
    [
        (["a", "b"], "c", "one of 'a'"),
        ([0.0, 1.0], 0.5, "one of 0"),
        (pd.array([1, 2, 3]), 1.5, "a whole number"),
    ],
)
def test_a_value_that_the_column_cannot_have_is_refused(rng, values, given, words):
    data = punched(pd.DataFrame({"x": pd.Series(values).repeat(20).reset_index(drop=True)}), rng, x=0.3)
    with pytest.raises(lc.DataError, match=f"For 'x'.*{words}"):
        lc.impute(
            data.assign(z=rng.normal(size=len(data))), **by(lambda x, y, new, _: [given] * len(new), "x")
        )


def test_what_is_no_method_or_cannot_hold_is_refused(air):
    for family, words in (
        (3, "a method's name"),
        (LinearRegression, "not its class"),
        ("function", "family"),
    ):
        with pytest.raises(lc.ModelError, match=words):
            lc.Conditional(family=family)
    with pytest.raises(lc.ModelError, match="'Ozone'"):
        lc.impute(air, **by(hot_deck, between=(0, 5)))
    text = air.assign(Ozone=pd.cut(air["Ozone"], 3, labels=list("abc"), ordered=False))
    with pytest.raises(lc.ModelError, match=r"'Ozone'.*needs a classifier"):
        lc.impute(text, **by(LinearRegression()))
    with pytest.raises(lc.ModelError, match="cannot shift the levels"):
        lc.impute(text, **by(hot_deck, delta=1))


def test_delta_is_added_and_threads_change_nothing(air):
    main, shifted = (
        lc.impute(air[["Ozone", "Wind"]], threads=threads, **by(hot_deck, delta=delta))
        for threads, delta in ((1, 0), (2, 3))
    )
    np.testing.assert_array_equal(shifted[1]["Ozone"] - main[1]["Ozone"], 3 * air["Ozone"].isna())


def test_a_saved_run_opens_whole_and_asks_for_the_function_only_to_go_on(air, tmp_path):
    imps, model = lc.impute(air, **by(hot_deck)), lc.GLM("Temp ~ Ozone")
    lc.save(imps, path := tmp_path / "run")
    opened = lc.load(path)
    pd.testing.assert_frame_equal(opened.fit(model).table(), imps.fit(model).table())
    assert opened.plan == imps.plan
    lc.save(opened, path)
    lc.report(opened, page := tmp_path / "report.html")
    assert "hot_deck" in page.read_text()
    for going_on in (lambda: opened.extend(m=1), lambda: opened.apply(air)):
        with pytest.raises(lc.ModelError, match=r"functions=\{'Ozone': ...\}"):
            going_on()
    opened = lc.load(path, functions={"Ozone": hot_deck})
    pd.testing.assert_frame_equal(opened.extend(m=1).to_long(), imps.extend(m=1).to_long())
    pd.testing.assert_frame_equal(opened.apply(air, seed=1)[0], imps.apply(air, seed=1)[0])
    with pytest.raises(lc.ModelError, match="did not impute 'Wind' by a function"):
        lc.load(path, functions={"Wind": hot_deck})


def test_new_rows_learn_from_the_runs_rows_alone(air):
    imps = lc.impute(air, **by(lambda x, y, new, _: np.full(len(new), float(len(y)))))
    assert set(imps.apply(air[:20].assign(Ozone=np.nan))[0]["Ozone"]) == {116}


def test_the_bootstrap_calls_it_and_stops_when_it_fails(air):
    calls, model = [], lc.GLM("Temp ~ Ozone")

    def tiring(*given):
        calls.append(None)
        return hot_deck(*given) if len(calls) < 100 else 1 / 0

    options = {"conditionals": by(tiring)["conditionals"], "iterations": 1, "seed": 1}
    assert lc.bootstrap(air, model, replicates=10, **options).replicates == 10
    with pytest.raises(lc.ModelError, match="tiring failed"):
        lc.bootstrap(air, model, replicates=200, **options)
    assert len(calls) == 100


def test_a_forest_keeps_a_curve_and_the_spread_about_it(rng):
    z = rng.uniform(-2, 2, 2000)
    whole, forest = pd.DataFrame({"z": z, "x": rng.normal(z**2, 0.5)}), RandomForestRegressor(10)
    data = punched(whole, rng, x=expit(z / 2))
    imps, gaps = lc.impute(data, **by(forest, "x") | {"m": 10, "iterations": 1}), data["x"].isna()
    residuals = np.array([(frame["x"] - z**2)[gaps] for frame in imps])
    assert_within(residuals.mean(), 0, 0.5 / np.sqrt((~gaps).sum()) * 1.5)
    # A forest's own noise adds to the spread, but never as much as ignoring the curve, which gives 1.8.
    assert 0.5 < residuals.std() < 0.9
    assert not hasattr(forest, "estimators_")


def test_a_noisy_estimator_weakens_no_slope(rng):
    whole = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["x", "z"]).assign(
        y=lambda d: rng.normal(d["x"] + d["z"])
    )
    imps = lc.impute(
        punched(whole, rng, x=0.4), **by(RandomForestRegressor(1), "x") | {"m": 10, "iterations": 1}
    )
    assert_as_if_complete(imps.fit(model := lc.GLM("y ~ x + z")), model.fit(whole))
