"""The left side of a formula, checked against what a family needs."""

import ast
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lacunar.errors import DataError, ModelError, listed, warn
from lacunar.formula import expr
from lacunar.formula.arguments import matched
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Category, Compiler
from lacunar.formula.syntax import Tree, part, quote
from lacunar.remedies import ModelName, Step, arg

FAMILIES = ("gaussian", "binomial", "poisson")
REGRESSIONS = {
    "gaussian": "linear",
    "binomial": "logistic",
    "poisson": "Poisson",
    "negative_binomial": "negative binomial",
    "ordinal": "proportional odds",
    "multinomial": "multinomial logistic",
}
RATIOS = {"binomial": "Odds ratio", "poisson": "Rate ratio", "negative_binomial": "Rate ratio"}
LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log", "negative_binomial": "log"}
COUNTS = ("poisson", "negative_binomial")
_YES = ("yes", "y", "true", "t", "1", "positive", "present")
# CDISC's CNSR, and names such as os_cens or isCensored; but not census, licensed or uncensored.
_CENSORING = re.compile(r"cnsr|(?<!li)cens(?!us|e)", re.IGNORECASE)
_NOT_CENSORING = re.compile(r"(un|no[nt]?)[\W_]?(cens|cnsr)", re.IGNORECASE)


def response(compiler: Compiler, left: Tree, family: str) -> Expr:
    if family == "binomial":
        return _binary(compiler, left)
    if isinstance(factor := compiler.factor(left), Category):
        several = "a GLM with " + arg.family["ordinal"] + ' or "multinomial"'
        suits = arg.family["binomial"] if len(factor.levels) == 2 else several
        raise DataError(
            f"The outcome {left.label!r} holds categories, but must be a single column of numbers. "
            "Use " + suits + ", or convert it."
        )
    value = compiler.number(left)
    values = compiler.observed(value)
    if family in COUNTS and (wrong := values[(values < 0) | (values != np.floor(values))]).size:
        raise DataError(
            f"A {REGRESSIONS[family]} outcome is a count, but {left.label!r} holds "
            f"{listed(np.unique(wrong).tolist(), 4)}. For rates, give the count as the outcome and the time "
            "at risk as " + arg.exposure + "."
        )
    return value


def with_trials(compiler: Compiler, left: Tree, family: str) -> tuple[Expr, Expr | None]:
    """Compiles the response, and also the number of trials if it is `cbind(events, others)`."""
    match left.root:
        case ast.Call(func=ast.Name(id="cbind"), args=[first, second], keywords=[]) if family == "binomial":
            events, others = (compiler.number(part(side)) for side in (first, second))
        case ast.Call(func=ast.Name(id="cbind")):
            raise ModelError("cbind(events, others) takes two counts, and " + arg.family["binomial"] + ".")
        case _:
            return response(compiler, left, family), None
    is_the_rest = isinstance(others, tuple) and others[0] == "subtract" and others[2] == events
    trials = others[1] if isinstance(others, tuple) and is_the_rest else ("add", events, others)
    role = (
        "part of the number of trials, which cbind(events, total - events) would take from the total alone,"
    )
    compiler.table.require_complete(expr.columns(trials), "the number of trials" if is_the_rest else role)
    counts = np.concatenate([compiler.observed(count) for count in (events, others, trials)])
    if (wrong := counts[(counts < 0) | (counts != np.floor(counts))]).size:
        raise DataError(
            f"{left.label!r} must be the numbers of events and of others, but holds "
            f"{listed(np.unique(wrong).tolist(), 4)}. Correct those rows."
        )
    return events, trials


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
    if not isinstance(factor, Category):
        values = np.unique(compiler.observed(compiler.number(left)))
        if len(values) > 2 and values[0] >= 0 and values[-1] <= 1:
            raise DataError(
                f"A binary outcome must be 0/1 or True/False, but {left.label!r} holds proportions. Give the "
                "counts behind them, as in cbind(events, trials - events) ~ x, without the trials as weights."
            )
    return indicator(compiler, left, "A binary outcome")


def _is_chosen_by_the_alphabet(factor: Category) -> bool:
    """Whether only the alphabet picks the event. With "case" and "control" it inverts the odds ratios."""
    first, second = (label for _, label in factor.levels)
    if factor.ordered or not (isinstance(first, str) and isinstance(second, str)):
        return False
    return first < second and second.strip().casefold() not in _YES


