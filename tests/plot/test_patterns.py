import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import lacunar as lc
from lacunar import plot

NAN = float("nan")
DATA = {"a": [1.0, NAN, NAN, 4.0, 5.0, 6.0], "b": ["u", None, None, None, "v", "u"], "c": [[1]] * 6}


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_patterns_and_counts(frame):
    matrix, top, side = plot.missing(frame(DATA)).axes
    assert [label.get_text() for label in matrix.get_yticklabels()] == ["b", "a", "c"]
    assert matrix.collections[0].get_array().reshape(3, 3).tolist() == [[0, 1, 1], [0, 1, 0], [0, 0, 0]]
    assert [bar.get_height() for bar in top.patches] == [3, 2, 1]
    assert [text.get_text() for text in side.texts] == ["3 (50.0%)", "2 (33.3%)", "0"]


def test_imputations_show_the_columns_that_they_used(imps):
    names = [label.get_text() for label in plot.missing(imps).axes[0].get_yticklabels()]
    assert names == ["differ", "nodes", "time", "status", "rx"]


def test_patterns_left_out_are_counted(wide):
    matrix, top, _ = plot.missing(wide.assign(whole=1)).axes
    counts = wide.isna().value_counts().to_numpy()
    assert [bar.get_height() for bar in top.patches] == counts[:20].tolist()
    assert f"{len(counts) - 20} rarer patterns ({counts[20:].sum()} rows)" in matrix.get_xlabel()
    assert "1 complete column not shown" in matrix.get_xlabel()


def test_chosen_columns():
    _, top, _ = plot.missing(pd.DataFrame(DATA), "a").axes
    assert [bar.get_height() for bar in top.patches] == [4, 2]


def test_nothing_missing():
    assert plot.missing(pd.DataFrame({"a": [1, 2]})).texts[0].get_text() == "Nothing is missing in 2 rows."


def test_bad_input():
    with pytest.raises(lc.DataError, match="Wrap it in pandas"):
        plot.missing(np.zeros((2, 2)))
    with pytest.raises(lc.DataError, match="no columns"):
        plot.missing(pd.DataFrame(index=[1]))
    with pytest.raises(lc.DataError, match="Did you mean 'a'"):
        plot.missing(pd.DataFrame(DATA), ["A"])
