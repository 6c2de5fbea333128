"""Linear combinations of coefficients, from the text in which users write them."""

import ast
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from lacunar.errors import ModelError, counted, listed
from lacunar.formula.syntax import parse, quote, tokenize
from lacunar.native import Array
from lacunar.results.layout import Layout

_EXAMPLE = '"age + 2 * `age:sex`"'


class Contrasts(NamedTuple):
    labels: tuple[str, ...]
    # The weights, as contrasts by coefficients.
    weights: Array
    constants: Array

    def of(self, coefficients: Array) -> Array:
        """Evaluates the contrasts for coefficients along the last axis. One that uses a NaN is NaN."""
        unknown = np.isnan(coefficients) @ (self.weights != 0).T
        return np.where(unknown, np.nan, np.nan_to_num(coefficients) @ self.weights.T + self.constants)

    def covariance(self, covariance: Array) -> Array:
        blank = 0 * self.of(np.diag(covariance))
        combined: Array = self.weights @ np.nan_to_num(covariance) @ self.weights.T + blank + blank[:, None]
        return combined


def read(given: object, layout: Layout) -> Contrasts:
    """Reads contrasts from one text, from several, or from a mapping of labels to texts."""
    if not isinstance(given, Mapping):
        texts = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        given = {str(text): text for text in texts}
    if not given or not all(isinstance(text, str) for text in given.values()):
        raise ModelError(f"A contrast is text such as {_EXAMPLE}, or a dict from labels to such texts.")
    rows = np.array([_row(str(text), layout) for text in given.values()])
    return Contrasts(tuple(map(str, given)), rows[:, :-1], rows[:, -1])


def _row(text: str, layout: Layout) -> Array:
    """The weight of each coefficient, and then the constant."""
    size = len(layout.names)

    def linear(node: ast.expr) -> Array:
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
                return np.append(np.zeros(size), float(number))
            case ast.Name(id=name):
                return np.eye(1, size + 1, layout.names.index(_coefficient(name, layout))).ravel()
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return -linear(operand) if isinstance(sign, ast.USub) else linear(operand)
            case ast.BinOp(left=first, op=operator, right=second):
                left, right = linear(first), linear(second)
                if isinstance(operator, ast.Add | ast.Sub):
                    return left + right if isinstance(operator, ast.Add) else left - right
                if isinstance(operator, ast.Mult) and not (left[:-1].any() and right[:-1].any()):
                    return left * float(right[-1]) if left[:-1].any() else right * float(left[-1])
                if isinstance(operator, ast.Div) and not right[:-1].any() and right[-1]:
                    return left / float(right[-1])
        raise ModelError(
            f"{text!r} is not a sum of coefficients times numbers, such as {_EXAMPLE}. Put a coefficient's "
            "name in backticks. To test whether two are equal, write their difference."
        )

    try:
        tree = parse(tokenize(_with_backticks(text, layout)))
    except ModelError:
        raise ModelError(
            f"Cannot read the contrast {text[:200]!r}. Write a sum such as {_EXAMPLE}, with each name in "
            f"backticks. The coefficients are {listed(layout.printed.values())}."
        ) from None
    row = linear(tree.root)
    if not row[:-1].any():
        raise ModelError(f"The contrast {text!r} gives no coefficient any weight. Name at least one.")
    return row


def _coefficient(name: str, layout: Layout) -> str:
    found = layout.coefficients(name)
    if len(found) != 1:
        raise ModelError(
            f"{name!r} stands for {counted(len(found), 'coefficient')}: {listed(found)}. Name one of them, "
            "or test them together with test()."
        )
    return found[0]


def _with_backticks(text: str, layout: Layout) -> str:
    """Names such as rx[T.Lev+5FU] and age:sex may be typed as they are printed."""
    names = {name for name in (*layout.names, *layout.printed.values()) if re.search(r"[\[(:/]", name)}
    longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    pattern = rf"(`(?:[^`]|``)+`)|(?<![\w.])({longest_first})(?![\w.])"
    return re.sub(pattern, lambda found: found[1] or quote(found[2]), text)
