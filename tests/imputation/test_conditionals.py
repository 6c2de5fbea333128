"""Chained equations, and every option of `Conditional`."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lacunar as lc
from support import (
    SMC_MAY_MISFIT,
    answers,
    assert_agrees,
    assert_biased,
    assert_completes,
    assert_covers,
    assert_recovers,
    assert_within,
    expit,
    punched,
)

METHODS = pytest.mark.parametrize("method", ["smc", "fcs"])
RUN = {"m": 10, "iterations": 15, "seed": 1}


@pytest.mark.parametrize("name", ["airquality", "lung"])
@pytest.mark.filterwarnings("ignore:This is a survival analysis")
def test_matching_agrees_with_mice(air, lung, name):
    data, model = air, lc.GLM("Ozone ~ Solar.R + Wind + Temp")
    if name == "lung":
        data, model = lung.drop(columns=["inst", "ph.ecog"]), lc.Cox("Surv(time, status) ~ .")
    donors_only = dict.fromkeys(data.columns[data.isna().any()], lc.Conditional(family="pmm"))
    pooled = lc.impute(data, conditionals=donors_only, m=400, iterations=10, seed=1).fit(model)
    assert_agrees(pooled, answers("matching")[name])
    # mice's own matching does not resample its donors, which changes the standard errors alone.
    plain = answers("imputations")[f"mice_{name}"]
    assert_within(
        pooled.params, plain["estimate"], np.hypot(pooled.table()["mc_error"], plain["estimate_error"])
    )


def test_default_families_follow_the_dtype(rng):
    columns = {
        "number": rng.normal(size=99),
        "two": rng.choice([3.0, 7.0], 99),
        "text": rng.choice(list("abc"), 99),
    }
    data = pd.DataFrame(columns | {"grade": pd.Categorical(rng.choice(list("xyz"), 99), ordered=True)})
    imps = lc.impute(punched(data, rng, **dict.fromkeys(data, 0.2)), m=2, seed=1)
    for line, words in zip(
        imps.plan.splitlines(), ["mean matching", "logistic", "multinomial", "proportional odds"], strict=True
    ):
        assert words in line
    assert all(set(imps[0][name]) <= set(data[name]) for name in data)


def study_data(family, seed):
    """`x` follows its family given `z`, and is missing according to `z`."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=300)
    x = {
        "gaussian": lambda: rng.normal(z),
        "pmm": lambda: rng.normal(z),
        "lognormal": lambda: rng.lognormal(0.3 * z, 0.4),
        "binomial": lambda: 1.0 * (rng.logistic(z) > 0),
        "ordinal": lambda: 1.0 * np.digitize(rng.logistic(z), [-1, 0, 1]),
        "multinomial": lambda: 1.0 * np.argmax(np.outer(z, [0, 1, -1]) + rng.gumbel(size=(300, 3)), axis=1),
        "poisson": lambda: 1.0 * rng.poisson(np.exp(0.5 * z)),
    }[family]()
    return punched(pd.DataFrame({"z": z, "x": x, "y": rng.normal(0.5 * x + z)}), rng, x=expit(0.7 * z - 0.7))


MEANS = {
    "gaussian": 0,
    "pmm": 0,
    "lognormal": np.exp(0.125),
    "binomial": 0.5,
    "ordinal": 1.5,
    "poisson": np.exp(0.125),
}
MEANS["multinomial"] = stats.norm.expect(
    lambda z: (np.exp(z) + 2 * np.exp(-z)) / (1 + 2 * np.cosh(z)), lb=-9, ub=9
)


@pytest.mark.parametrize("family", MEANS)
def test_each_familys_intervals_cover(family):
    options = {"conditionals": {"x": lc.Conditional(family=family)}, "m": 8, "threads": 1}
    chained = {"fcs": lambda data: lc.impute(data[["x", "z"]], **options).fit(lc.GLM("x ~ 1"))}
    assert_covers(
        lc.study(partial(study_data, family), chained, {"Intercept": MEANS[family]}, replicates=400, seed=1)
    )
    if family != "pmm":
        compatible = {"smc": lambda data: lc.impute(data, lc.GLM("y ~ x + z"), iterations=8, **options)}
        assert_covers(
            lc.study(partial(study_data, family), compatible, {"x": 0.5, "z": 1}, replicates=200, seed=1)
        )


