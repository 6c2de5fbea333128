"""Fitting a model, or a user's function, to every completed data set."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from lacunar.data.frames import as_frame
from lacunar.data.notes import texts
from lacunar.data.table import Completions, IncompleteError, Table
from lacunar.errors import DataError, LacunarError, ModelError, collected_warnings, listed, warn
from lacunar.imputation.checks import congeniality
from lacunar.imputation.setup import Setup
from lacunar.models.base import subgroups
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.fitting import Bootstrap, fit_each
from lacunar.models.base.model import Model
from lacunar.remedies import arg
from lacunar.results.fit import Fit
from lacunar.results.pooled import Pooled, check_df_complete, pool
from lacunar.submodels.families import is_normal
from lacunar.submodels.submodel import Separate


class Options(NamedTuple):
    where: str | None
    use_latent: bool
    bootstrap: int
    df_complete: float | None
    seed: int
    threads: int | None


def fit(
    setup: Setup,
    completions: Completions,
    frames: Iterable[Any],
    model: Model | Callable[[Any], Any] | None,
    options: Options,
) -> Pooled:
    """What `Imputations.fit` returns."""
    check_df_complete(options.df_complete)
    model = chosen(model, setup.request.model, options)
    is_its_own = model == setup.request.model
    if options.use_latent and not (is_its_own and setup.model.latent):
        raise ModelError(arg.use_latent(True) + " needs the imputation's own Cure, mixed or Mixture model.")
    if options.use_latent and setup.compiled and setup.compiled.clusters and setup.compiled.clusters.outer:
        raise ModelError(arg.use_latent(True) + " does not apply to nested levels. Leave it out.")
    if options.use_latent and options.where is not None:
        raise ModelError(
            arg.use_latent(True) + " is for all the rows. Leave out " + arg.where + ", or "
            "else " + arg.use_latent + "."
        )
    if not isinstance(model, Model):
        fits = map(model, within(frames, completions, options.where))
        first = next(fits)
        pooled = pool(chain([first], fits), df_complete=options.df_complete)
        pooled.notes += _dropped_rows(setup, pooled) if options.where is None else []
        pooled.notes += _warned(congeniality.of_an_outside_fit(setup, first))
        return pooled
    return Pooled(_fit_model(setup, completions, model, options), options.df_complete)


def chosen(model: Any, own: Model | None, options: Options) -> Model | Callable[[Any], Any]:
    """The model or function that is given, or else the imputation's `own`."""
    if (found := own if model is None else model) is None:
        raise ModelError(
            "These imputations have no model of their own. Name one, as in imps.fit(lc.GLM('y ~ x'))."
        )
    if not (isinstance(found, Model) or callable(found)):
        raise ModelError(
            "Give a lacunar model, such as lc.GLM('y ~ x'), or a function from a frame to a fit."
        )
    if options.bootstrap and not isinstance(found, Model):
        raise ModelError(
            "A function cannot take " + arg.bootstrap + ". Give a lacunar model, or leave that out."
        )
    return found


def within(frames: Iterable[Any], completions: Completions, where: str | None) -> Iterator[Any]:
    """Cuts each frame down to any subgroup."""
    subgroup = None if where is None else subgroups.read(completions.copy(), where)
    for which, frame in enumerate(frames):
        if subgroup is None:
            yield frame
        else:
            yield as_frame(frame).take(np.flatnonzero(subgroup.rows(which))).widened(frozenset())


def mismatches(setup: Setup, completions: Completions, model: Model, where: str | None) -> list[str]:
    """The notes and warnings that fitting this model to the run itself would give about the imputation."""
    try:
        with collected_warnings():
            compiled = model._compile_within(completions.copy(), where)
    except LacunarError:
        # It suits only the data sets that were made from the run.
        return []
    return _mismatches(setup, compiled)


def _mismatches(setup: Setup, compiled: Compiled) -> list[str]:
    notes = congeniality.unforeseen(setup, compiled) + congeniality.remarks(setup, compiled)
    return notes + _warned(congeniality.of_a_model(setup, compiled))


