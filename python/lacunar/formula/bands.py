"""`cut()`: bands of a number, as in R and pandas."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lacunar.errors import ModelError, listed
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.native import Array

INFINITY = ("Inf", "inf", "np.inf")
_MOST_BANDS = 100


def cut(
    value: Expr, observed: Array, breaks: object, labels: object, right: bool, closed: bool = False
) -> tuple[Expr, Sequence[object]]:
    """Each row's band, from 0, and the bands' labels. A draw beyond the ends joins the outer band.

    If `closed`, the outer bands hold both their ends.
    """
    ends = _checked(breaks)
    names = [f"({a:g}, {b:g}]" if right else f"[{a:g}, {b:g})" for a, b in pairwise(ends)]
    places = np.searchsorted(ends, observed, "left" if right else "right") - 1
    if closed:
        outer = 0 if right else len(names) - 1
        names[outer] = f"[{names[outer][1:-1]}]"
        places[observed == ends[0 if right else -1]] = outer
    if (outside := observed[(places < 0) | (places >= len(names))]).size:
        raise ModelError(f"no band holds {outside[0]:g}; start the breaks with -Inf, or end them with Inf")
    if empty := [name for place, name in enumerate(names) if place not in places]:
        raise ModelError(f"no observed value lies in {listed(empty)}; leave out a break")
    passed = (("less", end, value) if right else expr.negated(("less", value, end)) for end in ends[1:-1])
    return expr.total(*passed), names if labels is None else _checked_labels(labels, len(names))


def _checked(breaks: object) -> list[float]:
    are_numbers = isinstance(breaks, list) and all(type(end) in (int, float) for end in breaks)
    if not (isinstance(breaks, list) and are_numbers and 3 <= len(breaks) <= _MOST_BANDS + 1):
        raise ModelError(f"breaks must list the ends of 2 to {_MOST_BANDS} bands, as in [0, 25, 30, Inf]")
    if any(a >= b for a, b in pairwise(breaks)):
        raise ModelError("breaks must rise")
    return [float(end) for end in breaks]


def _checked_labels(labels: object, count: int) -> Sequence[object]:
    are_texts = isinstance(labels, list) and all(isinstance(label, str | int) for label in labels)
    if not (isinstance(labels, list) and are_texts and len(labels) == len(set(labels)) == count):
        raise ModelError(f"labels must be {count} different texts, one for each band")
    return labels
