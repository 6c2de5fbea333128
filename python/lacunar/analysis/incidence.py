"""Incidence rates, pooled over imputed events."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.table import Completions
from lacunar.errors import DataError, ModelError, check_number
from lacunar.imputation.imputations import Imputations
from lacunar.native import Array
from lacunar.results import rubin
from lacunar.results.result import check_share


def incidence(
    imps: Imputations, *, by: str | Sequence[str] | None = None, per: float = 100, level: float = 0.95
) -> pd.DataFrame:
    """Events per `per` units of time at risk, overall or for each value of the `by` columns.

    Rates are pooled on the log scale. `events` and `time` are means over the imputations.
    """
    compiled = imps._setup.compiled if isinstance(imps, Imputations) else None
    if compiled is None or compiled.time_at_risk is None or len(imps) < 2:
        raise ModelError(
            "incidence needs two or more imputations made with a Cox or Cure model, or a Poisson GLM with "
            "exposure=."
        )
    if check_number("per", per) <= 0:
        raise ModelError(f"per must be positive, not {per!r}.")
    table = compiled.table.copy()
    completions = Completions(table, imps._completions.gapped, imps._completions.cells)
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    numbers = [table.read(name) for name in names]
    for number in numbers:
        if len(table[number].gaps) and (
            number not in completions.gapped or number in imps._setup.model.fractional
        ):
            raise DataError(
                f"{table[number].name!r} has gaps that were not imputed as categories, so it cannot form "
                "groups. Make it a category, and name it in auxiliary=."
            )
    totals = []
    for which in range(len(imps)):
        event, time = completions.evaluate([compiled.outcomes[0].response, compiled.time_at_risk], which)
        keys = [completions.column(number, which) for number in numbers] or [np.zeros(table.rows)]
        totals.append(pd.DataFrame({"events": event, "time": time}).groupby(keys).sum())
    both = pd.concat(totals, axis=1).fillna(0.0).sort_index()
    events, time = both["events"].to_numpy().T, both["time"].to_numpy().T
    columns = _pooled(events, time / per, table.rows - len(both), check_share("level", level))
    labels = [
        [table[n].label(value) for value in both.index.get_level_values(k)] for k, n in enumerate(numbers)
    ]
    index: Any = pd.MultiIndex.from_arrays(labels, names=names) if names else pd.Index(["all"])
    frame = pd.DataFrame(columns | {"events": events.mean(axis=0), "time": time.mean(axis=0)}, index)
    return frame.set_axis(index.get_level_values(0)) if len(names) == 1 else frame


def _pooled(events: Array, time: Array, df_complete: int, level: float) -> dict[str, Array]:
    if not (time.mean(axis=0) > 0).all():
        raise DataError("A group has no time at risk, so it has no rate. Merge it with another.")
    time = np.where(time > 0, time, time.mean(axis=0))
    # Half an event stands in for none, whose logarithm does not exist.
    counts = np.maximum(events, 0.5)
    combined = rubin.combine(np.log(counts / time), 1 / counts, max(df_complete, 1))
    half = rubin.half_width(np.sqrt(combined.variance), combined.df, level)
    some, none = events.all(axis=0), ~events.any(axis=0)
    exact = -np.log((1 - level) / 2) / time.mean(axis=0)
    return {
        "rate": np.where(some, np.exp(combined.estimate), (events / time).mean(axis=0)),
        "conf_low": np.where(some, np.exp(combined.estimate - half), 0.0),
        "conf_high": np.where(none, exact, np.exp(combined.estimate + half)),
        "fmi": combined.fmi,
    }
