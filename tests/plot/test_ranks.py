import numpy as np
import pytest

import lacunar as lc
from lacunar import plot


def test_the_bars_are_the_ranks_behind_the_table(air):
    imps = lc.impute(air, m=2, seed=1)
    (axes,) = plot.check(imps, "Ozone").axes
    heights = np.array([bar.get_height() for bar in axes.containers[0]])
    assert heights.sum() == pytest.approx(100)
    assert heights[1:-1].sum() == pytest.approx(100 * imps.check().loc["Ozone", "coverage"])
    assert "of 116 cells" in axes.get_title("left")
    with pytest.raises(lc.ModelError, match="no imputed column 'Wind'"):
        plot.check(imps, "Wind")


def test_with_nothing_to_draw(air):
    imps = lc.impute(air[["Ozone", "Wind"]], conditionals={"Ozone": lc.Conditional(between=(0, 50))}, seed=1)
    assert plot.check(imps).axes[0].get_title("left") == "Ozone\nNot checked"
    assert "No column" in plot.check(lc.impute(air.dropna())).texts[0].get_text()
