"""Formulas from versions 1 and 2, rewritten so that they mean what they did when the run was saved.

Those releases gave `%in%` the precedence of a comparison, took a logical as a number, and let a 0 or 1 in
brackets act only there. A text whose meaning is the same today is left as it is.
"""

import ast
from contextlib import suppress
from dataclasses import replace
from typing import Any

from lacunar.data.frames import Frame
from lacunar.data.table import Table
from lacunar.errors import LacunarError, collected_warnings
from lacunar.formula.design import build_design
from lacunar.formula.factors import Compiler
from lacunar.formula.syntax import Token, Tree, nesting, parse, quote, tokenize
from lacunar.formula.terms import RightSide, right_side
from lacunar.imputation.options import Request

_TILDE = Token("symbol", "~")


def rewritten(request: Request, frame: Frame) -> Request:
    def fields_of(owner: Any) -> Any:
        changes: dict[str, str] = {}
        for name in ("formula", "incidence", "random", "membership", "predictors", "where", "delta"):
            if isinstance(text := getattr(owner, name, None), str):
                new = _expression(text) if name in ("where", "delta") else _formula(text, frame)
                changes |= {name: new} if new != text else {}
        return replace(owner, **changes) if changes else owner

    return replace(
        request,
        model=fields_of(request.model),
        reference=fields_of(request.reference),
        conditionals={name: fields_of(one) for name, one in request.conditionals.items()},
        missingness={name: fields_of(one) for name, one in request.missingness.items()},
        derived=request.derived and {name: _expression(text) for name, text in request.derived.items()},
    )


def _loose(token: Token) -> Token:
    return Token("name", "in") if token.is_symbol("%in%") else token


def _written(tree: Tree) -> str:
    return quote(tree.label) if isinstance(tree.root, ast.Name) else tree.label


def _expression(text: str) -> str:
    if "%in%" not in text:
        return text
    then = parse(tuple(map(_loose, tokenize(text)))).label
    return text if then == parse(tokenize(text)).label else then


def _in_calls_loose(tokens: tuple[Token, ...]) -> tuple[Token, ...]:
    """Between terms, `%in%` is nesting, and stays."""
    depths, result, end = nesting(tokens), [], 0
    for place, token in enumerate(tokens):
        if place >= end and token.is_symbol("(") and place and tokens[place - 1].kind == "name":
            end = depths.index(depths[place] - 1, place)
        result.append(_loose(token) if place < end else token)
    return tuple(result)


def _formula(text: str, frame: Frame) -> str:
    tokens = tokenize(text)
    start = tokens.index(_TILDE) + 1 if _TILDE in tokens else 0
    left = tokens[: max(start - 1, 0)]
    outcome = _written(parse(tuple(map(_loose, left)))) if left else ""
    # Terms with a `.` or a latent variable cannot be compiled from the frame alone, and stay as they are.
    with suppress(LacunarError), collected_warnings():
        compiler = Compiler(Table(frame.native))
        terms = RightSide(_in_calls_loose(tokens[start:]), text).terms(brackets_are_local=True)
        build_design(terms, compiler)
        products = (
            ":".join(
                f"as.numeric({_written(t)})" if compiler.is_logical(t.root) else _written(t) for t in term
            )
            for term in filter(None, terms)
        )
        right = " + ".join(["1" if () in terms else "0", *products])
        then, now = right_side(right).terms(), None
        with suppress(LacunarError):
            now = build_design(RightSide(tokens[start:], text).terms(), compiler).features
        if build_design(then, compiler).features != now or (left and outcome != _written(parse(left))):
            return f"{outcome} ~ {right}" if left else right
    return text
