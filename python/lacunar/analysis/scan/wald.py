"""A Cox fit for each of many markers, in every imputation, pooled."""

from dataclasses import dataclass

import numpy as np

from lacunar import _core
from lacunar.analysis.scan import residuals
from lacunar.analysis.scan.blocks import Block
from lacunar.analysis.scan.results import OK, Summaries
from lacunar.errors import counted, warn
from lacunar.imputation.imputations import Imputations
from lacunar.models.survival.cohort import CompiledCox
from lacunar.native import Array, aligned, thread_count
from lacunar.records import core_json
from lacunar.remedies import arg
from lacunar.results import rubin

BLOCK_CALLS = 2**23
_SHRUNK = 0.05
# With fewer events expected among the copies of its minor allele, a marker's small p-values are too small.
_FEWEST_EVENTS = 20


@dataclass(frozen=True)
class Scanner:
    columns: list[Array]
    gapped: tuple[int, ...]
    cells: Array
    model: str
    df_complete: float
    threads: int | None

    @classmethod
    def of(cls, imps: Imputations, compiled: CompiledCox, threads: int | None) -> "Scanner":
        completions, df_complete = imps._completions, max(imps.fit().df_complete - 1, 1)
        model = core_json(compiled.outcomes[0])
        return cls(compiled.table.arrays, completions.gapped, completions.cells, model, df_complete, threads)

    def __call__(self, block: Block) -> tuple[Summaries, Array]:
        columns = list(map(aligned, self.columns))
        cells = aligned(self.cells)
        threads = thread_count(self.threads)
        with block.for_core() as genotypes:
            raw = _core.wald_scan(columns, self.gapped, cells, self.model, genotypes, threads)
        summaries, fits = Summaries.split(raw.reshape(-1, 5 + 2 * len(cells)), len(columns[0]))
        fits = np.where(summaries.status == OK, fits, np.nan)
        estimate, variance, df, *rest = rubin.combine(fits[::2], fits[1::2], self.df_complete)
        error = np.sqrt(variance)
        statistic, half = estimate / error, rubin.half_width(error, df, 0.95)
        p = rubin.p_value(statistic, df)
        table = [estimate, error, statistic, df, p, estimate - half, estimate + half, *rest]
        return summaries, np.array([*table, _neg_log10_p(p, statistic, df)])


def warn_of_its_limits(imps: Imputations, compiled: CompiledCox, summaries: Summaries) -> None:
    lost = 1 - residuals.averaged(imps, compiled, None).kept if imps._completions.cells.size else 0.0
    if lost > _SHRUNK:
        warn(
            f"The imputations know nothing of the markers, so these estimates are about {lost:.0%} too near "
            "zero, and the tests lose power. Use " + arg.method["score"] + "."
        )
    every_row = np.ones(compiled.table.rows, dtype=bool)
    rate = compiled.count(residuals.completions(imps, compiled), 0, every_row)[0] / len(every_row)
    if rare := int(summaries.rarer_than(_FEWEST_EVENTS / rate).sum()):
        warn(
            f"For {counted(rare, 'marker')} the minor allele count is under {_FEWEST_EVENTS / rate:,.0f}. "
            "With so few events among the carriers, small p-values come far too often. "
            "Use " + arg.method["score"] + "."
        )


def _neg_log10_p(p: Array, statistic: Array, df: Array) -> Array:
    """Returns -log10 p. Where `p` underflows, it comes from the series for the incomplete beta function."""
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
