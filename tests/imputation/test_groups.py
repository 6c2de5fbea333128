"""Rows in clusters, with and without a mixed model."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import (
    SMC_MAY_MISFIT,
    assert_biased,
    assert_completes,
    assert_recovers,
    assert_within,
    expit,
    punched,
)

CONTEXTUAL = lc.LinearMixed("y ~ x + mean_x", groups="school")


def schools(rng, count=300, size=8):
    school = np.repeat(rng.permutation(count), size)
    x = 0.8 * rng.normal(size=count)[school] + rng.normal(size=len(school))
    data = pd.DataFrame({"school": school, "x": x, "private": rng.integers(2, size=count)[school]})
    noise = 0.7 * rng.normal(size=count)[school] + rng.normal(size=len(school))
    return data.assign(y=0.5 * x + with_mean(data)["mean_x"] + noise)


def with_mean(frame):
    return frame.assign(mean_x=frame.groupby("school")["x"].transform("mean"))


def contextual(frame):
    return CONTEXTUAL.fit(with_mean(frame))


@pytest.mark.parametrize("gapped", ["x", "y", "both"])
@pytest.mark.parametrize(
    "options",
    [
        {"groups": "school"},
        {"groups": "school", "method": "normal"},
        {"groups": "school", "model": lc.GLM("y ~ x"), "method": "fcs"},
        {"groups": "school", "model": lc.GLM("y ~ x")},
        {"model": lc.LinearMixed("y ~ x", groups="school"), "method": "fcs"},
        {"model": lc.LinearMixed("y ~ x", groups="school")},
    ],
    ids=["no model", "joint", "fcs", "smc", "mixed fcs", "mixed smc"],
)
def test_a_contextual_effect_and_the_variance_between_clusters_survive(rng, gapped, options):
    whole = schools(rng, 1200).drop(columns="private")
    other = whole["y" if gapped == "x" else "x"]
    data = punched(
        whole, rng, **({"x": 0.35, "y": 0.35} if gapped == "both" else {gapped: expit(other / other.std())})
    )
    fit = lc.impute(data, m=6, iterations=25, seed=1, **options).fit(contextual)
    assert_recovers(fit, {"mean_x": 1}, rather_than=0.74)
    assert_within(fit.params["x"], 0.5, fit.bse["x"])
    assert_within(fit.components["variance(Intercept)"], 0.49, 0.8 * np.sqrt(2 / 1199))


def test_a_flat_imputation_loses_them(rng):
    data = punched(schools(rng, 1200), rng, y=0.5)
    assert_biased(lc.impute(data, exclude="school", m=6, seed=1).fit(contextual), "mean_x", 1)


@pytest.mark.parametrize("method", ["smc", "fcs"])
def test_a_mixed_model_gives_its_covariates_the_means(rng, method):
    whole = schools(rng, 1200).rename(columns={"y": "covariate"})
    whole["y"] = whole["covariate"] + rng.normal(size=1200)[whole["school"]] + 3 * rng.normal(size=len(whole))
    model = lc.LinearMixed("y ~ covariate + x", groups="school")
    imps = lc.impute(punched(whole, rng, covariate=0.5), model, method=method, m=6, iterations=20, seed=1)
    assert "mean(x)" in imps.summary().loc["covariate", "predictors"]
    fit = imps.fit(lambda frame: contextual(frame.assign(y=frame["covariate"])))
    assert_recovers(fit, {"mean_x": 1}, rather_than=0.74)


@pytest.mark.parametrize(
    "options",
    [{"model": lc.GLM("z ~ x"), "groups": "school"}, {"model": lc.LinearMixed("z ~ x", groups="school")}],
)
def test_an_auxiliary_informs_a_covariate_between_clusters_too(rng, options):
    whole = schools(rng, 1200)
    whole["z"] = 0.2 * whole["x"] + rng.normal(size=1200)[whole["school"]] + rng.normal(size=len(whole))
    data = punched(whole, rng, x=expit(whole["y"]))
    imps = lc.impute(data, auxiliary="y", m=6, iterations=40, seed=1, **options)
    assert_recovers(imps.fit(contextual), {"x": 0.5, "mean_x": 1}, rather_than=[0.6, 0.74])


MODELS = {
    "none": None,
    "linear": lc.GLM("y ~ x * private + kind"),
    "logistic": lc.GLM("sick ~ x + private + kind", "binomial"),
    "counts": lc.GLM("count ~ x + private + kind", "poisson", exposure="time"),
    "cox": lc.Cox("Surv(time, sick) ~ x + private + kind"),
}


@pytest.mark.parametrize("draws", ["posterior", "bootstrap"])
@pytest.mark.parametrize(
    ("name", "method"), [(name, method) for name in MODELS for method in ("smc", "fcs")][1:]
)
@SMC_MAY_MISFIT
def test_every_model_imputes_a_cluster_level_column_once(rng, tmp_path, name, method, draws):
    data = schools(rng, 60, 5)
    data = data.assign(
        sick=1 * (rng.logistic(data["y"]) > 0), time=rng.uniform(1, 3, 300), count=rng.poisson(2, 300)
    )
    data = data.assign(kind=rng.choice(list("abc"), 300), school=data["school"].map("s{}".format))
    lost = data["school"].isin(data["school"].unique()[:15])
    data = punched(data, rng, private=lost + 0.1, x=0.2, y=0.2, sick=0.1, kind=0.2, count=0.2).sample(
        frac=1, random_state=1
    )
    options = {"method": method, "draws": draws, "m": 2, "iterations": 5, "seed": 1}
    imps = lc.impute(data, MODELS[name], groups="school", auxiliary=["y"], **options)
    assert_completes(data, imps[0], imps.summary().index)
    assert (imps[0].groupby("school")["private"].nunique() == 1).all()
    models = [line for line in imps.plan.splitlines() if " missing):" in line]
    assert all("random intercepts" in line for line in models if "private (" not in line)
    lc.save(imps, tmp_path / "run")
    pd.testing.assert_frame_equal(
        lc.load(tmp_path / "run").extend(iterations=2)[1], imps.extend(iterations=2)[1]
    )


@pytest.mark.parametrize("method", ["smc", "fcs"])
@pytest.mark.parametrize("outcome", ["linear", "cox"])
def test_a_cluster_level_effect_is_recovered(rng, method, outcome):
    whole = schools(rng, 1500, 4)
    linear = 0.6 * whole["private"] + 0.4 * rng.normal(size=1500)[whole["school"]]
    whole = whole.assign(y=linear + rng.normal(size=6000), time=rng.exponential(np.exp(-linear)), event=1)
    model = lc.GLM("y ~ private") if outcome == "linear" else lc.Cox("Surv(time, event) ~ private")
    lost = (rng.random(1500) < 0.5)[whole["school"]]
    fit = lc.impute(
        punched(whole, rng, private=lost), model, groups="school", method=method, m=8, seed=1
    ).fit()
    assert_within(fit.params["private"], model.fit(whole).params["private"], fit.bse["private"])
    assert fit.bse["private"] < 0.06


def test_a_few_sites_get_intercepts_without_means(rng):
    imps = lc.impute(punched(schools(rng, 4, 50), rng, y=0.3), groups="school", m=2, seed=1)
    assert "too few groups" in " ".join(imps.notes)
    assert "random intercepts" in imps.plan


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"groups": "shcool"}, lc.DataError, "Did you mean 'school'"),
        ({"groups": "y"}, lc.DataError, "'y' is missing on .* as the groups"),
        ({"groups": "x"}, lc.DataError, "300 groups for 300 rows"),
        ({"groups": ["x", "school"]}, lc.DataError, "Name the outermost level first"),
        (
            {"groups": "x", "model": lc.LinearMixed("y ~ 1", groups="school")},
            lc.ModelError,
            "with LinearMixed",
        ),
        ({"groups": "school", "method": "normal"}, lc.ModelError, "'private' one value in each group"),
        ({"groups": "school", "exclude": "school"}, lc.ModelError, "'school' is in exclude="),
    ],
)
def test_refusals(rng, options, error, words):
    with pytest.raises(error, match=words):
        lc.impute(punched(schools(rng, 60, 5), rng, y=0.2, private=0.2), **options)
