"""Sampling weights, clusters, strata and robust errors in a fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lacunar as lc
from support import DESIGN, answers, assert_table, derivatives, sampled, stored

R = answers("after")
DESIGNS = {
    "weights": {"weights": "w"},
    "cluster": {"cluster": "psu"},
    "strata": {"sampling_strata": "stratum"},
    "all": DESIGN,
}
NHANES = lc.GLM(
    "high_cholesterol ~ age + race + sex",
    "binomial",
    weights="weight",
    cluster="psu",
    sampling_strata="stratum",
)


@pytest.fixture
def survey(colon):
    return sampled(colon.dropna())


@pytest.mark.parametrize("design", DESIGNS)
def test_fits_equal_those_of_survey(design, survey):
    options, answer = DESIGNS[design], R["survey"][design]
    models = {
        "gaussian": lc.GLM("log(time) ~ rx + age + nodes", **options),
        "binomial": lc.GLM("status ~ rx + age + nodes", "binomial", **options),
        "poisson": lc.GLM("status ~ rx + age + nodes", "poisson", exposure="time", **options),
        # Clusters alone would give coxph's errors.
        "cox": lc.Cox("Surv(time, status) ~ rx + age + nodes", **{"weights": "one"} | options),
    }
    for name, model in models.items():
        table = model.fit(survey.assign(one=1)).table()
        assert_table(table, answer[name])
        assert (table["df"] == answer["gaussian"]["df"]).all()


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_with_clusters_alone_equals_coxph(ties, lung):
    answer = R["robust"][ties]
    assert_table(
        lc.Cox("Surv(time, status) ~ age + sex", robust=True, ties=ties).fit(lung).table(), answer["rows"]
    )
    fit = lc.Cox("Surv(time, status) ~ age + sex + ph.ecog", cluster="inst", ties=ties).fit(
        lung, missing="drop"
    )
    assert_table(fit.table(), answer["lung"])
    assert np.isinf(fit.table()["df"]).all()
    assert "226 rows, 163 events, 18 clusters" in str(fit)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_weights_with_heavy_ties_late_entry_and_strata(ties):
    model = lc.Cox(
        "Surv(time, event) ~ x * z", entry="entry", strata="site", weights="w", cluster="psu", ties=ties
    )
    table = model.fit(sampled(stored("awkward"))).table()
    assert_table(table.assign(std_error=table["std_error"] * np.sqrt(23 / 24)), R["robust"][ties]["awkward"])


def test_a_real_survey_with_clusters_numbered_within_strata():
    fit = NHANES.fit(lc.datasets.load("nhanes"), missing="drop")
    assert_table(fit.table(), R["nhanes"]["fit"])
    assert np.isnan(fit.loglik)
    assert any("different cluster in each stratum" in note for note in fit.notes)
    # Hotelling's test, from R's Wald statistic.
    df, test = R["nhanes"]["fit"]["df"], fit.test("race")
    assert (test.df_num, test.df_denom) == (3, df - 2)
    assert test.p_value == pytest.approx(
        stats.f.sf(R["nhanes"]["fit"]["race"] * (df - 2) / (3 * df), 3, df - 2), rel=1e-5
    )


def test_a_subgroup_keeps_the_whole_design(survey):
    glm, cox = (
        lc.GLM("status ~ sex + nodes", "binomial", **DESIGN),
        lc.Cox("Surv(time, status) ~ sex + nodes", **DESIGN),
    )
    old = survey["age"] > 76
    assert survey["psu"][old].nunique() < 24
    for model, answer in ((glm, R["subgroup"]["glm"]), (cox, R["subgroup"]["cox"])):
        assert_table(model.fit(survey, where="age > 76").table(), answer)
        assert_table(model.fit(survey.assign(w=survey["w"] * old)).table(), answer)
        assert_table(
            model.fit(survey.assign(nodes=survey["nodes"].where(old)), missing="drop").table(), answer
        )
    assert glm.fit(survey, where="age > 76").table()["df"].iloc[0] == R["subgroup"]["glm"]["df"]


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_weights_units_and_a_predictors_origin_do_not_matter(unit, survey):
    for model in (lc.GLM("nodes ~ age", **DESIGN), lc.Cox("Surv(time, status) ~ age", **DESIGN)):
        moved = survey.assign(w=survey["w"] * unit, age=survey["age"] + 1e9)
        np.testing.assert_allclose(
            model.fit(moved).table().loc["age"], model.fit(survey).table().loc["age"], rtol=1e-6
        )


def test_robust_errors_alone_are_whites_with_a_small_correction(air):
    import statsmodels.formula.api as smf

    data = air.dropna()
    theirs = smf.ols("Ozone ~ Wind + Temp", data).fit(cov_type="HC0").bse * np.sqrt(
        len(data) / (len(data) - 1)
    )
    np.testing.assert_allclose(lc.GLM("Ozone ~ Wind + Temp", robust=True).fit(data).bse, theirs)


def test_survival_curves_have_the_variance_that_moving_each_weight_shows():
    data = sampled(stored("awkward").query("site != 'c'")).assign(psu=lambda d: d["psu"] % 8)
    model = lc.Cox(
        "Surv(time, event) ~ x + z", entry="entry", strata="site", ties="breslow", weights="w", cluster="psu"
    )
    new = pd.DataFrame({"x": [0.0, 1.0], "z": 1, "site": ["b", "a"]})

    def estimates(weights):
        fit = model.fit(data.assign(w=weights))
        curves = np.log(-np.log(fit.predict(new, times=[1, 4])["estimate"]))
        return [
            *curves,
            *lc.marginal(fit, "z", times=[1, 4])["estimate"],
            *fit.predict(data.assign(z=0), times=4)["estimate"],
        ]

    influence = derivatives(estimates, data["w"].to_numpy())
    # An average takes its rows, and so their weights, as given.
    influence = np.column_stack([influence[:, :4], influence[:, 6:] @ data["w"] / data["w"].sum()])
    errors = np.sqrt(8 * pd.DataFrame(influence).groupby(data["psu"]).sum().var())
    fit = model.fit(data)
    curves = np.log(-np.log(fit.predict(new, times=[1, 4])))
    np.testing.assert_allclose(
        (curves["conf_low"] - curves["estimate"]) / stats.t.ppf(0.975, 7), errors[:4], rtol=1e-5
    )
    assert lc.marginal(fit, "z", times=4, scale="mean")["std_error"].iloc[0] == pytest.approx(
        errors[4], rel=1e-5
    )


def test_a_bootstrap_of_a_fit_resamples_its_clusters(btheb):
    model = lc.GLM("bdi ~ treatment", cluster="id")
    sandwich, resampled = (
        model.fit(btheb, missing="drop"),
        model.fit(btheb, missing="drop", bootstrap=4000, seed=1),
    )
    np.testing.assert_allclose(resampled.bse, sandwich.bse, rtol=4.4 / np.sqrt(2 * 4000))
    assert sandwich.bse.iloc[1] > 1.4 * lc.GLM("bdi ~ treatment").fit(btheb, missing="drop").bse.iloc[1]


@pytest.mark.parametrize(
    "kind", [lambda **o: lc.GLM("status ~ nodes", **o), lambda **o: lc.Cox("Surv(time, status) ~ nodes", **o)]
)
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: {"w": d["w"].mask(d.index == 3)}, "'w' is missing on 1 row, but as the sampling weight"),
        (lambda d: {"w": d["w"].mask(d.index == 3, -9)}, r"'w' is negative on 1 row \(3\)"),
        (lambda d: {"w": 0}, "'w' is zero on all"),
        (lambda d: {"w": d["w"].astype(str) + "kg"}, "'w' must hold numbers"),
        (lambda d: {"psu": d["psu"].mask(d.index == 3)}, "'psu' is missing on 1 row"),
        (
            lambda d: {"stratum": d["stratum"].mask(d["psu"] == 0, 77)},
            "stratum 77 has only one cluster of 'psu'",
        ),
    ],
)
def test_a_faulty_design_is_refused_by_name(kind, change, words, survey):
    data = survey.assign(**change(survey))
    with pytest.raises(lc.DataError, match=words):
        kind(**DESIGN).fit(data)
    with pytest.raises(lc.DataError, match=words):
        lc.impute(data.assign(nodes=data["nodes"].mask(data.index < 9)), kind(**DESIGN))


def test_what_a_design_cannot_do_is_refused(survey):
    model = lc.Cox("Surv(time, status) ~ nodes + C(age)", **DESIGN)
    with pytest.raises(lc.ModelError, match="Leave out robust=False"):
        lc.GLM("y ~ x", weights="w", robust=False)
    with pytest.raises(lc.ModelError, match="name of one column"):
        lc.GLM("y ~ x", weights=survey["w"])
    with pytest.raises(lc.DataError, match="only one cluster"):
        lc.GLM("status ~ age", cluster="one").fit(survey.assign(one=1))
    with pytest.raises(lc.DataError, match="all in one cluster"):
        lc.GLM("status ~ age", **DESIGN).fit(survey, where="psu == 3")
    with pytest.raises(lc.ModelError, match="too few to test"):
        lc.GLM("nodes ~ C(age)", **DESIGN).fit(survey).test("C(age)")
    with pytest.raises(lc.ModelError, match=r"lc\.bootstrap"):
        model.fit(survey, bootstrap=10)
    with pytest.raises(lc.ModelError, match="no weights"):
        lc.cook_kosorok(survey, model)
    with pytest.raises(lc.ModelError, match="no weights"):
        lc.scan(lc.impute(survey, model, m=2), np.zeros((len(survey), 1)))


def test_imputed_weights_are_refused(survey):
    imps = lc.impute(survey[["w", "age", "nodes"]].assign(w=survey["w"].mask(survey.index < 5)), m=2, seed=1)
    with pytest.raises(lc.DataError, match="'w' is part of the sampling design"):
        imps.fit(lc.GLM("nodes ~ age", weights="w"))
