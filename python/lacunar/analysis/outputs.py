"""Pooling whatever a user's analysis returns, into one table."""

import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lacunar.analysis.bootstrap.frames import estimates_of
from lacunar.errors import ModelError, listed
from lacunar.imputation.imputations import Imputations
from lacunar.models.base.model import Model
from lacunar.results import quantities, rubin
from lacunar.results.pooled import pool
from lacunar.results.result_frame import of_tests


def pooled_table(imps: Imputations, analysis: Any, contrast: Any, where: str | None) -> pd.DataFrame:
    """Has the columns of `table()`, with NaN in those that the analysis cannot give, and any `notes`."""
    if analysis is None or isinstance(analysis, Model):
        fit = imps.fit(analysis, where=where)
    else:
        results = list(map(analysis, imps))
        if (pooling := _pooling_without_errors(results[0])) is not None:
            if contrast is not None:
                raise ModelError("contrast= needs an analysis that returns a fit. Leave it out.")
            return pooling(results)
        fit = pool(results)
    table = pd.DataFrame(
        fit.table() if contrast is None else pd.concat([fit.table(), fit.contrast(contrast)])
    )
    # The others' notes hold figures of one imputation.
    shared = [note for note in fit.notes if all(note in one.notes for one in fit.fits)]
    table.attrs = {"notes": [] if analysis is None else fit.notes if isinstance(analysis, Model) else shared}
    return table


def design_notes(imps: Imputations, analysis: Any) -> list[str]:
    """A function gets bare frames, on which nothing defaults to the design of the imputation's model."""
    if analysis is None or isinstance(analysis, Model) or imps.model is None:
        return []
    entry = getattr(imps.model, "entry", None)
    if not (names := [*imps.model._survey.names, *([] if entry is None else [str(entry)])]):
        return []
    return [f"The function's frames do not carry the model's design. It uses {listed(names)} only by name."]


def _pooling_without_errors(result: Any) -> Callable[[list[Any]], pd.DataFrame] | None:
    if isinstance(result, pd.DataFrame):
        return _tests if "df_denom" in result else None if "std_error" in result else _averages
    if isinstance(result, rubin.JointTest):
        return _tests
    return _averages if isinstance(result, numbers.Real | Mapping | pd.Series | np.ndarray) else None


def _blank(labels: Any, note: str) -> pd.DataFrame:
    unknown = np.full((2, len(labels)), np.nan)
    pooled = quantities.pooled(unknown, unknown, np.inf, "identity")
    table = quantities.table(pd.Index(labels), pooled, pooled.limits(0.95)) * np.nan
    table.attrs = {"notes": [note]}
    return table


def _averages(results: list[Any]) -> pd.DataFrame:
    each = pd.DataFrame(
        [dict(zip(layout.names, values, strict=True)) for layout, values in map(estimates_of, results)]
    )
    table = _blank(each.columns, "The analysis gives no standard errors, so its estimates are only averaged.")
    table["estimate"] = each.mean(skipna=False)
    return table


def _tests(results: list[Any]) -> pd.DataFrame:
    from scipy.special import chdtri

    each = [
        one if isinstance(one, pd.DataFrame) else of_tests({", ".join(one.terms): one}, "", ())
        for one in results
    ]
    table = _blank(each[0].index, "The tests are pooled by D2.")
    pooled = np.full((len(table), 3), np.nan)
    rows = np.array([one.reindex(table.index)[["statistic", "df", "p_value"]] for one in each], dtype=float)
    for place, (statistic, df, p) in enumerate(rows.transpose(1, 2, 0)):
        if np.isfinite(p).all() and not np.ptp(df):
            # An F test counts as the chi-squared with its p-value, until that is too small to hold.
            test = rubin.of_chi_squared((), chdtri(df, p) if p.min() > 1e-300 else df * statistic, int(df[0]))
            pooled[place] = test.statistic, test.df_num, test.p_value
    table[["statistic", "df", "p_value"]] = pooled
    return table
