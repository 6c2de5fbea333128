"""One analysis for each of many exposures or outcomes, each with an imputation of its own."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from threading import Lock
from typing import Any

import numpy as np
import pandas as pd

from lacunar.analysis.checkpoint import Checkpoint, Replicate
from lacunar.analysis.screen.columns import Job, Screened
from lacunar.analysis.source import keep_labels
from lacunar.atomic import PathLike
from lacunar.errors import ModelError, check_count, counted, listed, warn
from lacunar.jobs import mapped
from lacunar.models.base.model import Model
from lacunar.native import Array, Progress, settle_seed, taking_turns, thread_count
from lacunar.results.result_frame import ResultFrame
from lacunar.results.rubin import POOLED

# Columns in one job, once there are enough to keep every worker busy.
_BATCH = 10
# With more, NumPy's operations are long enough to be worth running side by side.
_FEW_ROWS = 20_000


def screen(
    data: Any,
    model: Model,
    *,
    exposures: Iterable[Any] | None = None,
    outcomes: Iterable[Any] | None = None,
    limits: Any = None,
    m: int = 20,
    seed: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **impute_options: Any,
) -> pd.DataFrame:
    """Imputes, fits and pools the model once for each of many columns.

    Each takes the place of the word `exposure`, or `outcome`, in the model. The table has a row for each
    `column` and each `term`: those of the exposure, or for an outcome all but the intercept. Beside the
    pooled results are the number `missing`, and Benjamini and Hochberg's `q_value` among the columns, for
    each term. `status` is "ok", or says why the column failed. `attrs["warnings"]` has each one's warnings.

    Args:
        data: A pandas, polars or pyarrow table.
        model: The analysis, such as `lc.GLM("y ~ log(exposure) + age", "binomial")`.
        exposures: The columns that stand in turn for `exposure`.
        outcomes: Or those that stand for `outcome`.
        limits: Says that gaps lie below a detection limit. "minimum" takes each column's least value. A
            mapping gives columns a number, or the name of a column of limits. A pandas frame has a column of
            limits for each, and an index that is named after the data's column of batches. The gaps of a
            column with no limit are missing at random.
        m: The number of imputations for each column.
        seed: Fixes the whole screen. A column's result does not depend on which others are screened.
        executor: A `concurrent.futures.Executor` or a Dask client to share the work. It does not change the
            result.
        checkpoint: A file from which a stopped screen resumes.
        threads: How many columns to work on at once, with no executor; by default, one for each core.
        progress: Whether to show a bar; by default on a terminal or in a notebook, once the work is long.
        impute_options: As for `impute`. They may use the word too, or a column's own name.

    Example:
        lung = lc.datasets.load("lung")
        model = lc.Cox("Surv(time, status) ~ exposure + age + sex")
        print(lc.screen(lung, model, exposures=["meal.cal", "wt.loss", "pat.karno"], seed=1))
    """
    if (exposures is None) == (outcomes is None):
        raise ModelError("Give either exposures= or outcomes=, with the names of the columns to screen.")
    word, named = ("exposure", exposures) if outcomes is None else ("outcome", outcomes)
    screened = Screened(data, model, word, named, limits, {**impute_options, "m": check_count("m", m, 2)})
    settings = {"call": screened.fingerprint()} if checkpoint is not None else {}
    given_seed, workers = None if seed is None else settle_seed(seed), thread_count(threads)

    with Checkpoint(checkpoint, settings, given_seed, "screen") as kept, ExitStack() as stack:
        left = [place for place in range(len(screened.names)) if place not in kept.done]
        size = 1 if executor is None else max(1, min(_BATCH, len(left) // 100))
        work: Callable[[list[Job]], list[Replicate]] = screened.analysis(kept.seed)
        if executor is None and workers > 1:
            executor = stack.enter_context(ThreadPoolExecutor(workers))
            work = partial(_in_turn, Lock(), work) if screened.frame.rows < _FEW_ROWS else work
        jobs = (screened.jobs(left[first : first + size]) for first in range(0, len(left), size))
        results = mapped(work, jobs, executor)
        # If this is interrupted, the jobs that wait are cancelled before the threads are waited for.
        stack.callback(results.close)
        with Progress(progress, "Screening", "column") as bar:
            bar.expect(len(left))
            for count, batch in enumerate(results, 1):
                kept.add(batch)
                bar(min(count * size, len(left)))

    table = _table(screened, [kept.done[place] for place in range(len(screened.names))])
    table.attrs["seed"] = kept.seed
    keep_labels(table, screened.frame)
    return table


def _in_turn(turn: Lock, work: Callable[[list[Job]], list[Replicate]], jobs: list[Job]) -> list[Replicate]:
    with taking_turns(turn):
        return work(jobs)


def q_values(p_values: Array) -> Array:
    """Benjamini and Hochberg's (1995), among those that exist."""
    from scipy.stats import false_discovery_control

    found, exists = np.full(len(p_values), np.nan), ~np.isnan(p_values)
    found[exists] = false_discovery_control(p_values[exists]) if exists.any() else []
    return found


def _table(screened: Screened, results: list[Replicate]) -> pd.DataFrame:
    rows, blank = [], {screened.word: [np.nan] * len(POOLED)}
    usual = next(
        (dict.fromkeys(one["terms"], blank[screened.word]) for one in results if one["terms"]), blank
    )
    for name, result in zip(screened.names, results, strict=True):
        for term, values in (result["terms"] or usual).items():
            status = result["error"] or ("ok" if np.isfinite(values[:2]).all() else "not estimable")
            rows.append([name, term, *values, result["missing"], status])
    table = ResultFrame(rows, columns=["column", "term", *POOLED, "missing", "status"])

    # The levels of different exposures are one family of tests.
    terms = table["term"].str.replace(r"(?<=exposure)\[.*?\]", "", regex=True)
    q_value = table["p_value"].groupby(terms).transform(lambda p: q_values(p.to_numpy()))
    table.insert(len(table.columns) - 2, "q_value", q_value)
    table = ResultFrame(table.set_index(["column", "term"]))

    warned = {
        name: one["warnings"] for name, one in zip(screened.names, results, strict=True) if one["warnings"]
    }
    failed = {name: one["error"] for name, one in zip(screened.names, results, strict=True) if one["error"]}
    notes = []
    if failed:
        notes.append(f"The screen failed for {listed(failed)}. The first said: {next(iter(failed.values()))}")
    if warned:
        first = next(iter(warned.values()))[0]
        notes.append(f"The screen had warnings for {listed(warned)}. The first said: {first}")
    for note in notes:
        warn(note)
    title = f"{counted(len(results), screened.word)}, each with {screened.options['m']} imputations"
    table.attrs = {"title": title, "notes": notes, "warnings": warned}
    return table
