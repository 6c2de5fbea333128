"""Columns that nearly restate each other, and are missing together."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import ERRORS, assert_completes, assert_recovers, assert_within, expit, punched


def z_scores(rng, n):
    """The third is nearly a difference of the others, with a slight curve."""
    height, weight = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], n).T
    bulk = 1.3 * weight - 0.8 * height - 0.05 * height**2 + rng.normal(0, 0.12, n)
    return pd.DataFrame({"a": height, "b": bulk, "weight": weight})


def readings(rng, n):
    """No two of them are close once the others are known."""
    level = rng.normal(size=n)
    return pd.DataFrame({name: level + rng.normal(0, 0.1, n) for name in "abcde"})


def bands(rng, n):
    a = rng.normal(size=n)
    return pd.DataFrame(
        {"a": a, "b": pd.cut(a, [-9, -1.3, -0.7, -0.2, 0.2, 0.7, 1.3, 9], labels=list("pqrstuv"))}
    )


def unordered_bands(rng, n):
    data = bands(rng, n)
    return data.assign(b=data["b"].astype(str))


def over_a_threshold(rng, n):
    a = rng.normal(size=n)
    return pd.DataFrame({"a": a, "b": 1.0 * (a > 1.2)})


def two_raters(rng, n):
    first = rng.integers(3, size=n)
    second = np.where(rng.random(n) < 0.04, rng.integers(3, size=n), first)
    return pd.DataFrame({"a": (first == 0) + rng.normal(0, 0.05, n), "b": np.array(list("xyz"))[second]})


def hidden_together(rng, make, n=3000):
    whole = make(rng, n)
    whole["y"] = whole["a"] / whole["a"].std() + rng.normal(size=n)
    together = [name for name in whole if len(name) == 1 and name != "y"]
    data = whole.copy()
    data.loc[rng.random(n) < expit(whole["y"] - whole["y"].mean() - 1), together] = np.nan
    return whole, punched(data, rng, a=0.03, b=0.03)


@pytest.mark.parametrize("make", [z_scores, readings, bands, unordered_bands, over_a_threshold, two_raters])
def test_they_settle_at_once_on_the_right_answer(rng, make):
    whole, data = hidden_together(rng, make)
    imps, model = lc.impute(data, seed=1), lc.GLM("y ~ a")
    assert "nearly restate each other" in imps.plan
    assert imps.converged
    assert imps.iterations <= 16
    complete = model.fit(whole)
    assert_recovers(imps.fit(model), complete.params, complete=complete, gapped=data)
    assert_completes(data, imps[0])


def test_the_columns_still_agree_with_each_other(rng):
    whole, data = hidden_together(rng, readings)
    gaps = data[list("abcde")].isna().all(axis=1)
    for done in lc.impute(data, m=3, seed=1):
        spreads = [(one["a"] - one["e"])[gaps].std() for one in (done, whole)]
        assert_within(np.log(spreads[0] / spreads[1]), 0, np.sqrt(2 / gaps.sum()))


@pytest.mark.parametrize(
    "options", [{"groups": "site"}, {"model": lc.GLM("y ~ a + b + weight"), "method": "fcs"}]
)
def test_with_clusters_or_a_model_and_after_saving(rng, tmp_path, options):
    _, data = hidden_together(rng, z_scores, 900)
    imps = lc.impute(data.assign(site=np.arange(900) // 30), m=4, iterations=3, seed=1, **options)
    assert "a and b: nearly restate" in imps.plan or "b and a: nearly restate" in imps.plan
    lc.save(imps, tmp_path / "run.lacunar")
    assert lc.load(tmp_path / "run.lacunar").extend(iterations=2)[3].equals(imps.extend(iterations=2)[3])


def test_ordinary_correlations_and_stated_models_make_no_block(rng, air):
    assert "restate" not in lc.impute(air, m=1, iterations=1).plan
    _, data = hidden_together(rng, z_scores, 500)
    assert "restate" not in lc.impute(data, conditionals={"a": "b + weight"}, m=1, iterations=1).plan


def test_bands_that_a_measurement_separates_are_imputed_in_their_place(rng):
    """A slope s misplaces 2.5 / s of them. With thresholds under 37, where a chance rounds to 1, 9%."""
    whole = bands(rng, 3000)
    data = punched(whole, rng, b=0.3)
    wrong = np.concatenate(
        [(done["b"] != whole["b"])[data["b"].isna()] for done in lc.impute(data, m=4, seed=1)]
    )
    assert wrong.mean() < 0.09 - ERRORS * np.sqrt(0.09 * 0.91 / data["b"].isna().sum())


def test_with_more_columns_than_rows(rng):
    _, data = hidden_together(rng, readings, 50)
    data = pd.concat([data, pd.DataFrame(rng.normal(size=(50, 60))).add_prefix("noise")], axis=1)
    assert "nearly restate each other" in lc.impute(data, m=1, iterations=1).plan
