"""Marginal effects: a model's predictions with one column set, averaged over the rows.

An average is a function of the coefficients, so the delta method gives its variance in each data set, and
Rubin's rules pool those. The other columns are taken as they are: the answer is about these rows.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lacunar.analysis.groups import Groups, as_list
from lacunar.analysis.marginal.averages import Average, Averager
from lacunar.analysis.marginal.followers import followers_of
from lacunar.analysis.marginal.settings import Settings, settings_of
from lacunar.analysis.source import Fits
from lacunar.errors import DataError, ModelError, check_choice, collected_warnings, warn
from lacunar.models.base import predicted
from lacunar.models.base.compiled import OVER_TIME, Compiled
from lacunar.models.survival import hazards
from lacunar.native import Array
from lacunar.results import quantities
from lacunar.results.layout import SCALES
from lacunar.results.quantities import Quantities, check_share
from lacunar.results.result_frame import ResultFrame

# The scale on which two averages are subtracted, for each way to compare them.
_COMPARED_ON = {"difference": "identity", "ratio": "log", "odds_ratio": "logit"}
_OF_PROBABILITIES = ("logit", "cloglog", "risk")


def marginal(
    source: Any,
    column: str,
    *,
    model: Any = None,
    scale: str = "difference",
    by: Any = None,
    times: Any = None,
    level: float = 0.95,
    at: Any = None,
    kind: str | None = None,
    where: str | None = None,
) -> pd.DataFrame:
    """What the model predicts on average if everyone had each value of `column`, and how those compare.

    The columns are those of `table()`; a ratio's `std_error` is that of its logarithm.

    Args:
        source: Imputations, a complete frame, or a fit of a lacunar model.
        column: A category or a two-valued column has a row for each level but the reference. Any other column
            has one row, its average slope. Other columns that are its square, its product or the like follow
            it.
        model: By default the imputation's own. Its sampling weights also weight the average.
        scale: "difference", "ratio" or "odds_ratio"; or "mean" for every level's own average.
        by: Columns or conditions. The model is fitted to all rows, and averaged within each group.
        times: For a survival model, when to compare the standardised survival.
        level: The confidence level of the intervals.
        at: The values to set the column to. The first is the reference.
        kind: What to average, as for `predict`. "risk" is one less the survival, or a logistic model's mean.
        where: The subgroup to fit the model to, and to average over.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        print(lc.marginal(imps, "rx", at=["Obs", "Lev+5FU"], times=[1825], kind="risk"))
    """
    check_choice("scale", scale, (*_COMPARED_ON, "mean"))
    check_share("level", level)
    fits = Fits(source, model, where, "marginal")
    kind, times = _prediction(fits.compiled, kind, times)
    settings = settings_of(fits.each[0], column, at, scale)
    followers, notes = followers_of(fits.each, settings)
    data_sets = [
        (fitted.estimate.completions, fitted.estimate.which, fitted.compiled.population(fitted.analysed))
        for fitted in fits.each
    ]
    groups = Groups(data_sets, as_list(by))

    by_data_set = []
    for which, fitted in enumerate(fits.each):
        if (
            which
            and followers.keys() - fitted.compiled.derived.keys()
            and fitted.compiled is not fits.compiled
        ):
            # A column that map centred or scaled is a slightly different function in each data set.
            with collected_warnings():
                followers = followers | followers_of([fitted], settings)[0]
        averager = Averager(fitted, groups.rows(which), kind, times, followers)
        by_data_set.append(_in_one_data_set(averager, settings, scale))
    values, variances, gradients = (np.array(part) for part in zip(*by_data_set, strict=True))
    df = fits.df_complete(gradients.mean(axis=0))
    pooled_on = {"mean": averager.scale, "difference": "identity"}.get(scale, "log")
    if scale == "mean":
        values, variances = quantities.linked(values, variances, pooled_on)
    pooled = quantities.pooled(values, variances, df, pooled_on)

    labels = settings.labels[1:] if settings.is_a_comparison(scale) else settings.labels
    index = _index(groups, (settings.name, labels), averager.points)
    tested = _on_its_own_scale(pooled) if scale == "mean" else pooled
    table = ResultFrame(quantities.table(index, tested, pooled.limits(level)))
    if table["estimate"].isna().any():
        warn(
            f"Some averages for {str(column)!r} are undefined: they need a coefficient that is not "
            "estimable, or divide by zero. Merge rare levels, or drop the terms that the fit's notes name."
        )
    table.attrs = {"notes": [*fits.result.notes, *notes], "kind": kind, "scale": scale}
    table.attrs["title"] = _title(predicted.words(fits.compiled, kind), str(column), settings, scale)
    return table


def _title(averaged: str, column: str, settings: Settings, scale: str) -> str:
    if settings.values is None:
        return f"Average change in the {averaged} for each unit of {column}"
    if scale == "mean":
        return f"Adjusted {averaged}, by {column}"
    compared = f"adjusted {averaged}, against {column} = {settings.labels[0]}"
    if scale == "difference":
        return f"Difference in {compared}"
    return f"{'Ratio' if scale == 'ratio' else 'Odds ratio'} of {compared} (std_error is of its logarithm)"


def _prediction(compiled: Compiled, kind: str | None, times: Any) -> tuple[str, Array | None]:
    """The kind to average, and the checked times."""
    is_survival = any(one in OVER_TIME for one in compiled.kinds)
    if times is not None and not is_survival:
        raise ModelError("times= is for a survival model. Leave it out.")
    if kind == "risk" and predicted.is_a_risk(compiled):
        kind = None
    chosen = compiled.kind(kind or compiled.population_kind, times)
    if chosen == "linear" and kind is None and not is_survival:
        raise ModelError(
            "Matched sets give odds ratios and no risks, so there is no mean to average. Use "
            'fit.contrast(...), or kind="linear" for the log odds.'
        )
    if times is None and (chosen in OVER_TIME or (chosen == "linear" and kind is None)):
        raise ModelError(
            "Say when to compare, as in times=[365]. For hazard ratios use fit.contrast(...), or "
            'kind="linear" for their logarithms.'
        )
    if times is None or compiled.follow_up is None:
        return chosen, None
    times = hazards.checked_times(times, compiled.follow_up.names[0])
    last = compiled.table.evaluate(compiled.follow_up.features)[0].max()
    if times.max() > last and not compiled.extrapolates:
        raise DataError(
            f"Follow-up ends at {last:g}, so nothing is known of time {times.max():g}. Give times in the "
            f"units of {compiled.follow_up.names[0]!r}."
        )
    return chosen, times


class _Estimates(NamedTuple):
    """The averages or contrasts of one data set, ordered by group, then level, then point."""

    values: Array
    variances: Array
    gradients: Array


def _in_one_data_set(averager: Averager, settings: Settings, scale: str) -> _Estimates:
    if settings.values is None:
        found = [averager.slope(settings.number)]
    else:
        found = [averager.at(settings.number, value) for value in settings.values]
    if settings.is_a_comparison(scale):
        _check_comparable(found, scale, averager.scale)
        reference, *others = (average.on(_COMPARED_ON[scale]) for average in found)
        found = [other.less(reference) for other in others]
    values, gradients = (np.stack(part, axis=1) for part in zip(*found, strict=True))
    size = len(averager.fitted.estimate.coefficients)
    variances = averager.variances(gradients)
    return _Estimates(
        values.ravel(), (variances + 0 * values).ravel(), gradients[..., :size].reshape(values.size, size)
    )


def _check_comparable(found: list[Average], scale: str, predicted_on: str) -> None:
    if scale == "odds_ratio" and predicted_on not in _OF_PROBABILITIES:
        raise ModelError(
            'An odds ratio compares probabilities, and this model predicts none. Use scale="ratio" or '
            '"difference".'
        )
    if scale == "ratio" and predicted_on == "identity" and any((mean.values <= 0).any() for mean in found):
        raise DataError('A ratio needs averages above zero, and these are not. Use scale="difference".')


def _on_its_own_scale(pooled: Quantities) -> Quantities:
    """A mean's interval comes from the link's scale, but its standard error is in its own units."""
    with np.errstate(all="ignore"):
        _, back, slope = SCALES[pooled.scale]
        jacobian = np.abs(slope(pooled.estimates))
        extras = {
            name: part * jacobian if name == "mc_error" else part for name, part in pooled.extras.items()
        }
        return Quantities(
            back(pooled.estimates), pooled.variances * jacobian**2, pooled.df, "identity", extras
        )


def _index(groups: Groups, levels: tuple[str, list[object]], points: Any) -> "pd.Index[Any]":
    inner = [levels, *points]
    if not groups.names and not points:
        return pd.Index(levels[1], name=levels[0])
    rows = [(*group, *rest) for group in groups.labels for rest in product(*(labels for _, labels in inner))]
    # The effect in the treated has groups of the very column that is set.
    outer = [f"observed {name}" if name in dict(inner) else name for name in groups.names]
    return pd.MultiIndex.from_tuples(rows, names=[*outer, *(name for name, _ in inner)])
