"""Curves along a numeric column, and Kaplan-Meier curves with their numbers at risk."""

import numpy as np
import pytest

import lacunar as lc
from lacunar import plot


def band(axes):
    return axes.collections[0].get_paths()[0].vertices[:, 1]


def test_a_splines_curve_and_band_are_the_marginal_means(air):
    imps = lc.impute(air, lc.GLM("Solar.R ~ bs(Temp, df=4) + Wind"), m=3, seed=1)
    (axes,) = plot.marginal(imps, "Temp", level=0.9).axes
    x, y = axes.lines[0].get_data()
    table = lc.marginal(imps, "Temp", at=x, scale="mean", level=0.9)
    np.testing.assert_allclose(y, table["estimate"])
    assert (band(axes).min(), band(axes).max()) == pytest.approx(
        (table["conf_low"].min(), table["conf_high"].max())
    )
    assert axes.get_ylabel() == "Mean Solar.R (90% CI)"


def test_a_cox_model_shows_hazard_ratios_against_the_median(colon):
    fit = lc.Cox("Surv(time, status) ~ age + sex").fit(colon)
    (axes,) = plot.marginal(fit, "age").axes
    x, y = axes.lines[0].get_data()
    np.testing.assert_allclose(y, np.exp(fit.params["age"] * (x - 61)))
    assert (axes.get_yscale(), axes.get_ylabel()) == ("log", "Hazard ratio against 61 (95% CI)")
    figure = plot.marginal(fit, "age", times=[365, 730], by="sex")
    assert figure.legends[0].get_texts()[1].get_text() == "sex = 0, time = 730"
    assert len(plot.marginal(fit, "age", times=[365, 730], by="rx", at=[40, 80]).axes) == 6
    with pytest.raises(lc.ModelError, match="a row for each"):
        plot.marginal(fit, "sex")


def test_kaplan_meier_curves_stand_over_their_numbers_at_risk(colon):
    axes, below = plot.kaplan_meier(colon, "Surv(time, status) ~ sex", times=[0, 1000, 2000]).axes
    expected = [
        str(((colon["sex"] == sex) & (colon["time"] >= time)).sum())
        for sex in (0, 1)
        for time in (0, 1000, 2000)
    ]
    assert [text.get_text() for text in below.texts] == expected
    assert [label.get_text() for label in below.get_yticklabels()] == ["sex = 0", "sex = 1"]
    assert below.get_xlim() == axes.get_xlim()
    x, y = axes.lines[1].get_data()
    np.testing.assert_allclose(
        y[1:-1], lc.kaplan_meier(colon.query("sex == 1"), "Surv(time, status)")["estimate"]
    )
    assert (x[0], y[0], x[-1]) == (0, 1, colon.query("sex == 1")["time"].max())
    with pytest.raises(lc.DataError, match="too many to read"):
        plot.kaplan_meier(colon, "Surv(time, status) ~ age")
