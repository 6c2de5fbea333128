"""Imputing under a model with a sampling design."""

import numpy as np
import pandas as pd
import pytest

import after
import lacunar as lc
from support import (
    DESIGN,
    ERRORS,
    SMC_MAY_MISFIT,
    answers,
    assert_completes,
    assert_within,
    expit,
    punched,
    sampled,
)


@pytest.fixture(scope="module")
def informative():
    rng = np.random.default_rng(1)
    everyone = after.people(rng, 400, 150)
    return everyone[rng.random(len(everyone)) < 1 / everyone["w"]].reset_index(drop=True)


@pytest.mark.parametrize("method", ["smc", "fcs"])
@pytest.mark.parametrize("name", after.SURVEYED)
@SMC_MAY_MISFIT
def test_informative_sampling_is_unbiased_and_ignoring_it_is_not(name, method, informative, rng):
    model, heavy = after.SURVEYED[name](**DESIGN), informative["w"] > informative["w"].median()
    data = punched(informative, rng, x=0.1 + 0.4 * heavy, y=0.1 + 0.3 * heavy)
    options = {"method": method, "m": 5, "iterations": 6, "seed": 1}
    fit, truth = lc.impute(data, model, **options).fit(), after.census()[name]
    assert_within(fit.params["x"], truth, fit.bse["x"])
    naive = lc.impute(data, after.SURVEYED[name](), **options).fit(model)
    # A binary outcome says too little about x for its bias to show in one sample.
    assert naive.params["x"] - truth > ERRORS * fit.bse["x"] or name == "logistic"
    assert any("did not treat 'w', 'psu' and 'stratum' as a sampling design" in note for note in naive.notes)


def test_the_design_enters_every_regression(colon):
    data = sampled(colon)
    imps = lc.impute(
        data, lc.GLM("status ~ nodes + differ", "binomial", **DESIGN), auxiliary=["age"], m=2, seed=1
    )
    model = imps._setup.model
    for regression in (*model.outcomes, *(target.parts[0].conditional for target in model.targets)):
        assert {"log(w)", "rank(w)", "sampling stratum 5"} <= set(regression.design.names)
        assert regression.weights is None
    assert {"log(w):nodes", "rank(w):differ[T.poor]"} <= set(model.outcomes[0].design.names)
    assert len(model.intercepts) == 4
    assert_completes(data, imps[0])


@pytest.mark.parametrize("method", ["smc", None])
@SMC_MAY_MISFIT
def test_a_weighted_mean_is_unbiased_where_gaps_follow_the_weight(informative, rng, method):
    data = punched(informative, rng, y=expit(informative["w"] - 3))
    imps = lc.impute(data, lc.GLM("y ~ z", **DESIGN), method=method, m=5, seed=1)
    (row,) = lc.describe(imps, columns="y").itertuples()
    assert_within(row.estimate, after.census()["mean"], row.std_error)
    # Hardly any heavy row is observed. Only a believed model can make up for that in precision.
    assert row.observed - after.census()["mean"] > ERRORS * row.std_error or method is None


def awkward_designs(data):
    row = np.arange(len(data))
    return {
        "zero weights": ({"w": data["w"] * (row % 9 > 0)}, DESIGN),
        "one weight": ({"w": 3.0}, DESIGN),
        "a weight for each stratum": ({"w": 1.0 + data["stratum"]}, DESIGN),
        "case-control weights": ({"w": 10.0 - 9 * data["status"]}, {"weights": "w"}),
        "many strata": ({"stratum": row % 60}, {"sampling_strata": "stratum"}),
        "clusters of one": ({"psu": row}, DESIGN),
        "text labels": ({"psu": "site " + (99 - data["psu"]).astype(str)}, DESIGN),
        "the weight as a predictor": ({"w": data["age"]}, {"weights": "age"}),
    }


@pytest.mark.parametrize("method", ["smc", "fcs"])
@pytest.mark.parametrize("name", awkward_designs(sampled(lc.datasets.load("colon"))))
def test_awkward_designs_stay_near_their_complete_data_fit(name, method, colon, rng):
    full = sampled(colon.dropna())
    changes, design = awkward_designs(full)[name]
    full = full.assign(**changes)
    data = punched(full, rng, nodes=0.2)
    for model in (
        lc.GLM("status ~ age + nodes", "binomial", **design),
        lc.Cox("Surv(time, status) ~ age + nodes", **design),
    ):
        fit = lc.impute(data, model, method=method, m=5, seed=1).fit()
        assert (np.abs(fit.params - model.fit(full).params) < 2 * fit.bse).all()


def test_a_real_survey_is_saved_reported_and_described(tmp_path):
    nhanes = lc.datasets.load("nhanes")
    model = lc.GLM(
        "high_cholesterol ~ age + sex", "binomial", weights="weight", cluster="psu", sampling_strata="stratum"
    )
    imps = lc.impute(nhanes, model, m=3, seed=1)
    assert imps.fit().df_complete == 16
    lc.save(imps, tmp_path / "run.zip")
    pd.testing.assert_frame_equal(lc.load(tmp_path / "run.zip").fit().table(), imps.fit().table())
    np.testing.assert_allclose(
        lc.describe(imps, columns="race")["estimate"], answers("after")["nhanes"]["shares"]["estimate"]
    )
    lc.report(imps, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    for words in ("sampling weights weight", "conditioned on the weight", "clustering by psu", "weighted by"):
        assert words in page


def test_groups_without_cluster_are_noted(btheb):
    imps = lc.impute(btheb, lc.GLM("bdi ~ treatment"), groups="id", m=2, seed=1)
    assert any("use cluster=" in note for note in imps.fit().notes)
    assert not any("cluster=" in note for note in imps.fit(lc.GLM("bdi ~ treatment", cluster="id")).notes)


def test_incidence_follows_the_design(colon):
    imps = lc.impute(sampled(colon.dropna()), lc.Cox("Surv(time, status) ~ age", **DESIGN), m=2, seed=1)
    (row,), answer = lc.incidence(imps, per=1).itertuples(), answers("after")["rate"]
    from scipy.stats import t

    half = t.ppf(0.975, 19 * 20 / 22) * answer["se"][0] / answer["estimate"][0]
    np.testing.assert_allclose([row.rate, row.conf_high], answer["estimate"][0] * np.exp([0, half]))


def test_a_fit_that_drops_the_imputations_design_says_so():
    nhanes = lc.datasets.load("nhanes")
    model = lc.GLM("high_cholesterol ~ age + sex", "binomial", weights="weight")
    imps = lc.impute(nhanes, model, m=2, seed=1)
    unweighted = imps.fit(lc.GLM("high_cholesterol ~ sex", "binomial"))
    assert any("ignores 'weight'" in note for note in unweighted.notes)
    assert not any("ignores" in note for note in imps.fit().notes)
