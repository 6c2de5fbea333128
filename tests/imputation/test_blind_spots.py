"""Faults that no test of the mean shows: in censoring, over time, and in the shape of counts."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import binom

import lacunar as lc
from lacunar.imputation.checks.censoring import _breslow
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


@pytest.mark.parametrize("name", ["cox", "strata"])
def test_censoring_that_follows_the_covariate_in_opposite_ways_in_two_arms(rng, name):
    whole, model = survival(rng, name, lambda data: data["x"] * (2 * data["g"] - 1)), SURVIVAL[name]
    imps = lc.impute(punched(whole, rng, x=0.5), model, **RUN)
    assert imps.summary().loc["x", "family"] == "tree"
    assert_as_if_complete(imps.fit(), model.fit(whole))


@pytest.mark.parametrize("depends", [True, False])
@pytest.mark.parametrize("kind", ["discrete time", "start-stop"])
def test_censoring_of_subjects_with_several_rows(rng, kind, depends):
    data, eta = people(rng)
    onset, end = (rng.geometric(expit(odds - 1.5)) for odds in (eta, 1.2 * depends * data["x"]))
    last = np.minimum(np.minimum(onset, end), 6)
    whole = data.loc[data.index.repeat(last)].rename_axis("id").reset_index()
    whole["period"] = whole.groupby("id").cumcount() + 1
    whole = whole.assign(y=1 * (whole["period"] == onset[whole["id"]]), start=whole["period"] - 1)
    model = lc.GLM("y ~ C(period) + x + z + g", "binomial", id="id")
    if kind == "start-stop":
        model = lc.Cox("Surv(start, period, y) ~ x + z + g", id="id")
    imps = lc.impute(whole.assign(x=whole["x"].mask(whole["id"] % 2 == 0)), model, **RUN)
    # With such heavy ties the Cox model is not true, so it may fail another test.
    assert "guided donors" in imps.plan if depends else "censoring" not in imps.plan
    assert_as_if_complete(imps.fit(), model.fit(whole))


def test_a_cured_rows_follow_up_tells_of_its_covariate(rng):
    data, eta = people(rng, 6000)
    onset = 2 * (1 - rng.random(6000) ** (np.exp(-eta) / 3))
    onset = np.where(rng.random(6000) < expit(0.5 + 0.7 * data["x"]), onset, np.inf)
    whole = followed(data, onset, rng.exponential(4 * np.exp(-1.2 * data["x"])))
    model = lc.Cure(FORMULA, incidence="x + z")
    imps = lc.impute(punched(whole, rng, x=0.5), model, **RUN)
    assert imps.summary().loc["x", "family"] == "tree"
    assert "t" in imps.summary().loc["x", "predictors"]
    assert_as_if_complete(imps.fit(), model.fit(whole))


def test_the_hazard_of_censoring_is_breslows_with_ties_strata_and_late_entry(rng):
    entry, stratum, event = rng.integers(0, [[3], [4], [2]], (3, 200)).astype(float)
    time, eta = entry + rng.integers(1, 5, 200), rng.normal(size=200)
    # Whether the row of the second index is at risk when that of the first leaves.
    at_risk = (entry < time[:, None]) & (time[:, None] <= time) & (stratum == stratum[:, None])
    jumps = event / (at_risk @ np.exp(eta))
    np.testing.assert_allclose(
        _breslow(event, entry, time, stratum, eta), np.exp(eta) * (jumps @ at_risk), atol=1e-12
    )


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


def test_hazards_that_cross_with_no_other_fault_are_named(rng):
    data, eta = people(rng)
    onset = rng.exponential(size=len(data)) ** np.exp(0.5 * data["x"]) * np.exp(-eta / 2)
    whole, model = followed(data, onset, rng.exponential(3, len(data))), lc.Cox(FORMULA)
    imps = lc.impute(hidden(rng, whole, "t"), model, **RUN)
    assert "no proportional hazards in x" in imps.plan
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


@pytest.mark.parametrize("slope", [1, 0.2])
def test_a_covariate_may_depend_on_any_product_that_the_analysis_has(rng, slope):
    z, (g, w) = rng.normal(size=3000), rng.choice([-1, 1], (2, 3000))
    x = rng.normal(0.8 * z * g * w, 0.6)
    whole = pd.DataFrame({"x": x, "z": z, "g": g, "w": w, "y": rng.normal(slope * x + z)})
    model = lc.GLM("y ~ x + z * g * w")
    imps = lc.impute(punched(whole, rng, x=0.45), model, **RUN)
    # With a steep slope the fault shows in the outcome's regression first.
    assert ("guided donors" if slope == 1 else "misses the term z:g:w") in imps.plan
    assert_as_if_complete(imps.fit(), model.fit(whole))
