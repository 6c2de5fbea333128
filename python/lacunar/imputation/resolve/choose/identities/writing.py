"""An equation that was found, as a program and as a person would write it."""

from collections.abc import Iterator, Mapping

from lacunar.data.table import Table
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.formula.syntax import quote

_MOST_DIGITS = 12


def number(value: float) -> str:
    return f"{value:.{_MOST_DIGITS}g}"


def roundings(value: float) -> Iterator[float]:
    """Ever closer to it, the simplest first. Some are simple only upside down, as 1 / 12 is."""
    for digits in range(1, _MOST_DIGITS + 1) if value else ():
        yield float(f"{value:.{digits}g}")
        yield 1 / float(f"{1 / value:.{digits}g}")
    yield value


def simplest(value: float, within: float) -> float:
    return next(near for near in roundings(value) if abs(near - value) <= within)


def _times(factor: float, text: str) -> str:
    """For a positive factor."""
    if factor == 1:
        return text
    divisor = number(1 / factor)
    return f"{text} / {divisor}" if len(divisor) < len(number(factor)) else f"{number(factor)} * {text}"


def _sum(terms: list[tuple[float, str]]) -> str:
    """Each term has its sign, and its size in words. What is added comes first."""
    ordered = sorted(terms, key=lambda term: term[0] < 0)
    text = " ".join(f"{'-' if sign < 0 else '+'} {words}" for sign, words in ordered)
    return text[2:] if text[0] == "+" else f"-{text[2:]}"


def linear(table: Table, slopes: Mapping[int, float], constant: float) -> tuple[Expr, str]:
    names = {column: quote(table[column].name) for column in slopes}
    sizes = {abs(slope) for slope in slopes.values()}
    if len(slopes) > 1 and len(sizes) == 1 and sizes != {1}:
        inner = _sum([(slope, names[column]) for column, slope in slopes.items()])
        terms = [(1.0, _times(sizes.pop(), f"({inner})"))]
    else:
        terms = [(slope, _times(abs(slope), names[column])) for column, slope in slopes.items()]
    if constant:
        terms.append((constant, number(abs(constant))))
    value = expr.total(
        *(expr.product(slope, expr.column(column)) for column, slope in slopes.items()), constant
    )
    return value, _sum(terms)


def product(table: Table, powers: Mapping[int, float], constant: float) -> tuple[Expr, str]:
    value: Expr = constant
    above: list[str] = []
    below = ""
    for column, power in sorted(powers.items(), key=lambda item: item[1] < 0):
        factor, words = expr.column(column), quote(table[column].name)
        if abs(power) != 1:
            factor, words = ("power", factor, abs(power)), f"{words}^{number(abs(power))}"
        if power > 0:
            value, above = expr.product(value, factor), [*above, words]
        else:
            value, below = ("divide", value, factor), f"{below} / {words}"
    return value, (_times(constant, " * ".join(above)) if above else number(constant)) + below
