"""Nested levels, studies that never measured a column, and clusters that nobody named."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import answers, assert_as_if_complete, assert_fit, punched, stored

LEVELS, RUN = ["school", "pupil"], {"m": 10, "seed": 1}
MODEL = lc.LinearMixed("y ~ x + p + s", groups=LEVELS)


def schools(rng, count=50, pupils=6, visits=3):
    pupil = np.arange(count * pupils * visits) // visits
    school, normal = pupil // pupils, lambda: rng.normal(size=len(pupil))
    s = normal()[school]
    p = 0.3 * s + 0.5 * normal()[school] + normal()[pupil]
    x = 0.3 * p + 0.5 * normal()[school] + 0.5 * normal()[pupil] + normal()
    y = 0.5 * (x + p + s) + 0.6 * normal()[school] + 0.7 * normal()[pupil] + normal()
    return pd.DataFrame({"school": school, "pupil": pupil % pupils, "s": s, "p": p, "x": x, "y": y})


def at_each_level(rng, whole):
    lost = lambda units: (rng.random(len(whole)) < 0.3)[whole.groupby(units).ngroup()]  # noqa: E731
    return punched(whole, rng, x=0.3, y=0.2).assign(
        s=whole["s"].mask(lost("school")), p=whole["p"].mask(lost(LEVELS))
    )


@pytest.mark.parametrize(
    "answer", answers("designs")["nested"], ids=["four levels", "three by ML", "a slope"]
)
def test_a_nested_fit_is_lme4s(answer):
    options = {name: answer[name] for name in ("groups", "random", "reml")}
    fit = lc.LinearMixed("y ~ x + w + t", **options).fit(stored("nested"))
    assert_fit(fit, answer, 1e-4)
    np.testing.assert_allclose(fit.table()["df"], answer["df"], rtol=1e-3)
    np.testing.assert_allclose(
        fit.components.filter(like="variance"), answer["variances"], rtol=1e-3, atol=1e-5
    )


def test_a_subgroup_or_a_resample_of_a_nested_fit_is_that_of_its_rows(rng):
    data = schools(rng)
    within, alone = MODEL.fit(data, where="x > -1"), MODEL.fit(data.query("x > -1"))
    pd.testing.assert_frame_equal(within.table(), alone.table(), rtol=1e-4)
    # Resampled pupils would give a school's column too small an error.
    # 300 resamples tell it to 4%, 50 schools to 10%.
    ratio = MODEL.fit(data, bootstrap=300, seed=1).bse["s"] / MODEL.fit(data).bse["s"]
    assert 0.6 < ratio < 1.4


@pytest.mark.parametrize(
    "call",
    [
        {"model": MODEL},
        {"model": MODEL, "method": "fcs"},
        {"groups": LEVELS},
        {"groups": LEVELS, "model": lc.GLM(MODEL.formula)},
    ],
    ids=["mixed", "chained", "no model", "GLM"],
)
def test_gaps_at_each_level_give_the_complete_datas_fit_and_one_value_to_each_unit(rng, call):
    whole = schools(rng)
    imps = lc.impute(at_each_level(rng, whole), **call, **RUN)
    assert imps[0].groupby("school")["s"].nunique().max() == imps[0].groupby(LEVELS)["p"].nunique().max() == 1
    assert_as_if_complete(imps.fit(MODEL), MODEL.fit(whole))


@pytest.mark.parametrize("size", [2, 5, 30])
def test_donors_keep_a_columns_variance_between_clusters_of_any_size(rng, size):
    cluster = np.arange(3000) // size
    x = 1.3 * rng.normal(size=3000)[cluster] + rng.normal(size=3000)
    whole = pd.DataFrame(
        {"id": cluster, "x": x, "y": 0.5 * x + rng.normal(size=3000)[cluster] + rng.exponential(size=3000)}
    )
    model = lc.LinearMixed("y ~ x", groups="id")
    imps, of_x = lc.impute(punched(whole, rng, x=0.35), model, **RUN), lc.LinearMixed("x ~ 1", groups="id")
    assert "so x takes guided donors" in imps.plan
    assert_as_if_complete(imps.fit(), model.fit(whole))
    # Without the clusters it would fall to 0.42 of itself.
    assert of_x.fit(imps[0]).components.iloc[0] > 0.85 * of_x.fit(whole).components.iloc[0]


def test_an_analysis_with_a_level_that_the_imputation_lacked_is_warned_of(rng):
    data = punched(schools(rng), rng, x=0.3).assign(pupil=lambda d: 6 * d["school"] + d["pupil"])
    imps = lc.impute(data, groups="pupil", exclude="school", m=2, iterations=2, seed=1)
    with pytest.warns(lc.LacunarWarning, match=r"ignored 'school'.*groups=\['school', 'pupil'\]"):
        imps.fit(MODEL)


def test_what_has_one_level_says_so(rng):
    data = punched(schools(rng), rng, x=0.3)
    for call in (
        lambda: lc.GLMM("y ~ x", groups=LEVELS),
        lambda: lc.MMRM("y ~ x", groups=LEVELS, visit="x"),
        lambda: lc.impute(data, groups=LEVELS, method="normal"),
        lambda: lc.impute(data, MODEL, draws="bootstrap"),
        lambda: lc.impute(data, MODEL, m=2, iterations=1).fit(use_latent=True),
    ):
        with pytest.raises(lc.ModelError, match="level"):
            call()


@pytest.mark.parametrize("family", [None, "tree"])
def test_each_level_of_a_category_has_its_own_intercept(rng, family):
    cluster = np.arange(6000) // 20
    odds = np.c_[np.zeros(300), 2 * rng.normal(size=(300, 2)) - 0.5][cluster]
    level = (odds + rng.gumbel(size=odds.shape)).argmax(axis=1)
    whole = pd.DataFrame({"id": cluster, "g": np.array(list("abc"))[level]})
    whole["y"] = np.array([0, 1, -1])[level] + 0.7 * rng.normal(size=300)[cluster] + rng.normal(size=6000)
    stated = {"g": lc.Conditional(family=family)}
    imps = lc.impute(punched(whole, rng, g=0.4), groups="id", conditionals=stated, iterations=12, **RUN)
    model = lc.LinearMixed("y ~ g", groups="id")
    assert_as_if_complete(imps.fit(model), model.fit(whole))


@pytest.mark.parametrize("how", ["strata", "formula", "mixed"])
def test_studies_that_never_measured_a_column(rng, how):
    study, z = np.arange(3000) // 250, rng.normal(size=3000)
    x = 0.7 * rng.normal(size=12)[study] + 0.5 * z + rng.normal(size=3000)
    eta = 0.5 * x + 0.3 * z + 0.5 * rng.normal(size=12)[study]
    whole = pd.DataFrame(
        {
            "study": study,
            "x": x,
            "z": z,
            "y": rng.normal(eta),
            "time": rng.exponential(np.exp(-eta)),
            "event": 1,
        }
    )
    model = {
        "strata": lc.Cox("Surv(time, event) ~ x + z", strata="study"),
        "formula": lc.GLM("y ~ x + z + C(study)"),
        "mixed": lc.LinearMixed("y ~ x + z", groups="study"),
    }[how]
    with lc.errors.collected_warnings():
        imps = lc.impute(whole.assign(x=whole["x"].mask(study < 3)), model, iterations=60, **RUN)
    assert not any("study" in name for name in imps.summary().loc["x", "predictors"])
    assert "with random intercepts" in imps.plan
    assert_as_if_complete(imps.fit(), model.fit(whole), ["x", "z"])


@pytest.mark.parametrize(
    "model",
    [
        lc.GLM("y ~ x", weights="w"),
        lc.GLM("y ~ x", weights="w", cluster="site"),
        lc.GLM("y ~ x + w + I(w == 0)"),
        lc.Cox("Surv(time, event) ~ x + log1p(w) * (w == 0)"),
    ],
    ids=["weight", "clustered", "spike", "product"],
)
def test_a_number_with_an_indicator_for_one_value_is_no_set_of_studies(rng, model):
    """As in a survey whose unexamined subjects have a weight of zero, and no measurements."""
    x, w = rng.normal(size=(2, 1000))
    w = np.where(np.arange(1000) < 60, 0, np.exp(w / 2).round(2))
    data = pd.DataFrame({"x": x, "w": w, "y": rng.normal(x), "time": rng.exponential(np.exp(-x / 2))})
    data = data.assign(
        event=1, site=np.arange(1000) % 25, x=data["x"].mask((w == 0) | (rng.random(1000) < 0.1))
    )
    with lc.errors.collected_warnings():
        imps = lc.impute(data, model, m=2, iterations=2, seed=1)
    assert not any("never show" in note for note in imps.notes)
    assert ("with random intercepts" in imps.plan) == (model.cluster is not None)
    assert "size of w" not in imps.plan


@pytest.mark.parametrize("model", [None, lc.GLM("y ~ x + p")])
@pytest.mark.parametrize("labels", ["numbers", "text"])
def test_an_identifier_that_repeats_is_pointed_out_and_is_no_number(rng, model, labels):
    data = schools(rng, 10).drop(columns=[*LEVELS, "s"]).assign(who=np.sort(rng.choice(10**6, 60)).repeat(3))
    data = data.astype({"who": str}) if labels == "text" else data
    data["p"] = data["p"].mask(np.arange(180) // 3 % 5 == 0)
    with pytest.warns(lc.LacunarWarning, match=r"'who' repeats, and 'p' is constant.*groups='who'"):
        imps = lc.impute(data, model, m=2, iterations=2, seed=1)
    assert "who" not in imps.summary().loc["p", "predictors"]


def test_a_measurement_with_its_bands_or_its_copy_is_no_cluster(rng):
    age = rng.integers(20, 80, 600)
    data = pd.DataFrame(
        {"age": age, "decade": age // 10, "born": 2020 - age, "far": abs(age - 50), "x": rng.normal(age)}
    )
    with lc.errors.collected_warnings():
        imps = lc.impute(punched(data, rng, x=0.2), m=2, iterations=2, seed=1)
    assert not any("clusters" in note for note in imps.notes)


@pytest.mark.parametrize("name", ["colon", "lung", "mgus", "airquality"])
def test_ordinary_tables_have_no_clusters_to_point_out(name):
    with lc.errors.collected_warnings():
        imps = lc.impute(lc.datasets.load(name), m=1, iterations=1, seed=1)
    assert not any("seems to mark clusters" in note for note in imps.notes)


def test_a_fit_on_an_identifier_that_predicted_nothing_gets_a_note(rng):
    data = punched(schools(rng, 101, 2)[["school", "x", "y"]].astype({"school": str}), rng, x=0.3)
    fit = lc.impute(data, m=2, seed=1).fit(lc.GLM("y ~ x + school"))
    assert any("did not allow for 'school'" in note for note in fit.notes)
