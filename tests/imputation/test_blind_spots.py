"""Faults that no test of the mean shows: in censoring, over time, and in the shape of counts."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import binom

import lacunar as lc
from support import assert_as_if_complete, punched

RUN, FORMULA = {"m": 10, "seed": 1}, "Surv(t, y) ~ x + z + g"


def people(rng, rows=3000):
    z = rng.normal(size=rows)
    data = pd.DataFrame({"x": rng.normal(0.4 * z), "z": z, "g": rng.integers(0, 2, rows)})
    return data, 0.6 * data["x"] + 0.4 * z + 0.3 * data["g"]


def followed(data, onset, end):
    return data.assign(t=np.minimum(onset, end), y=1 * (onset <= end))


def hidden(rng, whole, by):
    return punched(whole, rng, x=expit(3.5 * whole[by].rank(pct=True) - 2.2))


SURVIVAL = {
    "cox": lc.Cox(FORMULA),
    "strata": lc.Cox("Surv(t, y) ~ x + z", strata="g"),
    "weibull": lc.ParametricSurvival(FORMULA),
    "competing": lc.CompetingRisks(FORMULA),
}


def survival(rng, name, hazard_of_censoring, rows=3000):
    data, eta = people(rng, rows)
    whole = followed(data, rng.exponential(np.exp(-eta)), rng.exponential(np.exp(-hazard_of_censoring(data))))
    return whole.assign(y=whole["y"] * rng.integers(1, 3, rows)) if name == "competing" else whole


@pytest.mark.parametrize("name", SURVIVAL)
def test_censoring_that_depends_on_the_incomplete_covariate(rng, name):
    whole, model = survival(rng, name, lambda data: data["x"]), SURVIVAL[name]
    imps = lc.impute(hidden(rng, whole, "t"), model, **RUN)
    assert imps.summary().loc["x", "family"] == "tree"
    assert_as_if_complete(imps.fit(), model.fit(whole))


@pytest.mark.parametrize("name", SURVIVAL)
def test_censoring_that_depends_on_complete_covariates_is_no_fault(rng, name):
    trees = 0
    for _ in range(20):
        whole = survival(rng, name, lambda data: data["z"] + data["g"], 2400)
        trees += "tree" in lc.impute(hidden(rng, whole, "t"), SURVIVAL[name], m=1, iterations=1, seed=1).plan
    assert trees <= binom.isf(1e-5, 20, 0.03)


def test_a_cohort_with_no_censoring_has_none_to_test(rng):
    data, eta = people(rng, 300)
    imps = lc.impute(
        punched(data.assign(t=rng.exponential(np.exp(-eta)), y=1), rng, x=0.3), lc.Cox(FORMULA), **RUN
    )
    assert "censoring" not in imps.plan


@pytest.mark.parametrize("column", ["x", "g"])
def test_hazards_that_cross(rng, column):
    data, eta = people(rng)
    onset = (rng.exponential(size=len(data)) * np.exp(-eta)) ** np.exp(
        {"x": 0.5, "g": 1.2}[column] * data[column]
    )
    whole, model = followed(data, onset, rng.exponential(3, len(data))), lc.Cox(FORMULA)
    imps = lc.impute(hidden(rng, whole, "t"), model, **RUN)
    assert "guided donors" in imps.plan
    assert_as_if_complete(imps.fit(), model.fit(whole))


@pytest.mark.parametrize("fault", ["dispersion by group", "extra zeros"])
def test_counts_that_are_not_negative_binomial(rng, fault):
    data, eta = people(rng)
    size = np.where(data["g"], 0.5, 20) if fault == "dispersion by group" else np.full(len(data), 3)
    counts = rng.poisson(np.exp(1 + eta) * rng.gamma(size, 1 / size))
    whole = data.assign(y=counts * (fault != "extra zeros" or rng.random(len(data)) < expit(1 - data["x"])))
    model = lc.GLM("y ~ x * g + z", "negative_binomial")
    imps = lc.impute(punched(whole, rng, x=0.4), model, **RUN)
    assert "guided donors" in imps.plan
    assert_as_if_complete(imps.fit(), model.fit(whole))


def test_a_covariate_may_depend_on_any_product_that_the_analysis_has(rng):
    z, (g, w) = rng.normal(size=3000), rng.choice([-1, 1], (2, 3000))
    x = rng.normal(0.8 * z * g * w, 0.6)
    whole = pd.DataFrame({"x": x, "z": z, "g": g, "w": w, "y": rng.normal(x + z)})
    model = lc.GLM("y ~ x + z * g * w")
    assert_as_if_complete(lc.impute(punched(whole, rng, x=0.45), model, **RUN).fit(), model.fit(whole))
