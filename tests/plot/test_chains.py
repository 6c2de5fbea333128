import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar import plot


def names(figure):
    return [axes.get_title("left").splitlines()[0] for axes in figure.axes]


def test_lines_are_the_chains(imps):
    (axes,) = plot.trace(imps, "latency/nodes").axes
    draws = imps.trace["latency/nodes"].to_numpy().reshape(3, 10)
    segments = np.array(axes.collections[0].get_segments())
    np.testing.assert_array_equal(segments[:, :, 1], draws)
    np.testing.assert_array_equal(segments[0, :, 0], np.arange(1, 11))
    np.testing.assert_allclose(axes.lines[0].get_ydata(), draws.mean(axis=0))
    assert f"R-hat {imps.diagnostics().loc['latency/nodes', 'r_hat']:.3f}" in axes.get_title("left")


def test_a_word_stands_for_the_parameters_that_contain_it(imps):
    assert names(plot.trace(imps, "nodes")) == [name for name in imps.trace if "nodes" in name]


def test_of_many_parameters_the_least_settled_are_drawn(wide):
    imps = lc.impute(wide.iloc[:, -20:], m=2, iterations=8, seed=1)
    assert set(names(plot.trace(imps))) == set(imps.diagnostics()["r_hat"].nlargest(36).index)


def test_a_single_sweep_is_drawn_as_points(colon):
    imps = lc.impute(colon[["age", "nodes"]], m=4, iterations=1, seed=1)
    (axes,) = plot.trace(imps, "mean(nodes)").axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), imps.trace["mean(nodes)"])


def test_nothing_imputed():
    assert "no chains" in plot.trace(lc.impute(pd.DataFrame({"a": [1, 2, 4]}))).texts[0].get_text()


def test_bad_input(imps, colon):
    with pytest.raises(lc.ModelError, match="Did you mean 'latency/nodes'"):
        plot.trace(imps, "latency/node")
    with pytest.raises(lc.ModelError, match="parameters is empty"):
        plot.trace(imps, [])
    with pytest.raises(lc.DataError, match=r"what lc\.impute returns"):
        plot.trace(colon)