@METHODS
@pytest.mark.parametrize("target", ["x", "y"])
def test_an_auxiliary_that_drives_missingness_removes_the_bias(rng, method, target):
    x = rng.normal(size=20_000)
    data = pd.DataFrame({"x": x, "y": rng.normal(x)})
    data["a"] = rng.normal(data[target])
    data["b"] = rng.choice(["u", "v"], len(x))
    complete = lc.GLM("y ~ x").fit(data)
    data = punched(data, rng, b=0.1, **{target: expit(1.5 * data["a"] - 1)})
    options = {
        "method": method,
        "conditionals": {target: lc.Conditional(family="gaussian")} if method == "fcs" else None,
    } | RUN
    assert_biased(lc.impute(data, lc.GLM("y ~ x"), **options).fit(), "Intercept", 0)
    imps = lc.impute(data, lc.GLM("y ~ x"), auxiliary=["a", "b"], **options)
    assert_recovers(imps.fit(), {"Intercept": 0, "x": 1}, complete=complete, gapped=data[["x", "y"]])
    assert_completes(data, imps[0])


@SMC_MAY_MISFIT
def test_under_smc_a_conditionals_extra_columns_are_modelled_once(air):
    model = lc.GLM("Wind ~ Ozone + Month")
    named = lc.impute(air, model, conditionals={"Ozone": "Month + Temp + Wind"}, method="smc", **RUN)
    pd.testing.assert_frame_equal(named[0], lc.impute(air, model, auxiliary=["Temp"], method="smc", **RUN)[0])
    assert "'Temp' predicts 'Ozone', so it is an auxiliary column." in named.notes


@METHODS
@pytest.mark.parametrize("family", ["gaussian", "lognormal", "poisson"])
def test_bounds_truncate_the_likelihood_and_the_draws(rng, method, family):
    z = rng.normal(size=60_000)
    x = {
        "gaussian": rng.normal(2 + z),
        "lognormal": rng.lognormal(0.5 + 0.5 * z),
        "poisson": rng.poisson(np.exp(0.5 + 0.5 * z)),
    }[family]
    whole = pd.DataFrame({"z": z, "x": 1.0 * x, "y": rng.normal(0.01 * x)}).query("1 <= x <= 4")
    data = punched(whole, rng, x=expit(whole["z"] - 1.5))
    conditional = lc.Conditional("z", family=family, bounds=(1, 4))
    imps = lc.impute(
        data, lc.GLM("y ~ x + z"), method=method, conditionals={"x": conditional}, m=1, iterations=8, seed=1
    )
    drawn, true = imps[0]["x"][data["x"].isna()], whole["x"][data["x"].isna()]
    assert drawn.between(1, 4, inclusive="both" if family == "poisson" else "neither").all()
    for moment in (lambda x: x, lambda x: 1.0 * (x > 3.5)):
        assert_within(
            (moment(drawn) - moment(true)).mean(), 0, (moment(drawn) - moment(true)).sem() * np.sqrt(2)
        )


@METHODS
@pytest.mark.parametrize("draws", ["posterior", "bootstrap"])
@pytest.mark.parametrize("target", ["x", "y"])
def test_delta_shifts_once_however_many_sweeps(rng, method, draws, target):
    data = punched(pd.DataFrame(rng.normal(size=(4000, 2)), columns=["x", "y"]), rng, **{target: 0.5})
    family = "gaussian" if method == "fcs" else None
    conditionals = {target: lc.Conditional(family=family, delta=0.7)}
    imps = lc.impute(
        data,
        lc.GLM("y ~ x"),
        method=method,
        draws=draws,
        conditionals=conditionals,
        m=20,
        iterations=40,
        seed=1,
    )
    shifts = pd.Series([frame[target][data[target].isna()].mean() - data[target].mean() for frame in imps])
    assert_within(shifts.mean(), 0.7, shifts.sem())


