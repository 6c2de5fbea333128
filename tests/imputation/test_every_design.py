"""The hard inputs that do not depend on the model, under every model and method."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import lacunar as lc
from lacunar.errors import collected_warnings
from support import SMC_MAY_MISFIT, assert_completes, expit

RIGHT = "x + k + b + g"
MODELS = {
    "linear": lc.GLM(f"y ~ {RIGHT}"),
    "logistic": lc.GLM(f"event ~ {RIGHT}", "binomial"),
    "poisson": lc.GLM(f"event ~ {RIGHT}", "poisson", exposure="time"),
    "cox": lc.Cox(f"Surv(time, event) ~ {RIGHT}", strata="site"),
    "cure": lc.Cure(f"Surv(time, event) ~ {RIGHT}"),
    "mixed": lc.LinearMixed(f"y ~ {RIGHT}", groups="id"),
    "glmm": lc.GLMM(f"event ~ {RIGHT}", groups="id"),
    "competing": lc.CompetingRisks(f"Surv(time, cause) ~ {RIGHT}"),
    "start-stop": lc.Cox(f"Surv(start, stop, event) ~ {RIGHT}", id="id"),
    "negative-binomial": lc.GLM(f"count ~ {RIGHT}", "negative_binomial"),
    "ordinal": lc.GLM(f"cause ~ {RIGHT}", "ordinal"),
    "multinomial": lc.GLM(f"cause ~ {RIGHT}", "multinomial"),
    "cbind": lc.GLM(f"cbind(count, cause + 1) ~ {RIGHT}", "binomial"),
    "mmrm": lc.MMRM(f"y ~ {RIGHT}", groups="id", visit="start"),
    "mixture": lc.Mixture(f"w ~ {RIGHT}"),
    "by-set": lc.ConditionalLogit(f"case ~ {RIGHT}", strata="id"),
    "by-matching": lc.ConditionalLogit(f"case ~ {RIGHT}", strata="id", matching=["site"]),
}
DESIGNS = {f"{name}-{method}": (model, method) for name, model in MODELS.items() for method in model._methods}
DESIGNS |= {f"none-{method}": (None, method) for method in ("fcs", "normal", "latent_normal")}
GAPPED = list("xkbg")
ROWS = 450

pytestmark = pytest.mark.parametrize(("model", "method"), DESIGNS.values(), ids=DESIGNS)


def complete():
    rng, row = np.random.default_rng(1), np.arange(ROWS)
    x = rng.normal(size=ROWS)
    time = np.where(rng.random(ROWS) < expit(x), rng.exponential(1, ROWS), np.inf)
    columns = {
        "x": x,
        "k": rng.poisson(9, ROWS),
        "b": rng.random(ROWS) < 0.5,
        "y": rng.normal(x + rng.normal(size=ROWS)[row // 3]),
        "w": rng.normal(x + 8 * (rng.random(ROWS) < 0.5)),
        "time": np.minimum(time, rng.uniform(5, 20, ROWS)),
        "event": time < 5,
        "case": row % 3 == 0,
        "id": row // 3,
        "site": row // 3 % 2,
        "cause": (time < 5) * rng.integers(1, 3, ROWS),
        "count": rng.negative_binomial(2, expit(-x / 2)),
        "start": row % 3,
        "stop": row % 3 + rng.uniform(0.1, 1, ROWS),
    }
    return (
        pd.DataFrame(columns).astype(float).assign(g=pd.Series(rng.choice(list("abc"), ROWS), dtype=object))
    )


@pytest.fixture
def plain():
    data = complete()
    return data.assign(**{name: data[name].mask(data.index % 7 == k) for k, name in enumerate(GAPPED)})


def run(data, model, method, iterations=3, **options):
    before = data.copy()
    imps = lc.impute(data, model, method=method, m=2, iterations=iterations, seed=1, **options)
    assert_completes(data, imps[1], [name for name in data if data[name].isna().any()])
    pd.testing.assert_frame_equal(data, before)
    return imps


def table(data, model, method):
    return run(data, model, method).fit(model or MODELS["linear"]).table()


def assert_same_numbers(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(
        found[["estimate", "std_error"]], expected[["estimate", "std_error"]], tolerance
    )


@SMC_MAY_MISFIT
def test_dtypes_and_the_index_change_nothing(plain, model, method):
    expected = table(plain, model, method)
    nullable = {"x": "Float64", "k": "Int64", "b": "boolean", "g": "string", "id": "Int32", "time": "Float64"}
    arrow = {
        "x": "double[pyarrow]",
        "k": "int64[pyarrow]",
        "b": "bool[pyarrow]",
        "g": pd.ArrowDtype(pa.string()),
    }
    for data in (
        plain.astype(nullable | {"event": bool, "case": bool}).set_axis([0, 1] * (ROWS // 2)),
        plain.astype(arrow | {"event": "bool[pyarrow]", "case": "boolean"}),
        plain.astype({"x": object, "b": "category"})
        .assign(g=pd.Categorical(plain["g"], ["never", "a", "b", "c"]))
        .set_axis(pd.MultiIndex.from_product([range(ROWS // 2), ["b", "a"]])),
    ):
        assert_same_numbers(table(data, model, method), expected)


@SMC_MAY_MISFIT
def test_any_column_may_have_any_name(plain, model, method):
    names = {
        "x": "scale",
        "k": "C",
        "b": "class",
        "g": 0,
        "y": "it's",
        "w": 'é"',
        "time": "t.1",
        "event": "a b",
    }
    names |= {"case": 1, "id": "set no.", "site": "in"}
    names |= {"cause": "why?", "count": "n (all)", "start": "from", "stop": "to "}
    renamed, quoted = model or MODELS["linear"], {old: f"`{new}`" for old, new in names.items()}
    formula = re.sub(r"\b[a-z]+\b", lambda word: quoted.get(word[0], word[0]), renamed.formula)
    roles = {
        role: names[name] for role, name in vars(renamed).items() if name in ("id", "site", "time", "start")
    }
    roles |= {"matching": ["in"]} if getattr(model, "matching", None) else {}
    renamed = replace(renamed, formula=formula, **roles)
    found = run(plain.rename(columns=names), model and renamed, method).fit(renamed)
    assert_same_numbers(found.table(), table(plain, model, method))


@SMC_MAY_MISFIT
def test_units_change_only_their_own_coefficients(plain, model, method):
    """A date counts days from 1970, which moves the intercepts. Those number a mixture's classes.

    A count has a floor at zero, which a date lacks. So the dates are compared with the same days as numbers.
    """
    first = 59 if isinstance(model, lc.Mixture) else 18_262
    expected = table(plain.assign(k=plain["k"] + first), model, method)
    data = plain.assign(
        x=plain["x"] * 1e-9, k=pd.Timestamp(0) + pd.to_timedelta(plain["k"] + first, unit="D")
    )
    found = table(data, model, method)
    found.loc[found.index.str.fullmatch("(.*/)?x")] *= 1e-9
    slopes = ~found.index.str.endswith("Intercept")
    assert_same_numbers(found[slopes], expected[slopes], 1e-4)


def test_with_nothing_missing_the_pool_is_the_fit(model, method):
    found = table(complete(), model, method)
    assert_same_numbers(found, (model or MODELS["linear"]).fit(complete()).table(), 1e-6)
    assert (found["riv"] == 0).all()
    assert np.isfinite(found["df"]).all()


def test_redundant_columns_and_a_level_seen_once_do_not_stop_a_run(plain, model, method):
    noise = np.random.default_rng(2).normal(size=ROWS)
    twin = (complete()["x"] + 0.02 * noise).mask(plain.index % 7 == 5)
    data = plain.assign(twin=twin, one=1.0, z=noise[::-1], copy=noise[::-1])
    data.loc[0, "g"] = "rare"
    wider = model and replace(model, formula=f"{model.formula} + twin + one + z + copy")
    for draws in ["posterior"] + ["bootstrap"] * ("normal" not in method):
        with collected_warnings():
            found = run(data, wider, method, 10, draws=draws)[0]
        assert found["x"].corr(found["twin"]) > 0.95


def test_unusable_data_are_named(plain, model, method):
    spoiled = {
        "'x' has no observed value": plain.assign(x=np.nan),
        "'k' has .*infinite": plain.assign(k=plain["k"].mask(plain.index == 9, -np.inf)),
        "no rows": plain[:0],
    }
    if model:
        spoiled["no column 'x'. Did you mean 'X'"] = plain.rename(columns={"x": "X"})
        needed = {"time", "id", "site", "case"} & set(re.findall(r"\w+\b(?!=)", repr(model)))
        spoiled |= {repr(name): plain.assign(**{name: plain[name].mask(plain.index == 9)}) for name in needed}
    for message, data in spoiled.items():
        with pytest.raises(lc.DataError, match=message):
            lc.impute(data, model, method=method)
