"""Functions of the coefficients, from the text in which users write them.

A function f has variance g'Vg by the delta method, where g is its gradient. For a small h, f(b + ih) is
f(b) + ih f'(b), so complex arithmetic gives that gradient with no loss of digits.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lacunar.errors import ModelError, counted, listed
from lacunar.formula.syntax import parse, quote, tokenize
from lacunar.native import Array
from lacunar.results.layout import Layout

_EXAMPLE = '"age + 2 * `age:sex`" or "exp(a) * b"'
# A power of two, so that a weight comes back exactly.
_STEP = 2.0**-200
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "exp": np.exp,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
    **dict.fromkeys(("expit", "plogis"), lambda x: 1 / (1 + np.exp(-x))),
    **dict.fromkeys(("logit", "qlogis"), lambda p: np.log(p / (1 - p))),
}

# Takes each coefficient's values, by its name.
Function = Callable[[Mapping[str, Any]], Any]


class Contrasts(NamedTuple):
    labels: tuple[str, ...]
    functions: tuple[Function, ...]
    # The coefficients that each names.
    reads: tuple[set[str], ...]

    def of(self, names: Sequence[str], coefficients: Any) -> Any:
        """Evaluates the contrasts for coefficients along the last axis. One that uses a NaN is NaN."""
        by_name = dict(zip(names, np.moveaxis(coefficients, -1, 0), strict=True))
        with np.errstate(all="ignore"):
            values = np.stack([function(by_name) for function in self.functions], axis=-1)
        undefined = ~np.isfinite(values).reshape(-1, len(self.labels)).all(axis=0)
        unknown = {name for name, value in by_name.items() if np.isnan(value).any()}
        if (undefined := undefined & [not unknown & reads for reads in self.reads]).any():
            raise ModelError(
                f"{listed(np.array(self.labels)[undefined].tolist())} is infinite or undefined at some "
                "estimates. Check what is divided by, and what is under log or sqrt."
            )
        return values

    def gradients(self, names: Sequence[str], coefficients: Array) -> Array:
        """Returns contrasts by coefficients, with zeros for a contrast that is unknown."""
        by_name = dict(zip(names, coefficients[:, None] + 1j * _STEP * np.eye(len(names)), strict=True))
        with np.errstate(all="ignore"):
            values = np.array([function(by_name) for function in self.functions])
        return np.where(np.isnan(values), 0.0, values.imag / _STEP)


def read(given: object, layout: Layout) -> Contrasts:
    """Reads contrasts from one text, from several, or from a mapping of labels to texts."""
    if not isinstance(given, Mapping):
        texts = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        given = {str(text): text for text in texts}
    if not given or not all(isinstance(text, str) for text in given.values()):
        raise ModelError(f"A contrast is text such as {_EXAMPLE}, or a dict from labels to such texts.")
    functions, reads = zip(*(_function(str(text), layout) for text in given.values()), strict=True)
    return Contrasts(tuple(map(str, given)), functions, reads)


def _function(text: str, layout: Layout) -> tuple[Function, set[str]]:
    reads = set()

    def compiled(node: ast.expr) -> Function:
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
                return lambda _: float(number)
            case ast.Name(id=name):
                reads.add(found := _coefficient(name, layout))
                return operator.itemgetter(found)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                inner = compiled(operand)
                return (lambda values: -inner(values)) if isinstance(sign, ast.USub) else inner
            case ast.BinOp(left=first, op=symbol, right=second) if type(symbol) in _OPERATORS:
                left, right = compiled(first), compiled(second)
                return lambda values: _OPERATORS[type(symbol)](left(values), right(values))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if outer := _FUNCTIONS.get(
                name.removeprefix("np.")
            ):
                inner = compiled(argument)
                return lambda values: outer(inner(values))
        raise ModelError(
            f"{text!r} is not a sum, product or other smooth function of the coefficients, such as "
            f"{_EXAMPLE}. It may have arithmetic and {listed(_FUNCTIONS, len(_FUNCTIONS))}. "
            "Put a coefficient's name in backticks. To test whether two are equal, write their difference."
        )

    try:
        tree = parse(tokenize(_with_backticks(text, layout)))
    except ModelError:
        raise ModelError(
            f"Cannot read the contrast {text[:200]!r}. Write one such as {_EXAMPLE}, with each name in "
            f"backticks. The coefficients are {listed(layout.printed.values())}."
        ) from None
    function, size = compiled(tree.root), len(layout.names)
    # Any function that is not constant takes several values at points of such different sizes.
    points = np.random.default_rng(0).random((size, 4)) * [1e-6, 1e-2, 1.0, 1e2]
    with np.errstate(all="ignore"):
        values = function(dict(zip(layout.names, points, strict=True)))
    if np.isinf(values).all():
        raise ModelError(
            f"{text!r} is not a sum or a function with a finite value. Check what it divides by."
        )
    if not reads or (np.isfinite(values).all() and not np.ptp(values)):
        raise ModelError(f"The contrast {text!r} gives no coefficient any weight. Name at least one.")
    return function, reads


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
