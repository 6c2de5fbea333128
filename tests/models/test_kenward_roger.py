"""Kenward and Roger's adjustment: against R, against its definition, and where the answer is exact."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lacunar as lc
from support import answers, stored

KR = {"df": "kenward_roger"}
MMRM, PBKRTEST = answers("kenward_roger_mmrm"), answers("kenward_roger_mixed")
TRIAL = lc.datasets.load("btheb").query("id <= 40")
SEEN, SLEEP = TRIAL.dropna(), lc.datasets.load("sleepstudy")
BY_VISIT = lc.MMRM("bdi ~ bdi_pre + treatment * C(month)", groups="id", visit="month", **KR)
SLOPES = lc.LinearMixed("Reaction ~ Days + I(Days^2)", groups="Subject", random="Days", **KR)
LEVELS = ["district", "school", "pupil"]


def assert_as_in_r(fit, answer, terms, tolerance):
    expected = np.transpose([answer["estimate"], answer["se"], answer["df"]])
    np.testing.assert_allclose(fit.table()[["estimate", "std_error", "df"]], expected, rtol=tolerance)
    test = fit.test(terms)
    np.testing.assert_allclose(
        [test.statistic, test.df_denom], [answer["f"], answer["df_denom"]], rtol=tolerance
    )


@pytest.mark.parametrize("name", MMRM)
def test_repeated_measures_agree_with_mmrm(name):
    model = replace(BY_VISIT, covariance=name.split()[0], by="treatment" if "arm" in name else None)
    assert_as_in_r(model.fit(SEEN), MMRM[name], "treatment:C(month)", 1e-6)


def test_random_intercepts_are_compound_symmetry():
    fit = lc.LinearMixed(BY_VISIT.formula, groups="id", **KR).fit(SEEN)
    assert_as_in_r(fit, MMRM["compound"], "treatment:C(month)", 1e-5)


def test_balanced_data_agree_with_pbkrtest():
    """It has the expected information, which with balance is the observed one."""
    assert_as_in_r(SLOPES.fit(SLEEP), PBKRTEST["balanced"], ["Days", "I(Days^2)"], 1e-4)


def definition(fit, model, data, x, z, observed):
    """The standard errors and degrees of freedom, from the covariance of all the rows."""
    values = fit.components.to_numpy()
    codes = [
        data.groupby(list(model._levels[: k + 1])).ngroup().to_numpy() for k in range(len(model._levels))
    ]
    *outer, same = (one == one[:, None] for one in codes)
    parts = [same * np.outer(one, one) for one in z]
    if len(z) == 2:
        parts.append(same * (np.outer(*z) + np.outer(*z).T))
        values = values * [1, 1, np.sqrt(values[0] * values[1]), *[1] * (len(values) - 3)]
    parts = np.array([*parts, *outer[::-1], np.eye(len(x))])
    inverse, y = np.linalg.inv(np.tensordot(values, parts, 1)), data[model.formula.split()[0]].to_numpy()
    # As in SAS, a variance that is estimated as zero is taken to be known. pbkrtest keeps it.
    parts = parts[np.abs(values) > 1e-8] if observed else parts
    phi = np.linalg.inv(x.T @ inverse @ x)
    residualiser = inverse - inverse @ x @ phi @ x.T @ inverse
    moved, spread = residualiser @ parts, parts @ residualiser @ y
    information = np.einsum("hab,jba->hj", moved, moved) / 2
    w = np.linalg.inv(spread @ residualiser @ spread.T - information if observed else information)
    sides = parts @ inverse @ x
    p = x.T @ inverse @ sides
    middle = sum(
        w[h, j] * (sides[h].T @ inverse @ sides[j] - p[h] @ phi @ p[j]) for h, j in np.ndindex(w.shape)
    )
    gradients = np.diagonal(phi @ p @ phi, axis1=1, axis2=2)
    df = 2 * np.diag(phi) ** 2 / (w @ gradients * gradients).sum(axis=0)
    return np.sqrt(np.diag(phi + 2 * phi @ middle @ phi)), df


def unbalanced(name):
    if name == "intercepts":
        return lc.LinearMixed("bdi ~ bdi_pre + month", groups="id", **KR), SEEN, ["bdi_pre", "month"]
    if name == "slopes":
        return SLOPES, SLEEP[(SLEEP.index + 1) % 7 > 1].eval("square = Days ** 2"), ["Days", "square"]
    data, model = stored("nested"), lc.LinearMixed("y ~ x + w", groups=LEVELS, **KR)
    if name == "nested":
        return model, data, ["x", "w"]
    slopes = np.sin(data.groupby(LEVELS).ngroup() * 2.0)
    schools = np.cos(data.groupby(LEVELS[:2]).ngroup() * 2.0)
    return replace(model, random="t"), data.assign(y=data["y"] + schools + slopes * data["t"]), ["x", "w"]


@pytest.mark.parametrize("name", ["intercepts", "slopes", "nested", "nested slopes"])
def test_unbalanced_data_follow_the_definition_that_gives_pbkrtests_numbers(name):
    model, data, columns = unbalanced(name)
    fit, x = model.fit(data), np.c_[np.ones(len(data)), data[columns]]
    z = [x[:, 0]] if model.random == "1" else [x[:, 0], data[model.random].to_numpy()]
    if name in PBKRTEST:
        expected = definition(fit, model, data, x, z, observed=False)
        np.testing.assert_allclose(expected, [PBKRTEST[name]["se"], PBKRTEST[name]["df"]], rtol=1e-4)
    errors, df = definition(fit, model, data, x, z, observed=True)
    plain = replace(model, df="satterthwaite").fit(data).bse
    np.testing.assert_allclose(fit.bse - plain, errors - plain, rtol=1e-3)
    np.testing.assert_allclose(fit.table()["df"], df, rtol=1e-3)


@pytest.mark.parametrize("subjects", [7, 12])
def test_it_is_hotellings_test_where_that_is_exact(subjects):
    wide = SLEEP.pivot(index="Subject", columns="Days", values="Reaction").iloc[:subjects, :4]
    changes = np.diff(wide, axis=1)
    squared = subjects * changes.mean(axis=0) @ np.linalg.solve(np.cov(changes.T), changes.mean(axis=0))
    f = squared * (subjects - 3) / (3 * (subjects - 1))
    model = lc.MMRM("Reaction ~ C(Days)", groups="Subject", visit="Days", **KR)
    fit = model.fit(wide.stack().rename("Reaction").reset_index())
    np.testing.assert_allclose(
        fit.anova().iloc[0], [f, 3, subjects - 3, stats.f.sf(f, 3, subjects - 3)], rtol=1e-6
    )
    # With no variance between imputations, the pooled statistic is the same.
    assert lc.pool([fit, fit]).test("C(Days)").statistic == pytest.approx(f)


def test_a_variance_of_zero_leaves_least_squares():
    data = pd.DataFrame({"id": np.arange(40) // 4, "x": np.sin(np.arange(40)), "y": [1, -1, 2, -2] * 10})
    fit, plain = lc.LinearMixed("y ~ x", groups="id", **KR).fit(data), lc.GLM("y ~ x").fit(data)
    np.testing.assert_allclose(fit.table(), plain.table(), rtol=1e-4, atol=1e-8)


def test_subgroups_contrasts_margins_and_predictions_have_the_adjustment():
    model = replace(BY_VISIT, by="treatment")
    fit = model.fit(SEEN, where="bdi_pre > 10")
    np.testing.assert_allclose(fit.table(), model.fit(SEEN.query("bdi_pre > 10")).table(), rtol=1e-5)
    columns, own = ["std_error", "df"], fit.table().loc["treatment[T.TAU]"]
    np.testing.assert_allclose(lc.marginal(fit, "treatment", by="month").iloc[0][columns], own[columns])
    np.testing.assert_allclose(fit.contrast("treatment[T.TAU]").iloc[0][columns], own[columns])
    origin = pd.DataFrame({"bdi_pre": [0], "treatment": "BtheB", "month": 2})
    np.testing.assert_allclose(fit.predict(origin).iloc[0, 1:], fit.conf_int().loc["Intercept"])


@pytest.mark.parametrize("model", [BY_VISIT, lc.LinearMixed("bdi ~ bdi_pre + C(month)", groups="id", **KR)])
def test_it_is_pooled_saved_and_reported(model, tmp_path):
    data = TRIAL.assign(bdi_pre=TRIAL["bdi_pre"].mask(TRIAL["id"] % 5 == 0))
    imps = lc.impute(data, model, m=3, iterations=5, seed=1)
    pooled = imps.fit()
    np.testing.assert_allclose(pooled.table(), lc.pool(map(model.fit, imps)).table(), rtol=1e-4)
    lc.save(imps, tmp_path / "run.lacunar")
    assert lc.load(tmp_path / "run.lacunar").model == model
    lc.report(imps, tmp_path / "report.html")
    assert "Kenward MG, Roger JH" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert lc.compare(imps, model, "bdi ~ bdi_pre").df_num >= 3


def test_what_it_cannot_be_combined_with_is_refused():
    with pytest.raises(lc.ModelError, match="defined for REML"):
        replace(BY_VISIT, reml=False)
    with pytest.raises(lc.ModelError, match="kenward_roger"):
        replace(SLOPES, df="kr")
    with pytest.raises(lc.ModelError, match="bootstrap"):
        SLOPES.fit(SLEEP, bootstrap=20)
    imps = lc.impute(TRIAL, lc.LinearMixed("bdi ~ month", groups="id", **KR), m=2, iterations=2, seed=1)
    with pytest.raises(lc.ModelError, match="use_latent"):
        imps.fit(use_latent=True)
