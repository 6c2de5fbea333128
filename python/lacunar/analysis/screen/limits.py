"""The detection limits of a screen's columns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lacunar.data.columns import Column, whole
from lacunar.data.frames import Frame
from lacunar.data.limits import goes_below_zero
from lacunar.errors import DataError, ModelError, check_number, listed
from lacunar.imputation.options import Conditional
from lacunar.native import Array

# A laboratory may report some values below its limit, but not this share of them.
_MOST_BELOW = 0.25


class Censoring(NamedTuple):
    # One for all rows, or each row's.
    limit: float | Array
    is_an_amount: bool

    def stated(self, name: str, own: Conditional | None) -> tuple[Conditional, dict[str, Array]]:
        """Its conditional, which keeps any lower end of its own, and any new column that this names."""
        own, upper = own or Conditional(), self.limit if isinstance(self.limit, float) else f"limit of {name}"
        lower = (own.between or (None,))[0]
        if lower is None and self.is_an_amount and own.bounds is None:
            lower = 0.0
        columns = {} if isinstance(self.limit, float) else {str(upper): self.limit}
        return replace(own, between=(lower, upper)), columns


class Limits:
    def __init__(self, given: Any, frame: Frame, names: list[str]) -> None:
        self._frame, is_minimum = frame, isinstance(given, str) and given == "minimum"
        self._by_column: dict[str, float | str | Array] = {}
        self._at_their_minimum = set(names if is_minimum else ())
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
        elif not (given is None or is_minimum):
            raise ModelError(
                'limits must be "minimum", a mapping from columns to limits, or a frame of limits by batch.'
            )
        # A misspelt name would silently leave its column's gaps missing at random.
        for name in self._by_column.keys() - set(names):
            frame.position(name)

    def of(self, column: Column) -> Censoring | None:
        """A column with no gaps, or with nothing else, needs none."""
        limit = self._by_column.get(column.name)
        if not 0 < len(column.gaps) < len(column.values) or (
            limit is None and column.name not in self._at_their_minimum
        ):
            return None
        if column.kind in ("category", "boolean"):
            raise DataError(f"{column.name!r} holds categories, so it has no detection limit. Convert it.")
        if isinstance(limit, str):
            limit = self._frame.read(limit).values
        elif isinstance(limit, np.ndarray):
            limit = limit[self._batches]
        limit = float(column.distinct[0]) if limit is None else limit
        if np.isnan(limit).all():
            return None
        observed = len(column.values) - len(column.gaps)
        if (below := np.count_nonzero(column.values < limit)) > _MOST_BELOW * observed:
            raise DataError(
                f"{below:,} of the {observed:,} observed values of {column.name!r} lie below its detection "
                "limit. Give the limit in the column's own units."
            )
        is_positive = column.distinct[0] >= 0 and np.nanmin(limit) > 0
        return Censoring(limit, bool(is_positive) and not goes_below_zero(column))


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
