"""Testing each of many markers in the model of an imputation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lacunar.analysis.scan import refit, residuals, score, wald
from lacunar.analysis.scan.blocks import Block, Source
from lacunar.analysis.scan.markers import repeated_subjects, sources_of
from lacunar.analysis.scan.pseudo import Examination
from lacunar.analysis.scan.results import OK, TESTED, Results, Summaries
from lacunar.data.columns import Mask, Positions
from lacunar.errors import DataError, ModelError, check_choice, check_number, counted, listed, warn
from lacunar.imputation.imputations import Imputations
from lacunar.jobs import mapped
from lacunar.models.base.compiled import Compiled
from lacunar.models.regression.glm import CompiledGLM
from lacunar.models.survival.cohort import CompiledCox
from lacunar.native import Array, Progress
from lacunar.remedies import ModelName, Step, arg

# A block of an array travels with its job.
_JOBS_IN_FLIGHT = 32
# The shares of gaps beyond which to warn. Calls fail nearly at random, but measurements fall below limits.
_MOST_FILLED, _MOST_FILLED_CALLS = 0.05, 0.2
_SCREEN = Step("lc.screen")
_COX, _GLM = Step("an lc.Cox model", ModelName("Cox")), Step("an lc.GLM", ModelName("GLM"))


def scan(
    imps: Imputations,
    markers: Any,
    *,
    id: str | None = None,
    method: str = "wald",
    refit: float | None = 1e-5,
    threads: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Tests each marker in turn as a further term of the imputation's model.

    The result has a row per marker: the columns of `Pooled.table()`, `neg_log10_p`, `n_missing`, `status`,
    `allele_frequency` and `minor_allele_count`, and under "score" `refitted` and `rough`. The status is "ok",
    or with no test "monomorphic", "collinear", "diverging" or "rare". `attrs["notes"]` says what was decided.

    Args:
        imps: Imputations under a Cox model or a GLM.
        markers: An array or a frame with a row per subject and a column per marker; or the path of a .bed,
            .pgen or .bgen file; or several, as a list or a pattern. A missing genotype (NaN or -127) gets the
            marker's mean. Measurements with gaps or detection limits need `screen`.
        id: The column that matches the subjects of a file or a frame to the data.
        method: "score", for a Cox model or a GLM, is unbiased by the gaps, right for rare alleles and far
            faster. "wald" fits a Cox model with each marker in each imputation, and pools.
        refit: Under "score", a marker with a p-value below this gets its estimate and interval from a full
            imputation that knows of it. Zero or `None` refits none.
        threads: How many threads to use; by default, one for each core.
        executor: A `concurrent.futures.Executor` or a Dask client to share the work. It does not change the
            result.
        progress: Whether to show a bar; by default on a terminal or in a notebook, once the work is long.

    Example:
        import numpy as np

        lung = lc.datasets.load("lung")
        imps = lc.impute(lung, lc.Cox("Surv(time, status == 2) ~ sex + wt.loss"), seed=1)
        markers = np.random.default_rng(1).binomial(2, 0.3, (len(lung), 200))
        print(lc.scan(imps, markers, method="score").nsmallest(3, "p_value"))
    """
    check_choice("method", method, ("wald", "score"))
    if not 0 <= (threshold := check_number("refit", refit or 0)) <= 1:
        raise ModelError(f"refit must be a p-value, such as 1e-5, not {refit!r}.")
    compiled = _model_of(imps, method)
    sources = sources_of(markers, compiled.table.frame, id)
    _check_one_row_each(compiled, id, method)
    job = _Scan(imps, sources, threads, executor, progress)
    if isinstance(compiled, CompiledCox) and method == "wald":
        return job.by_wald(compiled)
    return job.by_score(compiled, threshold)


def _model_of(imps: Imputations, method: str) -> Compiled:
    compiled = imps._setup.compiled if isinstance(imps, Imputations) else None
    if not isinstance(compiled, CompiledCox | CompiledGLM) or len(imps) < 2:
        raise ModelError("scan needs two or more imputations made with " + _COX + " or " + _GLM + ".")
    if compiled.timeline or compiled.hidden or compiled.outcomes[0].trials:
        raise ModelError(
            "scan needs a row for each subject, and a Cox, linear, logistic or Poisson model of it."
        )
    if compiled.sampling:
        raise ModelError(
            "scan has no weights, clusters or robust errors. Impute without them, or fit each marker "
            "with " + Step("imps.fit") + "."
        )
    if isinstance(compiled, CompiledGLM) and method == "wald":
        raise ModelError("The Wald scan is for " + _COX + ". For a GLM, use " + arg.method["score"] + ".")
    return compiled


def _check_one_row_each(compiled: Compiled, id: str | None, method: str) -> None:
    if repeated := repeated_subjects(compiled.table.frame, id):
        count = counted(len(repeated), "subject")
        found = f"The data have several rows for {count} of {id!r}: {listed(repeated, 5)}."
        if method == "score":
            raise DataError(f"{found} The score test needs one row for each. Keep one, and impute again.")
        warn(f"{found} Each row gets that subject's genotypes, and counts as independent.")


