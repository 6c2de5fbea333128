"""Ordinary inputs that break other tools, and the rule that holds for any input."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lacunar as lc
from lacunar.errors import collected_warnings
from support import assert_completes, assert_within, punched

METHODS = pytest.mark.parametrize("method", ["smc", "fcs", "normal", "latent_normal"])


def run(data, method, formula, **options):
    return lc.impute(data, lc.GLM(formula) if method == "smc" else None, method=method, seed=1, **options)


@METHODS
def test_redundancy_removes_predictors_and_never_targets(rng, method):
    a, z = rng.normal(size=(2, 300))
    data = pd.DataFrame(
        {"a": a, "b": a + 0.02 * rng.normal(size=300), "z": z, "copy": z, "one": 1, "y": rng.normal(a)}
    )
    data = punched(data.assign(single=2.5), rng, a=0.2, b=0.2, single=0.2)
    imps = run(data, method, "y ~ .", m=3, iterations=20)
    assert_completes(data, imps[0])
    assert imps[0]["a"].corr(imps[0]["b"]) > 0.98
    assert (imps[0]["single"] == 2.5).all()
    assert "normal" in method or any("'copy'" in note for note in imps.notes)
    assert np.isfinite(imps.diagnostics().attrs["multivariate_r_hat"])


@METHODS
def test_a_good_predictor_is_kept(rng, method):
    z = rng.normal(size=2000)
    x = rng.normal(10 * z)
    whole = pd.DataFrame({"z": z, "x": x, "y": rng.normal(x)})
    data = punched(whole, rng, x=0.5)
    found = run(data, method, "y ~ x + z", m=1, iterations=20)[0]["x"].cov(whole["y"])
    # Matching cannot reach past the five most extreme donors.
    reachable = data["x"].fillna(whole["x"].clip(*np.sort(data["x"].dropna())[[4, -5]]))
    low, high = (x.cov(whole["y"]) for x in (reachable if method == "fcs" else whole["x"], whole["x"]))
    # Half the rows trade a residual of variance one half for another, against a y of variance 102.
    assert_within(found, np.clip(found, low, high), np.sqrt(102 / 2 / 2000))


def test_matching_breaks_ties_afresh(rng):
    data = punched(pd.DataFrame({"b": np.tile([0, 1], 250), "x": rng.normal(size=500)}), rng, x=0.4)
    drawn = np.array([frame["x"][data["x"].isna()] for frame in lc.impute(data, m=20, seed=1)])
    assert len(np.unique(drawn[0])) > 100
    assert_within(drawn.var(), data["x"].var(ddof=0), data["x"].var() * np.sqrt(2 / drawn.size))


@METHODS
@pytest.mark.parametrize("draws", ["posterior", "bootstrap"])
def test_perfect_prediction_and_a_level_seen_once(rng, method, draws):
    if "normal" in method and draws == "bootstrap":
        return
    x = np.repeat([0, 1], 150)
    data = pd.DataFrame({"x": x, "b": x * np.tile([0.0, 1.0], 150), "y": rng.normal(size=300)})
    data.loc[:49, "b"] = np.nan
    imps = run(data, method, "y ~ x + b", draws=draws, m=40, iterations=60)
    assert np.mean([frame["b"][:50].mean() for frame in imps]) < (0.15 if method == "normal" else 0.05)
    data["g"] = ["rare", None, None, *rng.choice(["u", "v"], 297)]
    assert_completes(data, run(data, method, "y ~ g + b", draws=draws, m=10, iterations=10)[0])


def test_more_columns_than_observed_rows(rng):
    data = pd.DataFrame(rng.normal(size=(12, 20))).rename(columns=str)
    data.loc[:3, "0"] = np.nan
    imps = lc.impute(data, conditionals={"0": lc.Conditional(family="gaussian")}, seed=1)
    assert "keeps the 3 predictors" in imps.notes[0]
    assert np.std([frame["0"][0] for frame in imps]) > 0.1


@pytest.mark.parametrize("model", [lc.GLM("y ~ a + b + c"), lc.LinearMixed("y ~ a + b + c", groups="id")])
def test_an_outcome_that_its_model_fits_exactly_is_refused(rng, model):
    data = pd.DataFrame(rng.normal(size=(20, 4)), columns=list("yabc")).assign(id=np.arange(20) // 2)
    with pytest.raises(lc.DataError, match="'y' is observed on 4 rows"):
        lc.impute(data.assign(y=data["y"][:4]), model)


KINDS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.lognormal(0, 3, n),
    "huge": lambda rng, n: 1e9 + rng.normal(size=n),
    "count": lambda rng, n: pd.array(rng.poisson(2, n), "Int64"),
    "rare": lambda rng, n: 1.0 * (rng.random(n) < 0.08),
    "flag": lambda rng, n: pd.array(rng.random(n) < 0.5, "boolean"),
    "text": lambda rng, n: rng.choice(list("abcd"), n, p=[0.6, 0.3, 0.07, 0.03]),
    "grade": lambda rng, n: pd.Categorical(rng.choice(list("lmh"), n), list("lmhx"), ordered=True),
    "constant": lambda rng, n: np.full(n, 3.0),
}
TERMS = [
    "a",
    "b",
    "c",
    "a:b",
    "b * c",
    "log(a)",
    "I(b^2)",
    "sqrt(c)",
    "C(c)",
    "scale(a)",
    "bs(b, df=4)",
    "poly(c, 2)",
    "I(a > 1)",
    "exp(b)",
]
MODELS = [
    lambda right: None,
    lambda right: lc.GLM(f"y ~ {right}"),
    lambda right: lc.GLM(f"event ~ {right}", "binomial"),
    lambda right: lc.GLM(f"event ~ {right}", "poisson", exposure="time"),
    lambda right: lc.Cox(f"Surv(time, event) ~ {right}"),
    lambda right: lc.Cure(f"Surv(time, case) ~ {right}"),
    lambda right: lc.Cure(f"Surv(time, case) ~ {right}", baseline="weibull"),
    lambda right: lc.LinearMixed(f"y ~ {right}", groups="id"),
    lambda right: lc.LinearMixed(f"y ~ {right}", groups="id", random="time"),
    lambda right: lc.Mixture(f"y ~ {right}"),
    lambda right: lc.Mixture(f"event ~ {right}", "poisson", classes=3, membership="a"),
    lambda right: lc.ConditionalLogit(f"case ~ {right}", strata="id"),
    lambda right: lc.ConditionalLogit(f"case ~ {right}", strata="id", matching=["time"]),
]
CONDITIONALS = [
    {},
    {},
    {},
    {"family": "poisson"},
    {"family": "ordinal"},
    {"family": "lognormal"},
    {"bounds": (0, None)},
]
CONDITIONALS += [
    {"delta": 2.0},
    {"predictors": "b + y"},
    {"where": "b == 1", "otherwise": 0},
    {"fit_where": "case == 1"},
]


def check_the_rule(seed):
    rng = np.random.default_rng(seed)

    def any_of(options):
        return options[rng.integers(len(options))]

    n = any_of([3, 8, 20, 60, 60, 200])
    data = pd.DataFrame({name: KINDS[any_of(list(KINDS))](rng, n) for name in "abc"})
    data = data.assign(y=rng.normal(size=n), time=np.ceil(rng.exponential(9, n)), id=np.arange(n) // 3)
    data = data.assign(event=1.0 * (rng.random(n) < 0.5), case=np.arange(n) % 3 == 0)
    data = punched(
        data, rng, **{name: any_of([0, 0, 0.1, 0.3, 0.8]) for name in ("a", "b", "c", "y", "event")}
    )
    model = any_of(MODELS)(" + ".join(any_of(TERMS[: any_of([3, 5, 99])]) for _ in range(rng.integers(1, 4))))
    options = {
        "method": any_of(model._methods if model else ("fcs", "normal", "latent_normal")),
        "draws": any_of(["posterior", "posterior", "bootstrap"]),
        "conditionals": {"a": lc.Conditional(**any_of(CONDITIONALS))},
        "auxiliary": any_of([[], [], ["c"]]),
        "missingness": any_of([None, {"a": "latent"}, {"y": "latent"}])
        if isinstance(model, lc.Cure | lc.LinearMixed | lc.Mixture)
        else None,
    }
    with collected_warnings() as raised:
        try:
            imps = lc.impute(data, model, m=2, iterations=6, seed=seed, **options)
            assert_completes(
                data,
                imps[1],
                [name for name in data if model is None or imps[1][name].count() > data[name].count()],
            )
            assert imps.diagnostics() is not None
            table = imps.fit(model or lc.GLM("y ~ a + b")).table()
        except lc.LacunarError:
            return
    assert raised or np.isfinite(table[["estimate", "std_error", "p_value"]]).all(axis=None)


@settings(max_examples=300)
@given(st.integers(0, 2**32))
def test_a_call_fills_every_gap_or_raises_our_own_error(seed):
    check_the_rule(seed)