def indicator(compiler: Compiler, tree: Tree, role: str, one_two: bool = False) -> Expr:
    """Compiles a 0/1 indicator. `one_two` allows R's coding of events, in which 2 is the event."""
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
    choices += ", or use " + ModelName("CompetingRisks") if one_two else ""
    raise DataError(
        f"{role} must be 0/1 or True/False, but {tree.label!r} holds {listed(labels)}. "
        "Say which value counts, as in " + choices + "."
    )


class Survival(NamedTuple):
    time: Expr
    event: Expr
    time_label: str
    event_label: str


class SurvivalTrees(NamedTuple):
    time: Tree
    event: Tree
    start: Tree | None = None


def survival_trees(left: Tree) -> SurvivalTrees:
    """Splits `Surv(time, event)` or `Surv(start, stop, event)`, whose arguments have R's names."""
    match left.root:
        case ast.Call(func=ast.Name(id="Surv"), args=arguments, keywords=keywords):
            options = [(str(keyword.arg), keyword.value) for keyword in keywords]
            with suppress(TypeError):
                given = matched(("time", "time2", "event", "type"), arguments, options, 4)
                stated = given.pop("type", None)
                kind = {2: "right", 3: "counting"}.get(len(given))
                if stated and not (isinstance(stated, ast.Constant) and stated.value == kind):
                    raise ModelError(
                        f"In {left.label!r}, type may only be 'right' with one time, or 'counting' with "
                        "two. For other censoring, give "
                        + Step("imps.fit")
                        + " a function that fits your model."
                    )
                if kind and "time" in given:
                    *start, time, event = (
                        part(given[key]) for key in ("time", "time2", "event") if key in given
                    )
                    return SurvivalTrees(time, event, *start)
    raise ModelError(
        f"The outcome must be Surv(time, event) or Surv(start, stop, event), not {left.label!r}."
    )


def follow_up_time(compiler: Compiler, tree: Tree) -> Expr:
    time = compiler.number(tree)
    compiler.table.require_complete(expr.columns(time), "the follow-up time")
    if compiler.observed(time).min() < 0:
        raise DataError(f"The time {tree.label!r} is negative on some rows. Correct or drop them.")
    return time


def check_not_a_censoring_flag(tree: Tree, remedy: str) -> None:
    """Warns, and does not refuse: in some well-known data sets a column named `cens` is 1 for an event."""
    name = tree.root.id if isinstance(tree.root, ast.Name) else ""
    if _CENSORING.search(name) and not _NOT_CENSORING.search(name):
        warn(
            f"{name!r} is named like a censoring flag, but its 0 is read as censored, not as the event. "
            + remedy
        )


def survival(compiler: Compiler, left: Tree) -> Survival:
    time_tree, event_tree, _ = survival_trees(left)
    time = follow_up_time(compiler, time_tree)
    event = indicator(compiler, event_tree, "An event indicator", one_two=True)
    if isinstance(event_tree.root, ast.Name) and not _is_coded_one_two(compiler, event_tree):
        name = quote(event_tree.root.id)
        check_not_a_censoring_flag(
            event_tree,
            f"If 1 means censored, write {name} == 0 in Surv(); if not, confirm it with {name} == 1.",
        )
    if not compiler.observed(event).any():
        raise DataError(
            f"{event_tree.label!r} shows no events where it is observed, so there is no hazard to fit. Check "
            "its coding, and that some subjects were examined."
        )
    return Survival(time, event, time_tree.label, event_tree.label)


def _is_coded_one_two(compiler: Compiler, tree: Tree) -> bool:
    return not isinstance(compiler.factor(tree), Category) and 2 in compiler.observed(compiler.number(tree))


def entry_time(compiler: Compiler, left: Tree, entry: object) -> tuple[str, Expr] | None:
    """The label and value of the time from which a row is at risk, whichever way that is given."""
    if (start := survival_trees(left).start) is None:
        return None if entry is None else (str(entry), compiler.complete_number(entry, "the entry time"))
    if entry is not None:
        raise ModelError(
            "Surv(start, stop, event) gives the entry time already. Leave out " + arg.entry + "."
        )
    value = compiler.number(start)
    compiler.table.require_complete(expr.columns(value), "the entry time")
    return start.label, value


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
