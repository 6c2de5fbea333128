import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar import plot
from lacunar.analysis.sensitivity import Sensitivity, sensitivity


class Tipping(Sensitivity):
    def tipping_point(self, term):
        return 0.5 if term == "latency/x" else None


@pytest.fixture
def result():
    terms = ["incidence/g[T.b]", "latency/g[T.b]", "latency/x"]
    table = Tipping(
        [(value, term) for value in (1.0, -1.0, 0.0) for term in terms], columns=["value", "term"]
    )
    table["estimate"] = table["value"] + 100 * (table["term"] != "latency/x")
    table["conf_low"], table["conf_high"] = table["estimate"] - 0.5, table["estimate"] + 0.5
    table.attrs["varied"] = "Shift in x"
    return table


def test_curve_band_zero_and_tipping_point(result):
    (axes,) = plot.sensitivity(result, "x").axes
    curve, zero, tipping = axes.lines
    assert curve.get_xydata().tolist() == [[-1, -1], [0, 0], [1, 1]]
    assert np.unique(axes.collections[0].get_paths()[0].vertices[:, 1]).tolist() == [-1.5, -0.5, 0.5, 1.5]
    assert (zero.get_ydata()[0], tipping.get_xdata()[0]) == (0, 0.5)
    assert axes.get_xlabel() == "Shift in x"


def test_a_name_stands_for_its_levels_and_a_distant_zero_is_left_out(result):
    figure = plot.sensitivity(pd.DataFrame(result), "g")
    assert [axes.get_title("left") for axes in figure.axes] == ["incidence/g[T.b]", "latency/g[T.b]"]
    assert figure.axes[0].get_ylim()[0] > 90


def test_bad_input(result):
    with pytest.raises(lc.ModelError, match="no term 'z'"):
        plot.sensitivity(result, "z")
    with pytest.raises(lc.DataError, match="lacks 'value'"):
        plot.sensitivity(result.drop(columns="value"))
    with pytest.raises(lc.DataError, match="no rows"):
        plot.sensitivity(result.iloc[:0])
    with pytest.raises(lc.DataError, match="not list"):
        plot.sensitivity([])


def test_a_real_analysis():
    air = lc.datasets.load("airquality")
    result = sensitivity(air, lc.GLM("Ozone ~ Month"), "Ozone", [-60, 0, 60], term="delta", m=5, seed=1)
    (axes,) = plot.sensitivity(result, "Month").axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), result.loc[result["term"] == "Month", "estimate"])
    assert axes.lines[-1].get_xdata()[0] == result.tipping_point("Month")
    assert axes.get_xlabel() == result.attrs["varied"]
