"""Restricted mean survival: the area under a Kaplan-Meier curve, up to a horizon.

An event at time t lowers the rest of the curve in proportion, and so the area A(t) that lies beyond t. Hence
Greenwood's formula gives the variance as the sum of A(t)² d / (n (n - d)) over the event times.
"""

from typing import Any

import numpy as np
import pandas as pd

from lacunar.analysis.follow_up import Cohorts
from lacunar.data.sampling import Survey
from lacunar.errors import DataError, ModelError, check_number
from lacunar.models.survival.risk_table import RiskTable
from lacunar.native import Array
from lacunar.results import quantities
from lacunar.results.quantities import check_share
from lacunar.results.result_frame import ResultFrame


def restricted_mean(
    source: Any,
    formula: str,
    horizon: float,
    *,
    level: float = 0.95,
    entry: Any = None,
    where: str | None = None,
    weights: Any = None,
    cluster: Any = None,
    sampling_strata: Any = None,
    lonely_psu: str = "fail",
) -> pd.DataFrame:
    """Each group's mean time free of the event up to a horizon, and then each difference from the first.

    It needs no proportional hazards. The columns are those of `table()`.

    Args:
        source: Imputations, or a complete frame. Events, groups and times may all be imputed.
        formula: Such as "Surv(time, status) ~ arm", or with "~ 1" for one mean.
        horizon: The time up to which to count. Every group must have been followed that long.
        level, entry, where, weights, cluster, sampling_strata, lonely_psu: As for `kaplan_meier`.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        print(lc.restricted_mean(imps, "Surv(time, status) ~ differ", 1825))
    """
    check_share("level", level)
    if check_number("horizon", horizon) <= 0:
        raise ModelError(f"horizon must be a positive time, not {horizon!r}.")
    survey = Survey(weights, cluster, sampling_strata, lonely_psu)
    cohorts = Cohorts(source, "restricted_mean", formula, entry, where, survey)
    labels, samples = cohorts.groups.flat_labels, cohorts.samples
    identity = np.eye(len(labels))
    contrasts = np.vstack([identity, identity[1:] - identity[0]])
    each = (_areas(cohorts, which, float(horizon), contrasts) for which in range(len(samples)))
    estimates, variances, ends = map(np.array, zip(*each, strict=True))
    # An imputation may move a group's last row to another group.
    if (ends := np.quantile(ends, 0.5, axis=0, method="lower")).min() < horizon - cohorts.each[0].tolerance:
        raise DataError(
            f"Follow-up ends at {ends.min():g} in the group {labels[int(ends.argmin())]!r}, so nothing is "
            f"known up to {horizon:g}. Give an earlier horizon, in the units of {cohorts.time_label!r}."
        )
    df = min(one.sampling.df(one.rows) if one.sampling else np.inf for one in samples)
    pooled = quantities.pooled(estimates, variances, df, "identity")
    index = pd.Index(
        [*labels, *(f"{label} - {labels[0]}" for label in labels[1:])], dtype=object, name="group"
    )
    table = ResultFrame(quantities.table(index, pooled, pooled.limits(level)))
    by = f", by {', '.join(cohorts.groups.names)}" if cohorts.groups.names else ""
    how = f"; {len(samples)} imputations, pooled by Rubin's rules" if len(samples) > 1 else ""
    table.attrs = {
        "title": f"Restricted mean of {cohorts.time_label} up to {horizon:g}{by}{how}",
        "notes": cohorts.notes,
    }
    return table


def _areas(cohorts: Cohorts, which: int, horizon: float, contrasts: Array) -> tuple[Array, Array, Array]:
    """One data set's contrasts of the areas, their variances, and until when each curve is known."""
    sample, (entry, exit, event, _) = cohorts.samples[which], cohorts.each[which]
    areas, variances, ends = np.zeros((3, len(cohorts.groups)))
    influence = np.zeros((len(exit), len(areas)))
    for group, rows in enumerate(cohorts.groups.rows(which)):
        table = RiskTable(entry[rows], exit[rows], event[rows], sample.weights[rows])
        survival = np.append(1.0, np.cumprod(table.surviving / table.at_risk))
        widths = np.diff(np.minimum(table.times, horizon), prepend=0.0, append=horizon)
        beyond = np.cumsum((survival * widths)[::-1])[::-1]
        areas[group], ends[group] = beyond[0], exit[rows].max() if survival[-1] > 0 else np.inf
        divisors = np.divide(
            table.surviving, beyond[1:], out=np.zeros(len(table.times)), where=beyond[1:] > 0
        )
        if sample.sampling is None:
            counts = divisors > 0
            variances[group] = (beyond[1:] * table.events / table.at_risk)[counts] @ (1 / divisors[counts])
        else:
            influence[rows, group] = -table.influence(divisors, np.array([horizon]))[:, 0]
    if sample.sampling is None:
        return contrasts @ areas, contrasts**2 @ variances, ends
    return contrasts @ areas, sample.sampling.variances(influence @ contrasts.T), ends