class _Scan:
    """One call's markers, and how its jobs are run."""

    def __init__(
        self,
        imps: Imputations,
        sources: list[Source],
        threads: int | None,
        executor: Any,
        progress: bool | None,
    ) -> None:
        self.imps, self.sources, self.results = imps, sources, Results(sources)
        self.threads, self.executor, self.progress = threads, executor, progress
        if not len(self.results):
            raise DataError("There are no markers to scan. Give at least one column.")
        self.notes = []
        if unused := max(source.stored - len(np.unique(source.places)) for source in sources):
            self.notes.append(
                f"The markers have {counted(unused, 'subject')} that the data lack, left out here."
            )

    def by_wald(self, compiled: CompiledCox) -> pd.DataFrame:
        scanner = wald.Scanner.of(self.imps, compiled, self.threads)
        self._test(scanner, np.arange(compiled.table.rows), wald.BLOCK_CALLS)
        wald.warn_of_its_limits(self.imps, compiled, self.results.summaries)
        return self._table()

    def by_score(self, compiled: Compiled, threshold: float) -> pd.DataFrame:
        examination = Examination.of(self.imps._setup, compiled)
        if examination is None and any(
            len(compiled.table[number].gaps) for number in compiled.outcome_columns
        ):
            self.notes.append(
                "The outcome's gaps are taken as imputed, so its imputation model must be right."
            )
        null = residuals.averaged(self.imps, compiled, examination)
        # Genotypes are read fastest in the order in which they are stored.
        order = np.lexsort((self.sources[0].places, null.strata))
        self._test(score.Scanner.of(null, order, self.threads), order, score.BLOCK_CALLS)
        refitted = self._refit(np.flatnonzero(self.results.tests[TESTED.index("p_value")] < threshold))
        rough = self.results.summaries.rough & ~refitted
        self._tell_of_rough(rough)
        table = self._table()
        table["refitted"], table["rough"] = refitted, rough
        return table

    def _tell_of_rough(self, rough: Mask) -> None:
        """Any scan of rare alleles has some rough estimates, so those get only a note."""
        if not rough.any():
            return
        are_genotypes = self.results.summaries.is_genotype[rough].all()
        message = (
            f"The estimate is only rough for {self.results.named(rough)}, as the column 'rough' marks: with "
            "a skewed marker or a large effect, the score's one step can be far from the full fit. The "
            "p-values hold. For a full fit, raise " + arg.refit + " above them."
        ) + ("" if are_genotypes else " For measurements, take logarithms or use " + _SCREEN + ".")
        if are_genotypes:
            self.notes.append(message)
        else:
            warn(message)

    def _tell_of_gaps(self) -> None:
        summaries, rows = self.results.summaries, len(self.sources[0].places)
        shares = np.where(summaries.status == OK, summaries.gaps / rows, 0.0)
        is_genotype = summaries.is_genotype
        many = shares > np.where(is_genotype, _MOST_FILLED_CALLS, _MOST_FILLED)
        some = shares > np.where(is_genotype, _MOST_FILLED, 0.0)
        if (filled := many if many.any() else some).any():
            message = (
                f"Gaps were filled with the marker's mean for {self.results.named(filled)}, on up to "
                f"{shares.max():.1%} of the rows. That can bias estimates and tests. Leave out genotypes "
                "with a high 'n_missing'. To impute measurements, with any detection limits, "
                "use " + _SCREEN + "."
            )
            (warn if many.any() else self.notes.append)(message)

    def _test(
        self, scanner: Callable[[Block], tuple[Summaries, Array]], order: Positions, calls: int
    ) -> None:
        blocks = (block for source in self.sources for block in source.blocks(order, calls))
        with Progress(self.progress, "Scanning", "marker") as bar:
            bar.expect(len(self.results))
            for summaries, tests in mapped(scanner, blocks, self.executor, _JOBS_IN_FLIGHT):
                self.results.add(summaries, tests)
                bar(self.results.done)
        self._tell_of_gaps()

    def _refit(self, hits: Positions) -> Mask:
        """Says which markers were refitted."""
        refitted = np.zeros(len(self.results), dtype=bool)
        if not len(hits):
            return refitted
        refitter = refit.Refitter.of(self.imps, self.threads)
        rows = [TESTED.index(name) for name in refit.REPLACED]
        fits = mapped(refitter, refit.markers(self.sources, hits), self.executor, _JOBS_IN_FLIGHT)
        with Progress(self.progress, "Refitting", "marker") as bar:
            bar.expect(len(hits))
            for done, (hit, fit) in enumerate(zip(hits, fits, strict=True), 1):
                if fit is not None:
                    self.results.tests[rows, hit], refitted[hit] = fit, True
                bar(done)
        if failed := len(hits) - int(refitted.sum()):
            self.notes.append(
                f"The refit of {counted(failed, 'hit')} had no finite answer, so the score's estimate stands."
            )
        return refitted

    def _table(self) -> pd.DataFrame:
        table = self.results.frame()
        table.attrs["notes"] = self.notes
        return table
