"""A frame comes back equal, or is refused when it is written; never when it is read."""

import datetime as dt
import decimal
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute
import pytest

import lacunar as lc
from files import dtypes
from lacunar.errors import collected_warnings
from lacunar.files.exporting import delimited

LIBRARIES = {
    "pandas": (dtypes.of_pandas, pd.DataFrame),
    "polars": (dtypes.of_polars, pl.DataFrame),
    "arrow": (dtypes.of_arrow, pa.table),
}
# Everything else must get through every format.
UNUSUAL = r"(?i)bytes|list|records|map|union|uuid|complex|sets|tuples|mixed|interval$|Int128|runs"


def runs(library, seed):
    """By dtype, a run on a frame with such a column beside the imputed one."""
    columns, make = LIBRARIES[library]
    rng = np.random.default_rng(seed)
    x = rng.normal(size=dtypes.ROWS)
    rest = {"y": x + rng.normal(size=len(x)), "x": np.where(np.arange(len(x)) == 3, np.nan, x)}
    for name, column in columns(rng).items():
        yield name, column, lc.impute(make({**rest, "v": column}), lc.GLM("y ~ x"), method="fcs", m=1, seed=1)


def is_refused(name, write):
    try:
        write()
    except lc.DataError as error:
        message = str(error)
    else:
        return False
    assert "'v'" in message, name
    assert re.search(UNUSUAL, name), (name, message)
    return True


def as_list(column):
    return column.to_pylist() if isinstance(column, pa.Array | pa.ChunkedArray) else column.to_list()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_saved_run(library, seed, tmp_path):
    for name, _, imps in runs(library, seed):
        if is_refused(name, lambda imps=imps: lc.save(imps, tmp_path / "run")):
            continue
        given, back = imps[0], lc.load(tmp_path / "run")[0]
        if library == "pandas":
            assert back["v"].dtype == given["v"].dtype, name
        else:
            assert back.schema == given.schema, name
        assert repr(as_list(back["v"])) == repr(as_list(given["v"])), name


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index([5, 3, 9], name="id"),
        pd.RangeIndex(10, 4, -2),
        pd.Index(["a", 1, (2, 3)], tupleize_cols=False),
        pd.date_range("2020-01-31", periods=3, freq="ME", tz="Europe/Oslo"),
        pd.period_range("2020", periods=3, freq="Q"),
        pd.CategoricalIndex(pd.cut([1, 5, 9], 3), name="band"),
        pd.MultiIndex.from_arrays([["a", "a", "b"], [1, 2, 1]], names=["site", None]),
    ],
    ids=lambda labels: type(labels).__name__,
)
@pytest.mark.parametrize("axis", ["index", "columns"])
def test_a_saved_runs_labels(labels, axis, tmp_path):
    data = pd.DataFrame(np.arange(9.0).reshape(3, 3) ** 2, columns=list("abc")).set_axis(labels, axis=axis)
    data.attrs = {"labels": {"a": "First"}}
    imps = lc.impute(data, m=1)
    if axis == "index" and labels.inferred_type.startswith("mixed-"):
        with pytest.raises(lc.DataError, match="'index' mixes types"):
            lc.save(imps, tmp_path / "run")
        return
    lc.save(imps, tmp_path / "run")
    back = lc.load(tmp_path / "run").data
    pd.testing.assert_frame_equal(back, data)
    assert back.attrs == data.attrs


def meaning(value):
    """What is left of a value in any format."""
    if isinstance(value, list | tuple | np.ndarray):
        return list(map(meaning, value))
    if isinstance(value, dict):
        return {key: meaning(item) for key, item in value.items()}
    if not isinstance(value, set) and pd.isna(value):
        return None
    if isinstance(value, dt.date):
        moment = pd.Timestamp(value)
        return moment.tz_convert("UTC").tz_localize(None) if moment.tz else moment
    if isinstance(value, dt.timedelta):
        return pd.Timedelta(value)
    if isinstance(value, decimal.Decimal):
        return float(value)
    return value if isinstance(value, int | float | np.number | np.bool_ | bytes) else str(value)


def is_converted(given, back, said):
    """Whether it is what a warning said that it would become."""
    if "as text" in said or isinstance(given, int):
        return str(back) == str(given) or back == given
    if "in days" in said:
        return given / pd.Timedelta(days=1) == pytest.approx(back, rel=1e-14)
    return "rounded" in said and abs(given - back) < pd.Timedelta(microseconds=10)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta", "sav", "xlsx"])
@pytest.mark.parametrize("library", LIBRARIES)
def test_an_export(library, suffix, tmp_path):
    path, wrong = tmp_path / f"long.{suffix}", {}
    for name, column, imps in runs(library, seed=len(suffix) + len(library)):
        with collected_warnings() as raised:
            if is_refused(name, lambda imps=imps: lc.export(imps, path)):
                continue
            # A cell has no type in some formats, so numbers among words look like a mistake.
            text = "v" if re.search("mixed|union", name) else None
            said, back = " ".join(text for text, _ in raised), lc.read(path, text=text)["v"].tolist()
        for given, found in zip(map(meaning, as_list(column) * 2), map(meaning, back), strict=True):
            if not (given == found or (found is not None and is_converted(given, found, said))):
                wrong[name] = (given, found, said)
    assert wrong == {}


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_csv_is_the_same_without_pyarrow(library, tmp_path, monkeypatch):
    for name, _, imps in runs(library, seed=0):
        with collected_warnings(), monkeypatch.context() as patch:
            if is_refused(name, lambda imps=imps: lc.export(imps, tmp_path / "fast.csv")):
                continue
            patch.setattr(delimited, "_joined_by_arrow", delimited._joined)
            lc.export(imps, tmp_path / "slow.csv")
        fast, slow = (pd.read_csv(tmp_path / f"{which}.csv", engine="pyarrow") for which in ("fast", "slow"))
        pd.testing.assert_frame_equal(slow, fast, check_exact=True, obj=name)
