"""Which columns take part: `exclude`, identifiers, `max_predictors` and `auxiliary="auto"`."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import SMC_MAY_MISFIT, assert_biased, assert_completes, assert_recovers, expit, punched


def pair(rng, n=200):
    x = rng.normal(size=n)
    return punched(pd.DataFrame({"x": x, "y": x + rng.normal(size=n)}), rng, y=0.3)


def predictors(imps, name="y"):
    return imps.summary().loc[name, "predictors"]


@pytest.mark.parametrize("options", [{}, {"method": "normal"}, {"model": lc.GLM("y ~ .")}])
def test_an_excluded_column_is_neither_read_nor_filled(rng, tmp_path, options):
    data = pair(rng)
    awkward = data.assign(remark=[None, {"a": 1}] * 100, empty=np.nan, huge=np.inf)
    imps = lc.impute(awkward, exclude=["remark", "empty", "huge"], m=2, seed=1, **options)
    assert_completes(awkward, imps[0], ["y"])
    pd.testing.assert_frame_equal(imps[0][["x", "y"]], lc.impute(data, m=2, seed=1, **options)[0])
    lc.save(lc.impute(data.assign(z=data["y"]), exclude="z", m=2, seed=1, **options), tmp_path / "run")
    assert list(lc.load(tmp_path / "run").fit(lc.GLM("y ~ .")).params.index) == ["Intercept", "x"]


def test_exclude_is_checked(rng):
    with pytest.raises(lc.DataError, match=r"no column 'X'\. Did you mean 'x'"):
        lc.impute(pair(rng), exclude="X")
    for options in ({"model": lc.GLM("y ~ x")}, {"conditionals": {"y": "x"}}, {"auxiliary": "x"}):
        with pytest.raises(lc.ModelError, match="'x' is in exclude="):
            lc.impute(pair(rng), exclude="x", **options)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("X", lambda rng: np.arange(200)),
        ("Unnamed: 0", lambda rng: 1.0 + rng.permutation(200)),
        ("case", lambda rng: rng.choice(400, 200, replace=False) + 7000),
        ("PatientID", lambda rng: rng.choice(10**8, 200, replace=False)),
        ("family_id", lambda rng: np.arange(200) // 4),
        ("household", lambda rng: 100 + np.arange(200) // 2),
        ("code", lambda rng: [f"P{k}" for k in range(200)]),
    ],
)
def test_identifiers_are_no_predictors(rng, name, values):
    imps = lc.impute(pair(rng).assign(**{name: values(rng)}), m=1, seed=1)
    assert predictors(imps) == ["x"]
    assert name in imps.notes[0]
    assert ("groups=" in imps.notes[0]) == (name in ("family_id", "household"))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("year", lambda rng: np.arange(1820, 2020)),
        ("income", lambda rng: np.sort(rng.choice(10**5, 200, replace=False))),
        ("sorted score", lambda rng: np.sort(rng.integers(25, size=200))),
        ("lipid", lambda rng: rng.integers(100, 300, 200)),
        ("risk index", lambda rng: rng.integers(0, 40, 200)),
        ("arm_id", lambda rng: np.arange(200) % 2),
    ],
)
def test_measurements_are_not_taken_for_identifiers(rng, name, values):
    assert predictors(lc.impute(pair(rng).assign(**{name: values(rng)}), m=1, seed=1)) == ["x", name]


def test_an_identifier_predicts_if_asked_and_its_gaps_are_filled(rng):
    data = pair(rng).assign(id=np.arange(200))
    assert predictors(lc.impute(data, auxiliary="id", m=1, seed=1)) == ["x", "id"]
    imps = lc.impute(punched(data, rng, id=0.05), max_predictors=1, m=1, seed=1)
    assert predictors(imps) == ["x"]
    assert imps[0]["id"].notna().all()


def wide(rng, n=2000, noise=30):
    """`y` is missing by `proxy`, which tells much of it. Five columns are near copies of `x`."""
    data = pd.DataFrame(rng.normal(size=(n, noise))).add_prefix("noise")
    x, error = rng.normal(size=(2, n))
    data = data.assign(x=x, y=x + error, proxy=x + error + 0.5 * rng.normal(size=n), weak=rng.normal(size=n))
    data = data.assign(**{f"copy{k}": x + 0.2 * rng.normal(size=n) for k in range(5)})
    return punched(data, rng, y=expit(1.5 * data["proxy"]), noise0=0.2)


def test_each_predictor_is_kept_for_what_it_adds(rng):
    imps = lc.impute(wide(rng), max_predictors=2, m=5, seed=1)
    assert {name[:4] for name in predictors(imps)} in ({"x", "prox"}, {"copy", "prox"})
    assert len(predictors(imps, "noise0")) == 2
    with pytest.warns(lc.LacunarWarning, match="max_predictors left 'weak' out of the model for 'y'"):
        imps.fit(lc.GLM("y ~ weak"))


@pytest.mark.parametrize("method", ["smc", "fcs"])
def test_the_models_own_columns_are_always_kept(rng, method):
    data = wide(rng, 400, 6)
    others = [name for name in data if name not in ("x", "y", "weak")]
    imps = lc.impute(
        data, lc.GLM("y ~ x + weak"), method=method, auxiliary=others[::-1], max_predictors=3, m=1, seed=1
    )
    kept = predictors(imps, "noise0")
    assert {"x", "weak", "y"} <= set(kept)
    assert len(kept) <= 4


@pytest.mark.parametrize("method", ["smc", "fcs"])
@SMC_MAY_MISFIT
def test_automatic_auxiliaries_remove_the_bias(rng, method):
    data, model = wide(rng, 4000), lc.GLM("y ~ x")
    data = data.assign(id=np.arange(4000), asked=data["y"].notna(), remark=[{"a": 1}, None] * 2000)
    imps = lc.impute(data, model, method=method, auxiliary="auto", m=5, seed=1)
    assert "picked 'proxy'." in " ".join(imps.notes)
    assert imps[0]["noise0"].isna().any()
    assert_recovers(imps.fit(), {"x": 1}, rather_than=0.8)
    assert_biased(lc.impute(data, model, m=5, seed=1).fit(), "x", 1)


def test_automatic_auxiliaries_may_be_categories_or_predict_only_the_gaps(rng):
    kind, cause = rng.integers(3, size=1000), rng.normal(size=1000)
    x = (kind == 1) + rng.normal(size=1000)
    data = pd.DataFrame(
        {"x": x, "y": x + rng.normal(size=1000), "kind": np.array(list("abc"))[kind], "cause": cause}
    )
    imps = lc.impute(punched(data, rng, x=expit(cause)), lc.GLM("y ~ x"), auxiliary="auto", m=1, seed=1)
    assert "picked 'kind' and 'cause'" in " ".join(imps.notes)


def test_a_column_named_auto_wins(rng):
    data = pair(rng).assign(auto=rng.normal(size=200))
    imps = lc.impute(data, lc.GLM("y ~ x"), method="fcs", auxiliary="auto", m=1, seed=1)
    assert predictors(imps) == ["x", "auto"]
    assert "found no column" in lc.impute(pair(rng), lc.GLM("y ~ x"), auxiliary="auto", m=1, seed=1).notes[0]


@pytest.mark.parametrize("value", [0, 2.5, "3", True])
def test_max_predictors_is_a_count(rng, value):
    with pytest.raises(lc.ModelError, match="max_predictors must be a whole number"):
        lc.impute(pair(rng), max_predictors=value)


def test_spare_places_go_to_correlated_columns_and_not_to_noise(rng):
    y = rng.normal(size=400)
    data = pd.DataFrame(rng.normal(size=(400, 40))).add_prefix("noise").assign(proxy=y + rng.normal(size=400))
    data = punched(data.assign(y=y, echo=data["proxy"] + rng.normal(size=400)), rng, y=0.3)
    predictors = lc.impute(data, max_predictors=3, m=1, seed=1).summary().loc["y", "predictors"]
    assert {"proxy", "echo"} <= set(predictors)
