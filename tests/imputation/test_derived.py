"""Columns that `derived=` states."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import lacunar as lc
from support import (
    SMC_MAY_MISFIT,
    assert_completes,
    assert_recovers,
    assert_within,
    expit,
    largest_inflation,
    punched,
)

BMI = {"bmi": "weight / (height / 100)^2"}


def bmi(frame):
    return frame["weight"] / (frame["height"] / 100) ** 2


def bodies(rng, n=400):
    height = rng.normal(170, 9, n)
    data = pd.DataFrame({"height": height, "weight": rng.lognormal(3.2, 0.17, n) * (height / 100) ** 2})
    return data.assign(z=rng.normal(size=n), y=0.2 * bmi(data) - 5 + rng.normal(size=n))


def every_outcome(rng, n=400):
    data = bodies(rng, n)
    risk = 0.1 * (bmi(data) - 25)
    onset = np.where(rng.random(n) < 0.7, rng.exponential(np.exp(-risk)).clip(max=3), np.inf)
    end = rng.uniform(0.5, 8, n)
    data = data.assign(
        time=np.minimum(onset, end), event=1 * (onset <= end), sick=1 * (rng.logistic(risk) > 0)
    )
    data = data.assign(set=np.arange(n) // 4, case=1 * (np.arange(n) % 4 == 0), age=np.arange(n) // 4 % 17)
    return data.assign(two=data["y"] + 6 * (rng.random(n) < 0.5))


MODELS = {
    "none": None,
    "linear": lc.GLM("y ~ bmi + z"),
    "spline": lc.GLM("sick ~ bs(bmi, df=3)", "binomial"),
    "cox": lc.Cox("Surv(time, event) ~ log(bmi) + z"),
    "cure": lc.Cure("Surv(time, event) ~ bmi"),
    "mixed": lc.LinearMixed("y ~ bmi + z", groups="set"),
    "mixture": lc.Mixture("two ~ bmi"),
    "by set": lc.ConditionalLogit("case ~ bmi", strata="set"),
    "by matching": lc.ConditionalLogit("case ~ bmi", strata="set", matching=["age"]),
}
EVERY_CALL = [
    (name, method)
    for name, model in MODELS.items()
    for method in (model._methods if model else ("fcs", "normal", "latent_normal"))
]


@pytest.mark.filterwarnings("ignore:For matched sets")
@pytest.mark.parametrize(("name", "method"), EVERY_CALL)
@pytest.mark.parametrize("given", [False, True], ids=["appended", "given"])
def test_every_model_and_method_keeps_the_identity(rng, tmp_path, name, method, given):
    data = every_outcome(rng).drop(index=[5, 10])
    if given:
        data = punched(data.assign(bmi=bmi(data)), rng, bmi=0.5)
    data = punched(data, rng, weight=0.25, height=0.25)
    imps = lc.impute(data, MODELS[name], method=method, derived=BMI, m=2, iterations=4, seed=1)
    assert f"derived as {BMI['bmi']}" in imps.plan
    lc.save(imps, tmp_path / "run")
    loaded = lc.load(tmp_path / "run")
    for done in (imps[1], loaded.extend(iterations=1)[0]):
        assert_completes(data, done[data.columns], ["height", "weight", "bmi"])
        np.testing.assert_allclose(done["bmi"], bmi(done), rtol=1e-9)
    pd.testing.assert_frame_equal(loaded[1], imps[1])
    assert loaded.notes == imps.notes
    if MODELS[name]:
        assert imps.fit().fits[1].loglik == pytest.approx(MODELS[name].fit(imps[1]).loglik)
        pd.testing.assert_frame_equal(loaded.fit().table(), imps.fit().table())


@SMC_MAY_MISFIT
def test_a_ratio_in_the_model_is_unbiased_when_gaps_follow_the_outcome(rng):
    whole = bodies(rng, 12_000)
    whole["y"] += 0.02 * (bmi(whole) - 25) ** 2
    data = punched(whole, rng, weight=expit(whole["y"] - 1), height=0.2)
    model = lc.GLM("y ~ bmi + I((bmi - 25)^2)")
    fit = lc.impute(data, model, method="smc", derived=BMI, m=8, iterations=25, seed=1).fit()
    truth = {"bmi": 0.2, "I((bmi - 25)^2)": 0.02}
    assert_recovers(
        fit, dict(zip(fit.params.index[1:], truth.values(), strict=True)), rather_than=[0.17, 0.015]
    )


def test_it_predicts_others_but_not_its_inputs(rng):
    data = punched(bodies(rng), rng, weight=0.2, y=0.2)
    predictors = lc.impute(data, derived=BMI, m=2, seed=1).summary()["predictors"]
    assert "bmi" in predictors["y"]
    assert "bmi" not in predictors["weight"]
    assert predictors["bmi"] == ["weight", "height"]


def test_one_derived_from_another_in_any_order(rng):
    data = punched(bodies(rng), rng, weight=0.3)
    imps = lc.impute(data, lc.GLM("y ~ obese"), derived={"obese": "bmi >= 30", **BMI}, m=2, seed=1)
    assert list(imps[0].columns) == [*data.columns, "bmi", "obese"]
    assert (imps[0]["obese"] == (bmi(imps[0]) >= 30)).all()
    assert "bmi" not in data


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_other_frames_gain_the_column(rng, convert):
    data = convert(punched(bodies(rng), rng, weight=0.3))
    done = lc.impute(data, derived=BMI, m=2, seed=1)[0]
    assert type(done) is type(data)
    np.testing.assert_allclose(done.to_pandas()["bmi"], bmi(done.to_pandas()))


def test_an_empty_column_is_computed_in_its_place(rng):
    data = punched(bodies(rng), rng, weight=0.3)
    data.insert(0, "bmi", np.nan)
    done = lc.impute(data, derived=BMI, m=2, seed=1)[0]
    assert done.columns.equals(data.columns)
    np.testing.assert_allclose(done["bmi"], bmi(done))


def trial(rng, n):
    arm, pre = rng.integers(2, size=n), rng.normal(50, 10, n)
    return pd.DataFrame({"arm": arm, "pre": pre, "post": 20 + 0.6 * pre + 4 * arm + rng.normal(0, 6, n)})


@pytest.mark.parametrize("method", ["smc", "fcs"])
@pytest.mark.parametrize("baseline_gaps", [0, 0.2])
@pytest.mark.parametrize(
    ("derived", "model"),
    [
        ({"out": "post - pre"}, lc.GLM("out ~ arm")),
        ({"out": "post - pre"}, lc.GLM("out ~ arm + pre")),
        ({"out": "post > 1.05 * pre"}, lc.GLM("out ~ arm", "binomial")),
        ({"out": "post > 55"}, lc.GLM("out ~ arm + pre", "binomial")),
    ],
)
def test_a_derived_outcome(rng, derived, model, baseline_gaps, method):
    whole = trial(rng, 6000)
    data = punched(whole, rng, pre=baseline_gaps)
    data = punched(data, rng, post=expit((data["pre"].fillna(50) - 50) / 5 * (2 * data["arm"] - 1) - 0.7))
    options = {"derived": derived, "seed": 1}
    complete = model.fit(lc.impute(whole, model, m=1, **options)[0])
    fit = lc.impute(data, model, method=method, m=8, iterations=12, **options).fit()
    assert_within(fit.params, complete.params, np.sqrt(fit.bse**2 - complete.bse**2 / 2))
    assert (fit.bse < complete.bse * largest_inflation(data.isna().any(axis=1).mean(), fit.m)).all()


def items(rng, n, count=5):
    x = rng.normal(size=n)
    trait = 0.6 * x + rng.normal(size=n)
    scores = {f"q{k}": np.digitize(trait + rng.normal(size=n), [-1, 0, 1]) for k in range(count)}
    return pd.DataFrame(scores).astype("Int64").assign(x=x)


TOTAL = {"total": "q0 + q1 + q2 + q3 + q4"}


@pytest.mark.parametrize("model", [lc.GLM("total ~ x"), lc.GLM("x ~ total"), lc.GLM("total ~ x", "poisson")])
def test_a_total_of_items_with_gaps_keeps_them_whole(rng, model):
    whole = items(rng, 3000)
    data = punched(
        whole, rng, **dict.fromkeys(["q0", "q1", "q2"], expit(whole["q4"].to_numpy(float) - 2.5)), x=0.2
    )
    imps = lc.impute(data, model, derived=TOTAL, m=6, iterations=12, seed=1)
    complete = model.fit(whole.assign(total=whole.filter(like="q").sum(axis=1)))
    assert_completes(data, imps[0][data.columns])
    assert imps[0].filter(like="q").isin([0, 1, 2, 3]).all(axis=None)
    fit = imps.fit()
    assert_within(fit.params, complete.params, fit.bse * 0.75)


def test_a_composite_event(rng):
    x = rng.normal(size=4000)
    times = rng.exponential(size=(4000, 3)) / np.exp(np.outer(x, [0, 0.7, 0.7]))
    first = times.argmin(axis=1)
    whole = pd.DataFrame(
        {"time": times.min(axis=1), "mi": 1 * (first == 1), "stroke": 1 * (first == 2), "x": x}
    )
    data = punched(whole, rng, mi=0.3 * (x > 0), stroke=0.3 * (x > 0))
    model = lc.Cox("Surv(time, event) ~ x")
    imps = lc.impute(data, model, derived={"event": "mi | stroke"}, m=6, iterations=10, seed=1)
    assert (imps[0]["event"] == imps[0][["mi", "stroke"]].max(axis=1)).all()
    assert_recovers(imps.fit(), {"x": 0.7}, rather_than=0.55)


def test_a_longitudinal_total_keeps_its_subjects(rng):
    subject = np.arange(1800) // 6
    trait = rng.normal(size=300)[subject] + 0.2 * (np.arange(1800) % 6)
    whole = pd.DataFrame({f"q{k}": (trait + rng.normal(size=1800)).round(1) for k in range(3)})
    whole = whole.assign(id=subject, visit=np.arange(1800) % 6)
    model, derived = lc.LinearMixed("total ~ visit", groups="id"), {"total": "q0 + q1 + q2"}
    data = whole.mask((rng.random(1800) < 0.4)[:, None] & whole.columns.str.startswith("q"))
    fit = lc.impute(data, model, derived=derived, m=6, iterations=15, seed=1).fit()
    assert_recovers(fit, {"visit": 0.6}, rather_than=0.4)
    # Flat imputation would leave about a third of the nine.
    assert_within(fit.components["variance(Intercept)"], 9, 9.5 * np.sqrt(2 / 299))
    with pytest.warns(lc.LacunarWarning, match="random effects.*impute the outcome itself"):
        lc.impute(
            data,
            lc.LinearMixed("total ~ visit", groups="id", random="visit"),
            derived=derived,
            m=1,
            iterations=1,
        )
    with pytest.raises(lc.ModelError, match="no latent variable"):
        lc.impute(data, model, derived=derived, missingness={"q0": "latent"})


def test_an_observed_result_gives_away_its_one_missing_input(rng):
    whole = bodies(rng).round({"height": 0, "weight": 1}).astype({"height": "Int64"})
    data = whole.assign(bmi=bmi(whole).astype(float).round(2))
    data.loc[:99, "height"], data.loc[100:199, "weight"] = None, None
    imps = lc.impute(data, derived=BMI, m=2, seed=1)
    assert_completes(data, imps[0])
    pd.testing.assert_frame_equal(imps[1][whole.columns], whole)
    assert "height: 100 gaps deduced" in imps.plan
    assert imps.summary()["family"].tolist() == ["deduced", "deduced"]
    assert imps.data["height"].isna().sum() == 100


@pytest.mark.parametrize("model", [None, lc.GLM("x ~ total")])
def test_items_are_drawn_so_as_to_give_their_observed_total(rng, model):
    whole = items(rng, 3000)
    whole["total"] = whole.filter(like="q").sum(axis=1)
    # High totals lose more items, so the observed items alone would mislead.
    chance = expit((whole["total"].to_numpy(float) - 9) / 2)
    data = punched(whole, rng, **dict.fromkeys(["q0", "q1", "q2", "q3"], chance))
    imps = lc.impute(data, model, derived=TOTAL, m=2, iterations=10, seed=1)
    done, gaps = imps[0], data["q0"].isna()
    assert (done.filter(like="q").sum(axis=1) == whole["total"]).all()
    assert not any("do not always" in note for note in imps.notes)
    for name in ("q0", "q1", "q2", "q3"):
        moved = pd.get_dummies(done[name]).astype(int) - pd.get_dummies(whole[name]).astype(int)
        assert_within(moved.mean(), 0, 1.5 * moved.sem())
    assert_within(
        (done["q0"] * done["q3"])[gaps].mean(),
        (whole["q0"] * whole["q3"])[gaps].mean(),
        3 * np.sqrt(2 / gaps.sum()),
    )


@pytest.mark.parametrize("model", [None, lc.GLM("y ~ sbp")])
def test_an_observed_category_holds_its_input_on_its_side(rng, model):
    whole = pd.DataFrame({"sbp": rng.normal(135, 18, 3000).round()})
    whole = whole.assign(y=whole["sbp"] / 20 + rng.normal(size=3000), high=whole["sbp"] >= 140)
    data = punched(whole, rng, sbp=np.where(whole["high"], 0.1, 0.6))
    imps = lc.impute(data, model, derived={"high": "sbp >= 140"}, m=2, iterations=20, seed=1)
    assert ((imps[0]["sbp"] >= 140) == whole["high"]).all()
    moved = imps[0]["sbp"] - whole["sbp"]
    assert_within(moved.mean(), 0, 1.5 * moved.sem())


def test_a_result_that_cannot_be_met_is_kept_and_counted(rng):
    data = items(rng, 300).assign(total=lambda d: d.filter(like="q").sum(axis=1))
    data.loc[[7, 9], ["q0", "q1", "total"]] = [None, None, 40]
    data.loc[11, ["q0", "total"]] = [None, 30]
    imps = lc.impute(data, derived=TOTAL, m=2, seed=1)
    assert_completes(data, imps[0])
    assert imps[0].filter(like="q").max(axis=None) == 3
    assert "On 3 rows (7, 9 and 11), the imputed inputs do not always give it." in " ".join(imps.notes)


def test_a_skip_may_read_a_derived_column(rng):
    whole = bodies(rng)
    whole["dose"] = np.where(bmi(whole) > 27, rng.uniform(1, 9, 400), 0)
    data = punched(whole, rng, weight=0.3, dose=0.4)
    skip = {"dose": lc.Conditional("z", where="bmi > 27", otherwise=0)}
    done = lc.impute(data, derived=BMI, conditionals=skip, m=2, iterations=10, seed=1)[0]
    doses = done["dose"][data["dose"].isna()].groupby(done["bmi"] > 27).max()
    assert doses[False] == 0 < doses[True]


def test_an_expression_that_the_data_contradict_is_a_warning(rng):
    data = punched(bodies(rng).assign(bmi=bmi), rng, weight=0.2, bmi=0.2)
    with pytest.warns(lc.LacunarWarning, match="'bmi' is not weight / height\\^2 on .* Check the expression"):
        imps = lc.impute(data, derived={"bmi": "weight / height^2"}, m=1, seed=1)
    assert_completes(data, imps[0])


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        (
            {"derived": {"a": "b + 1", "b": "c * z", "c": "a"}},
            lc.ModelError,
            "cycle: 'a' from 'b' from 'c' from 'a'",
        ),
        ({"derived": {"weight": "2 * weight"}}, lc.ModelError, "cycle: 'weight' from 'weight'"),
        ({"derived": {"a": "wieght / 2"}}, lc.DataError, "Did you mean 'weight'"),
        ({"derived": {"a": "2"}}, lc.ModelError, "reads no column"),
        ({"derived": {"a": "log(z)"}}, lc.DataError, "undefined"),
        ({"derived": {"label": "z > 0"}}, lc.DataError, "'label' holds categories"),
        ({"derived": ["bmi"]}, lc.ModelError, "derived must map"),
        ({"derived": BMI, "conditionals": {"bmi": "z"}}, lc.ModelError, "Give that to 'weight' and 'height'"),
        ({"derived": BMI, "conditionals": {"weight": "bmi"}}, lc.ModelError, "mentions that column itself"),
        ({"derived": BMI, "exclude": "height"}, lc.ModelError, "'height' is in exclude="),
        (
            {"derived": {"a": "log(weight - 35)"}, "conditionals": {"weight": lc.Conditional(delta=-60)}},
            lc.DataError,
            "'a' is log.*imputed values of 'weight'.*bounds=",
        ),
    ],
)
def test_refusals(rng, options, error, words):
    data = punched(bodies(rng).assign(weight=lambda d: d["weight"].clip(40)), rng, weight=0.3).assign(
        label="a"
    )
    with pytest.raises(error, match=words):
        lc.impute(data, m=1, seed=1, **options)
