"""Imputed values that a column's own dtype cannot store."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import lacunar as lc
from lacunar.data.frames import as_frame

K, NONE = frozenset("k"), frozenset()


def with_gap(dtype, observed=(1, 3)):
    """A frame of the dtype's own library, whose column `k` has a gap on its second row."""
    values = [observed[0], None, observed[1]]
    if "decimal" in str(dtype).lower():
        values = [None if value is None else Decimal(value) for value in values]
    if isinstance(dtype, pa.DataType):
        return pa.table({"k": pa.array(values, dtype), "other": pa.array([1, 2, 3], pa.int8())})
    if isinstance(dtype, str | pd.ArrowDtype):
        return pd.DataFrame({"k": pd.Series(values, dtype=dtype), "other": np.int8([1, 2, 3])})
    return pl.DataFrame({"k": pl.Series(values, dtype=dtype), "other": pl.Series([1, 2, 3], dtype=pl.Int8)})


def dtype_of(native, name="k"):
    return native[name].type if isinstance(native, pa.Table) else native[name].dtype


def values_of(native):
    return as_frame(native).read("k").values.tolist()


# The dtype, the last value that it stores, one that it does not, and the dtype that it becomes.
EDGES = [
    ("Int8", 127, 128, "Int64"),
    ("Int8", -128, -129, "Int64"),
    ("UInt8", 255, 256, "Int64"),
    ("UInt8", 0, -1, "Int64"),
    ("UInt64", 2**63, -1, "Int64"),
    ("Int32", 2**31 - 1, 2**31, "Int64"),
    ("int8[pyarrow]", 127, 128, "int64[pyarrow]"),
    ("uint16[pyarrow]", 0, -1, "int64[pyarrow]"),
    ("float16", 65_504, 70_000, "float64"),
    ("float16", 2.0**-24, 1e-9, "float64"),
    ("float32", -(2.0**127), -1e39, "float64"),
    ("Float32", 2.0**127, 1e39, "Float64"),
    ("float[pyarrow]", 2.0**127, 1e39, "double[pyarrow]"),
    ("Sparse[float32]", 2.0**127, 1e39, "Sparse[float64]"),
    (pd.ArrowDtype(pa.decimal128(4, 2)), 99.99, 99.996, "double[pyarrow]"),
    (pl.Int8, 127, 128, pl.Int64),
    (pl.UInt32, 0, -1, pl.Int64),
    (pl.Float32, 2.0**127, 1e39, pl.Float64),
    (pl.Decimal(4, 2), -99.99, -100, pl.Float64),
    (pa.int16(), 32_767, 32_768, pa.int64()),
    (pa.uint8(), 0, -1, pa.int64()),
    (pa.float32(), 2.0**127, 1e39, pa.float64()),
    (pa.decimal128(4, 2), 99.99, 100, pa.float64()),
]


@pytest.mark.parametrize(("dtype", "last", "beyond", "larger"), EDGES, ids=str)
def test_a_value_beyond_the_dtype_is_stored_exactly_once_it_is_enlarged(dtype, last, beyond, larger):
    data = with_gap(dtype)
    frame = as_frame(data)
    column, fitting, too_large = frame.read("k"), np.array([last], float), np.array([beyond], float)

    assert not frame.outgrown(column, fitting)
    kept = frame.completed([(column, fitting)], NONE)
    assert (dtype_of(kept), values_of(kept)) == (dtype_of(data), [1, pytest.approx(last, rel=1e-15), 3])

    assert frame.outgrown(column, np.array([[1.0], too_large]))
    with pytest.raises(lc.DataError, match=r"'k' needs the value.*float64"):
        frame.completed([(column, too_large)], NONE)

    # The original, a data set that needs the room, and one that holds only a donor's value.
    copies = [frame.widened(NONE, K)]
    copies += [frame.completed([(column, values)], NONE, K) for values in (too_large, np.array([3.0]))]
    long = frame.stack(copies, {".imp": np.repeat([0, 1, 2], 3)})
    np.testing.assert_array_equal(values_of(long), [1, np.nan, 3, 1, beyond, 3, 1, 3, 3])
    for native in (*copies, long):
        assert dtype_of(native) == larger
        assert dtype_of(native, "other") == dtype_of(data, "other")
    assert dtype_of(frame.native) == dtype_of(with_gap(dtype))


@pytest.mark.parametrize("dtype", ["UInt8", "int8[pyarrow]", pl.Int8, pa.uint8()], ids=str)
def test_a_column_that_is_both_widened_and_enlarged_is_floating(dtype):
    frame = as_frame(with_gap(dtype))
    assert not frame.outgrown(frame.read("k"), np.array([2.5]))
    assert values_of(frame.completed([(frame.read("k"), np.array([-300.5]))], K, K)) == [1, -300.5, 3]


@pytest.mark.parametrize("dtype", ["UInt64", "uint64[pyarrow]", pl.UInt64, pa.uint64()], ids=str)
def test_what_no_64_bit_integer_holds_is_refused(dtype):
    small, huge = as_frame(with_gap(dtype)), as_frame(with_gap(dtype, (1, 2**64 - 1)))
    for frame, value in [(small, 1e30), (huge, -1.0)]:
        with pytest.raises(lc.DataError, match=r"'k' needs the value.*float64"):
            frame.completed([(frame.read("k"), np.array([value]))], NONE, K)
    donated = huge.read("k").values[2:]
    assert not huge.outgrown(huge.read("k"), donated)
    assert as_frame(huge.completed([(huge.read("k"), donated)], NONE)).labels("k", [1]) == [2**64 - 1]


@pytest.mark.parametrize("dtype", ["float64", "object", "category", "boolean", "Float64"])
def test_other_dtypes_are_never_outgrown(dtype):
    frame = as_frame(with_gap(dtype, (0, 1)))
    assert not frame.outgrown(frame.read("k"), np.array([-1e300, 1e-300, 1e300]))
    assert not frame.outgrown(frame.read("k"), np.zeros((3, 0)))


@pytest.mark.parametrize(("dtype", "larger"), [("Int8", "Int64"), ("int8[pyarrow]", "int64[pyarrow]")])
def test_a_table_from_pandas_goes_back_with_the_larger_dtype(dtype, larger):
    frame = as_frame(pa.Table.from_pandas(with_gap(dtype)))
    back = frame.completed([(frame.read("k"), np.array([300.0]))], NONE, K).to_pandas()
    assert (back["k"].dtype, back["k"].tolist()) == (larger, [1, 300, 3])
