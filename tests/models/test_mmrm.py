"""The mixed model for repeated measures: its fit, and what it makes of visits and arms."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import answers

FORMULA = "bdi ~ bdi_pre + drug + treatment * C(month)"
IN_R = {"unstructured": "us", "compound": "cs", "ar1": "ar1"}


def mmrm(formula=FORMULA, visit="month", **options):
    return lc.MMRM(formula, groups="id", visit=visit, **options)


@pytest.fixture
def trial():
    return lc.datasets.load("btheb")


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("by", [None, "treatment"])
@pytest.mark.parametrize("covariance", IN_R)
def test_fits_equal_those_of_mmrm(covariance, by, reml, trial):
    answer = answers("trials")[f"{IN_R[covariance]}(visit | {'treatment / id' if by else 'id'})"]
    answer = answer["reml" if reml else "ml"]
    data = trial if reml else trial.assign(bdi=trial["bdi"].mask(trial.index % 11 == 1))
    fit = mmrm(covariance=covariance, by=by, reml=reml).fit(
        data.sample(frac=1, random_state=1), missing="drop"
    )
    # Its optimiser stops at about five digits.
    np.testing.assert_allclose(fit.params, answer["estimate"], atol=1e-4)
    np.testing.assert_allclose(fit.bse, answer["se"], rtol=1e-5)
    np.testing.assert_allclose(fit.table()["df"], answer["df"], rtol=1e-4)
    assert fit.loglik == pytest.approx(answer["loglik"], abs=1e-7)
    first = np.reshape(answer["covariance"][:16], (4, 4))
    assert fit.components.iloc[0] == pytest.approx(first[0, 0], rel=1e-4)
    correlation = fit.components.filter(like="correlation").iloc[0]
    assert correlation == pytest.approx(first[0, 1] / np.sqrt(first[0, 0] * first[1, 1]), rel=1e-4)
    test = fit.test("treatment:C(month)")
    np.testing.assert_allclose([test.df_denom, test.statistic], answer["joint"], rtol=1e-3)
    differences = lc.marginal(fit, "treatment", by="month")[["estimate", "std_error", "df"]]
    np.testing.assert_allclose(differences, pd.DataFrame(answer["differences"]), rtol=1e-4, atol=1e-4)


def test_compound_symmetry_is_a_random_intercept(trial):
    fit = mmrm(covariance="compound").fit(trial.dropna(), bootstrap=40, seed=1)
    mixed = lc.LinearMixed(FORMULA, groups="id").fit(trial.dropna(), bootstrap=40, seed=1)
    np.testing.assert_allclose(
        fit.table()[["estimate", "std_error"]], mixed.table()[["estimate", "std_error"]], 1e-5
    )


def test_units_that_differ_between_visits_change_nothing_else(trial):
    model, data = mmrm("bdi ~ 0 + C(month) + C(month):treatment"), trial.dropna()
    fit, scaled = model.fit(data), model.fit(data.assign(bdi=data["bdi"] * 1e-6 * 4.0 ** data["month"]))
    np.testing.assert_allclose(
        scaled.table()[["statistic", "df"]], fit.table()[["statistic", "df"]], rtol=1e-5
    )


def test_one_visit_as_a_subgroup_is_a_linear_regression(trial):
    fit = mmrm("bdi ~ bdi_pre + treatment").fit(trial.dropna(), where="month == 8")
    linear = lc.GLM("bdi ~ bdi_pre + treatment").fit(trial.dropna(), where="month == 8")
    np.testing.assert_allclose(fit.table(), linear.table(), rtol=1e-6)


def test_labels_are_ordered_by_their_number_or_their_type(trial):
    data, model = trial.dropna(), mmrm("bdi ~ treatment", "visit", covariance="ar1")
    expected = model.fit(data.assign(visit=data["month"])).loglik
    words = data["month"].map({2: "early", 3: "mid", 5: "late", 8: "end"})
    for visit in (
        "Week " + (4 * data["month"]).astype(str),
        pd.Categorical(words, ["early", "mid", "late", "end"]),
    ):
        assert model.fit(data.assign(visit=visit)).loglik == pytest.approx(expected)
    for visit in (words, "Day -" + data["month"].astype(str)):
        with pytest.raises(lc.DataError, match=r"needs the visits in order.*'visit'"):
            model.fit(data.assign(visit=visit))
    # The order does not matter to an unstructured covariance.
    assert mmrm("bdi ~ treatment", "visit").fit(data.assign(visit=words)).loglik == pytest.approx(
        mmrm("bdi ~ treatment").fit(data).loglik
    )


def test_a_duplicated_visit_or_a_change_of_arm_names_the_subject(trial):
    with pytest.raises(lc.DataError, match="id 2 has more than one row for a visit, such as month 3"):
        mmrm().fit(pd.concat([trial, trial[5:6]]), missing="drop")
    with pytest.raises(lc.DataError, match="'treatment' changes within id 2"):
        mmrm(by="treatment").fit(
            trial.assign(treatment=trial["treatment"].mask(trial.index == 5, "TAU")).dropna()
        )


def unidentified(trial):
    bdi, month, is_odd = trial["bdi"], trial["month"], trial["id"] % 2 == 1
    return {
        "No subject has an outcome at both month 3 and 5": bdi.mask(month == np.where(is_odd, 3, 5)),
        "At month 8, the outcome is seen in only": bdi.mask((month == 8) & (trial["id"] > 7)),
        "follows exactly from the others": bdi.mask(month == 3, bdi.shift() + 1),
    }


@pytest.mark.parametrize("case", range(3))
def test_a_covariance_that_the_data_cannot_identify_is_named(case, trial):
    message, bdi = list(unidentified(trial).items())[case]
    model, data = mmrm("bdi ~ C(month)"), trial.assign(bdi=bdi)
    with pytest.warns(lc.LacunarWarning) as caught:
        model.fit(data, missing="drop")
    assert any(message in str(one.message) for one in caught)
    with pytest.raises(lc.DataError, match=message):
        lc.impute(data, model)
    assert np.isfinite(mmrm("bdi ~ C(month)", covariance="ar1").fit(data, missing="drop").bse).all()


def test_a_visit_that_enters_as_a_number_is_noted(trial):
    assert "write C(month)" in str(mmrm("bdi ~ month").fit(trial.dropna()))
    assert "write C(month)" not in str(mmrm("bdi ~ C(month)").fit(trial.dropna()))


@pytest.mark.parametrize("term", ["week", "C(week)"])
def test_visits_named_by_number_keep_that_order_in_every_result(btheb, term):
    weeks = 4 * btheb["month"]
    data, labels = btheb.assign(week="Week " + weeks.astype(str)), [f"Week {k}" for k in (8, 12, 20, 32)]
    model = lc.MMRM(f"bdi ~ treatment * {term}", groups="id", visit="week")
    fit = model.fit(data, missing="drop")
    by_month = lc.MMRM("bdi ~ treatment * C(month)", groups="id", visit="month").fit(btheb, missing="drop")
    np.testing.assert_allclose(fit.params, by_month.params, rtol=1e-6)
    assert list(lc.marginal(fit, "treatment", by="week").index.get_level_values("week")) == labels
    imps = lc.impute(data, model, m=2, seed=1)
    assert list(imps.fit().params.index) == list(fit.params.index)
    assert list(lc.describe(imps, columns="week")["level"]) == labels
    last = imps.fit(lc.GLM("bdi ~ treatment"), where="week == 'Week 32'").params
    np.testing.assert_allclose(last, imps.fit(lc.GLM("bdi ~ treatment"), where="month == 8").params)
