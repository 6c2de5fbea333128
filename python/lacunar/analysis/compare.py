"""Comparing nested models by their likelihood ratio, pooled by D4 (Chan and Meng 2022).

With k extra parameters and m data sets, let d be the mean of the data sets' likelihood ratio statistics, and
s the statistic of all of them stacked, over m. A stacked fit must use one set of parameters for all, so d - s
measures how much the imputations disagree:

    r = (m + 1) (d - s) / (k (m - 1))
    D4 = s / (k (1 + r)),  on k and k (m - 1) (1 + 1 / r)² degrees of freedom
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from lacunar.analysis.source import Fits, model_of
from lacunar.data.table import Completions
from lacunar.errors import DataError, ModelError, listed
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.models.base.fitted import Fitted
from lacunar.models.base.fitting import estimates
from lacunar.models.base.model import Model
from lacunar.results import rubin
from lacunar.results.result import Result
from lacunar.submodels.families import Cox, Ordinal
from lacunar.submodels.submodel import Submodel, WithinRows

# The options that hold terms. Nested models agree in all the others.
_TERMS = ("formula", "incidence", "membership", "random")


def compare(
    source: Any, full: Model | str, reduced: Model | str, *, where: str | None = None
) -> rubin.JointTest:
    """Tests whether one model fits better than a special case of it, by their likelihood ratio.

    Mixed models are refitted by maximum likelihood. Impute with the full model: imputations that lack a term
    weaken its test. The result is a `JointTest`.

    Args:
        source: Imputations, or a complete frame.
        full, reduced: The two models. Either may be a formula, for the other one or the imputation's own with
            that formula.
        where: The subgroup to analyse, as a condition such as "age >= 65".

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        print(lc.compare(imps, imps.model, "Surv(time, status) ~ rx + nodes"))
    """
    if isinstance(source, Result):
        raise ModelError(
            "compare takes the imputations or the data, and then two models. For a fit, use fit.test(terms)."
        )
    models = _comparable(source, full, reduced)
    larger, smaller = (Fits(source, model, where, "compare") for model in models)
    _check_nested(larger.each[0], smaller.each[0])
    count = _parameters(larger) - _parameters(smaller)
    if count <= 0:
        raise ModelError(
            "The full model has no more parameters than the reduced one, so there is nothing to test."
        )

    m = len(larger)
    gains = [fit.loglik - null.loglik for fit, null in zip(larger.fits, smaller.fits, strict=True)]
    mean = 2 * float(np.mean(gains))
    is_imputed = np.ptp([fit.loglik for fit in larger.fits]) > 0
    stacked = 2 * (_stacked_loglik(larger) - _stacked_loglik(smaller)) / m if is_imputed else mean
    riv = (m + 1) * (mean - stacked) / (count * (m - 1)) if mean - stacked > 1e-9 else 0.0
    df = count * (m - 1) * (1 + 1 / riv) ** 2 if riv else np.inf

    layouts = [fits.result._layout for fits in (larger, smaller)]
    names, others = ([*layout.names, *layout.components] for layout in layouts)
    extra = tuple(name for name in names if name not in others)
    test = rubin.f_test(extra, max(stacked, 0.0) / (count * (1 + riv)), count, df)
    shared = (*layouts[1].terms, *others)
    terms = [term for term in (*layouts[0].terms, *layouts[0].components) if term not in shared]
    title = f"Likelihood ratio test{' (D4)' if m > 1 else ''} of {', '.join(terms)}"
    if simpler := [term for term in layouts[1].terms if term not in layouts[0].terms]:
        title += f" against {', '.join(simpler)}"
    return replace(test, _title=title, _notes=larger.result.notes)


def _comparable(source: Any, full: Any, reduced: Any) -> list[Any]:
    given = next((model for model in (full, reduced) if not isinstance(model, str)), None)
    template: Any = model_of(source, given, "compare")
    models: list[Any] = [
        replace(template, formula=model) if isinstance(model, str) else model_of(source, model, "compare")
        for model in (full, reduced)
    ]
    if type(models[0]) is not type(models[1]):
        raise ModelError(
            "A likelihood ratio compares two models of one kind, not "
            f"{listed(type(model).__name__ for model in models)}."
        )
    if any(model._has_sandwich_errors for model in models):
        raise ModelError(
            "A likelihood ratio does not hold with weights, clusters or robust errors. Fit the full model, "
            "and use fit.test(terms)."
        )
    # Restricted likelihoods of different fixed effects are of different data.
    models = [model._without_reml() for model in models]
    options = [field.name for field in fields(models[0]) if field.name not in (*_TERMS, "robust", "matching")]
    if differing := [name for name in options if getattr(models[0], name) != getattr(models[1], name)]:
        raise ModelError(
            f"The models differ in {listed(differing)}, and a likelihood ratio test is for models that "
            "differ only in their terms. Make them agree."
        )
    return models


def _check_nested(larger: Fitted, smaller: Fitted) -> None:
    outcomes = [_outcome(fitted) for fitted in (larger, smaller)]
    if not np.array_equal(*outcomes):
        raise ModelError(
            "The models have different outcomes, so their likelihoods cannot be compared. Use the same one."
        )
    if outside := _unspanned(larger, smaller):
        remedy = "Add it to the full model." if _unspanned(smaller, larger) else "Give the full model first."
        raise ModelError(f"The reduced model has {listed(outside)}, which the full one lacks. {remedy}")


def _outcome(fitted: Fitted) -> Any:
    compiled = fitted.compiled
    return fitted.rows.values([compiled.outcomes[0].response, *(compiled.follow_up or Design()).features])


def _unspanned(larger: Fitted, smaller: Fitted) -> list[str]:
    """Names the smaller model's features that lie outside the column space of the larger's design matrix."""
    found = []
    for (own, has_constant), (other, _) in zip(_designs(larger), _designs(smaller), strict=True):
        x = larger.rows.values([*own.features, float(has_constant)])
        y = smaller.rows.values(other.features)
        if has_constant or expr.ONE in own.features:
            x, y = x - x.mean(axis=0), y - y.mean(axis=0)
        x = x / np.abs(x).max(axis=0).clip(min=1e-300)
        unexplained = np.abs(y - x @ np.linalg.lstsq(x, y, rcond=1e-12)[0]).max(axis=0)
        is_outside = unexplained > 1e-6 * np.abs(y).max(axis=0)
        found += [name for name, flag in zip(other.names, is_outside, strict=True) if flag]
    return list(dict.fromkeys(found))


def _designs(fitted: Fitted) -> list[tuple[Design, bool]]:
    """Gives each design matrix, and whether a baseline, cut-points or matched sets absorb its intercept."""
    compiled = fitted.compiled

    def absorbs_constant(part: Submodel) -> bool:
        is_matched = bool(compiled.clusters and not compiled.clusters.repeated)
        return isinstance(part.family, Cox | Ordinal) or is_matched

    return [*((part.design, absorbs_constant(part)) for part in compiled.parts), (compiled.random, False)]


def _parameters(fits: Fits) -> int:
    counts = {int(fit.params.notna().sum()) for fit in fits.fits}
    if len(counts) > 1:
        raise DataError(
            "Some imputations cannot estimate every coefficient. Merge rare levels, or drop the term."
        )
    return counts.pop() + len(fits.result._layout.components)


def _stacked_loglik(fits: Fits) -> float:
    """The maximum of the sum of the data sets' log-likelihoods."""
    compiled, m = fits.compiled, len(fits)
    table, clusters = compiled.table.copy(), compiled.clusters
    sizes = [fitted.compiled.table.rows for fitted in fits.each]
    table.rows = sum(sizes)
    needed = {*compiled.table.roles.values(), *range(compiled.first_column, len(table.columns))}
    unread = np.zeros(table.rows)
    for number, column in enumerate(table.columns):
        parts = (fit.estimate.completions.column(number, fit.estimate.which) for fit in fits.each)
        values = np.concatenate(list(parts)) if number in needed else unread
        table.columns[number] = replace(column, values=values)
    copy = np.repeat(np.arange(m), sizes)
    for units in clusters.levels if clusters else ():
        codes = table[units.number].values
        codes[:] = np.unique(codes * m + copy, return_inverse=True)[1]
    likelihood = compiled.stacked(expr.column(table.derive("data set", copy)), m)
    if subgroup := compiled.table.subgroup:
        likelihood = WithinRows(likelihood, subgroup.condition)
    (raw,) = estimates(Completions(table), likelihood, (None, 0, 0), None)
    return float(raw["loglik"])
