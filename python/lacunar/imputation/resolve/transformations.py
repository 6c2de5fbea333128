"""The logarithms and roots that the analysis formula takes of a column, and the values that those allow."""

from typing import Any

import numpy as np

from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.resolve.variables import Variable
from lacunar.models.base.compiled import Compiled
from lacunar.native import Array, evaluate
from lacunar.submodels.families import Bounds


def at_values(expression: Expr, variable: Variable, values: Array) -> Array:
    """An expression in this one column, at these values of it."""
    return evaluate([values], [expr.substitute(expression, variable.number, expr.column(0))])[0]


def _operations(variable: Variable, compiled: Compiled | None) -> list[tuple[Any, ...]]:
    features = [feature for part in compiled.parts for feature in part.design.features] if compiled else []
    return [part for part in expr.parts(*features) if variable.number in expr.columns(part)]


def logarithm(variable: Variable, compiled: Compiled | None) -> Expr | None:
    """The logarithm that the formula takes of it, such as `log(x + 1)`, or a plain one for `log(x / z)`."""
    for part in _operations(variable, compiled):
        if part[0] in ("log", "log1p") and expr.inverse(part, variable.number):
            if expr.columns(part) == [variable.number]:
                return part
            if variable.column.distinct[0] > 0:
                return ("log", variable.value)
    return None


def non_negative(variable: Variable, compiled: Compiled | None) -> list[Expr]:
    """Each linear function of this column alone of which the formula takes a root or a logarithm."""
    found = []
    for operation, argument, *rest in _operations(variable, compiled):
        is_a_root = operation == "power" and isinstance(rest[0], float) and rest[0] % 1 > 0
        if is_a_root or operation in ("sqrt", "log", "log1p"):
            found.append(("add", argument, 1.0) if operation == "log1p" else argument)
    return [line for line in found if expr.is_affine(line) and expr.columns(line) == [variable.number]]


def may_be_undefined(variable: Variable, compiled: Compiled | None) -> bool:
    """Whether the formula takes a root, a logarithm or a reciprocal of some curve in it, such as its odds."""
    for operation, *arguments in _operations(variable, compiled):
        if operation == "divide" and variable.number in expr.columns(arguments[1]):
            return True
        if operation in ("sqrt", "log", "log1p") and not expr.is_affine(arguments[0]):
            return True
    return False


def domain(variable: Variable, lines: list[Expr]) -> Bounds:
    """The values of the column at which none of these linear functions of it is negative."""
    lows, highs, observed = [], [], variable.column.distinct
    for line in lines:
        at_zero, at_one = at_values(line, variable, np.array([0.0, 1.0])).tolist()
        # Rounding must not put an observed value outside.
        if at_one > at_zero:
            lows.append(min(0.0 - at_zero / (at_one - at_zero), float(observed[0])))
        elif at_one < at_zero:
            highs.append(max(at_zero / (at_zero - at_one), float(observed[-1])))
    return max(lows, default=None), min(highs, default=None)


def domain_in_words(bounds: Bounds) -> str:
    """Such as "at zero or more"."""
    low, high = (None if end is None else "zero" if end == 0 else f"{end:g}" for end in bounds)
    if low and high:
        return f"between {low} and {high}"
    return f"at {low} or more" if low else f"at {high} or less"
