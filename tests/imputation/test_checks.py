"""The pitfalls that get a warning. Any other warning fails a test, so silence is tested too."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import lacunar as lc
from support import punched

QUICK = {"m": 2, "iterations": 2, "seed": 1}


def survey(rng, n=400):
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["age", "first", "second"])
    return data.assign(sex=np.array(["f", "m"])[np.arange(n) % 2])


@pytest.mark.parametrize("name", ["airquality", "bdendo", "btheb", "colon", "lung"])
def test_clean_data_raise_none(name):
    assert len(lc.impute(lc.datasets.load(name), **QUICK)) == 2


@pytest.mark.parametrize("rows", [15, 60, 400])
def test_gaps_that_fall_at_random_raise_none(rng, rows):
    for share in (0.1, 0.3, 0.5):
        data = pd.DataFrame(rng.normal(size=(rows, 8))).assign(site=np.arange(rows) % 7)
        data.iloc[3:, :8] = data.iloc[3:, :8].mask(rng.random((rows - 3, 8)) < share)
        assert lc.impute(data, **QUICK)[0].notna().all(axis=None)


@pytest.mark.parametrize("tick", [1.0, True, "x"])
@pytest.mark.parametrize(
    "options", [{}, {"method": "normal"}, {"model": lc.GLM("age ~ first"), "auxiliary": "box"}]
)
def test_a_tick_box(rng, tick, options):
    data = survey(rng).assign(box=[tick, None, None, None] * 100)
    with pytest.warns(lc.LacunarWarning, match="one value or nothing in 'box'.*fill the blanks"):
        lc.impute(data, **QUICK, **options)
    lc.impute(data.assign(box=[None] + [tick] * 399), **QUICK, **options)


@pytest.mark.parametrize(
    ("groups", "condition"),
    [
        (["f", "m"], "sex != 'm'"),
        ([1, 2], "sex != 2"),
        ([0.0, 1.0], "sex != 1"),
        ([True, False], "sex != False"),
    ],
)
@pytest.mark.parametrize("model", [None, lc.GLM("age ~ first + sex")])
def test_a_question_that_one_group_never_answers_and_its_remedies(rng, groups, condition, model):
    data = survey(rng).assign(sex=groups * 200)
    data = punched(data, rng, first=[0.1, 1] * 200)
    with pytest.warns(lc.LacunarWarning, match=f"where {condition} show 'first'.*where="):
        lc.impute(data, model, **QUICK)
    skipped = lc.impute(
        data, model, conditionals={"first": lc.Conditional(where=condition, otherwise=0)}, **QUICK
    )
    assert (skipped[0]["first"][1::2] == 0).all()
    lc.impute(data, model, conditionals={"first": lc.Conditional()}, **QUICK)


def test_a_cluster_with_nothing_observed_is_no_skipped_group(rng):
    data = punched(survey(rng).assign(site=np.arange(400) // 40), rng, first=np.arange(400) < 40)
    assert lc.impute(data, groups="site", **QUICK)[0]["first"].notna().all()


@pytest.mark.parametrize("options", [{}, {"method": "normal"}, {"model": lc.GLM("age ~ first + second")}])
def test_columns_that_are_never_seen_together(rng, options):
    data = punched(survey(rng), rng, first=np.arange(400) < 200, second=np.arange(400) >= 200)
    with pytest.warns(lc.LacunarWarning, match="No row has both 'first' and 'second'.*exclude="):
        lc.impute(data, **QUICK, **options)
    lc.impute(data, exclude="second", **QUICK)


def clustered(rng):
    school = np.arange(600) // 10
    data = pd.DataFrame({"school": school, "x": rng.normal(size=600)})
    return punched(data.assign(y=rng.normal(size=60)[school] + rng.normal(size=600)), rng, y=0.4)


def test_a_multilevel_analysis_of_a_flat_imputation(rng):
    data, model = clustered(rng), lc.LinearMixed("y ~ x", groups="school")
    for options in ({}, {"model": lc.GLM("y ~ x")}, {"method": "normal"}):
        with pytest.warns(lc.LacunarWarning, match="imputation of 'y' ignored 'school'.*groups='school'"):
            fit = lc.impute(data, **QUICK, **options).fit(model)
        assert "groups='school'" in " ".join(fit.notes)
    with pytest.warns(lc.LacunarWarning, match="multilevel.*groups="):
        lc.impute(data, **QUICK).fit(lambda frame: smf.mixedlm("y ~ x", frame, groups="school").fit())
    for options in ({"groups": "school"}, {"groups": "school", "method": "normal"}, {"model": model}):
        lc.impute(data, **QUICK, **options).fit(lc.LinearMixed("y ~ 1", groups="school"))
    lc.impute(data.astype({"school": "category"}), **QUICK).fit(model)


def test_a_survival_analysis_of_an_imputation_that_had_none(lung):
    model, flat = lc.Cox("Surv(time, status) ~ meal.cal"), lc.impute(lung, **QUICK)
    with pytest.warns(lc.LacunarWarning, match="survival analysis.*'meal.cal'.*Impute with this model"):
        flat.fit(model)
    with pytest.warns(lc.LacunarWarning, match="survival analysis.*lc.Cox"):
        flat.fit(lambda frame: smf.phreg("time ~ age", frame, status=frame["status"] - 1).fit())
    flat.fit(lc.Cox("Surv(time, status) ~ age + ph.ecog"))
    lc.impute(lung, model, auxiliary="age", **QUICK).fit(lc.Cox("Surv(time, status) ~ meal.cal + age"))
    hazard = -np.log1p(-lung["time"].rank() / 229)
    lc.impute(lung.assign(hazard=hazard), **QUICK).fit(model)


def test_a_matched_analysis_of_an_imputation_that_had_no_sets():
    data, model = lc.datasets.load("bdendo"), lc.ConditionalLogit("case ~ ob", strata="set")
    with pytest.warns(lc.LacunarWarning, match="matched sets.*'ob' ignored 'set'"):
        lc.impute(data, **QUICK).fit(model)
    for method in ("fcs", "normal"):
        lc.impute(data, model, method=method, **QUICK).fit(
            lc.ConditionalLogit("case ~ ob + gall", strata="set")
        )


@pytest.mark.parametrize("method", ["smc", "fcs"])
@pytest.mark.parametrize("moment", [1e-4, 0.5])
def test_a_case_cohort_sample(rng, method, moment):
    data = pd.DataFrame(
        {"time": rng.integers(30, 3000, 600), "event": np.arange(600) % 2, "x": rng.normal(size=600)}
    )
    data, model = punched(data, rng, x=0.3), lc.Cox("Surv(time, event) ~ x", entry="entry")
    outside = (data["event"] == 1) & (rng.random(600) < 0.8)
    with pytest.warns(lc.LacunarWarning, match="case-cohort.*subcohort="):
        lc.impute(
            data.assign(entry=np.where(outside, data["time"] - moment, 0)), model, method=method, **QUICK
        )
    lc.impute(data.assign(entry=data["time"] * rng.random(600)), model, method=method, **QUICK)


@pytest.mark.parametrize(
    "options", [{}, {"groups": "district"}, {"model": lc.GLM("y ~ x + size", cluster="district")}]
)
def test_a_question_that_several_groups_never_answer_is_seen_among_few_clusters(rng, options):
    size = rng.choice(["small", "middle", "large"], 240, p=[0.7, 0.15, 0.15])
    x = np.where(size == "small", rng.normal(size=240), np.nan)
    data = pd.DataFrame({"district": np.arange(240) // 16, "size": size, "x": x, "y": rng.normal(size=240)})
    with pytest.warns(lc.LacunarWarning, match=r"where size not in \['large', 'middle'] show 'x'"):
        lc.impute(data, m=2, iterations=2, seed=1, **options)
    advised = lc.Conditional(where="size not in ['large', 'middle']", otherwise=0)
    filled = lc.impute(data, conditionals={"x": advised}, m=2, iterations=2, seed=1, **options)[0]
    assert (filled["x"][size != "small"] == 0).all()


def test_whole_clusters_that_are_missing_are_no_such_question(rng):
    district = np.arange(600) // 40
    x = np.where(district < 2, np.nan, rng.normal(size=600))
    data = pd.DataFrame({"district": district, "coastal": district < 2, "x": x, "y": rng.normal(size=600)})
    assert lc.impute(data, groups="district", m=2, iterations=2, seed=1).plan


@pytest.mark.parametrize("derived", [None, {"mean": "(a + 2 * b + 3 * c) / 100"}])
def test_inputs_that_are_placeholders_where_their_result_is_missing(rng, derived):
    data = pd.DataFrame(rng.integers(5, 34, (200, 3)), columns=list("abc")).assign(y=rng.normal(size=200))
    data["mean"] = ((data["a"] + 2 * data["b"] + 3 * data["c"]) / 100).mask(data.index < 20)
    assert "derived" in lc.impute(data, derived=derived, m=2, seed=1).plan
    data.loc[:19, ["a", "b", "c"]] = 0
    with pytest.warns(lc.LacunarWarning, match="On 20 rows where 'mean' is missing"):
        lc.impute(data, derived=derived, m=2, seed=1)


def causes_of_death(labels):
    """The MGUS cohort with these labels for death, progression and censoring."""
    mgus = lc.datasets.load("mgus")
    mgus["cause"] = mgus["cause"].map(dict(zip(["death", "progression", "censored"], labels, strict=True)))
    return mgus


@pytest.mark.parametrize(
    ("labels", "model"),
    [
        (["other", "cancer", None], lc.Cox("Surv(time, cause == 'cancer') ~ age + hgb")),
        (["non-cancer", "cancer", None], lc.Cox("Surv(time, cause != 'cancer') ~ age + hgb")),
        ([1, 2, None], lc.Cox("Surv(time, cause == 1) ~ age + hgb")),
        ([3, 7, None], lc.Cox("Surv(time, cause == 7) ~ age + hgb")),
    ],
)
@pytest.mark.parametrize("method", ["smc", "fcs"])
def test_a_cause_that_is_blank_for_the_living_gets_a_warning(labels, model, method):
    data, short = causes_of_death(labels), {"method": method, "m": 2, "iterations": 2, "seed": 1}
    blanks = data["cause"].isna().sum()
    with pytest.warns(lc.LacunarWarning, match=f"'cause' is blank on {blanks} rows.*fill the blanks"):
        lc.impute(data, model, **short)
    assert lc.impute(data, model, conditionals={"cause": lc.Conditional()}, **short)[0]["cause"].notna().all()


def test_competing_risks_say_what_to_do_with_blanks():
    model = lc.CompetingRisks("Surv(time, cause) ~ age + hgb")
    with pytest.raises(lc.DataError, match="first fill the blanks"):
        lc.impute(causes_of_death(["other", "cancer", None]), model)
    with pytest.warns(lc.LacunarWarning) as raised:
        lc.impute(causes_of_death([1, 2, None]), model, m=2, iterations=2)
    assert any("fill the blanks" in str(one.message) for one in raised)


@pytest.mark.parametrize(
    ("labels", "model"),
    [
        ([1, 1, 0], lc.Cox("Surv(time, cause) ~ age")),
        ([2, 2, 1], lc.Cox("Surv(time, cause) ~ age")),
        (["dead", "dead", "Alive"], lc.Cox("Surv(time, cause == 'dead') ~ age")),
        (["yes", "yes", "no"], lc.Cox("Surv(time, cause == 'yes') ~ age")),
        (["tot", "Rezidiv", "lebt"], lc.CompetingRisks("Surv(time, cause) ~ age", censored="lebt")),
    ],
)
def test_unknown_outcomes_beside_censored_ones_get_no_warning(labels, model):
    data = causes_of_death(labels)
    data["cause"] = data["cause"].mask(data.index % 4 == 0)
    assert lc.impute(data, model, m=2, iterations=2, seed=1)[0]["cause"].notna().all()
