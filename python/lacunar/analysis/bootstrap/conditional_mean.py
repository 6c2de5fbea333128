"""Conditional mean imputation of a trial's outcome, with the jackknife (Wolbers et al. 2022)."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lacunar.analysis.bootstrap.frames import estimates_of
from lacunar.analysis.bootstrap.replicates import prepared
from lacunar.data.visits import add_visits
from lacunar.errors import DataError, ModelError, listed
from lacunar.formula import expr
from lacunar.formula.syntax import names_in
from lacunar.imputation import evidence
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.impute import ChainOptions, checked_table, run
from lacunar.imputation.options import Conditional, Reference, Request
from lacunar.imputation.resolve.designs.references import ANCHORED
from lacunar.imputation.setup import Setup
from lacunar.models.base.model import Model
from lacunar.models.multilevel.mmrm import MMRM
from lacunar.records import with_each
from lacunar.results.jackknifed import Jackknifed
from lacunar.submodels.families import Gaussian
from lacunar.submodels.supports import OverVisits


def conditional_mean(
    data: Any,
    model: Model,
    *,
    reference: Reference | None = None,
    analysis: Model | Callable[[Any], Any] | None = None,
    where: str | None = None,
    auxiliary: Iterable[Any] = (),
    conditionals: Mapping[Any, Conditional] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Jackknifed:
    """Fills each missing outcome with its conditional mean, analyses that, and jackknifes by subject.

    It uses no random numbers, and its standard errors are frequentist ones. The result has a fit's methods,
    but for `predict`. It is right for an analysis that is linear in the outcome, such as ANCOVA, and not for
    responders or ranks.

    Args:
        data: A table with a row for each subject and visit. Only the outcome may have gaps, and the rows of
            missed visits may be absent.
        model: The `MMRM` that gives the means. It is fitted by REML.
        reference: As for `impute`. Without it, the gaps are missing at random.
        analysis: By default that model. It may be another linear model, or a function as for `bootstrap`.
        where: The rows that a model analyses, as a condition such as "visit == 7".
        auxiliary: Complete columns that predict the outcome too.
        conditionals: For a shift of the filled outcomes, as in `{"y": lc.Conditional(delta=2)}`.
        threads: How many threads to use; by default, one for each core.
        progress: Whether to show a bar; by default on a terminal or in a notebook, once the work is long.

    Example:
        btheb = lc.datasets.load("btheb")
        model = lc.MMRM("bdi ~ (bdi_pre + treatment) * C(month)", groups="id", visit="month")
        jump, ancova = lc.Reference("treatment", "TAU"), lc.GLM("bdi ~ bdi_pre + treatment")
        print(lc.conditional_mean(btheb, model, reference=jump, analysis=ancova, where="month == 8"))
    """
    if not isinstance(model, MMRM):
        raise ModelError("conditional_mean needs an lc.MMRM as its model. For any other, use lc.bootstrap.")
    analysis = model if analysis is None else analysis
    if not isinstance(analysis, Model) and not (callable(analysis) and where is None):
        raise ModelError(
            "analysis= takes a lacunar model; or a function of a frame, which picks its own rows."
        )
    request = Request.checked(
        model, None, None, conditionals, auxiliary, "posterior", reference=reference, derived=False
    )
    filled = _filled(add_visits(data, groups=model.groups, visit=model.visit), request, threads)
    if isinstance(analysis, Model):
        _check_is_linear(filled, analysis, where)
    work, layout, _ = prepared(filled, analysis, 1, where)
    whole = filled.fit(analysis, where=where) if isinstance(analysis, Model) else analysis(filled[0])
    each, failures = work.leaving_one_out().all(work.units.count, None, threads, progress)
    estimates = estimates_of(whole)[1]
    if len(failed := np.flatnonzero(np.isnan(each[:, 0, ~np.isnan(estimates)]).any(axis=1))):
        why = f"It said: {failures[0]}" if failures else "Merge rare levels, or use a simpler covariance."
        raise DataError(
            f"The analysis fails in {len(failed):,} of the samples that leave out one subject. {why}"
        )
    notes = [note for note in filled.notes if note != ANCHORED.text]
    notes += [] if where is None else [f"The analysis is of the subgroup where {where}."]
    return Jackknifed(layout, estimates, each[:, 0], notes)


def _filled(data: Any, request: Request, threads: int | None) -> Imputations:
    """A run whose one sweep takes estimates and means wherever another would draw.

    Its two data sets are the same, so their pooled estimate is that of either.
    """
    _, drawn = evidence.planned(partial(checked_table, data, request), request, True)
    if others := [drawn.table[one.column].name for one in drawn.model.targets if one.role != "outcome"]:
        raise DataError(
            f"{listed(others)} has missing values, and conditional means are for the outcome alone. Fill "
            "them in, or use lc.bootstrap."
        )
    if not all(isinstance(target.support, OverVisits) for target in drawn.model.targets):
        raise ModelError("Conditional means are those of the MMRM itself. Leave out the outcome's family=.")
    model = with_each(replace(drawn.model, draws="mode"), OverVisits, partial(replace, as_mean=True))
    setup = Setup(request, model, drawn.choices, drawn.table, drawn.compiled)
    return run(setup, ChainOptions.checked(2, 1, 0, threads, False))


def _check_is_linear(filled: Imputations, analysis: Model, where: str | None) -> None:
    """Only then is the estimate from the means the mean of the estimates."""
    own, other = filled._setup.compiled, analysis._compile(filled._completions.table.copy())
    assert own is not None
    response, outcome = own.outcomes[0].response, other.outcomes[0]
    is_on_its_scale = outcome.response == response or all(map(expr.is_linear, (response, outcome.response)))
    read = {*other.covariates, *map(other.table.read, names_in(where) if where else ())}
    is_linear = isinstance(outcome.family, Gaussian) and not (other.latent and not other.clusters)
    if not (is_linear and is_on_its_scale) or {*filled._setup.imputed} & read:
        raise ModelError(
            f"Conditional means suit only a linear model of {own.left.label!r}. For this analysis, use "
            "lc.impute or lc.bootstrap."
        )
