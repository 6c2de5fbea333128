"""Cook and Kosorok's (2004) weighted Cox estimator."""

from dataclasses import replace
from typing import Any

import numpy as np

from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, ModelError, check_count, listed
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.options import Conditional, Request
from lacunar.imputation.resolve import designs
from lacunar.imputation.resolve.build import roles
from lacunar.imputation.resolve.build.smc import Compatible
from lacunar.imputation.resolve.choices import Chooser
from lacunar.imputation.resolve.choose.roles import TakingPart
from lacunar.imputation.resolve.identity import Derived
from lacunar.imputation.resolve.options import skips
from lacunar.models.base.fitting import Bootstrap, fit_each
from lacunar.models.survival.cohort import CompiledCox
from lacunar.models.survival.cox import Cox
from lacunar.results.fit import Fit
from lacunar.submodels.families import Binomial
from lacunar.submodels.submodel import Likelihood, Submodel


class CookKosorokLikelihood(Likelihood):
    cox: Submodel
    events: Submodel
    # Holds where an unknown event counts as its probability. Elsewhere it counts as `otherwise`.
    uncertain: Expr
    otherwise: float


def cook_kosorok(
    data: Any,
    model: Cox,
    conditional: str | Conditional | None = None,
    *,
    bootstrap: int = 1000,
    seed: int | None = None,
    threads: int | None = None,
) -> Fit:
    """A Cox `Fit` in which each unknown event counts as its fitted probability.

    Args:
        data: A table whose only gaps are in the event indicator.
        model: The Cox model.
        conditional: The logistic regression for the event, as a `Conditional` or its predictors. By default
            they are the covariates and the time.
        bootstrap: How many resamples give the standard errors and percentile intervals. Each refits that
            logistic regression too.
        seed: Fixes the random numbers, so that the result can be reproduced.
        threads: How many threads to use; by default, one for each core.

    Example:
        cohort = lc.simulate.screened(1000, seed=1).data
        examined = lc.Conditional("z + x + time", where="q == 1", otherwise=0)
        model = lc.Cox("Surv(time, event) ~ z")
        print(lc.cook_kosorok(cohort, model, examined, seed=1))
    """
    if not isinstance(model, Cox):
        raise ModelError(f"cook_kosorok needs an lc.Cox model, not {type(model).__name__}.")
    if model._survey.names or model.robust or model.subcohort or model.sets:
        raise ModelError(
            "cook_kosorok has no weights, clusters, sampling design or robust errors. Use lc.impute with "
            "this model."
        )
    if not isinstance(conditional, str | Conditional | None):
        raise ModelError("conditional is the event's alone: an lc.Conditional, or a right-hand side.")
    table = Table(data)
    compiled = CompiledCox(model, table)
    gapped = [number for number in compiled.outcome_columns if len(table[number].gaps)]
    name = table[(gapped or compiled.outcome_columns)[0]].name
    request = Request.checked(model, "smc", None, {name: conditional or Conditional()}, (), "posterior")
    chooser = Chooser()
    taking_part = TakingPart(roles.modelled(table, compiled, request), None)
    variables = roles.assign(table, compiled, request, chooser, taking_part, Derived())
    event = variables.by_number[table.read(name)]
    if others := [other for other, n in table.numbers.items() if len(table[n].gaps) and other != name]:
        raise DataError(
            f"There are missing values in {listed(others)}, which weighting cannot fill. Use lc.impute."
        )
    event_model = Compatible(variables, designs.of_the_call(variables)).column_model(event)
    skips.check_is_a_code(event_model)
    regression = event_model.conditional
    skip = skips.skip(table, event, masked=False)
    if not isinstance(regression.family, Binomial):
        raise DataError(f"{name!r} must take two values here. Compute the event as a column of its own.")
    cox = compiled.outcomes[0]
    otherwise = expr.substitute(cox.response, event.number, skip.otherwise) if skip else 0.0
    time, seen = table.evaluate([compiled.outcome.time, cox.response])
    if model.ties == "efron" and len(np.unique(time[seen != 0])) < np.count_nonzero(seen):
        table.note("Tied times follow Breslow's rule, as Efron's has no meaning for a fraction of an event.")
    weighted = CookKosorokLikelihood(
        replace(cox, family=replace(compiled.family, ties="breslow")),
        replace(regression, response=cox.response),
        event.where or expr.ONE,
        float(table.evaluate([otherwise])[0][0]),
    )
    compiled.title = f"Cook-Kosorok weighted Cox model (Breslow ties): {model.formula}"
    weighting = f"{name!r} is weighted by logistic regression on {regression.design.describe()}."
    notes = [weighting if note.kind == "event_model" else note.text for note in table.notes]
    resamples = Bootstrap(check_count("bootstrap", bootstrap, 2), seed, percentiles=True)
    (fit,) = fit_each(compiled, Completions(table), notes, resamples, threads, weighted)
    fit._predictor = None
    return fit
