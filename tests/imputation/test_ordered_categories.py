"""Proportional odds are tested, since an order does not make a category's relations monotone."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import binom

import lacunar as lc
from lacunar.imputation.checks.score_tests import _of_proportional_odds
from support import ERRORS, assert_as_if_complete, assert_within, punched

MODEL = lc.GLM("y ~ c + a")


def ordered(codes):
    return pd.Categorical.from_codes(codes, list("ABCDEF"[: codes.max() + 1]), ordered=True)


@pytest.mark.parametrize("means", [(1, 0, 1), (1, 0, 0, 1), (0, 1, 0, 1), (0, 1, 1, 0.5, 0, 0)], ids=str)
@pytest.mark.parametrize("model", [None, MODEL], ids=["plain", "with the model"])
def test_a_relation_that_turns_is_kept(rng, means, model):
    codes = rng.integers(len(means), size=6000)
    shift = np.array(means)[codes]
    a = rng.normal(shift)
    whole = pd.DataFrame({"c": ordered(codes), "a": a, "y": rng.normal(shift + 0.4 * a)})
    imps = lc.impute(punched(whole, rng, c=0.3), model, m=10, seed=1)
    assert_as_if_complete(imps.fit(MODEL), MODEL.fit(whole))


@pytest.mark.parametrize("cuts", [(-1, 1), (-3, 0, 0.5), (-2, -1, 0, 1, 2)], ids=str)
def test_under_proportional_odds_the_statistics_are_standard_normal(rng, cuts):
    found = []
    for _ in range(500):
        z, other = rng.normal(size=(2, 400))
        below = expit(np.array([-np.inf, *cuts, np.inf])[:, None] - z)
        y, rows = np.digitize(rng.logistic(z), cuts), np.arange(400)
        score = below[y, rows] - (1 - below[y + 1, rows])
        tests = _of_proportional_odds({"z": z, "other": other}, score, np.diff(below, axis=0))
        found.append([test.statistic for test in tests])
    found = np.array(found)
    assert found.shape[1] == 2 * min(len(cuts) - 1, 2)
    assert_within(found.mean(axis=0), 0, 500**-0.5)
    # The larger of two variances makes them a little narrow.
    assert (found.std(axis=0) < 1 + ERRORS / 1000**0.5).all()
    assert (found.std(axis=0) > 0.8).all()


def test_true_proportional_odds_keep_their_kernel(rng):
    trees = 0
    for _ in range(60):
        a = rng.normal(size=600)
        codes = np.digitize(rng.logistic(a), [-1.5, 0, 1])
        data = pd.DataFrame({"c": ordered(codes), "a": a, "y": rng.normal(codes / 2 + a)})
        trees += "tree" in lc.impute(punched(data, rng, c=0.3), MODEL, m=1, iterations=1, seed=1).plan
    assert trees <= binom.isf(1e-5, 60, 0.03)


@pytest.mark.parametrize(("hidden", "is_told"), [(1.0, True), (0.9, False)])
@pytest.mark.parametrize("levels", [2, 3])
def test_a_category_that_is_never_seen_in_a_range_is_told_that_donors_stop_there(
    rng, hidden, is_told, levels
):
    a = rng.normal(size=3000)
    codes = np.digitize(rng.logistic(1.5 * a), [0, 1][: levels - 1])
    data = pd.DataFrame({"c": ordered(codes), "a": a, "y": rng.normal(codes + a)})
    with lc.errors.collected_warnings() as said:
        lc.impute(punched(data, rng, c=hidden * (a > 0.7)), lc.GLM("y ~ c + a", robust=True), m=2, seed=1)
    assert any("In 'a', 100% of the gaps of 'c' lie beyond" in text for text, _ in said) == is_told
    assert is_told or not said
