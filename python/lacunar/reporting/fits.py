"""The analyses that a report compares. One that fails or warns is reported, and does not stop the page."""

from collections.abc import Callable
from typing import NamedTuple

from lacunar.errors import LacunarError, collected_warnings
from lacunar.imputation.completed import Completed
from lacunar.models.base.model import Model
from lacunar.plot.access import Run
from lacunar.results.fit import Fit
from lacunar.results.result import Result

POOLED, COMPLETE, WHOLE = "Multiple imputation", "Complete cases", "All rows"
# The complete cases of repeated measurements, where only outcomes are missing.
OBSERVED = "Observed rows"
_IN_A_SENTENCE = {
    POOLED: "The pooled analysis",
    COMPLETE: "The complete-case analysis",
    OBSERVED: "The analysis of the observed rows",
    WHOLE: "The analysis",
}


class Attempt(NamedTuple):
    fit: Result | None
    # Why there is no fit, or what it warned of.
    problems: list[str]


def problems(label: str, attempt: Attempt) -> list[str]:
    verb = "failed" if attempt.fit is None else "gave a warning"
    return [f"{_IN_A_SENTENCE[label]} {verb}. {problem}" for problem in attempt.problems]


def _attempt(run_fit: Callable[[], Result]) -> Attempt:
    with collected_warnings() as raised:
        try:
            fit = run_fit()
        except LacunarError as error:
            return Attempt(None, [str(error)])
    return Attempt(fit, [message for message, _ in raised])


def attempts(run: Run, model: Model, changed: Completed | None, where: str | None) -> dict[str, Attempt]:
    if changed is not None:
        # The change cannot be made to the complete cases, so there is nothing to compare with.
        return {POOLED: _attempt(lambda: changed.fit(model, where=where))}
    imps, data = run.imps, run.imps.data
    complete = _attempt(lambda: model._fit_beside_imputations(data, where))
    nobs = complete.fit.nobs if isinstance(complete.fit, Fit) else run.frame.rows
    if not run.filled and (nobs == run.frame.rows or where):
        return {WHOLE: complete}
    label = OBSERVED if model == run.request.model and run.lacks_only_repeated_outcomes else COMPLETE
    return {POOLED: _attempt(lambda: imps.fit(model, where=where)), label: complete}
