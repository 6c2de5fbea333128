"""Discrete time: a row for each subject and period."""

from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Column, Positions, whole
from lacunar.data.frames import Frame, as_frame
from lacunar.errors import DataError, ModelError, counted, listed

# More than this are surely actual times, and would fill the memory.
_MOST_PERIODS = 10_000


def person_periods(data: Any, *, time: str, event: str, id: str = "id", period: str = "period") -> Any:
    """Makes a row for each period in which a subject was at risk, for a discrete-time survival model.

    That model is a binomial `GLM` of the event. Give it `id`, so that a subject's gaps are imputed once.

    Args:
        data: A pandas, polars or pyarrow table with a row for each subject. A named index becomes columns.
        time: The column of each subject's last period at risk, counted from 1. The result goes without it, as
            it would give away the outcome.
        event: The column that says, by 0/1 or True/False, whether the event came in that period. In the
            result it says so of each row, by 0/1.
        id: The column of subjects. If the data lack it, it is added, and counts their rows from 1.
        period: The name of the new column that counts the periods.

    Example:
        colon = lc.datasets.load("colon")
        periods = lc.person_periods(colon.assign(year=colon["time"] // 365 + 1), time="year", event="status")
        model = lc.GLM("status ~ bs(period, df=3) + rx + nodes", "binomial", id="id")
        print(lc.impute(periods, model, seed=1).fit())
    """
    if isinstance(data, pd.DataFrame) and all(data.index.names) and not set(data.index.names) & set(data):
        data = data.reset_index()
    frame = as_frame(data, copy=False)
    if len({time, event, id}) < 3 or period in (event, id):
        raise ModelError("time=, event=, id= and period= must name different columns.")
    if period != time and period in frame.names:
        raise DataError(f"The data already have a column {period!r}. Name the new one with period=.")
    last, happened = _last_periods(_complete(frame, time)), _events(_complete(frame, event))
    if id in frame.names and frame.exact_codes(_complete(frame, id)).max() + 1 < frame.rows:
        raise DataError(
            f"Some values of {id!r} have several rows. Give one row for each subject, or name their column "
            "with id=."
        )
    rows = np.repeat(np.arange(frame.rows), last)
    number = np.arange(len(rows)) - (last.cumsum() - last)[rows] + 1
    added = {} if id in frame.names else {id: rows + 1}
    added |= {period: number, event: happened[rows] * (number == last[rows])}
    if not (kept := [name for name in frame.names if name not in (time, event)]):
        raise DataError(
            "The data have only the time and the event. Add a column of subjects, or a covariate."
        )
    long = as_frame(frame.gathered(dict.fromkeys(kept, rows)), copy=False)
    result = long.stack([long.native], added)
    if hasattr(frame.native, "attrs"):
        result.attrs = dict(frame.native.attrs)
    return result


def _complete(frame: Frame, name: str) -> Column:
    column = frame.read(name)
    if len(column.gaps):
        raise DataError(
            f"{name!r} is missing on {counted(len(column.gaps), 'row')}, so their periods are unknown. Fill "
            "it in, or censor those subjects in the last period in which they were seen."
        )
    return column


def _last_periods(column: Column) -> Positions:
    values = column.values
    is_wrong = ~((values >= 1) & (values <= _MOST_PERIODS) & (values == np.floor(values)))
    if column.kind not in ("number", "integer"):
        raise DataError(f"{column.name!r} must count periods from 1. Convert it to whole numbers.")
    if is_wrong.any():
        wrong = listed(map(whole, np.unique(values[is_wrong]).tolist()), 4)
        raise DataError(
            f"{column.name!r} must count whole periods from 1 to at most {_MOST_PERIODS:,}, but holds "
            f"{wrong}. Divide it by a period's length, round it down and add 1."
        )
    return values.astype(np.intp)


def _events(column: Column) -> Positions:
    labels = [whole(column.label(value)) for value in column.distinct]
    if not set(labels) <= {0, 1}:
        raise DataError(
            f"{column.name!r} must be 0/1 or True/False, but holds {listed(labels, 4)}. Recode it, with 1 "
            "for the event."
        )
    return np.array(labels, dtype=np.intp)[column.distinct.searchsorted(column.values)]
