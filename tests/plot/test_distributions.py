import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar import plot


def filled(imps, name):
    gaps = imps.data[name].isna()
    return pd.concat([frame.loc[gaps, name] for frame in imps])


def imputed_panel(values):
    data = pd.DataFrame({"x": values, "z": np.arange(len(values))})
    data["x"] = data["x"].mask(data["z"] % 7 == 3)
    return plot.imputed(lc.impute(data, m=3, seed=1)).axes[0]


def test_histograms_hold_every_value_on_shared_bins(imps, colon):
    (axes,) = plot.imputed(imps, "nodes").axes
    observed, imputed = (patch.get_data() for patch in axes.patches)
    np.testing.assert_array_equal(observed.edges, imputed.edges)
    for drawn, values in ((observed, colon["nodes"].dropna()), (imputed, filled(imps, "nodes"))):
        np.testing.assert_allclose(drawn.values, np.histogram(values, drawn.edges)[0] / len(values))
        assert drawn.values.sum() == pytest.approx(1)
    # Counts never fall on an edge.
    np.testing.assert_allclose(observed.edges % 1, 0.5)
    assert -0.5 in observed.edges


def test_bars_are_the_shares_of_the_levels(imps, colon):
    (axes,) = plot.imputed(imps, ["differ"]).axes
    levels = [label.get_text() for label in axes.get_yticklabels()]
    assert levels == ["moderate", "poor", "well"]
    for bars, values in zip(axes.containers, (colon["differ"], filled(imps, "differ")), strict=True):
        np.testing.assert_allclose(bars.datavalues, values.value_counts(normalize=True)[levels])


def test_rare_levels_are_merged():
    axes = imputed_panel(list("abcdefghijkl") * 10)
    assert axes.get_yticklabels()[-1].get_text() == "5 others"
    np.testing.assert_allclose([bars.datavalues.sum() for bars in axes.containers], 1)


def test_a_long_tail_gets_a_log_axis():
    axes = imputed_panel(np.exp(2 * np.random.default_rng(1).normal(size=200)))
    assert axes.get_xscale() == "log"
    np.testing.assert_allclose([patch.get_data().values.sum() for patch in axes.patches], 1)


def test_dates_are_labelled_as_dates():
    axes = imputed_panel(pd.date_range("2020-01-01", periods=100, freq="11D"))
    assert "2021" in [label.get_text() for label in axes.get_xticklabels()]


def test_by_default_the_imputed_columns_but_not_the_latent_one(imps):
    assert [axes.get_title("left").splitlines()[0] for axes in plot.imputed(imps).axes] == ["nodes", "differ"]


def test_bad_input(imps, colon):
    with pytest.raises(lc.DataError, match="'age' has no missing values"):
        plot.imputed(imps, "age")
    with pytest.raises(lc.DataError, match="Did you mean 'nodes'"):
        plot.imputed(imps, "node")
    with pytest.raises(lc.DataError, match="auxiliary="):
        plot.imputed(lc.impute(colon, lc.GLM("age ~ nodes"), m=1, iterations=1), "differ")
