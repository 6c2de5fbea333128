import numpy as np
import pandas as pd
import polars as pl
import pytest

import lacunar as lc
from lacunar import plot

ROWS = {"rx": ["Obs", "Lev+5FU"], "nodes": [3, 3], "differ": ["well", "well"]}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_curves_and_bands_are_the_predictions(pooled, frame):
    figure = plot.survival(pooled, frame(ROWS), [900, 100, 400], level=0.9)
    table = pooled.predict(pd.DataFrame(ROWS), kind="survival", times=[100, 400, 900], level=0.9)
    assert legend(figure) == ["rx = Obs", "rx = Lev+5FU"]
    for row, (line, band) in enumerate(zip(figure.axes[0].lines, figure.axes[0].collections, strict=True)):
        assert line.get_xdata().tolist() == [100, 400, 900]
        np.testing.assert_allclose(line.get_ydata(), table.loc[row, "estimate"])
        limits = table.loc[row, ["conf_low", "conf_high"]].to_numpy()
        np.testing.assert_allclose(np.unique(band.get_paths()[0].vertices[:, 1]), np.unique(limits))


def test_by_default_a_curve_steps_down_from_one_at_the_event_times(colon):
    fit = lc.Cox("Surv(time, status) ~ rx").fit(colon)
    line = plot.survival(fit, pd.DataFrame(ROWS)).axes[0].lines[0]
    assert line.get_drawstyle() == "steps-post"
    assert line.get_xdata().tolist() == [0, *sorted(set(colon.loc[colon["status"] == 1, "time"]))]
    assert line.get_ydata()[0] == 1


def test_labels(pooled):
    rows = pd.DataFrame(ROWS)
    assert legend(plot.survival(pooled, rows, [100], "rx")) == ROWS["rx"]
    assert legend(plot.survival(pooled, rows, [100], [1, 2])) == ["1", "2"]
    assert legend(plot.survival(pooled, rows.set_axis(["a", "b"]), [100])) == ["a", "b"]


def test_many_curves_get_a_panel_each(pooled):
    rows = pd.DataFrame({"rx": "Obs", "nodes": range(6), "differ": "well"})
    figure = plot.survival(pooled, rows, [100, 900])
    assert [axes.get_title("left") for axes in figure.axes] == [f"nodes = {n}" for n in range(6)]
    ends = [axes.lines[0].get_ydata()[-1] for axes in figure.axes]
    np.testing.assert_allclose(ends, pooled.predict(rows, times=[900])["estimate"])


def test_bad_input(pooled, colon):
    with pytest.raises(lc.DataError, match="929 rows are too many"):
        plot.survival(pooled, colon)
    with pytest.raises(lc.DataError, match="2 rows but 1 label"):
        plot.survival(pooled, pd.DataFrame(ROWS), labels=["a"])
    with pytest.raises(lc.ModelError, match="no survival curve"):
        plot.survival(lc.GLM("age ~ rx").fit(colon), pd.DataFrame(ROWS))
