import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lacunar as lc
from lacunar import plot


def points(axes):
    drawn = np.concatenate([line.get_xydata() for line in axes.lines if line.get_marker() == "o"])
    return drawn[np.argsort(drawn[:, 0])]


@pytest.fixture
def scan():
    columns = {
        "neg_log10_p": [1.0, 9.0, 0.5, np.nan, 1.5, 0.2],
        "chromosome": ["X", "10", "2", "2", "2", "10"],
        "position": [5, 70, 90, 50, 10, 20],
    }
    return pd.DataFrame(columns, index=[f"rs{k}" for k in range(6)])


def test_markers_run_by_chromosome_and_position(scan):
    (axes,) = plot.manhattan(scan).axes
    assert points(axes)[:, 1].tolist() == [1.5, 0.5, 0.2, 9.0, 1.0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["2", "10", "X"]
    assert axes.lines[-1].get_ydata()[0] == pytest.approx(-np.log10(0.05 / 5))
    assert [text.get_text() for text in axes.texts] == ["rs1"]
    assert axes.get_title("left") == "5 of 6 tested"


def test_unknown_positions_keep_the_order_within_a_chromosome(scan):
    assert points(plot.manhattan(scan.assign(position=0)).axes[0])[:, 1].tolist() == [0.5, 1.5, 9.0, 0.2, 1.0]


def test_plain_p_values_without_a_map():
    (axes,) = plot.manhattan(pd.DataFrame({"p_value": [0.1, np.nan, 0.0]}), threshold=1e-3, annotate=0).axes
    np.testing.assert_allclose(points(axes), [[1, 1], [3, 307.65]], atol=0.01)
    assert axes.lines[-1].get_ydata()[0] == pytest.approx(3)
    assert not axes.texts


def test_a_million_markers_are_thinned_but_keep_their_hits():
    heights = -np.log10(np.random.default_rng(1).random(1_000_000))
    heights[[10, 500_000, 999_999]] = 12, 30, 9
    scan = pd.DataFrame({"neg_log10_p": heights})
    for draw in (plot.manhattan, plot.qq):
        drawn = points(draw(scan).axes[0])[:, 1]
        assert len(drawn) < 50_000
        assert set(heights[heights > 5]) <= set(drawn)


def test_qq_quantiles_and_inflation():
    statistics = 1.3 * stats.chi2.isf((np.arange(201) + 0.5) / 201, 1)
    p = stats.chi2.sf(statistics, 1)
    (axes,) = plot.qq(pd.DataFrame({"p_value": [np.nan, *p[::-1]]})).axes
    np.testing.assert_allclose(
        points(axes)[::-1], -np.log10(np.column_stack([(np.arange(201) + 0.5) / 201, p]))
    )
    assert "λ = 1.300" in axes.get_title("left")


@pytest.mark.parametrize("draw", [plot.manhattan, plot.qq])
def test_one_marker(draw, scan):
    assert points(draw(scan.iloc[:1]).axes[0])[:, 1].tolist() == [1.0]


@pytest.mark.parametrize("draw", [plot.manhattan, plot.qq])
@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"estimate": [1.0]}, r"what lc\.scan returns"),
        ({"p_value": [np.nan]}, "'status'"),
        ({"p_value": [-0.1]}, "outside 0 to 1"),
        ({"p_value": [2.0]}, "outside 0 to 1"),
        ({"p_value": ["small"]}, "must hold numbers"),
    ],
)
def test_bad_tables(draw, columns, words):
    with pytest.raises(lc.DataError, match=words):
        draw(pd.DataFrame(columns))


def test_a_threshold_on_the_wrong_scale(scan):
    with pytest.raises(lc.ModelError, match="such as 5e-8"):
        plot.manhattan(scan, threshold=7.3)
