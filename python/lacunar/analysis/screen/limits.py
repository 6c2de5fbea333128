"""The detection limits of a screen's columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Column, whole
from lacunar.data.frames import Frame
from lacunar.errors import DataError, ModelError, check_number, listed
from lacunar.native import Array


class Limits:
    def __init__(self, given: Any, frame: Frame, names: list[str]) -> None:
        self._frame, self._is_minimum = frame, isinstance(given, str) and given == "minimum"
        self._by_column: dict[str, float | str | Array] = {}
        if isinstance(given, pd.DataFrame):
            self._batches = _batches(given, frame)
            self._by_column = {str(name): _numbers(str(name), limits) for name, limits in given.items()}
        elif isinstance(given, Mapping | pd.Series):
            for name, limit in given.items():
                if isinstance(limit, str):
                    frame.position(limit)
                    self._by_column[str(name)] = limit
                elif not (np.ndim(limit) == 0 and pd.isna(limit)):
                    self._by_column[str(name)] = check_number(f"limits[{name!r}]", limit)
        elif not (given is None or self._is_minimum):
            raise ModelError(
                'limits must be "minimum", a mapping from columns to limits, or a frame of limits by batch.'
            )
        # A misspelt name would silently leave its column's gaps missing at random.
        for name in self._by_column.keys() - set(names):
            frame.position(name)

    def of(self, column: Column) -> float | Array | None:
        """One for all rows, or each row's. A column with no gaps, or with nothing else, needs none."""
        limit = self._by_column.get(column.name)
        if not 0 < len(column.gaps) < len(column.values) or (limit is None and not self._is_minimum):
            return None
        if column.kind in ("category", "boolean"):
            raise DataError(f"{column.name!r} holds categories, so it has no detection limit. Convert it.")
        if isinstance(limit, str):
            limit = self._frame.read(limit).values
        elif isinstance(limit, np.ndarray):
            limit = limit[self._batches]
        if limit is None:
            return float(column.distinct[0])
        return None if np.isnan(limit).all() else limit


def _numbers(name: str, limits: Any) -> Array:
    try:
        return np.asarray(limits.to_numpy(dtype=float, na_value=np.nan))
    except (TypeError, ValueError):
        raise DataError(f"The limits of {name!r} are not all numbers. Convert them.") from None


def _batches(limits: pd.DataFrame, frame: Frame) -> Any:
    """Each row's place in the index."""
    if limits.index.name is None or not limits.index.is_unique:
        raise ModelError(
            "A frame of limits needs one row for each batch, and an index with the name of the data's "
            "column of batches, as from limits.set_index('batch')."
        )
    name = str(limits.index.name)
    if len(frame.read(name).gaps):
        raise DataError(
            f"{name!r} has gaps, so those rows have no limits. Fill in their batch, or drop them."
        )
    labels = pd.Index(frame.labels(name, np.arange(frame.rows)))
    places = limits.index.get_indexer(labels)
    if (places < 0).any():
        absent = listed(map(whole, dict.fromkeys(labels[places < 0])))
        raise DataError(f"The limits have no row for {absent} of {name!r}. Add one for each batch.")
    return places