@pytest.fixture
def smokers(rng):
    n = 20_000
    z = rng.normal(size=n)
    smokes = rng.random(n) < expit(z)
    packs = np.where(smokes, rng.normal(3 + z), 0)
    return pd.DataFrame(
        {"z": z, "smokes": 1.0 * smokes, "packs": packs, "y": rng.normal(z - smokes + 0.5 * packs)}
    )


@METHODS
@pytest.mark.parametrize("parent_missing", [0, 0.3])
def test_skip_patterns(rng, smokers, method, parent_missing):
    data = punched(
        smokers,
        rng,
        smokes=parent_missing,
        packs=np.where(smokers["smokes"] == 1, 0.3, 0.3 if parent_missing else 1),
    )
    conditionals = {"packs": lc.Conditional(family="gaussian", where="smokes == 1", otherwise=0)}
    imps = lc.impute(data, lc.GLM("y ~ z + smokes + packs"), method=method, conditionals=conditionals, **RUN)
    assert all(((frame["packs"] == 0) == (frame["smokes"] == 0)).all() for frame in imps)
    # Those known not to smoke have lost nothing.
    known = data.assign(packs=data["packs"].mask(data["smokes"] == 0, 0))
    assert_recovers(
        imps.fit(), {"z": 1, "smokes": -1, "packs": 0.5}, complete=imps.model.fit(smokers), gapped=known
    )


@METHODS
def test_nested_skips_and_an_otherwise_that_is_a_new_label(rng, smokers, method):
    data = smokers[:500].assign(
        kind=lambda d: np.where(d["smokes"] == 1, rng.choice(["pipe", "roll", "cigar"], 500), None)
    )
    data = punched(
        data.assign(bowls=data["packs"].where(data["kind"] == "pipe")), rng, smokes=0.2, kind=0.3, bowls=0.3
    )
    conditionals = {
        "bowls": lc.Conditional("z", where="kind == 'pipe'", otherwise=0),
        "kind": lc.Conditional(where="smokes == 1", otherwise="none"),
    }
    imps = lc.impute(data, lc.GLM("y ~ kind + bowls"), method=method, conditionals=conditionals, **RUN)
    for frame in imps:
        assert_completes(data, frame)
        assert ((frame["kind"] == "none") == (frame["smokes"] == 0)).all()
        assert ((frame["bowls"] == 0) == (frame["kind"] != "pipe")).all()
    assert "kind[T.none]" in imps.fit().params


def test_fit_where_borrows_another_groups_model(rng):
    arm = np.repeat([0, 1], 3000)
    data = punched(pd.DataFrame({"arm": arm, "y": rng.normal(5 * arm)}), rng, y=0.5 * arm)
    conditional = lc.Conditional("1", family="gaussian", fit_where="arm == 0")
    drawn = lc.impute(data, conditionals={"y": conditional}, m=1, seed=1)[0]["y"][data["y"].isna()]
    assert_within(drawn.mean(), data["y"][:3000].mean(), np.sqrt(1 / len(drawn) + 1 / 3000))


@pytest.mark.parametrize(
    ("conditional", "message"),
    [
        ({"family": "pmm"}, "pmm for 'Ozone' is not compatible"),
        ({"bounds": (5, None)}, "'Ozone' has observed values outside its bounds: 1.0 and 4.0"),
        ({"bounds": (3, 1)}, "leaves no room"),
        ({"family": "binomial"}, "'Ozone' has 67 distinct values"),
        ({"predictors": "Ozone"}, "mentions that column itself"),
        ({"predictors": "Tmp"}, "Did you mean 'Temp'"),
        ({"where": "Month == 5"}, "'Ozone' is missing on 32 rows where 'Month == 5' is false.*otherwise="),
        ({"where": "Month"}, "not true or false"),
        ({"where": "Month == 1", "otherwise": 0}, "'Ozone' is never observed where"),
        ({"where": "Month == 5", "otherwise": "none"}, "must be a finite number"),
        ({"otherwise": 0}, "Give a where="),
    ],
)
def test_mistakes_are_named(air, conditional, message):
    with pytest.raises(lc.LacunarError, match=message):
        lc.impute(air, lc.GLM("Wind ~ Ozone"), conditionals={"Ozone": lc.Conditional(**conditional)})
