"""Case-cohort and nested case-control studies, alone and within their cohort."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import SMC_MAY_MISFIT, answers, assert_as_if_complete, assert_fit, assert_within, punched, stored

FORMULA = "Surv(time, relapse) ~ C(stage) + histology + age"
WILMS = lc.datasets.load("wilms")
IS_SAMPLED = WILMS.eval("subcohort == 1 or relapse == 1")
SETS = stored("wilms_sets").join(WILMS, on="row")
CASE_COHORT = lc.Cox(FORMULA, subcohort="subcohort", cohort_size=len(WILMS))
NESTED = lc.Cox(FORMULA, sets="set", at_risk="n")
NEW = pd.DataFrame(
    {"stage": [1, 4], "histology": ["favourable", "unfavourable"], "age": 30, "local": "favourable"}
)
ALONE = {"case-cohort": (WILMS[IS_SAMPLED], CASE_COHORT), "nested": (SETS, NESTED)}


def test_a_case_cohort_fit_is_that_of_cch():
    answer, fit = answers("sampled_cohorts")["case_cohort"], CASE_COHORT.fit(WILMS[IS_SAMPLED])
    np.testing.assert_allclose(fit.params, answer["estimate"], rtol=1e-6)
    np.testing.assert_allclose(fit.bse, answer["robust"], rtol=1e-6)
    # cch's own errors believe the model.
    np.testing.assert_allclose(fit.bse, answer["se"], rtol=0.1)


def test_a_nested_fit_is_that_of_clogit_whichever_event_the_controls_show():
    assert (SETS["relapse"] > SETS["case"]).any()
    for data in (SETS, SETS.assign(relapse=SETS["case"]).sample(frac=1, random_state=1)):
        assert_fit(NESTED.fit(data), answers("sampled_cohorts")["nested"])


@pytest.mark.parametrize("strata", [None, "local"])
def test_sets_that_are_whole_risk_sets_give_the_cohorts_curves(strata, rng):
    cohort = WILMS[::8].assign(time=lambda d: d["time"] + rng.random(len(d)))
    key = cohort[strata] if strata else 0 * cohort["age"]
    sets = [
        cohort[(cohort["time"] >= time) & (key == key[case])].assign(set=case, n=len)
        for case, time in cohort.loc[cohort["relapse"] == 1, "time"].items()
    ]
    fits = replace(NESTED, strata=strata).fit(pd.concat(sets)), lc.Cox(FORMULA, strata=strata).fit(cohort)
    np.testing.assert_allclose(*(fit.predict(NEW, times=[0, 300, 2000]) for fit in fits), rtol=1e-5)


def test_the_curves_of_random_subcohorts_centre_on_the_cohorts_and_spread_as_their_errors_say(rng):
    def on_its_scale(fit):
        curve = np.log(
            -np.log(fit.predict(NEW[:1], times=[1000]).iloc[0][["estimate", "conf_low"]])
        ).to_numpy()
        return curve[0], ((curve[1] - curve[0]) / 1.96) ** 2

    whole, of_the_cohort = on_its_scale(lc.Cox(FORMULA, robust=True).fit(WILMS))
    samples = (WILMS.assign(subcohort=rng.permutation(len(WILMS)) < 600) for _ in range(200))
    found, variances = np.transpose(
        [on_its_scale(CASE_COHORT.fit(one.query("subcohort or relapse == 1"))) for one in samples]
    )
    assert_within(found.mean(), whole, found.std() / np.sqrt(200))
    assert_within(found.var() / (variances.mean() - of_the_cohort), 1, np.sqrt(2 / 200))


@SMC_MAY_MISFIT
@pytest.mark.parametrize("method", [None, "smc", "fcs"])
@pytest.mark.parametrize("design", ALONE)
def test_gaps_within_a_real_sample(design, method, rng):
    whole, model = ALONE[design]
    imps = lc.impute(punched(whole, rng, histology=0.3, age=0.2), model, method=method, seed=1)
    assert_as_if_complete(imps.fit(), model.fit(whole))
    effect, of_all = (lc.marginal(fit, "histology", times=[1000]) for fit in (imps.fit(), model.fit(whole)))
    assert_within(effect["estimate"], of_all["estimate"], effect["std_error"] * effect["fmi"] ** 0.5)


@pytest.mark.parametrize("design", ALONE)
def test_within_the_cohort_every_row_is_imputed_and_analysed(design):
    sets = SETS.sort_values("case").drop_duplicates("row", keep="last").set_index("row")
    data = WILMS.join(sets[["set", "n"]])
    model = NESTED if design == "nested" else replace(CASE_COHORT, cohort_size=None)
    data["histology"] = data["histology"].where(data["set"].notna() if design == "nested" else IS_SAMPLED)
    fit, alone = lc.impute(data, model, auxiliary=["local"], seed=1).fit(), model.fit(data, missing="drop")
    assert fit.fits[0].nobs == len(WILMS)
    assert_as_if_complete(fit, lc.Cox(FORMULA).fit(WILMS))
    assert (fit.bse < alone.bse).all()
    expected = NESTED.fit(data.dropna()) if design == "nested" else CASE_COHORT.fit(WILMS[IS_SAMPLED])
    np.testing.assert_allclose([alone.params, alone.bse], [expected.params, expected.bse])


@pytest.mark.parametrize("design", ALONE)
@pytest.mark.parametrize(
    "analysis",
    [
        lambda imps: lc.kaplan_meier(imps, "Surv(time, relapse) ~ stage"),
        lambda imps: lc.log_rank(imps.map(lambda frame: frame), "Surv(time, relapse) ~ stage"),
        lambda imps: lc.weigh(imps, "local ~ age"),
        lc.incidence,
        lc.performance,
        lc.proportional_hazards,
    ],
)
def test_an_analysis_of_a_cohort_refuses_a_sample(design, analysis):
    with pytest.raises(lc.ModelError, match="rich in cases"):
        analysis(lc.impute(*ALONE[design], m=2, seed=1))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (WILMS.assign(subcohort=0), {"subcohort": "subcohort"}, "no subcohort"),
        (WILMS, {"subcohort": "stage"}, "'stage' must be 1 or True"),
        (WILMS[IS_SAMPLED], {"subcohort": "subcohort"}, "the sample alone.*cohort_size="),
        (
            WILMS[IS_SAMPLED | (WILMS.index < 40)],
            {"subcohort": "subcohort"},
            "the sample alone.*cohort_size=",
        ),
        (SETS.assign(set=SETS["set"].mask(SETS.index < 9)), {"sets": "set"}, "too few to be the rest"),
        (WILMS, {"subcohort": "subcohort", "cohort_size": 100}, "fewer than the 4,028 rows"),
        (WILMS, {"subcohort": "subcohort", "cohort_size": 5000}, "neither cases nor in the subcohort"),
        (WILMS, {"cohort_size": 5000}, "needs subcohort="),
        (WILMS, {"subcohort": "subcohort", "weights": "age"}, "cannot be combined with weights="),
        (SETS, {"subcohort": "subcohort", "sets": "set"}, "cannot be combined"),
        (SETS.assign(time=SETS["time"] * SETS["case"] + 1), {"sets": "set"}, "still be at risk"),
        (SETS.assign(n=2), {"sets": "set", "at_risk": "n"}, "no smaller than the set"),
        (SETS, {"sets": "set", "strata": "local"}, "span several strata"),
        (SETS, {"sets": "set"}, "Give the model at_risk="),
    ],
)
def test_an_impossible_design_is_named(data, options, message):
    with pytest.raises(lc.LacunarError, match=message):
        lc.Cox(FORMULA, **options).fit(data).predict(NEW, times=[100])


def test_complete_cases_keep_each_sets_own_case(rng):
    data = punched(SETS, rng, age=0.3, set=0.02)
    # A case with no set cannot give that set its time.
    data["set"] = data["set"].fillna(SETS["set"].where(SETS["case"] == 1))
    matched = lc.ConditionalLogit("case ~ C(stage) + histology + age", strata="set")
    np.testing.assert_allclose(*(model.fit(data, missing="drop").params for model in (NESTED, matched)))


def test_a_pseudo_likelihood_has_no_ratio_test_and_a_subgroup_no_false_warning(rng):
    with pytest.raises(lc.ModelError, match="ratio does not hold"):
        lc.compare(*ALONE["case-cohort"], "Surv(time, relapse) ~ age")
    assert lc.impute(punched(SETS, rng, age=0.3), NESTED, seed=1).fit(where="age > 12").bse.notna().all()


@SMC_MAY_MISFIT
def test_a_kernel_in_a_case_cohort_sample_has_the_cohorts_regressions(rng):
    """Half the sample are cases, whose `x` is high. Unweighted, either regression would shift."""
    rows = 200_000
    x = rng.normal(size=rows)
    onset, member = rng.exponential(30 * np.exp(-x)), rng.random(rows) < 0.05
    cohort = pd.DataFrame({"x": x, "time": onset.clip(max=1), "event": 1 * (onset < 1), "member": member})
    sample = cohort.query("member or event == 1")
    is_gap = rng.random(len(sample)) < 0.5
    model = lc.Cox("Surv(time, event) ~ x", subcohort="member", cohort_size=rows)
    imps = lc.impute(sample.assign(x=sample["x"].mask(is_gap)), model, method="smc", m=4, seed=1)
    errors = np.mean([frame["x"] for frame in imps], axis=0) - sample["x"]
    for _, own in errors[is_gap].groupby(sample["event"]):
        # As many rows again were observed, and the parameters' error adds as much as the rows' own.
        assert abs(own.mean()) < 4.4 * np.sqrt(2 * own.var() / len(own))
