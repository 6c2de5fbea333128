"""What an outcome of `cbind(events, others)` needs beyond a binary one."""

import numpy as np

from lacunar.data.table import Completions
from lacunar.errors import DataError
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Compiler
from lacunar.submodels.submodel import Submodel


def context(compiler: Compiler, trials: Expr | None) -> Design:
    """Returns log(1 + trials) as a predictor, since a row's size may tell of its covariates."""
    if trials is None or not np.ptp(compiler.observed(trials)):
        return Design()
    return Design.of([("log(trials)", ("log1p", trials))])


def share(outcome: Submodel) -> Expr:
    """Returns the response, divided by the number of trials if there is one."""
    if outcome.trials is None:
        return outcome.response
    return ("divide", outcome.response, expr.clipped(outcome.trials, 1.0, None))


def check_within(outcome: Submodel, label: str, completions: Completions) -> None:
    for which in range(len(completions)) if outcome.trials is not None else ():
        events, trials = completions.evaluate([outcome.response, outcome.trials], which)
        if ((events < 0) | (events > trials) | (events % 1 != 0)).any():
            raise DataError(
                f"Imputed values in {label!r} are no counts of events among their trials. Impute with this "
                "model."
            )
