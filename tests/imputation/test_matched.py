"""Seaman and Keogh's six methods, and the joint models on their own."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import (
    answers,
    assert_agrees,
    assert_completes,
    assert_recovers,
    assert_within,
    expit,
    punched,
    stored,
)

METHODS = pytest.mark.parametrize("method", ["fcs", "normal", "latent_normal"])
WAYS = pytest.mark.parametrize("way", ["matching", "set"])


def clogit(formula, way, matching):
    return lc.ConditionalLogit(formula, strata="set", matching=matching if way == "matching" else None)


@METHODS
@WAYS
@pytest.mark.parametrize("controls", [1, 4])
def test_the_papers_design_is_recovered(method, way, controls):
    data, whole, truth = lc.simulate.matched(8000, "MAR-A", controls=controls, seed=1)
    model = clogit("case ~ xcat + xa + xb", way, ["scat", "scon"])
    imps = lc.impute(data, model, method=method, auxiliary=["scat", "scon"], m=6, iterations=20, seed=1)
    assert_recovers(imps.fit(), truth, complete=model.fit(whole), gapped=data)


@METHODS
@WAYS
@pytest.mark.parametrize("study", ["matched", "bdendo"])
def test_agrees_with_mice_pan_and_jomo(bdendo, study, method, way):
    data, model = stored("matched"), clogit("case ~ xcat + xa + xb", way, ["s"])
    if study == "bdendo":
        data, model = bdendo, clogit("case ~ ob + gall + est", way, ["age"])
    imps = lc.impute(data, model, method=method, m=200, iterations=10 if method == "fcs" else 60, seed=1)
    peer = answers("imputations")[study][f"{method}_{way}"]
    if (study, method, way) == ("bdendo", "fcs", "set"):
        # Each place has some 50 rows for 7 coefficients. mice draws them from a normal approximation, which
        # is not the posterior at that size, so the two can agree only to a small part of a standard error.
        peer = peer | {"estimate_error": np.array(peer["se"]) / 100, "se_error": np.array(peer["se"]) / 200}
    assert_agrees(imps.fit(), peer)


@METHODS
@WAYS
def test_unequal_shuffled_sets_many_levels_and_auxiliaries(rng, method, way):
    n = 3000
    case, s = np.tile([1, 1, 0, 0, 0], n), np.repeat(rng.normal(size=n), 5)
    g = np.argmax(
        np.outer(case, [0, 0.5, -0.5]) + np.outer(s, [0, 0.3, 0]) + rng.gumbel(size=(5 * n, 3)), axis=1
    )
    data = pd.DataFrame(
        {
            "set": np.repeat([f"s{k}" for k in range(n)], 5),
            "case": case,
            "s": s,
            "g": np.array(list("abc"))[g],
        }
    )
    data = data.assign(
        x=rng.normal(0.4 * case + 0.5 * s), b=1.0 * (rng.random(5 * n) < expit(0.6 * case - 1))
    )
    whole = data.assign(a=rng.normal(data["x"]))
    data = punched(whole, rng, g=0.2, x=0.2, b=0.2, a=0.1).sample(frac=0.8, random_state=0)
    imps = lc.impute(
        data,
        clogit("case ~ g + x + b", way, ["s"]),
        method=method,
        auxiliary=["a"],
        m=6,
        iterations=20,
        seed=1,
    )
    assert_completes(data, imps[0])
    truth = {"g[T.b]": 0.5, "g[T.c]": -0.5, "x": 0.4, "b": 0.6}
    assert_recovers(imps.fit(), truth, complete=imps.model.fit(whole.loc[data.index]), gapped=data)


@pytest.mark.parametrize("method", ["normal", "latent_normal"])
def test_joint_models_need_no_analysis_model(rng, method):
    normal = rng.multivariate_normal([0, 0, 0], [[1, 0.6, 0.5], [0.6, 1, 0.4], [0.5, 0.4, 1]], 20_000)
    whole = pd.DataFrame(normal * [1, 1e6, 1], columns=["z", "x", "b"])
    whole["b"] = 1.0 * (whole["b"] > 0.5)
    data = punched(whole, rng, x=expit(whole["z"] - 1), b=0.3 * (method == "latent_normal"))
    imps = lc.impute(data, method=method, m=10, seed=1)
    assert imps.converged
    for model in (lc.GLM("x ~ z + b"), lc.GLM("b ~ z + x", "binomial")):
        complete = model.fit(whole)
        assert_recovers(imps.fit(model), complete.params, complete=complete, gapped=data)


def test_adaptive_rounding_has_the_published_threshold(rng):
    data = pd.DataFrame({"b": np.repeat([1, 0, np.nan], [20_000, 180_000, 20_000])})
    drawn = lc.impute(data, method="normal", m=1, iterations=3, seed=1)[0]["b"][200_000:]
    # Cutting at one half would give 0.091.
    assert_within(drawn.mean(), 0.1, np.sqrt(0.09 / 20_000 * 1.1))


@METHODS
@pytest.mark.parametrize("term", ["xa:xb", "I(xa^2)"])
def test_curved_terms_in_incomplete_columns_warn(method, term):
    data = lc.simulate.matched(100, seed=1).data
    with pytest.warns(lc.LacunarWarning, match="not compatible"):
        lc.impute(data, clogit(f"case ~ xa + {term}", "set", None), method=method, m=2, iterations=2)
    assert (
        len(
            lc.impute(
                data,
                clogit("case ~ scale(xa) + C(xcat) + I(xb^2)", "set", None),
                method=method,
                m=2,
                iterations=2,
            )
        )
        == 2
    )


@METHODS
@pytest.mark.parametrize("column", ["case", "set", "age"])
def test_a_missing_status_set_or_matching_variable_is_named(bdendo, method, column):
    data = bdendo.assign(**{column: bdendo[column].mask(bdendo.index == 3)})
    with pytest.raises(lc.DataError, match=f"'{column}' is missing on 1 row"):
        lc.impute(data, clogit("case ~ ob", "matching", ["age"]), method=method)
