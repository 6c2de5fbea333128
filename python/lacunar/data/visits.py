"""Rows for the visits that subjects missed."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.errors import DataError, counted, listed

_MOST_GROWTH = 50


def add_visits(data: Any, *, groups: str, visit: str, visits: Iterable[Any] | None = None) -> Any:
    """Adds a row for each visit that a subject lacks, and sorts by subject and visit.

    A new row has the subject's values in the columns that are constant within subjects, the visit's in those
    that the visit determines, and gaps in the others.

    Args:
        data: A table with a row for each visit that took place.
        groups: The column of subjects.
        visit: The column of visits.
        visits: Those that everyone should have; by default all that occur.

    Example:
        attended = lc.datasets.load("btheb").dropna()
        print(lc.add_visits(attended, groups="id", visit="month"))
    """
    table = Table(data)
    subjects, column = Subjects(table, [groups], "the groups"), table[table.read(visit)]
    table.require_complete([table.read(visit)], "the visit")
    values, examples, codes = np.unique(column.values, return_index=True, return_inverse=True)
    labels = table.frame.labels(column.name, examples)
    wanted = labels if visits is None else list(visits)
    if unknown := [label for label in wanted if label not in labels]:
        raise DataError(
            f"Nobody has {listed(unknown)} in {column.name!r}. Choose visits among {listed(labels)}."
        )
    if len(subjects) * len(wanted) > _MOST_GROWTH * table.rows:
        raise DataError(
            f"{column.name!r} has {counted(len(wanted), 'distinct value')}, which looks like actual times. "
            "Use the planned visit instead."
        )
    seen = subjects.codes * len(values) + codes
    planned = np.arange(len(subjects))[:, None] * len(values) + [labels.index(label) for label in wanted]
    absent = np.setdiff1d(planned, seen).astype(np.intp)
    order = np.argsort(np.concatenate([seen, absent]), kind="stable")
    sources = {}
    for name in table.frame.names:
        coded = pd.factorize(pd.Series(table.frame.labels(name, range(table.rows)), dtype=object))[0]
        # A sparse column could agree within visits by chance.
        by_visit = (
            coded.min() >= 0 and table.rows >= 2 * len(values) and (coded == coded[examples][codes]).all()
        )
        if by_visit or name == column.name:
            new = examples[absent % len(values)]
        elif subjects.is_constant(np.where(coded < 0, np.nan, coded)):
            new = subjects.firsts[absent // len(values)]
        else:
            new = np.full(len(absent), -1)
        sources[name] = np.concatenate([np.arange(table.rows), new])[order]
    return table.frame.gathered(sources)
