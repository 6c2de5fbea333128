"""Cook and Kosorok's (2004) weighted Cox estimator."""

from dataclasses import replace
from typing import Any

import numpy as np

from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, ModelError, check_count, listed
from lacunar.formula import expr
from lacunar.imputation import skips
from lacunar.imputation.options import Conditional, Request
from lacunar.imputation.sequential import Planner
from lacunar.imputation.variables import Variables
from lacunar.models.cox import Cox
from lacunar.models.fitting import Bootstrap, fit_each
from lacunar.results.fit import Fit


def cook_kosorok(
    data: Any,
    model: Cox,
    conditional: str | Conditional | None = None,
    *,
    bootstrap: int = 1000,
    seed: int | None = None,
    threads: int | None = None,
) -> Fit:
    """A Cox fit in which each unknown event counts as its probability under `conditional`.

    Standard errors and percentile intervals come from `bootstrap` resamples, each of which refits
    that logistic regression too.
    """
    if not isinstance(model, Cox):
        raise ModelError(f"cook_kosorok needs an lc.Cox model, not {type(model).__name__}.")
    if not isinstance(conditional, str | Conditional | None):
        raise ModelError("conditional is the event's alone: an lc.Conditional, or a right-hand side.")
    table = Table(data)
    compiled = model._compile(table)
    gapped = [number for number in compiled.outcome_columns if len(table[number].gaps)]
    name = table[(gapped or compiled.outcome_columns)[0]].name
    request = Request.checked(model, "smc", None, {name: conditional or Conditional()}, (), "posterior")
    variables = Variables(table, compiled, request)
    event = variables.by_number[table.read(name)]
    if others := [other for other, n in table.numbers.items() if len(table[n].gaps) and other != name]:
        raise DataError(
            f"There are missing values in {listed(others)}, which weighting cannot fill. Use lc.impute."
        )
    own = Planner(variables).target(event).own
    skipped = skips.set_skipped(table, event)
    if own.family["name"] != "binomial":
        raise DataError(f"{name!r} must take two values here. Compute the event as a column of its own.")
    cox = compiled.outcomes[0]
    otherwise = expr.substitute(cox.response, event.number, skips.otherwise(event)) if skipped else 0.0
    time, seen = table.evaluate([compiled.outcome.time, cox.response])
    if model.ties == "efron" and len(np.unique(time[seen != 0])) < np.count_nonzero(seen):
        table.note("Tied times follow Breslow's rule, as Efron's has no meaning for a fraction of an event.")
    weighted = {
        "cox": replace(cox, family=cox.family | {"ties": "breslow"}).json(),
        "events": replace(own, response=cox.response).json(),
        "uncertain": event.where or expr.ONE,
        "otherwise": float(table.evaluate([otherwise])[0][0]),
    }
    compiled.title = f"Cook-Kosorok weighted Cox model: {model.formula}"
    notes = [note.replace("is imputed by", "is weighted by") for note in table.notes]
    resamples = Bootstrap(check_count("bootstrap", bootstrap, 2), seed, percentiles=True)
    (fit,) = fit_each(compiled, Completions(table), notes, resamples, threads, {"cook_kosorok": weighted})
    fit._predictor = None
    return fit
