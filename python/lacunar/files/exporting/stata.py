"""Writing a table as a Stata file that `mi import` accepts."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Series
from lacunar.errors import DataError, require, warn

# The names that `mi import ice` expects.
_INDEX = {".imp": "_mj", ".id": "_mi"}
_RESERVED = re.compile(
    r"_(all|b|coef|cons|n|N|pi|pred|rc|se|skip|mi_m|mi_id|mi_miss)|byte|double|float|if|in|int|long|str(\d+|L)|using|with"
)
_NAME_CHARACTERS, _LABEL_CHARACTERS = 32, 80
_LARGEST_LONG = 2_147_483_620


def write_dta(frame: pd.DataFrame, path: Path) -> None:
    """Stata 14's format, with names made legal and categories as labelled codes from 1."""
    pyreadstat = require("pyreadstat", "files")
    names = _names(list(frame.columns))
    columns, value_labels = {}, {}
    for name, new in names.items():
        columns[new], labels = _column(name, frame[name])
        if labels:
            value_labels[new] = labels
    described = {new: name[:_LABEL_CHARACTERS] for name, new in names.items() if new != name}
    try:
        pyreadstat.write_dta(
            pd.DataFrame(columns),
            str(path),
            column_labels=described,
            variable_value_labels=value_labels,
            version=14,
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise DataError(
            f"Stata's format cannot hold this table ({error}). Export to .csv or .parquet."
        ) from error


def _names(names: list[str]) -> dict[str, str]:
    def legal(name: str) -> str:
        name = re.sub(r"[^\w]", "_", name)
        return (name if re.match(r"[^\W\d]", name) and not _RESERVED.fullmatch(name) else f"v_{name}")[
            :_NAME_CHARACTERS
        ]

    chosen = {name: new for name, new in _INDEX.items() if name in names}
    # Legal names go first, so that none of them has to give way.
    for name in sorted((name for name in names if name not in chosen), key=lambda name: legal(name) != name):
        new, copy = legal(name), 1
        while new in chosen.values():
            copy += 1
            new = f"{legal(name)[: _NAME_CHARACTERS - len(str(copy)) - 1]}_{copy}"
        chosen[name] = new
    if changed := [
        f"{name!r} as {new}" for name, new in chosen.items() if new != name and name not in _INDEX
    ]:
        warn(
            f"Stata restricts names, so the file has {', '.join(changed)}. Each has its old name as its "
            "label."
        )
    return {name: chosen[name] for name in names}


def _column(name: str, column: Series) -> tuple[Any, dict[int, str]]:
    """The values to write, and their labels."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.categories.dtype.kind not in "fiub":
            return _coded(column)
        column = column.astype(object)
    observed = column.dropna()
    inferred = pd.api.types.infer_dtype(observed)
    if inferred == "integer" and len(observed) and max(int(observed.max()), -int(observed.min())) > 2**53:
        warn(f"Column {name!r} has integers too long for Stata's numbers, and was written as text.")
    elif inferred in ("integer", "boolean", "floating", "mixed-integer-float", "decimal", "empty"):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        if np.isinf(values).any():
            raise DataError(f"Column {name!r} has infinite values, which Stata cannot hold. Replace them.")
        is_long = inferred in ("integer", "boolean") and np.abs(values).max() <= _LARGEST_LONG
        return (values.astype(np.int32) if is_long else values), {}
    elif inferred in ("datetime", "datetime64", "date"):
        if getattr(observed.iloc[0], "tzinfo", None) if len(observed) else False:
            warn(f"Stata has no time zones, so column {name!r} was written in UTC.")
        return pd.to_datetime(column, utc=True).dt.tz_localize(None).array, {}
    elif inferred in ("timedelta", "timedelta64"):
        warn(f"Stata has no durations, so column {name!r} was written in days.")
        return (pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(dtype=float), {}
    text = column.astype(object).map(str, na_action="ignore")
    # Stata imputes only numbers, and takes no text for missing.
    return (
        _coded(text.astype("category"))
        if inferred == "string" and len(observed) < len(text)
        else (text.fillna("").array, {})
    )


def _coded(column: Series) -> tuple[Any, dict[int, str]]:
    codes = column.cat.codes.to_numpy(dtype=np.int32) + 1
    labels = {code: str(label) for code, label in enumerate(column.cat.categories, 1)}
    return (codes if codes.all() else np.where(codes > 0, codes, np.nan)), labels