def _with_derived(setup: Setup, compiled: Compiled) -> Compiled:
    compiled.derived = {one.column: one.value for one in setup.model.derivations}
    return compiled


def _warned(notes: list[str]) -> list[str]:
    for note in notes:
        warn(note)
    return notes


def _fit_model(setup: Setup, completions: Completions, model: Model, options: Options) -> list[Fit]:
    """A lacunar model's fit to each completed data set."""
    if model == setup.request.model and options.where is None and (compiled := setup.compiled):
        notes, likelihood = texts(setup.model.model_notes) + congeniality.remarks(setup, compiled), None
        if options.use_latent:
            notes.append("The imputed latent variable is treated as observed.")
            likelihood = Separate(tuple(compiled.parts))
        completions = setup.for_analysis(completions, compiled)
        bootstrap = Bootstrap(options.bootstrap, options.seed)
        return fit_each(
            _with_derived(setup, compiled), completions, notes, bootstrap, options.threads, likelihood
        )
    try:
        return _fit_other(setup, setup.table.copy(), completions, model, options)
    except IncompleteError:
        return [_fit_alone(setup, completions, which, model, options) for which in range(len(completions))]


def _fit_other(
    setup: Setup, table: Table, completions: Completions, model: Model, options: Options
) -> list[Fit]:
    """Fits of a model other than the imputation's, with the knots and centres of the observed values."""
    completions = Completions(table, completions.gapped, completions.cells)
    compiled = model._compile_within(completions, options.where)
    _check_usable(setup, compiled, completions)
    notes = texts(table.notes) + _mismatches(setup, compiled)
    bootstrap = Bootstrap(options.bootstrap, options.seed)
    return fit_each(_with_derived(setup, compiled), completions, notes, bootstrap, options.threads)


def _fit_alone(setup: Setup, completions: Completions, which: int, model: Model, options: Options) -> Fit:
    """Where a time, stratum or group was imputed, each data set is a different design."""
    one = Completions(setup.table, completions.gapped, completions.cells[which : which + 1])
    options = options._replace(seed=(options.seed + which) % 2**64)
    table = setup.table.copy()
    while True:
        rest = one.only([number for number in one.gapped if number not in table.filled], table)
        try:
            return _fit_other(setup, table.copy(), rest, model, options)[0]
        except IncompleteError as error:
            if error.number not in rest.gapped:
                raise
            table.complete(error.number, one.column(error.number, 0))


def _dropped_rows(setup: Setup, pooled: Pooled) -> list[str]:
    """Other packages drop incomplete rows without a word."""
    frame, used = setup.table.frame, min(fit.nobs or setup.table.rows for fit in pooled.fits)
    if used >= frame.rows:
        return []
    filled = {setup.table[number].name for number in setup.imputed}
    unique = (name for name, count in Counter(frame.names).items() if count == 1)
    left = [name for name in unique if name not in filled and frame.has_gaps(name)]
    if not left:
        return []
    return [f"A fit used {used:,} of the {frame.rows:,} rows. {listed(left)} was not imputed."]


def _check_usable(setup: Setup, compiled: Compiled, completions: Completions) -> None:
    table = compiled.table
    if gapped := [table[number].name for number in completions.unfilled(table.roles.values())]:
        raise DataError(
            f"{listed(gapped)} has missing values that were not imputed. Impute again with it in the model "
            "or in " + arg.auxiliary + "."
        )
    for part in compiled.parts:
        part.design.check_levels(completions, [*completions.gapped, *table.filled])
    compiled.check_outcome(completions)
    fractional = [
        table[number].name for number in compiled.outcome_columns if number in setup.model.fractional
    ]
    if not is_normal(compiled.outcomes[0].family) and compiled.left.label in fractional:
        raise ModelError(
            f"{listed(fractional)} was imputed as continuous, so it cannot be this model's outcome. Impute "
            "it as binomial or Poisson."
        )
