"""Resampling first and imputing afterwards, which holds even where Rubin's variance does not."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lacunar.analysis.bootstrap.frames import estimates_of as estimates_of
from lacunar.analysis.bootstrap.replicates import prepared
from lacunar.analysis.source import Fits as Fits
from lacunar.errors import DataError, ModelError, check_count, counted, listed, warn
from lacunar.imputation.imputations import Imputations as Imputations
from lacunar.imputation.impute import impute
from lacunar.jobs import mapped as mapped
from lacunar.models.base.fitting import MOST_REPLICATES
from lacunar.models.base.model import Model
from lacunar.native import Array, settle_seed
from lacunar.native import Progress as Progress
from lacunar.native import thread_count as thread_count
from lacunar.results.bootstrapped import Bootstrapped
from lacunar.results.layout import Layout

_FEWEST_REPLICATES = 10
# With more of the samples unusable than this, those that are left may be untypical.
_MANY_LOST = 0.05


def bootstrap(
    data: Any,
    model: Model | None = None,
    *,
    analysis: Model | Callable[[Any], Any] | None = None,
    replicates: int = 200,
    m: int = 2,
    seed: int | None = None,
    executor: Any = None,
    **impute_options: Any,
) -> Bootstrapped:
    """Resamples the data, imputes each sample, and analyses them all.

    Its intervals hold when the imputation and the analysis disagree, provided that the estimates are
    unbiased. Whole subjects, sets or clusters are resampled, within any sampling strata. The result has a
    fit's methods, but for `predict`, and also `replicates`, `m` and `seed`. Its `table` and `contrast` take
    `interval="percentile"`, for an estimate that is skewed.

    Args:
        data, model: As for `impute`.
        analysis: By default that model. It may be another, or a function from a frame to a fit, a table with
            an `estimate` column, or plain numbers. In that frame, each copy of a cluster has a number of its
            own.
        replicates: The number of samples.
        m: How many times each is imputed.
        seed: Fixes the random numbers, so that the result can be reproduced.
        executor: A `concurrent.futures.Executor` or a Dask client to share the work. It does not change the
            result.
        impute_options: Go to `impute`.

    Example:
        air = lc.datasets.load("airquality")
        print(lc.bootstrap(air, analysis=lc.GLM("Ozone ~ Wind + Temp"), seed=1))
    """
    replicates, m = check_count("replicates", replicates, _FEWEST_REPLICATES), check_count("m", m, 2)
    if replicates * m > MOST_REPLICATES:
        raise ModelError(
            f"A bootstrap takes up to {MOST_REPLICATES:,} imputations in all. Try replicates=200."
        )
    analysis = model if analysis is None else analysis
    if not (isinstance(analysis, Model) or callable(analysis)):
        raise ModelError("bootstrap needs a model, or analysis= as a lacunar model or a function of a frame.")
    # One ordinary run decides the imputation model and the number of sweeps, and gives any warnings once.
    options: dict[str, Any] = impute_options | {"seed": settle_seed(seed), "progress": False}
    imps = impute(data, model, **options)
    work, layout, notes = prepared(imps, analysis, m)

    estimates, failures = work.all(
        replicates, executor, impute_options.get("threads"), impute_options.get("progress")
    )
    usable = _usable(estimates, layout, failures, notes)
    result = Bootstrapped(
        layout, usable, work.units.df, work.units.inflation, imps.seed, [work.units.in_words, *notes]
    )
    least_df = min(4, work.units.df / 2)
    if noisy := [name for name, df in zip(layout.names, result._df, strict=True) if df < least_df]:
        warn(
            f"The imputations' own noise hides the sampling variance of {listed(noisy)}. Raise replicates= "
            "or m=."
        )
    return result


def _usable(estimates: Array, layout: Layout, failures: list[str], notes: list[str]) -> Array:
    """Keeps the bootstrap samples that gave every estimate that most samples give."""
    is_unknown = np.isnan(estimates.sum(axis=1))
    is_hopeless = is_unknown.mean(axis=0) > 0.5
    kept = ~is_unknown[:, ~is_hopeless].any(axis=1)
    why = (
        f"The analysis failed with {max(failures, key=failures.count)}"
        if failures
        else "Merge rare levels, or use fewer terms."
    )
    if is_hopeless.all() or kept.sum() < max(len(estimates) / 2, 3):
        raise DataError(f"Most bootstrap samples could not be analysed. {why}")
    if is_hopeless.any():
        names = listed(np.array(layout.names)[is_hopeless].tolist())
        notes.append(f"Most bootstrap samples cannot estimate {names}, so it has no estimate.")
        warn(notes[-1])
    if lost := int(np.count_nonzero(~kept)):
        notes.append(
            f"Left out {counted(lost, 'bootstrap sample')} of {len(estimates):,} that could not give every "
            "estimate."
        )
        if lost > _MANY_LOST * len(estimates):
            warn(f"{notes[-1]} The rest may be untypical. {why}")
    return np.where(is_hopeless, np.nan, estimates[kept])
