"""`between=`: gaps that are known to lie within limits."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import assert_recovers, assert_within

N = 8000
RUN = {"m": 5, "iterations": 30, "seed": 1}
MODEL = lc.GLM("y ~ log(x) + z")


@pytest.fixture
def whole(rng):
    z = rng.normal(size=N)
    x = rng.lognormal(0.5 * z)
    return pd.DataFrame({"x": x, "z": z, "y": rng.normal(np.log(x) + z)})


def imputed(data, model, between, family=None, column="x", **options):
    conditionals = {column: lc.Conditional(family=family, between=between)}
    return lc.impute(data, model, conditionals=conditionals, **RUN | options)


@pytest.mark.parametrize("family", [None, "lognormal"])
@pytest.mark.parametrize("method", ["smc", "fcs"])
@pytest.mark.parametrize("side", ["below", "above"])
def test_a_detection_limit_or_top_code(whole, side, method, family):
    gaps, between = (whole["x"] < 0.5, (None, 0.5)) if side == "below" else (whole["x"] > 2, (2, None))
    data = whole.assign(x=whole["x"].mask(gaps))
    imps = imputed(data, MODEL, between, family, method=method)
    assert_recovers(imps.fit(), {"log(x)": 1, "z": 1}, rather_than={"log(x)": 0.85, "z": 0.85})
    mean = lc.GLM("log(x) ~ 1")
    assert_recovers(imps.fit(mean), {"Intercept": 0}, rather_than={"Intercept": np.log(data["x"]).mean()})
    assert all(frame["x"][gaps].between(between[0] or 1e-9, between[1] or 1e9).all() for frame in imps)
    assert f"between={imps._setup.request.conditionals['x'].between}" in imps.plan


@pytest.mark.parametrize("model", [MODEL, None])
@pytest.mark.parametrize("layout", ["censored rows", "every row", "an interval for every row"])
def test_limits_from_columns_with_ordinary_gaps_among_them(rng, whole, layout, model):
    limit = rng.choice([0.3, 0.8], N)
    ordinary = rng.random(N) < 0.15
    censored = (whole["x"] < limit) & ~ordinary
    data = whole.assign(x=whole["x"].mask(censored | ordinary), low=0.0)
    data["high"] = {
        "censored rows": np.where(censored, limit, np.nan),
        "every row": np.where(ordinary, np.nan, limit),
        "an interval for every row": np.where(censored, limit, data["x"].fillna(np.inf)),
    }[layout]
    if layout == "an interval for every row":
        data["low"] = data["x"].fillna(0)
    imps = imputed(data, model, ("low", "high"))
    for frame in imps:
        assert (frame["x"][censored] <= limit[censored]).all()
        assert frame["high"].equals(data["high"])
    assert_within(np.log(imps[0]["x"][ordinary]).mean(), 0, 1.12 * np.sqrt(1.5 / ordinary.sum()))
    assert_recovers(imps.fit(MODEL), {"log(x)": 1}, rather_than={"log(x)": 0.85})


@pytest.mark.parametrize("method", ["smc", "fcs"])
@pytest.mark.parametrize("outcome", ["y", "log(w)", "I(z - y)"])
def test_a_censored_outcome_gives_the_tobit_estimate(whole, outcome, method):
    whole = whole.assign(w=np.exp(whole["y"]))
    column, limit = ("w", 1.0) if "w" in outcome else ("y", 0.0)
    data = whole.assign(**{column: whole[column].mask(whole[column] < limit)})
    imps = imputed(data, lc.GLM(f"{outcome} ~ log(x) + z"), (None, limit), column=column, method=method)
    slope = -1 if "-" in outcome else 1
    assert_recovers(imps.fit(), {"log(x)": slope}, rather_than={"log(x)": 0.85 * slope})
    assert (imps[0][column][data[column].isna()] <= limit).all()


@pytest.mark.parametrize("family", [None, "poisson"])
def test_top_coded_counts_stay_whole(rng, family):
    visits = rng.poisson(4, N)
    data = pd.DataFrame({"x": pd.array(visits, "Int16"), "y": rng.normal(0.3 * visits)})
    data["x"] = data["x"].mask(data["x"] >= 7)
    imps = imputed(data, lc.GLM("y ~ x"), (6.5, None), family)
    assert imps[0]["x"].dtype == "Int16"
    assert imps[0]["x"][visits >= 7].min() == 7
    assert_recovers(imps.fit(), {"x": 0.3}, rather_than={"x": 0.26})


def test_a_limit_at_the_recording_step(whole):
    data = whole.assign(x=whole["x"].round(1).mask(whole["x"] < 0.1))
    values = imputed(data, MODEL, (None, 0.1))[0]["x"][data["x"].isna()]
    assert ((values > 0) & (values < 0.1)).all()


def test_a_subjects_limit_on_any_row_holds_for_all(rng):
    code = np.arange(900) // 3
    x = rng.normal(size=300)[code]
    data = pd.DataFrame({"id": code, "x": np.where(x < -0.5, np.nan, x), "y": rng.normal(x)})
    data["high"] = np.where((x < -0.5) & (np.arange(900) % 3 == 2), -0.5, np.nan)
    frame = imputed(data, lc.LinearMixed("y ~ x", groups="id"), (None, "high"))[0]
    assert (frame["x"][x < -0.5] <= -0.5).all()
    assert (frame.groupby("id")["x"].nunique() == 1).all()


def test_a_run_with_limits_is_saved_and_goes_on(whole, tmp_path):
    data = whole[:500].assign(x=lambda d: d["x"].mask(d["x"] < 0.5), high=0.5)
    imps = imputed(data, MODEL, (0, "high"), iterations=4)
    lc.save(imps, tmp_path / "run.lacunar")
    longer = lc.load(tmp_path / "run.lacunar").extend(iterations=3)
    pd.testing.assert_frame_equal(longer[1], imputed(data, MODEL, (0, "high"), iterations=7)[1])


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"low": {"c": 9.0, "e": 9.0}}, {}, r"On 2 rows \('c' and 'e'\), the lower limit for 'x' is above"),
        ({"high": {"a": 0.5}}, {}, r"On 1 row \('a'\), the observed 'x' is above its limit 'high'"),
        ({"low": {"b": 7.0}}, {}, r"On 1 row \('b'\), the observed 'x' is below its limit 'low'"),
        (
            {"high": {"c": 0.2}},
            {"bounds": (0.5, None)},
            r"On 1 row \('c'\), the limits for 'x' hold no value",
        ),
        (
            {"high": {"c": -1.0}, "low": {"c": -2.0}},
            {"family": "lognormal"},
            r"On 1 row \('c'\), the limits for 'x' hold no value",
        ),
        ({}, {"family": "pmm"}, "between= does not apply"),
        ({}, {"family": "ordinal"}, "between= does not apply"),
        ({}, {"between": ("low", "hihg")}, "high"),
        ({}, {"between": ("x", None)}, "names that column itself"),
        ({}, {"between": (3, 1)}, "leaves no room"),
        ({}, {"between": 3}, "must be a pair"),
    ],
)
def test_limits_that_cannot_hold_are_named(changes, options, message):
    data = pd.DataFrame(
        {"x": [1.5, 2.5, np.nan, 4.25, np.nan, 3.0, 1.0], "y": np.arange(7.0)}, list("abcdefg")
    )
    data = data.assign(low=0.0, high=np.where(data["x"].isna(), 5.0, np.nan))
    for name, cells in changes.items():
        data.loc[list(cells), name] = list(cells.values())
    with pytest.raises(lc.LacunarError, match=message):
        lc.impute(data, conditionals={"x": lc.Conditional(**{"between": ("low", "high")} | options)})
