"""Rounding and choosing between values, from the few operations that the core has."""

from lacunar.formula import expr
from lacunar.formula.expr import Expr

# The operations that are undefined somewhere, with the place of the argument that decides where.
_PARTIAL = {"log": 1, "log1p": 1, "sqrt": 1, "power": 1, "exp": 1, "divide": 2}


def floor(x: Expr) -> Expr:
    return ("subtract", ("round", x), ("less", x, ("round", x)))


def ceiling(x: Expr) -> Expr:
    return ("add", ("round", x), ("less", ("round", x), x))


def sign(x: Expr) -> Expr:
    return ("subtract", ("less", 0.0, x), ("less", x, 0.0))


def trunc(x: Expr) -> Expr:
    return ("multiply", sign(x), floor(("abs", x)))


def rounded(x: Expr, digits: int) -> Expr:
    return ("divide", ("round", ("multiply", x, 10.0**digits)), 10.0**digits) if digits else ("round", x)


def quotient(a: Expr, b: Expr) -> Expr:
    return floor(("divide", a, b))


def remainder(a: Expr, b: Expr) -> Expr:
    return ("subtract", a, ("multiply", b, quotient(a, b)))


def smaller(a: Expr, b: Expr) -> Expr:
    return expr.either(("less", b, a), b, a)


def larger(a: Expr, b: Expr) -> Expr:
    return expr.either(("less", a, b), b, a)


def chosen(test: Expr, yes: Expr, no: Expr) -> Expr:
    """`yes` where `test` is not zero, and `no` elsewhere. Each need only be defined where it is chosen."""
    fails = expr.negated(test)
    return expr.either(fails, _only_where(fails, no), _only_where(expr.negated(fails), yes))


def _only_where(condition: Expr, value: Expr) -> Expr:
    """Both branches are computed on every row, so on the other rows a logarithm and its like are given 1."""
    if not isinstance(value, tuple) or value[0] in ("column", "missing"):
        return value
    parts = [value[0], *(_only_where(condition, part) for part in value[1:])]
    if (place := _PARTIAL.get(value[0])) and isinstance(parts[place], tuple):
        parts[place] = expr.either(condition, parts[place], 1.0)
    return tuple(parts)
