"""Outcomes that are probably not coded as their model takes them."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar.errors import collected_warnings

USES = {
    "Cox": lambda formula, data: lc.Cox(formula).fit(data),
    "ParametricSurvival": lambda formula, data: lc.ParametricSurvival(formula).fit(data),
    "Cure": lambda formula, data: lc.Cure(formula).fit(data),
    "CompetingRisks": lambda formula, data: lc.CompetingRisks(formula).fit(data),
    "FineGray": lambda formula, data: lc.FineGray(formula, cause=1).fit(data),
    "kaplan_meier": lambda formula, data: lc.kaplan_meier(data, formula),
    "restricted_mean": lambda formula, data: lc.restricted_mean(data, formula, 1),
    "log_rank": lambda formula, data: lc.log_rank(data, formula),
    "impute": lambda formula, data: lc.impute(data.assign(x=data["x"][5:]), lc.Cox(formula), m=2, seed=1),
}


def study(name, values=(0, 1)):
    time = np.random.default_rng(1).exponential(size=60)
    return pd.DataFrame({"time": time, name: np.resize(values, 60), "x": np.arange(60) // 2 % 2})


def flagged(use, event, data):
    with collected_warnings() as raised:
        USES[use](f"Surv(time, {event}) ~ x", data)
    return sum("named like a censoring flag" in message for message, _ in raised)


@pytest.mark.parametrize("use", USES)
def test_a_censoring_flag_as_the_event(use):
    assert flagged(use, "CNSR", study("CNSR")) == 1
    assert not flagged(use, "CNSR == 0", study("CNSR"))


@pytest.mark.parametrize("name", ["censored", "cens", "os_censor", "isCensored", "PFSCNSR", "is censored"])
@pytest.mark.parametrize("values", [(0, 1), (False, True)])
def test_names_of_censoring_flags(name, values):
    assert flagged("Cox", f"`{name}`", study(name, values))


@pytest.mark.parametrize("name", ["status", "uncensored", "not_censored", "licensed", "census"])
def test_other_names(name):
    assert not flagged("Cox", name, study(name))


def test_a_flag_whose_1_is_read_as_censored():
    assert not flagged("Cox", "cens", study("cens", (1, 2)))


def test_competing_risks_with_nobody_censored():
    data, model = (
        study("cause", ("death", "relapse")),
        lc.CompetingRisks("Surv(time, cause) ~ x", censored="no"),
    )
    with pytest.raises(lc.DataError, match="nobody is censored"):
        model.fit(data)
    model.fit(data.astype({"cause": pd.CategoricalDtype(["no", "death", "relapse"])}))


def test_proportions_are_pointed_to_cbind():
    with pytest.raises(lc.DataError, match="cbind"):
        lc.GLM("p ~ x", "binomial").fit(study("p", (0.2, 0.4, 1)))
