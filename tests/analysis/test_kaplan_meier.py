"""Kaplan-Meier curves."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lacunar as lc
from support import answers, sampled, stored

R = answers("after")["kaplan_meier"]
LIMITS = ["estimate", "conf_low", "conf_high"]


def test_curves_equal_survfits(colon, lung):
    tables = {
        "colon": lc.kaplan_meier(colon.dropna(), "Surv(time, status) ~ rx", times=[100, 365, 1825]),
        "lung": lc.kaplan_meier(lung, "Surv(time, status) ~ 1"),
        "entry": lc.kaplan_meier(stored("awkward"), "Surv(time, event) ~ z", times=[1, 2, 4], entry="entry"),
    }
    for name, table in tables.items():
        expected = [R[name][part] for part in ("estimate", "low", "high", "at_risk")]
        np.testing.assert_allclose(table[[*LIMITS, "at_risk"]].T, expected, rtol=1e-9)
    assert tables["colon"]["group"].unique().tolist() == ["Lev", "Lev+5FU", "Obs"]
    assert tables["lung"]["group"].eq("all").all()


def test_a_survey_has_survfits_robust_errors_by_default(colon):
    data = sampled(colon.dropna())
    table = lc.kaplan_meier(data, "Surv(time, status)", times=[365, 1825], weights="w", cluster="psu")
    hazards = -np.log(table[LIMITS])
    errors = (
        np.log(hazards["conf_low"] / hazards["estimate"])
        / stats.t.ppf(0.975, 23)
        * hazards["estimate"]
        * table["estimate"]
    )
    np.testing.assert_allclose(
        [table["estimate"], errors * np.sqrt(23 / 24)], [R["survey"]["estimate"], R["survey"]["se"]]
    )
    imps = lc.impute(data, lc.Cox("Surv(time, status) ~ age", weights="w"), m=2)
    np.testing.assert_allclose(
        lc.kaplan_meier(imps, "Surv(time, status)", times=[365, 1825])["estimate"], table["estimate"]
    )
    unweighted = lc.kaplan_meier(imps, "Surv(time, status)", weights=False)
    np.testing.assert_allclose(unweighted[LIMITS], lc.kaplan_meier(data, "Surv(time, status)")[LIMITS])


def test_the_models_entry_is_used():
    data = stored("awkward")
    imps = lc.impute(data, lc.Cox("Surv(time, event) ~ z", entry="entry"), m=2)
    np.testing.assert_allclose(
        lc.kaplan_meier(imps, "Surv(time, event) ~ z", times=[1, 2, 4])["estimate"], R["entry"]["estimate"]
    )


def test_imputed_groups_events_and_times_are_pooled_on_the_log_hazard(colon, rng):
    data = colon[["time", "status", "differ", "age"]].mask(rng.random((len(colon), 4)) < 0.15)
    imps, formula = lc.impute(data, m=4, seed=1), "Surv(time, status) ~ differ"
    each = [np.log(-np.log(lc.kaplan_meier(frame, formula, times=700)[LIMITS].iloc[1])) for frame in imps]
    pairs = [
        (one["estimate"], ((one["conf_low"] - one["estimate"]) / stats.norm.ppf(0.975)) ** 2) for one in each
    ]
    by_hand = np.exp(-lc.pool(pairs).table(exp=True)[["estimate", "conf_high", "conf_low"]].iloc[0])
    np.testing.assert_allclose(lc.kaplan_meier(imps, formula, times=700)[LIMITS].iloc[1], by_hand)
    for _, curve in lc.kaplan_meier(imps, formula).groupby("group"):
        assert curve["time"].is_monotonic_increasing
        assert curve["estimate"].is_monotonic_decreasing
        assert curve["conf_low"].le(curve["estimate"]).all()


def test_by_hand_with_near_ties_no_events_and_the_end_of_follow_up():
    data = pd.DataFrame(
        {"t": [0, 2, 2 + 1e-10, 2, 5, 1, 3, 4], "d": [1, 1, 1, 0, 1, 0, 0, 0], "g": list("aaaaabbb")}
    )
    table = lc.kaplan_meier(data, "Surv(t, d) ~ g", times=[0, 2, 4.5, 9])
    np.testing.assert_allclose(table["estimate"], [0.8, 0.4, 0.4, 0, 1, 1, np.nan, np.nan])
    assert table["at_risk"].tolist() == [5, 4, 1, 0, 3, 2, 0, 0]
    assert lc.kaplan_meier(data, "Surv(t, d) ~ g")["time"].tolist() == [0, 2, 5]


def test_several_columns_conditions_and_subgroups(colon):
    both = lc.kaplan_meier(colon, "Surv(time, status) ~ sex + I(age >= 65)", times=365).set_index("group")
    alone = lc.kaplan_meier(colon, "Surv(time, status)", times=365, where="sex == 1 and age >= 65")
    np.testing.assert_allclose(both.loc["sex=1, I(age >= 65)=True", LIMITS], alone[LIMITS].iloc[0])


def test_an_imputation_that_ignored_the_outcome_is_a_warning(lung):
    imps = lc.impute(lung, lc.GLM("age ~ meal.cal"), m=2, seed=1)
    with pytest.warns(lc.LacunarWarning, match="did not use 'status' and 'time'"):
        lc.kaplan_meier(imps, "Surv(time, status) ~ I(meal.cal > 900)")


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("time ~ rx", "must be Surv"),
        ("Surv(time, status) ~ differ", "'differ' has missing values"),
        ("Surv(time, nodes > 3) ~ rx", "'nodes' has missing values"),
        ("Surv(time, extent) ~ rx", "Say which value counts"),
        ("Surv(time, status) ~ id", "cut numbers"),
    ],
)
def test_errors(formula, words, colon):
    with pytest.raises(lc.LacunarError, match=words):
        lc.kaplan_meier(colon, formula)
