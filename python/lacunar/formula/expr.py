"""Programs for the Rust core, as nested tuples: a number, or an operation and its arguments."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, TypeAlias

Expr: TypeAlias = float | tuple[Any, ...]

ONE: Expr = 1.0


def column(number: int) -> Expr:
    return ("column", number)


def missing(number: int) -> Expr:
    """Returns an indicator that the column was not observed, whatever has been imputed since."""
    return ("missing", number)


def observed(number: int) -> Expr:
    return negated(missing(number))


def equal(expr: Expr, value: float) -> Expr:
    return ("equal", expr, float(value))


def negated(condition: Expr) -> Expr:
    return equal(condition, 0.0)


def product(*factors: Expr | None) -> Expr:
    """Multiplies expressions, which for conditions is their conjunction. `None` counts as one."""
    kept = [factor for factor in factors if factor is not None and factor != ONE]
    return reduce(lambda a, b: ("multiply", a, b), kept) if kept else ONE


def either(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    """Returns `condition * then + (1 - condition) * otherwise`, so both branches must be finite."""
    return ("add", ("multiply", condition, then), ("multiply", negated(condition), otherwise))


def factors(expr: Expr) -> list[Expr]:
    """Splits a product into the expressions that it multiplies, which undoes `product`."""
    if isinstance(expr, tuple) and expr[0] == "multiply":
        return [*factors(expr[1]), *factors(expr[2])]
    return [] if expr == ONE else [expr]


def total(*terms: Expr | None) -> Expr:
    kept = [term for term in terms if term is not None and term != 0.0]
    if len(kept) <= 1:
        return kept[0] if kept else 0.0
    # Halving keeps a long sum shallow.
    return ("add", total(*kept[: len(kept) // 2]), total(*kept[len(kept) // 2 :]))


def bare_column(expr: Expr) -> int | None:
    return expr[1] if isinstance(expr, tuple) and expr[0] == "column" else None


def parts(*exprs: Expr | None) -> list[tuple[Any, ...]]:
    """Lists every operation within these expressions, outermost first."""
    found = []
    for expr in exprs:
        if isinstance(expr, tuple):
            found.append(expr)
            if expr[0] != "column":
                found += parts(*expr[1:])
    return found


def columns(*exprs: Expr | None) -> list[int]:
    """Lists the columns whose values these expressions read, in order of appearance."""
    return list(dict.fromkeys(part[1] for part in parts(*exprs) if part[0] == "column"))


def is_affine(expr: Expr) -> bool:
    """Whether the expression only shifts and scales one column."""
    if not isinstance(expr, tuple) or expr[0] == "column":
        return True
    varying = [argument for argument in expr[1:] if isinstance(argument, tuple)]
    linear = expr[0] in ("add", "subtract", "multiply") or (expr[0] == "divide" and varying == [expr[1]])
    return linear and len(varying) == 1 and is_affine(varying[0])


def is_linear(expr: Expr) -> bool:
    """Whether the expression is a constant plus a weighted sum of columns."""
    if not isinstance(expr, tuple) or expr[0] == "column":
        return True
    operation, *arguments = expr
    varying = [argument for argument in arguments if columns(argument)]
    scales = operation == "multiply" or (operation == "divide" and varying == arguments[:1])
    return (operation in ("add", "subtract") or (scales and len(varying) <= 1)) and all(
        map(is_linear, varying)
    )


def is_main_effect(expr: Expr) -> bool:
    """Whether the expression is a column, shifted and scaled or not, or the indicator of one level."""
    is_level = isinstance(expr, tuple) and expr[0] == "equal" and bare_column(expr[1]) is not None
    return is_level or is_affine(expr)


def steep_in(expr: Expr) -> list[int]:
    """Lists the columns in which the expression may grow faster than a straight line."""

    def is_steep(part: tuple[Any, ...]) -> bool:
        if part[0] == "multiply":
            return len(columns(part)) < sum(len(columns(factor)) for factor in part[1:])
        # A piecewise polynomial has its pieces in place of a name.
        return part[0] in ("power", "exp") or not isinstance(part[0], str)

    return columns(*filter(is_steep, parts(expr)))


def replaced(expr: Expr, part: Expr, value: Expr) -> Expr:
    """Returns the expression with `value` in place of each occurrence of `part`."""
    if expr == part or not isinstance(expr, tuple) or expr[0] in ("column", "missing"):
        return value if expr == part else expr
    return (expr[0], *(replaced(argument, part, value) for argument in expr[1:]))


def substitute(expr: Expr, number: int, value: Expr) -> Expr:
    """Returns the expression with `value` in place of the column `number`."""
    return replaced(expr, column(number), value)


def renumbered(expr: Expr, numbers: Mapping[int, int]) -> Expr:
    """The expression with each column under its new number."""
    if not isinstance(expr, tuple):
        return expr
    if expr[0] in ("column", "missing"):
        return (expr[0], numbers[expr[1]])
    return (expr[0], *(renumbered(argument, numbers) for argument in expr[1:]))


def clipped(value: Expr, low: float | None, high: float | None) -> Expr:
    """Limits `value`, which must be finite, to the range from `low` to `high`."""
    if low is not None:
        value = either(("less", value, low), low, value)
    return value if high is None else either(("less", high, value), high, value)


def depth(expr: Expr) -> int:
    return 1 + max(map(depth, expr[1:])) if isinstance(expr, tuple) else 0


def inverse(expr: Expr, number: int, roots: bool = False) -> Expr | None:
    """Solves `expr` for a column, which in the result stands for `expr`'s value. `None` if it cannot.

    With `roots`, powers are undone too, as if whatever is raised to one were positive.
    """
    result = column(number)
    while isinstance(expr, tuple) and expr != column(number):
        operation, *arguments = expr
        inside = [number in columns(argument) for argument in arguments]
        if sum(inside) != 1:
            return None
        expr, other = arguments[inside.index(True)], arguments[inside.index(True) - 1]
        undoing: dict[str, Expr] = {
            "log": ("exp", result),
            "log1p": ("subtract", ("exp", result), 1.0),
            "sqrt": ("power", result, 2.0),
            "add": ("subtract", result, other),
            "multiply": ("divide", result, other),
            "subtract": ("add", result, other) if inside[0] else ("subtract", other, result),
            "divide": ("multiply", result, other) if inside[0] else ("divide", other, result),
        }
        if roots:
            undoing["exp"] = ("log", result)
        if roots and inside[0]:
            undoing["power"] = ("power", result, ("divide", 1.0, other))
        if operation not in undoing:
            return None
        result = undoing[operation]
    return result


def derivative(expr: Expr, number: int) -> Expr:
    """Differentiates `expr`, up to its sign, in a column for which it has an `inverse`."""
    links: list[Expr] = []
    while isinstance(expr, tuple) and expr != column(number):
        operation, *arguments = outer = expr
        place = [number in columns(argument) for argument in arguments].index(True)
        expr, other = arguments[place], arguments[place - 1]
        link: dict[str, Expr] = {
            "log": ("divide", 1.0, expr),
            "log1p": ("divide", 1.0, ("add", expr, 1.0)),
            "sqrt": ("divide", 0.5, outer),
            "add": ONE,
            "subtract": ONE,
            "multiply": other,
            "divide": ("divide", outer, expr) if place else ("divide", 1.0, other),
        }
        links.append(link[operation])
    return product(*links)
