"""A column that is a function of another moves with it, and what the data cannot estimate gets no number."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc

COLUMNS = ["estimate", "std_error"]


@pytest.fixture
def data(rng):
    x, z = rng.normal(60, 10, 300).round(), rng.normal(5, 1, 300)
    frame = pd.DataFrame({"x": x, "z": z, "g": rng.choice(list("abc"), 300), "t": rng.binomial(1, 0.5, 300)})
    return frame.assign(y=0.02 * (x - 55) ** 2 + x * z / 10 + frame["t"] * z + rng.normal(size=300))


@pytest.mark.parametrize(
    ("column", "made", "written"),
    [
        ("x", lambda d: d["x"] ** 2, "I(x^2)"),
        ("x", lambda d: (d["x"] - 50) ** 3 / 100, "I((x - 50)^3)"),
        ("x", lambda d: np.log(d["x"]), "log(x)"),
        ("x", lambda d: d["x"] * d["z"], "x:z"),
        ("x", lambda d: (d["x"] - 60) * (d["z"] - 5), "x:z"),
        ("x", lambda d: d["x"] * (d["g"] == "b"), "I(x * (g == 'b'))"),
        ("t", lambda d: d["t"] * d["z"], "t:z"),
        ("g", lambda d: d["z"] * (d["g"] == "a"), "I(z * (g == 'a'))"),
    ],
)
def test_a_column_that_was_computed_gives_the_formulas_effect(data, column, made, written):
    found = lc.marginal(data.assign(made=made), column, model=lc.GLM("y ~ x + z + g + t + made"))
    expected = lc.marginal(data, column, model=lc.GLM(f"y ~ x + z + g + t + {written}"))
    np.testing.assert_allclose(found[COLUMNS], expected[COLUMNS], rtol=1e-5)
    assert "'made' is a function" in str(found)
    assert "is a function" not in str(expected)


@pytest.mark.filterwarnings("ignore:.*takes its regressions to be true")
def test_what_the_imputation_derived_or_map_made_follows(data):
    data.loc[:40, "x"] = np.nan
    derived = {"ratio": "z / x^2", "old": "x >= 65"}
    imps = lc.impute(data, lc.GLM("y ~ x + z + ratio + old"), derived=derived, m=2, iterations=5, seed=1)
    written = lc.GLM("y ~ x + z + I(z / x^2) + I(x >= 65)")
    np.testing.assert_allclose(
        *(lc.marginal(imps, "x", at=[50, 70], model=one) for one in (None, written)), rtol=1e-5
    )
    with pytest.raises(lc.ModelError, match="'old' is a step in 'x'"):
        lc.marginal(imps, "x")
    with pytest.warns(lc.LacunarWarning, match="held fixed"):
        lc.marginal(imps, "ratio")
    squared = lc.marginal(
        imps.map(lambda d: d.assign(square=d["x"] ** 2)), "x", model=lc.GLM("y ~ x + square")
    )
    np.testing.assert_allclose(squared, lc.marginal(imps, "x", model=lc.GLM("y ~ x + I(x^2)")), rtol=1e-5)


@pytest.mark.parametrize(
    "made", [lambda d: d["x"] > 62, lambda d: (d["x"] - 55).clip(lower=0), lambda d: d["z"] / d["x"] ** 2]
)
def test_a_function_of_unknown_form_is_warned_of(data, made):
    with pytest.warns(lc.LacunarWarning, match="'made' is tied to 'x'"):
        lc.marginal(data.assign(made=made), "x", model=lc.GLM("y ~ x + z + made"))


def test_a_column_that_is_merely_close_stays(data, rng):
    fit = lc.GLM("y ~ x + near").fit(data.assign(near=data["x"] + rng.normal(0, 0.01, 300)))
    assert lc.marginal(fit, "x")["estimate"].item() == pytest.approx(fit.params["x"])


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (lc.GLM("y ~ g * C(t)"), {}),
        (lc.GLM("C(z > 5) ~ g * C(t)", "multinomial"), {}),
        (lc.Cox("Surv(x, z > 4) ~ g * C(t)"), {"times": [55, 60]}),
        (lc.LinearMixed("y ~ g * C(t)", groups="x"), {}),
    ],
)
@pytest.mark.parametrize("empty", [("a", 0), ("c", 1)])
def test_only_an_empty_cell_has_no_prediction(data, model, options, empty):
    rows = data[(data["g"] != empty[0]) | (data["t"] != empty[1])]
    cells = data[["g", "t"]].drop_duplicates().set_index(["g", "t"], drop=False)
    with pytest.warns(lc.LacunarWarning, match="Not estimable"):
        fit = lc.Imputations.from_frames([rows, rows]).fit(model)
    with pytest.warns(lc.LacunarWarning, match="cannot estimate"):
        table = fit.predict(cells, **options)
    assert {label[:2] for label in table.index[table.isna().any(axis=1)]} == {empty}
    assert table.sort_index().loc[empty].isna().all(axis=None)


def test_the_effect_in_the_treated_has_an_index_that_can_be_reset(data):
    table = lc.marginal(data, "t", by="t", model=lc.GLM("y ~ t * z"))
    assert list(table.reset_index().columns[:2]) == ["observed t", "t"]
    assert str(table.copy()) == str(table.sort_index()) == str(table)
