"""The left side of a formula, checked against what a family needs."""

import ast
from typing import NamedTuple

import numpy as np

from lacunar.errors import DataError, ModelError, listed, warn
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Category, Compiler
from lacunar.formula.syntax import Tree, quote

FAMILIES = ("gaussian", "binomial", "poisson")
REGRESSIONS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}
RATIOS = {"binomial": "Odds ratio", "poisson": "Rate ratio"}
LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}
_YES = ("yes", "y", "true", "t", "1", "positive", "present")


def response(compiler: Compiler, left: Tree, family: str) -> Expr:
    if family == "binomial":
        return _binary(compiler, left)
    value = compiler.number(left)
    values = compiler.observed(value)
    if family == "poisson" and (wrong := values[(values < 0) | (values != np.floor(values))]).size:
        raise DataError(
            f"A Poisson outcome is a count, but {left.label!r} holds {listed(np.unique(wrong).tolist(), 4)}. "
            "For rates, give the count as the outcome and the time at risk as exposure=."
        )
    return value


def _binary(compiler: Compiler, left: Tree) -> Expr:
    factor = compiler.factor(left)
    if isinstance(factor, Category) and len(factor.levels) == 2:
        code, label = factor.levels[1 - factor.reference]
        compiler.table.note(f"The outcome is {left.label} == {label!r}.")
        if isinstance(left.root, ast.Name) and _is_chosen_by_the_alphabet(factor):
            name, other = quote(left.root.id), factor.levels[0][1]
            warn(
                f"The outcome is {name} == {label!r}, only because that comes later in the alphabet. Write "
                f"that in the formula, or else {name} == {other!r}."
            )
        return expr.equal(factor.code, code)
    return indicator(compiler, left, "A binary outcome")


def _is_chosen_by_the_alphabet(factor: Category) -> bool:
    """As it is for "case" and "control", whose odds ratios would all be upside down."""
    first, second = (label for _, label in factor.levels)
    if factor.ordered or not (isinstance(first, str) and isinstance(second, str)):
        return False
    return first < second and second.strip().casefold() not in _YES


def indicator(compiler: Compiler, tree: Tree, role: str, one_two: bool = False) -> Expr:
    """Zero or one. `one_two` allows R's coding of events, in which 2 is the event."""
    factor = compiler.factor(tree)
    if isinstance(factor, Category):
        labels = [label for _, label in factor.levels]
        if len(labels) == 2 and set(labels) == {0, 1}:
            return expr.equal(factor.code, factor.levels[labels.index(1)][0])
    else:
        value = compiler.number(tree)
        values = compiler.observed(value)
        if ((values == 0) | (values == 1)).all():
            return value
        labels = [int(v) if v.is_integer() else v for v in np.unique(values).tolist()]
        if one_two and labels == [1, 2]:
            compiler.table.note(f"{tree.label!r} is coded 1/2, so 2 is read as the event.")
            return expr.equal(value, 2)
    name = quote(tree.label) if isinstance(tree.root, ast.Name) else tree.label
    choices = " or ".join(f"{name} == {label!r}" for label in labels[-3:])
    raise DataError(
        f"{role} must be 0/1 or True/False, but {tree.label!r} holds {listed(labels)}. "
        f"Say which value counts, as in {choices}."
    )


class Survival(NamedTuple):
    time: Expr
    event: Expr
    time_label: str
    event_label: str


def survival_trees(left: Tree) -> tuple[Tree, Tree]:
    match left.root:
        case ast.Call(func=ast.Name(id="Surv"), args=arguments, keywords=keywords):
            given = dict(zip(("time", "event", "extra"), arguments, strict=False))
            given |= {str(keyword.arg): keyword.value for keyword in keywords}
            if set(given) == {"time", "event"} and len(arguments) + len(keywords) == 2:
                return Tree(given["time"], ast.unparse(given["time"])), Tree(
                    given["event"], ast.unparse(given["event"])
                )
    raise ModelError(
        f"The outcome must be Surv(time, event), not {left.label!r}. For delayed entry, give Cox an entry= "
        "column."
    )


def survival(compiler: Compiler, left: Tree) -> Survival:
    time_tree, event_tree = survival_trees(left)
    time = compiler.number(time_tree)
    compiler.table.require_complete(expr.columns(time), "the follow-up time")
    if compiler.observed(time).min() < 0:
        raise DataError(f"The time {time_tree.label!r} is negative on some rows. Correct or drop them.")
    event = indicator(compiler, event_tree, "An event indicator", one_two=True)
    if not compiler.observed(event).any():
        raise DataError(
            f"{event_tree.label!r} shows no events where it is observed, so there is no hazard to fit. Check "
            "its coding, and that some subjects were examined."
        )
    return Survival(time, event, time_tree.label, event_tree.label)


def check_apart(compiler: Compiler, outcome: Expr, design: Design, may_share: bool = False) -> None:
    """An incomplete column cannot be drawn both as the outcome and as a predictor.

    With `may_share`, it can be one part of the outcome, as the baseline is in `I(post - pre) ~ pre`.
    """
    both = set(expr.columns(outcome)) & set(design.columns)
    if may_share and both < set(expr.columns(outcome)):
        return
    if names := [
        compiler.table[n].name for n in both if len(compiler.table[n].gaps) or outcome in design.features
    ]:
        raise ModelError(
            f"{listed(names)} is on both sides of the formula. Compute the outcome as its own column."
        )


def check_survival_apart(compiler: Compiler, outcome: Survival, design: Design) -> None:
    """A predictor may be a part of the time, such as the age at entry, but not give all of it away."""
    check_apart(compiler, outcome.event, design)
    if (time := set(expr.columns(outcome.time))) and time <= set(design.columns):
        raise ModelError(
            f"The follow-up time {outcome.time_label!r} is the outcome, and a term in it is not a "
            "time-varying effect. Take it out of the predictors."
        )
