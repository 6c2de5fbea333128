"""Fitting a model, or a user's function, to every completed data set."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from lacunar.data.table import Completions, IncompleteError
from lacunar.errors import DataError, ModelError, listed
from lacunar.formula import expr
from lacunar.imputation.setup import Setup
from lacunar.models.compiled import Compiled
from lacunar.models.fitting import Bootstrap, fit_each
from lacunar.models.model import Model
from lacunar.results.pooled import Pooled, pool


class Options(NamedTuple):
    use_latent: bool
    bootstrap: int
    seed: int
    threads: int | None


def fit(
    setup: Setup, completions: Completions, frames: Iterable[Any], model: Any, options: Options
) -> Pooled:
    model = setup.request.model if model is None else model
    if model is None:
        raise ModelError(
            "These imputations have no model of their own. Name one, as in imps.fit(lc.GLM('y ~ x'))."
        )
    own = model == setup.request.model
    if options.use_latent and not (own and setup.compiled and setup.compiled.latent):
        raise ModelError("use_latent=True needs the imputation's own Cure, LinearMixed or Mixture model.")
    if not isinstance(model, Model):
        if not callable(model) or options.bootstrap:
            raise ModelError(
                "Give a lacunar model, such as lc.GLM('y ~ x'), or a function from a frame to a fit. "
                "Only a model can take bootstrap=."
            )
        pooled = pool(model(frame) for frame in frames)
        pooled.notes += _dropped_rows(setup, pooled)
        return pooled
    try:
        compiled = setup.compiled if own and setup.compiled else compile_other(setup, completions, model)
    except IncompleteError:
        # A time, stratum or group was imputed, so each data set is a different design.
        settings: dict[str, Any] = {"bootstrap": options.bootstrap, "threads": options.threads}
        seeded = ((frame, (options.seed + k) % 2**64) for k, frame in enumerate(frames))
        return Pooled([model.fit(frame, seed=seed, **settings) for frame, seed in seeded])
    analysis = {"separate": [part.json() for part in compiled.parts]} if options.use_latent else None
    notes = setup.model_notes if own else compiled.table.notes + _unforeseen(setup, compiled)
    if options.use_latent:
        notes = [*notes, "The imputed latent variable is treated as observed."]
    bootstrap = Bootstrap(options.bootstrap, options.seed)
    completions = Completions(compiled.table, completions.gapped, completions.cells)
    return Pooled(fit_each(compiled, completions, notes, bootstrap, options.threads, analysis))


def _dropped_rows(setup: Setup, pooled: Pooled) -> list[str]:
    """Other packages drop incomplete rows without a word."""
    frame, used = setup.table.frame, min(fit.nobs or setup.table.rows for fit in pooled.fits)
    if used >= frame.rows:
        return []
    filled = {setup.table[number].name for number in setup.imputed}
    unique = (name for name, count in Counter(frame.names).items() if count == 1)
    left = [name for name in unique if name not in filled and frame.has_gaps(name)]
    return [f"A fit used {used:,} of the {frame.rows:,} rows. {listed(left)} was not imputed."] * bool(left)


def _unforeseen(setup: Setup, analysis: Compiled) -> list[str]:
    """What an analysis of imputed columns has, and their imputation did not."""
    table = analysis.table
    if not set(table.roles.values()) & set(setup.imputed):
        return []
    submodels = [*setup.plan.submodels(), *(setup.compiled.parts if setup.compiled else ())]
    features = (
        one for part in submodels for one in (*part.design.features, part.response, part.offset or 0.0)
    )
    curved = {frozenset(expr.columns(one)) for one in features if not expr.is_main_effect(one)}
    absent = [name for name in table.roles if name not in setup.table.numbers]
    for design in (part.design for part in analysis.parts):
        own = {name: feature for name, feature in design.items() if not expr.is_main_effect(feature)}
        for term, names in design.terms.items():
            read = set(expr.columns(*(own[name] for name in names if name in own)))
            if read and read <= set(table.roles.values()) and not any(read <= other for other in curved):
                absent.append(term)
    return [
        f"The imputation did not allow for {listed(dict.fromkeys(absent))}, which can bias this fit, mostly "
        "towards no effect. Impute with this model."
    ] * bool(absent)


def compile_other(setup: Setup, completions: Completions, model: Model) -> Compiled:
    table = setup.table.copy()
    compiled = model._compile(table)
    if gapped := [
        name for name, n in table.roles.items() if len(table[n].gaps) and n not in completions.gapped
    ]:
        raise DataError(
            f"{listed(gapped)} has missing values that were not imputed. Impute again with it in the model "
            "or in auxiliary=."
        )
    for part in compiled.parts:
        part.design.check_levels(
            Completions(table, completions.gapped, completions.cells), completions.gapped
        )
    fractional = [
        table[number].name for number in compiled.outcome_columns if number in setup.plan.continuous
    ]
    if fractional and compiled.outcomes[0].family["name"] != "gaussian" and compiled.left.label in fractional:
        raise ModelError(
            f"{listed(fractional)} was imputed as continuous, so it cannot be this model's outcome. Impute "
            "it as binomial or Poisson."
        )
    return compiled
