"""Sorting, recoding or weighing imputations changes no answer that it should not."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc

pytestmark = pytest.mark.filterwarnings("ignore::lacunar.LacunarWarning")
N = 300


def _cohort(seed=0, gaps=True):
    rng = np.random.default_rng(seed)
    x, t = rng.normal(size=N), rng.integers(2, size=N)
    data = pd.DataFrame({"x": x, "t": t, "g": rng.choice(list("abc"), N), "w": rng.uniform(0.5, 3, N)})
    data = data.assign(y=x + t + x**2 / 2 + rng.normal(size=N), time=rng.exponential(size=N) + 0.01)
    data = data.assign(cause=rng.choice(["censored", "death", "relapse"], N), psu=np.arange(N) // 10)
    data["status"] = 1 + (data["cause"] != "censored")
    if gaps:
        data[["x", "g"]] = data[["x", "g"]].mask(rng.random((N, 2)) < 0.25)
    return data


def _impute(model, data=None, **options):
    return lc.impute(_cohort() if data is None else data, model, m=3, iterations=3, seed=1, **options)


def _counts(source, columns=("x", "g", "y")):
    table = lc.describe(source, by="t", columns=list(columns))
    return table[["missing", "observed", "estimate", "std_error"]].to_numpy(float)


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("by", ["x", "y"])
def test_gaps_are_traced_through_a_sort_that_loses_the_labels(library, by):
    data = _cohort() if library == "pandas" else pytest.importorskip("polars").from_pandas(_cohort())
    imps = _impute(model := lc.GLM("y ~ bs(x, df=4) + t + g"), data)
    ordered = imps.map(lambda d: d.sort_values(by, ignore_index=True) if library == "pandas" else d.sort(by))
    np.testing.assert_allclose(_counts(ordered), _counts(imps))
    np.testing.assert_allclose(ordered.fit(model).params, imps.fit().params)
    if by == "x":
        with pytest.raises(lc.ModelError, match="differ in their rows"):
            _ = ordered.data
        with pytest.raises(lc.ModelError, match="differ in their rows"):
            imps.fit().predict(ordered)


def test_gaps_are_traced_among_equal_rows_and_a_recoding_is_no_sort():
    data = _cohort()[["t", "g", "status"]]
    imps = _impute(None, data)
    ordered = imps.map(lambda d: d.sort_values("g", ignore_index=True))
    np.testing.assert_allclose(_counts(ordered, ["g"]), _counts(imps, ["g"]))
    flipped = imps.map(lambda d: d.assign(status=3 - d["status"]))
    np.testing.assert_allclose(_counts(flipped, ["g"]), _counts(imps, ["g"]))


def test_incidence_follows_the_labels_of_events():
    imps = _impute(lc.CompetingRisks("Surv(time, cause) ~ x + t", censored="censored"))
    order = ["relapse", "censored", "death"]
    recoded = imps.map(lambda d: d.assign(cause=pd.Categorical(d["cause"], order)))
    np.testing.assert_allclose(lc.incidence(recoded), lc.incidence(imps))
    events = lc.incidence(imps.map(lambda d: d[d["cause"] != "death"]))["events"]
    assert events.tolist() == [0, (_cohort()["cause"] == "relapse").sum()]
    with pytest.raises(lc.DataError, match="never saw"):
        lc.incidence(imps.map(lambda d: d.assign(cause=d["cause"].str.upper())))


def test_incidence_refuses_events_with_new_codes():
    imps = _impute(lc.Cox("Surv(time, status) ~ x + t"))
    with pytest.raises(lc.DataError, match="Keep its codes"):
        lc.incidence(imps.map(lambda d: d.assign(status=d["status"] - 1)))


@pytest.mark.parametrize("formula", ["x / w", "exp(x)", "x * (g == 'b') * w"])
def test_derived_columns_follow_after_map_and_weigh(formula):
    imps = _impute(lc.GLM("y ~ x + q + w + t + g"), derived={"q": formula})
    changed = imps.map(lambda d: d.assign(g=pd.Categorical(d["g"], list("cab"))))
    for source in (changed, lc.weigh(imps, "t ~ x")):
        weights = None if source is changed else "weight"
        written = lc.GLM(f"y ~ x + I({formula}) + w + t + g", weights=weights)
        np.testing.assert_allclose(
            lc.marginal(source, "x")["estimate"], lc.marginal(source, "x", model=written)["estimate"], 1e-6
        )


def test_a_derived_column_that_map_replaced_does_not_follow():
    imps = _impute(lc.GLM("y ~ x + q + w"), derived={"q": "x / w"})
    replaced = imps.map(lambda d: d.assign(q=d["time"]))
    assert lc.marginal(replaced, "x")["estimate"].item() == pytest.approx(replaced.fit().params["x"])


def test_a_square_is_followed_with_each_data_sets_own_centre():
    imps = _impute(lc.GLM("y ~ x + I(x^2)"))
    centred = imps.map(lambda d: d.assign(q=((d["x"] - d["x"].mean()) / d["x"].std()) ** 2))
    found = lc.marginal(centred, "x", at=[0, 2], model=lc.GLM("y ~ x + q"))
    np.testing.assert_allclose(found, lc.marginal(imps, "x", at=[0, 2]), 1e-6)


def test_naming_the_weights_keeps_the_clusters():
    imps = _impute(lc.GLM("y ~ x + t", weights="w", cluster="psu"))
    weighted, formula = lc.weigh(imps, "t ~ x"), "Surv(time, status) ~ t"
    expected = lc.restricted_mean(weighted, formula, 1)
    np.testing.assert_allclose(lc.restricted_mean(weighted, formula, 1, weights="weight"), expected)
    np.testing.assert_allclose(lc.restricted_mean(lc.weigh(imps, "t ~ x", weights="w"), formula, 1), expected)
    assert "ignores 'psu'" in " ".join(weighted.fit(lc.GLM("y ~ t", weights="weight")).notes)
    assert "ignores" not in " ".join(weighted.fit().notes)


def _intervals(data):
    early = data.assign(start=0.0, time=data["time"].clip(upper=0.5))
    early.loc[data["time"] > 0.5, "status"] = 1
    return pd.concat([early, data[data["time"] > 0.5].assign(start=0.5)], ignore_index=True)


def test_start_stop_rows_are_weighed_before_they_are_split():
    data = _cohort(gaps=False).assign(id=np.arange(N))
    model = lc.Cox("Surv(start, time, status) ~ t", id="id", weights="weight")
    with pytest.raises(lc.ModelError, match="one row for each 'id'"):
        lc.weigh(_intervals(data), "t ~ x").fit(model)
    imps = _impute(
        lc.Cox("Surv(start, time, status) ~ t + x", id="id"), _intervals(_cohort().assign(id=np.arange(N)))
    )
    with pytest.raises(lc.ModelError, match="one row for each 'id'"):
        lc.weigh(imps, "t ~ x")
    weighted = lc.weigh(data, "t ~ x")
    whole = weighted.fit(lc.Cox("Surv(time, status) ~ t", weights="weight"))
    np.testing.assert_allclose(weighted.map(_intervals).fit(model).params, whole.params)


def test_counts_are_not_judged_without_their_exposure():
    data = _cohort(gaps=False)
    fit = lc.GLM("psu ~ x", "poisson", exposure="w").fit(data)
    with pytest.raises(lc.DataError, match="need 'w'"):
        lc.performance(data.drop(columns="w"), fit=fit)


def test_changed_new_rows_are_not_refitted_or_flattered_in_silence():
    imps = _impute(lc.GLM("y ~ x + t"))
    new = imps.apply(_cohort(1)).map(lambda d: d)
    with pytest.warns(lc.LacunarWarning, match="no external validation"):
        lc.performance(new)
    with pytest.warns(lc.LacunarWarning, match="help of their outcome"):
        imps.fit().predict(new)
    with pytest.raises(lc.ModelError, match="cannot carry a fit from map"):
        lc.performance(_cohort(1), fit=imps.map(lambda d: d).fit())


def test_a_frozen_fit_warns_of_an_empty_cell():
    data = _cohort(gaps=False)
    fit = lc.GLM("y ~ g * t").fit(seen := data[(data["g"] != "a") | (data["t"] == 0)])
    for call in (lambda: lc.Predictor(seen, fit), lambda: lc.performance(data, fit=fit)):
        with pytest.warns(lc.LacunarWarning, match="which counts as zero"):
            call()


def test_sensitivity_says_that_a_function_gets_no_design():
    model, options = lc.GLM("y ~ x", weights="w"), {"term": "delta", "m": 2, "iterations": 2, "seed": 1}
    shifts = lc.sensitivity(_cohort(), model, "x", [0], analysis=lc.GLM("y ~ x").fit, **options)
    assert "uses 'w' only by name" in " ".join(shifts.attrs["notes"])


@pytest.mark.parametrize(
    ("ties", "step", "is_noted"), [("efron", 1, True), ("breslow", 1, False), ("efron", 1e-4, False)]
)
def test_coarse_times_that_lower_the_calibration_intercept_are_noted(ties, step, is_noted):
    data = _cohort(gaps=False)
    data["time"] = np.ceil(data["time"] / step)
    table = lc.performance(data, fit=lc.Cox("Surv(time, status) ~ x", ties=ties).fit(data))
    assert (table.loc["calibration_intercept", "estimate"] < -0.02) == is_noted
    assert ("are tied" in " ".join(table.attrs["notes"])) == is_noted
