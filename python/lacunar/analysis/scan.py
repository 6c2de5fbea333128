"""A Cox fit for each of many markers, in every imputation, pooled."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lacunar import _core
from lacunar.analysis.jobs import mapped
from lacunar.analysis.markers import Block, markers_of
from lacunar.errors import DataError, ModelError
from lacunar.imputation.imputations import Imputations
from lacunar.models.cox import CompiledCox
from lacunar.native import Array, Progress, aligned, thread_count, worded_failures
from lacunar.records import core_json
from lacunar.results import rubin

# In the order of the core's codes.
_STATUSES = ["ok", "monomorphic", "collinear", "diverging"]
_COLUMNS = [
    "estimate",
    "std_error",
    "statistic",
    "df",
    "p_value",
    "conf_low",
    "conf_high",
    "riv",
    "fmi",
    "mc_error",
]
# A block of an array travels with its job.
_BLOCKS_IN_FLIGHT = 64


@dataclass(frozen=True)
class _Scanner:
    columns: list[Array]
    gapped: tuple[int, ...]
    cells: Array
    model: str
    df_complete: float
    threads: int | None

    def __call__(self, block: Block) -> Array:
        """A row per marker: the table's columns, -log10 p, the gaps and the status."""
        columns, cells, calls = list(map(aligned, self.columns)), aligned(self.cells), aligned(block())
        with worded_failures():
            raw = _core.scan(columns, self.gapped, cells, self.model, calls, thread_count(self.threads), None)
        raw = raw.reshape(-1, 2 + 2 * len(self.cells))
        fits = np.where(raw[:, 0] == 0, raw[:, 2:].T, np.nan)
        estimate, variance, df, *rest = rubin.combine(fits[::2], fits[1::2], self.df_complete)
        error = np.sqrt(variance)
        statistic, half = estimate / error, rubin.half_width(error, df, 0.95)
        p = rubin.p_value(statistic, df)
        table = [estimate, error, statistic, df, p, estimate - half, estimate + half, *rest]
        return np.column_stack([*table, _neg_log10_p(p, statistic, df), raw[:, 1], raw[:, 0]])


def _neg_log10_p(p: Array, statistic: Array, df: Array) -> Array:
    """Where `p` underflows, from the series for the incomplete beta function."""
    from scipy.special import betaln

    with np.errstate(divide="ignore"):
        logs = np.log(p)
    tiny = p < 1e-290
    a, square = df[tiny] / 2, statistic[tiny] ** 2
    x = 2 * a / (2 * a + square)
    # The series is geometric but for a correction, of which the first order is enough this far out.
    series = 1 / (1 - x) - x / (2 * (a + 1) * (1 - x) ** 2)
    logs[tiny] = a * np.log(x) + np.log1p(-x) / 2 - np.log(a) - betaln(a, 0.5) + np.log(series)
    exponents: Array = np.abs(logs / np.log(10))
    return exponents


def scan(
    imps: Imputations,
    markers: Any,
    *,
    id: str | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Adds each marker in turn to the imputation's Cox model, and pools its coefficient.

    `markers` is an array or a frame with a row per subject and a column per marker, or the path of a
    PLINK .bed file. The `id` column matches the subjects of a file or frame to the data. Missing
    genotypes (NaN, or -127 in int8) get the marker's mean.

    The result has a row per marker, with the columns of `Pooled.table()`, `neg_log10_p`, `n_missing`
    and `status`: "ok", or with no estimate "monomorphic", "collinear" or "diverging".
    """
    compiled = imps._setup.compiled if isinstance(imps, Imputations) else None
    if not isinstance(compiled, CompiledCox) or len(imps) < 2:
        raise ModelError("scan needs two or more imputations made with an lc.Cox model.")
    source, completions = markers_of(markers, compiled.table.frame, id), imps._completions
    if not len(source.labels):
        raise DataError("There are no markers to scan. Give at least one column.")
    df_complete = max(imps.fit().df_complete - 1, 1)
    model = core_json(compiled.outcomes[0])
    scanner = _Scanner(
        compiled.table.arrays, completions.gapped, completions.cells, model, df_complete, threads
    )
    values, done = np.empty((len(source.labels), len(_COLUMNS) + 3), order="F"), 0
    with Progress(progress, "Scanning", "marker") as bar:
        bar.expect(len(values))
        for rows in mapped(scanner, source.blocks(), executor, _BLOCKS_IN_FLIGHT):
            values[done : done + len(rows)] = rows
            bar(done := done + len(rows))
    found = pd.DataFrame(values[:, :-2], source.labels.index, [*_COLUMNS, "neg_log10_p"], copy=False)
    for place, name in enumerate(source.labels):
        found.insert(place, name, source.labels[name].array)
    found["n_missing"] = values[:, -2].astype(int)
    found["status"] = np.array(_STATUSES, dtype=object)[values[:, -1].astype(int)]
    return found
