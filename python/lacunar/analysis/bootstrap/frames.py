"""Applying a user's function to each completed bootstrap sample."""

import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Column, Positions
from lacunar.data.frames import Frame, as_frame
from lacunar.errors import ModelError, collected_warnings, listed
from lacunar.native import Array
from lacunar.results.foreign import as_fit, row_labels
from lacunar.results.layout import Layout


def estimates_of(result: Any) -> tuple[Layout, Array]:
    """A bootstrap needs no variances, so it takes plain numbers as well as all that `pool` does."""
    if isinstance(result, pd.DataFrame) and "estimate" in result:
        result = result["estimate"].set_axis(row_labels(result))
    if isinstance(result, numbers.Real):
        result = {"estimate": result}
    if not isinstance(result, Mapping | pd.Series | np.ndarray):
        fit = as_fit(result)
        return replace(fit._layout, components={}), fit._estimates
    try:
        series = pd.Series(result, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(
            "The analysis must return a fit, a table with an estimate column, or a vector of numbers."
        ) from None
    return Layout("Bootstrap estimates", row_labels(series)), np.asarray(series, dtype=float)


@dataclass(frozen=True)
class OfFrames:
    """Turns the columns that the core returns into frames like the user's, and analyses those."""

    function: Callable[[Any], Any]
    names: tuple[str, ...]
    frame: Frame
    # The core returns the `imputed` columns, and then those that take the place of the `replaced` ones.
    imputed: list[Column]
    replaced: list[str]
    widened: frozenset[str]
    enlarged: frozenset[str]

    def __call__(self, rows: Positions, columns: Array) -> Array:
        """Takes imputations by columns by rows, and returns imputations by estimates."""
        with collected_warnings():
            return np.array([self._aligned(self.function(frame)) for frame in self._frames(rows, columns)])

    def _frames(self, rows: Positions, columns: Array) -> Iterator[Any]:
        # The chains may have had extra rows, to give the matched sets one size.
        real = rows < self.frame.rows
        rows, columns = rows[real], columns[..., real]
        sample = self.frame.take(rows)
        if isinstance(sample.native, pd.DataFrame) and not any(sample.index.names):
            sample = as_frame(sample.native.reset_index(drop=True), copy=False)
        for name, values in zip(self.replaced, columns[0, len(self.imputed) :], strict=True):
            sample = sample.with_numbers(name, values)
        resampled = [replace(column, values=column.values[rows]) for column in self.imputed]
        for completed in columns:
            pairs = zip(resampled, completed, strict=False)
            filled = [(column, values[column.gaps]) for column, values in pairs if len(column.gaps)]
            yield sample.completed(filled, self.widened, self.enlarged)

    def _aligned(self, result: Any) -> Array:
        """Returns the estimates in the order of `names`. A sample that lacks a level is refused."""
        layout, estimates = estimates_of(result)
        if differing := set(layout.names) ^ set(self.names):
            raise ModelError(
                f"This sample's estimates differ from the data's in {listed(sorted(differing))}."
            )
        return estimates[[layout.names.index(name) for name in self.names]]
