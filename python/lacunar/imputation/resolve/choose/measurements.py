"""What the measurements of a true value can tell of their own error."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lacunar.data.frames import Frame
from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, listed
from lacunar.imputation.options import Request
from lacunar.native import Array

_FEWEST_VALIDATED, _FEWEST_DEGREES = 30, 10


def checked(frame: Frame, request: Request) -> Request:
    """The request, with as auxiliaries the measurements of any value that was observed often enough."""
    for name, measurements in request.replicates.items():
        if name in measurements:
            raise ModelError(f"{name!r} is among its own replicates. Give the true value a new name.")
        if name in frame.names and frame.rows - len(frame.read(name).gaps) >= _FEWEST_VALIDATED:
            conditionals = request.conditionals | {name: replace(request.conditionals[name], replicates=None)}
            auxiliary = tuple(dict.fromkeys((*request.auxiliary, *measurements)))
            request = replace(request, conditionals=conditionals, auxiliary=auxiliary)
        else:
            _check_the_error_shows(Table(frame), name, measurements)
    return request


def summary(numbers: Sequence[int], part: int, table: Table) -> Array:
    """By row, the replicates' mean (part 0), their number (1) or their squares about the mean (2)."""
    values = np.array([table[number].values for number in numbers])
    count = np.isfinite(values).sum(axis=0).astype(float)
    mean = np.nansum(values, axis=0) / np.maximum(count, 1)
    found: Array = (mean, count, np.nansum((values - mean) ** 2, axis=0))[part]
    return found


def _check_the_error_shows(table: Table, name: str, measurements: Sequence[str]) -> None:
    """A true value that was observed counts as one more replicate."""
    is_seen = name in table.frame.names and len(table.frame.read(name).gaps) < table.rows
    numbers = [table.read(one) for one in (*measurements, *[name] * is_seen)]
    if others := [one.name for one in table.columns if one.kind not in ("number", "integer")]:
        raise DataError(
            f"{listed(others)} does not hold numbers, so its error cannot be normal. That needs the true "
            f"{name!r} on {_FEWEST_VALIDATED} rows or more."
        )
    count, squares = (summary(numbers, part, table) for part in (1, 2))
    if np.sum((count - 1).clip(min=0)) < _FEWEST_DEGREES or not squares.any():
        raise DataError(
            f"In {listed(measurements)}, repeated measurements that differ are too few to tell the error of "
            f"{name!r}. That needs two replicates, or the true value, on {_FEWEST_DEGREES} rows or more."
        )
