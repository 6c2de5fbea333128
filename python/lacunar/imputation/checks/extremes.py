"""Notes on imputed values that are unlike any observed one.

A regression's tail has no end. Values far out in it may be real, or impossible, and only the user can tell.
"""

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.table import Completions
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import Conditional, Request
from lacunar.native import Array
from lacunar.remedies import BOUNDS


def notes(model: ImputationModel, request: Request, completions: Completions) -> dict[str, str]:
    """By column."""
    found: dict[str, str] = {}
    for target in (target for target in model.targets if target.checks_range):
        column = completions.table[target.column]
        stated = request.conditionals.get(column.name, Conditional())
        imputed = completions.imputed(target.column)
        if words := _beyond(column, imputed[imputed != stated.otherwise]):
            found[column.name] = f"{words} If that is impossible, give it " + BOUNDS + "."
    return found


def _beyond(column: Column, imputed: Array) -> str | None:
    """Says so if they are the first negative ones, or overshoot the observed range by its own width."""
    if not imputed.size:
        return None
    low, high = np.nanmin(column.values), np.nanmax(column.values)
    width = high - low
    floor = low - width if low < 0 else max(low - width, 0.0)
    least, most = imputed.min(), imputed.max()
    ends = [end for end, is_far in ((least, least < floor), (most, most > high + width)) if is_far]
    if not ends:
        return None
    reached = " and ".join(map(_short, ends))
    observed = f"{_short(low)} to {_short(high)}"
    return f"Imputed values of {column.name!r} reach {reached}, where the observed ones run from {observed}."


def _short(value: float) -> str:
    return f"{float(f'{value:.4g}'):g}"
