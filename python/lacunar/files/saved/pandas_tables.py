"""A pandas frame as an Arrow table, and as JSON what Arrow would forget of it."""

import base64
import datetime
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Series
from lacunar.errors import DataError
from lacunar.files import conversion
from lacunar.native import Json

_GAPS = {"None": None, "nan": np.nan, "NA": pd.NA, "NaT": pd.NaT}
# Arrow gives every sequence back as a list.
_SEQUENCES: dict[str, Callable[[Any], object]] = {"ndarray": np.array, "tuple": tuple}


def to_table(frame: pd.DataFrame) -> tuple[Any, Json]:
    """The levels of the index follow the columns, unless it is a range."""
    index, columns = frame.index, list(frame.items())
    if not isinstance(index, pd.RangeIndex):
        for level, name in enumerate(index.names):
            values = index.get_level_values(level)
            columns.append((name or "index", pd.Series(values.array, dtype=values.dtype)))
    stored = [_stored(column.reset_index(drop=True)) for _, column in columns]
    try:
        table = conversion.as_arrow(
            pd.DataFrame({str(k): one for k, (one, _) in enumerate(stored)}, copy=False)
        )
    except DataError:
        for (name, _), (one, _) in zip(columns, stored, strict=True):
            conversion.as_arrow(one.to_frame(str(name)))
        raise
    is_regular = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    return table, {
        "library": "pandas",
        "storage": [storage for _, storage in stored],
        "columns": _of_labels(frame.columns),
        "index": {
            "names": list(map(_label, index.names)),
            "range": [index.start, index.stop, index.step] if isinstance(index, pd.RangeIndex) else None,
            "frequency": getattr(index, "freqstr", None) if is_regular else None,
        },
        "attrs": {
            key: value for key, value in frame.attrs.items() if isinstance(key, str) and _is_json(value)
        },
    }


def from_table(table: Any, details: Json) -> pd.DataFrame:
    if "labels" in details:
        return _in_the_first_format(table, details)
    storages = dict(zip(table.column_names, details["storage"], strict=True))
    plain = table.select([name for name, storage in storages.items() if storage is None]).to_pandas()
    columns = [
        plain[name] if how is None else _restored(table.column(name), how) for name, how in storages.items()
    ]
    labels, stored = _labels(details["columns"]), details["index"]
    levels, names = columns[len(labels) :], list(map(_as_label, stored["names"]))
    frame = pd.DataFrame(dict(enumerate(columns[: len(labels)])))
    index: Any
    if stored["range"]:
        index = pd.RangeIndex(*stored["range"])
    elif len(levels) > 1:
        index = pd.MultiIndex.from_arrays(levels)
    else:
        index = pd.Index(levels[0], dtype=levels[0].dtype, tupleize_cols=False)
        index = type(index)(index, freq=stored["frequency"]) if stored["frequency"] else index
    frame.index, frame.columns, frame.attrs = index.set_names(names), labels, details["attrs"]
    return frame


def _is_json(value: object) -> bool:
    try:
        return bool(json.loads(json.dumps(value)) == value)
    except (TypeError, ValueError):
        return False


def _label(label: object) -> Json:
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, tuple):
        return list(map(_label, label))
    return label if isinstance(label, str | int | float | None) else str(label)


def _as_label(stored: Json) -> Any:
    return tuple(map(_as_label, stored)) if isinstance(stored, list) else stored


def _of_labels(labels: "pd.Index[Any]") -> Json:
    """Plain labels may be of several types. Others, such as intervals, are stored as a frame's index."""
    is_plain = labels.dtype == object and not isinstance(labels, pd.MultiIndex)
    if is_plain and all(_as_label(_label(one)) == one for one in labels):
        return {"labels": list(map(_label, labels)), "name": _label(labels.name)}
    table, details = to_table(pd.DataFrame(np.zeros((len(labels), 1)), labels, pd.Index(["0"], dtype=object)))
    return {"frame": base64.b64encode(conversion.to_stream(table)).decode(), "details": details}


def _labels(stored: Json) -> "pd.Index[Any]":
    if "frame" in stored:
        return from_table(conversion.from_stream(base64.b64decode(stored["frame"])), stored["details"]).index
    labels = np.fromiter(map(_as_label, stored["labels"]), object, len(stored["labels"]))
    return pd.Index(labels, dtype=object, name=_as_label(stored["name"]), tupleize_cols=False)


def _stored(column: Series) -> tuple[Series, Json]:
    """Values that Arrow keeps, and how to make the column from them."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column.cat.codes, {"categories": _of_labels(dtype.categories), "ordered": bool(dtype.ordered)}
    if isinstance(dtype, pd.SparseDtype):
        dense, storage = _stored(pd.Series(np.asarray(column, dtype.subtype), dtype=dtype.subtype))
        return dense, {"sparse": storage, "fill": _label(dtype.fill_value)}
    if isinstance(dtype, pd.DatetimeTZDtype) and isinstance(dtype.tz, datetime.timezone):
        return column.dt.tz_convert("UTC"), {"offset": dtype.tz.utcoffset(None).total_seconds()}
    if isinstance(dtype, pd.StringDtype):
        return column, {"text": dtype.storage, "gap": str(dtype.na_value)}
    if dtype == "object":
        is_gap = column.isna().to_numpy()
        gap, value = (next(iter(column.array[rows]), None) for rows in (is_gap, ~is_gap))
        gap_name = next((name for name, one in _GAPS.items() if isinstance(gap, type(one))), "None")
        return column, {"objects": type(value).__name__, "gap": gap_name}
    return column, "arrow" if isinstance(dtype, pd.ArrowDtype) else None


def _restored(values: Any, storage: Json) -> Series:
    if storage == "arrow":
        return pd.Series(pd.arrays.ArrowExtensionArray(values))
    if storage is None:
        column: Series = values.to_pandas().rename(None)
        return column
    if "categories" in storage:
        codes = values.to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, _labels(storage["categories"]), storage["ordered"]))
    if "sparse" in storage:
        dense = _restored(values, storage["sparse"])
        return dense.astype(pd.SparseDtype(dense.dtype, storage["fill"]))
    if "offset" in storage:
        return _restored(values, None).dt.tz_convert(
            datetime.timezone(datetime.timedelta(seconds=storage["offset"]))
        )
    if "text" in storage:
        options: Any = {} if storage["gap"] == "<NA>" else {"na_value": np.nan}
        return pd.Series(values.to_pylist(), dtype=pd.StringDtype(storage["text"], **options))
    make, gap = _SEQUENCES.get(storage["objects"]), _GAPS[storage["gap"]]
    objects = (gap if one is None else make(one) if make else one for one in values.to_pylist())
    return pd.Series(np.fromiter(objects, object, len(values)), dtype=object)


def _in_the_first_format(table: Any, details: Json) -> pd.DataFrame:
    """Arrow's own record has the index and most dtypes."""
    frame: pd.DataFrame = table.to_pandas(integer_object_nulls=True)
    for place, storage in enumerate(details["storage"]):
        if storage == "arrow":
            frame.isetitem(place, pd.arrays.ArrowExtensionArray(table.column(place)))
        elif storage is not None:
            column: Any = frame.iloc[:, place].astype(storage)
            frame.isetitem(place, column)
    return frame.set_axis(pd.Index(list(map(_as_label, details["labels"]))), axis=1)
