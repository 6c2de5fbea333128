"""Correcting a model's apparent performance for optimism, by the bootstrap (Efron 1983; Harrell et al. 1996).

Each sample is drawn before anything is imputed (Wahl et al. 2016), and all that was done to the data is done
to it. Its optimism is its model's performance in the sample, less that in the data.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lacunar.analysis.bootstrap.replicates import Replicates
from lacunar.analysis.prediction import columns, selection
from lacunar.analysis.prediction.cohort import Cohort, Outcomes, labelled
from lacunar.analysis.prediction.fills import Fills
from lacunar.analysis.prediction.freezing import Template, compiled_on
from lacunar.analysis.prediction.measures import Measures
from lacunar.analysis.prediction.predictor import Predictor
from lacunar.analysis.prediction.redevelopment import Redeveloped, Redevelopment
from lacunar.analysis.prediction.selection import Rule
from lacunar.analysis.prediction.terms import Terms
from lacunar.errors import DataError, ModelError, check_count, counted, listed, warn
from lacunar.formula import expr
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.impute import impute
from lacunar.jobs import mapped
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.model import Model
from lacunar.native import Array, Progress, settle_seed, thread_count

_FEWEST_REPLICATES = 10
# For each sample, unless the user gives `m`.
_IMPUTATIONS = 5
_SAMPLES_IN_A_JOB = 4
# With more of the samples unusable than this, those that are left may be untypical.
_MANY_LOST = 0.05


def validate(
    data: Any,
    model: Model,
    *,
    select: str | Mapping[str, Any] | None = None,
    replicates: int = 200,
    times: Any = None,
    seed: int | None = None,
    executor: Any = None,
    **impute_options: Any,
) -> pd.DataFrame:
    """How well a model will predict new rows like these, gaps included, by the bootstrap.

    Each sample is imputed, its terms are selected, and its model is fitted. Rows that are judged have their
    gaps filled as a `Predictor` fills them, without their outcome. The rows are those of `performance` with
    a `fit`, and the columns are `apparent`, `optimism` and `corrected`. `attrs` has the `seed`, each
    optimism's `mc_error`, and the share of samples in which each term was `selected`.

    Args:
        data: The development rows, with their gaps.
        model: A `GLM`, `Cox` or `CompetingRisks` model, with every candidate term.
        select: "backward", "lasso", or a dict with some of `select`'s method, threshold and keep.
        replicates: The number of samples. Whole subjects or clusters are resampled.
        times: For a survival model, the times at which to judge its risks.
        seed: Fixes the random numbers, so that the result can be reproduced.
        executor: A `concurrent.futures.Executor` or a Dask client to share the work. It does not change the
            result.
        impute_options: Go to `impute`. Unless `m` is among them, each sample is imputed 5 times.

    Example:
        colon = lc.datasets.load("colon")
        model = lc.GLM("status ~ rx + age + sex + nodes + differ", "binomial")
        print(lc.validate(colon, model, select="backward", replicates=50, seed=1))
    """
    replicates, rule = check_count("replicates", replicates, _FEWEST_REPLICATES), _rule(select)
    if isinstance(data, Imputations):
        raise ModelError("validate imputes each sample afresh, so it takes the data. Give it imps.data.")
    if not isinstance(model, Model):
        raise ModelError("validate needs a lacunar model, as in lc.GLM('y ~ x', 'binomial').")
    # One ordinary run decides the imputation model and the number of sweeps, and gives any warnings once.
    options: dict[str, Any] = impute_options | {"seed": settle_seed(seed), "progress": False}
    imps = impute(data, model, **options)
    compiled, _ = compiled_on(imps, model, "validate")
    chosen = selection.select(imps, **rule._asdict()) if rule else None
    predictor = Predictor(imps, chosen)
    cohort = Cohort(imps._setup.table.frame, predictor, None, times, "validate")
    apparent = Measures(cohort.score, cohort.times, influences=False).of(cohort.judged[0])

    work = _redevelopment(imps, compiled, rule, impute_options.get("m", _IMPUTATIONS), cohort)
    results = _run(work, replicates, executor, impute_options)
    notes = [work.samples.units.in_words, *cohort.notes]
    usable = _usable(results, notes)
    optimism, errors = _means(
        np.array([one.optimism for one in usable]), [name for name, _ in apparent], notes
    )
    values = np.array([measured.value for measured in apparent.values()])
    columns = {"apparent": values, "optimism": optimism, "corrected": values - optimism}
    table = labelled(pd.DataFrame(columns), list(apparent), notes)
    if chosen:
        notes.insert(0, f"Terms were selected again in each sample. The data gave {chosen.model.formula}.")
    selected = {
        title: sum(title in one.terms for one in usable) / len(usable) for title in work.terms.written
    }
    table.attrs |= {"notes": notes, "seed": imps.seed, "mc_error": errors.tolist(), "selected": selected}
    return table


def _rule(select: object) -> Rule | None:
    if select is None:
        return None
    options = {"method": select} if isinstance(select, str) else select
    if not isinstance(options, Mapping) or not set(options) <= set(Rule._fields):
        raise ModelError(f'select= takes "backward", "lasso", or a dict with some of {listed(Rule._fields)}.')
    return Rule(**options).checked()


def _redevelopment(
    imps: Imputations, compiled: Compiled, rule: Rule | None, m: int, cohort: Cohort
) -> Redevelopment:
    setup, template = imps._setup, Template.of(compiled)
    # The samples of `bootstrap`, without its analysis.
    samples = replace(Replicates.of_frames(imps, m, id, (), compiled), analysis=[])
    if (rescaled := samples.units.rescaled) is not None:
        parts = tuple(replace(part, weights=expr.column(rescaled)) for part in template.parts)
        template = replace(template, parts=parts)
    fills = Fills.planned(template.blank, setup)
    return Redevelopment(
        samples,
        imps._completions.gapped,
        template,
        Terms.of(compiled, rule.keep if rule else ()),
        rule,
        compiled.subjects if compiled.sampling else False,
        fills,
        [setup.table.numbers[column.name] for column in fills.columns],
        columns.read(setup.table.frame, fills.columns),
        Outcomes.of(template.blank, setup.table.frame),
        cohort.sampling.weights,
        selection.units_of(imps, compiled),
        cohort.times,
    )


def _run(
    work: Redevelopment, replicates: int, executor: Any, options: dict[str, Any]
) -> list[Redeveloped | str]:
    starts = range(0, replicates, _SAMPLES_IN_A_JOB)
    jobs = [range(first, min(first + _SAMPLES_IN_A_JOB, replicates)) for first in starts]
    # A user's function may not be safe among threads.
    threads = 1 if work.samples.plan[1] else thread_count(options.get("threads"))
    results: list[Redeveloped | str] = []
    with ExitStack() as stack:
        bar = stack.enter_context(Progress(options.get("progress"), "Validating", "sample"))
        if executor is None and threads > 1:
            executor = ThreadPoolExecutor(threads)
            stack.callback(executor.shutdown, cancel_futures=True)
        bar.expect(replicates)
        for done in mapped(work.run, jobs, executor):
            results += done
            bar.end_stage(len(done))
    return results


def _usable(results: list[Redeveloped | str], notes: list[str]) -> list[Redeveloped]:
    usable = [one for one in results if not isinstance(one, str)]
    if failures := [one for one in results if isinstance(one, str)]:
        why = f"The commonest cause: {max(failures, key=failures.count)}"
        if len(failures) > len(usable):
            raise DataError(f"Most bootstrap samples could not be analysed. {why}")
        notes.append(f"Left out {counted(len(failures), 'bootstrap sample')} of {len(results):,}. {why}")
        if len(failures) > _MANY_LOST * len(results):
            warn(f"{notes[-1]} The rest may be untypical.")
    if separated := sum(one.separates for one in usable):
        notes.append(
            f"In {counted(separated, 'sample')} a term predicted the outcome perfectly, as a rare level can. "
            "Their most extreme predictions were drawn in."
        )
    return usable


def _means(optimism: Array, names: list[str], notes: list[str]) -> tuple[Array, Array]:
    """Each measure's mean and its Monte Carlo error, over the samples in which it has a value."""
    is_known = np.isfinite(optimism)
    if lacking := dict.fromkeys(
        name for name, known in zip(names, is_known.T, strict=True) if not known.all()
    ):
        notes.append(f"Some samples gave no {listed(lacking)}, as when no term is selected.")
    with np.errstate(invalid="ignore", divide="ignore"):
        counts = is_known.sum(axis=0)
        means = np.where(is_known, optimism, 0.0).sum(axis=0) / counts
        squares = (np.where(is_known, optimism - means, 0.0) ** 2).sum(axis=0)
        return means, np.sqrt(squares / (counts * (counts - 1)))
