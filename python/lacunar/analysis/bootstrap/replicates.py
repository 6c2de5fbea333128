"""The work of a bootstrap, in a form that can be sent to other processes."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lacunar import _core
from lacunar.analysis.bootstrap.frames import OfFrames, estimates_of
from lacunar.analysis.bootstrap.units import Units
from lacunar.analysis.source import Fits
from lacunar.data.subjects import Subjects
from lacunar.data.table import Grouping, Table
from lacunar.formula import expr
from lacunar.imputation import deriving
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.run.callback import Callback
from lacunar.jobs import mapped
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.fitted import Fitted
from lacunar.models.base.model import Model
from lacunar.native import Array, Json, Progress, aligned, thread_count, worded_failures
from lacunar.results.layout import Layout
from lacunar.submodels.submodel import Likelihood, Separate, WithinRows

# The most values to hold in the completed samples that wait for a function to analyse them.
_MOST_VALUES = 2**23
_JOBS_FOR_AN_EXECUTOR = 100


@dataclass(frozen=True)
class Replicates:
    """Every sample runs the plan of one ordinary run, so all have its families, predictors and knots."""

    columns: list[Array]
    # With what calls a user's function, if it has any.
    plan: tuple[str, Callback | None]
    # The core's `Bootstrap`, as JSON.
    settings: str
    seed: int
    m: int
    sweeps: int
    units: Units
    # The places of the coefficients to report, or else the function to apply to the core's columns.
    analysis: list[int] | OfFrames

    @classmethod
    def of_a_model(cls, imps: Imputations, m: int, fitted: Fitted) -> "Replicates":
        """Makes a job in which the core resamples, imputes and fits."""
        compiled, likelihood = fitted.compiled, fitted.estimate.likelihood
        table, units = _table_and_units(imps, compiled)
        if units.rescaled is not None:
            likelihood = _reweighted(likelihood, table, compiled, units.rescaled)
        if table.rows > compiled.table.rows:
            is_real = table.derive("real rows", np.arange(table.rows) < compiled.table.rows)
            likelihood = WithinRows(likelihood, expr.column(is_real))
        names = compiled.coefficient_names
        shown = [place for place, name in enumerate(names) if name not in compiled.hidden]
        return cls._of(imps, m, table, units, {"analysis": likelihood, "returned": []}, shown)

    @classmethod
    def of_frames(
        cls,
        imps: Imputations,
        m: int,
        function: Callable[[Any], Any],
        names: tuple[str, ...],
        model: Compiled | None = None,
    ) -> "Replicates":
        """The core resamples and imputes. `model` is what the function fits, if that is known."""
        setup, (table, units) = imps._setup, _table_and_units(imps, model)
        # Copies of a cluster get new numbers, or the function would take them for one cluster.
        nested = (number for number, is_nested in units.groupings(table).items() if is_nested)
        replaced = {
            table[number].name: number for number in nested if table[number].name in table.frame.names
        }
        for survey in (
            compiled.sampling.survey for compiled in (setup.compiled, model) if compiled and compiled.sampling
        ):
            if survey.cluster is not None and units.clusters is not None:
                replaced.setdefault(str(survey.cluster), units.clusters)
            if survey.weights is not None and units.rescaled is not None:
                replaced[str(survey.weights)] = units.rescaled
        imputed = [number for number in setup.imputed if table[number].name not in replaced]
        columns = [setup.table[number] for number in imputed]
        analysis = OfFrames(
            function, names, table.frame, columns, list(replaced), setup.widened, imps._enlarged
        )
        return cls._of(
            imps, m, table, units, {"analysis": None, "returned": [*imputed, *replaced.values()]}, analysis
        )

    @classmethod
    def _of(
        cls,
        imps: Imputations,
        m: int,
        table: Table,
        units: Units,
        output: Json,
        analysis: list[int] | OfFrames,
    ) -> "Replicates":
        setup = imps._setup
        settings = output | {
            "resampling": units.for_core(table),
            "imputations": m,
            "sweeps": imps.iterations,
            "derivations": [
                (derivation.column, deriving.as_recorded(derivation))
                for derivation in setup.model.derivations
            ],
        }
        text = json.dumps(settings, default=lambda part: part.for_core())
        plan = (setup.schedule.json(), setup.callback)
        return cls(table.arrays, plan, text, imps.seed, m, imps.iterations, units, analysis)

    def leaving_one_out(self) -> "Replicates":
        """The jackknife, in which each sample lacks the unit with its number."""
        settings = json.loads(self.settings)
        settings["resampling"]["leaves_one_out"] = True
        return replace(self, settings=json.dumps(settings))

    def batch_size(self, threads: int, replicates: int, is_sent: bool) -> int:
        """How many samples make one call to the core."""
        most = -(-replicates // _JOBS_FOR_AN_EXECUTOR) if is_sent else replicates
        if isinstance(self.analysis, list):
            return most
        values_per_sample = self.m * len(self.columns[0]) * (1 + len(self.analysis.imputed))
        return min(most, 4 * threads, max(_MOST_VALUES // values_per_sample, threads))

    def all(
        self, replicates: int, executor: Any, threads: int | None, progress: bool | None
    ) -> tuple[Array, list[str]]:
        """What `run` gives for this many samples."""
        threads = thread_count(threads) if executor is None else 1
        size = self.batch_size(threads, replicates, is_sent=executor is not None)
        batches = [range(first, min(first + size, replicates)) for first in range(0, replicates, size)]
        done: list[Array] = []
        failures: list[str] = []
        with Progress(progress, "Resampling", "sample") as bar:
            bar.expect(replicates)
            run = partial(self.run, threads=threads, progress=bar if executor is None else None)
            for estimates, errors in mapped(run, batches, executor):
                done.append(estimates)
                failures += errors
                bar.end_stage(len(estimates))
        return np.concatenate(done), failures

    def run(self, numbers: range, threads: int, progress: Progress | None) -> tuple[Array, list[str]]:
        """Returns samples by imputations by estimates, with NaN for a failure, and the error messages."""
        analysis, span = self.analysis, (self.seed, numbers.start, numbers.stop)

        def report(steps: int) -> None:
            if progress and isinstance(analysis, list):
                progress(steps // (self.m * (self.sweeps + 1)))

        with worded_failures():
            done = _core.bootstrap(
                list(map(aligned, self.columns)),
                self.plan,
                self.settings,
                span,
                1 if self.plan[1] else threads,
                report,
            )
        size = len(analysis if isinstance(analysis, list) else analysis.names)
        estimates, errors = np.full((len(numbers), self.m, size), np.nan), []
        for place, (rows, values) in enumerate(done):
            if values is None:
                continue
            if isinstance(analysis, list):
                estimates[place] = values.reshape(self.m, -1)[:, analysis]
                continue
            try:
                estimates[place] = analysis(
                    rows.astype(np.intp),
                    values.reshape(self.m, len(values) // (self.m * len(rows)), len(rows)),
                )
            except Exception as error:
                errors.append(f"{type(error).__name__}: {error}")
        return np.where(np.isfinite(estimates), estimates, np.nan), errors


def prepared(
    imps: Imputations, analysis: Any, m: int, where: str | None = None
) -> tuple[Replicates, Layout, list[str]]:
    """Returns the resampling job, the layout of its estimates, and the notes to show with them."""
    if not isinstance(analysis, Model):
        layout = estimates_of(analysis(imps[0]))[0]
        work = Replicates.of_frames(imps, m, analysis, layout.names)
        return work, layout, []
    fits = Fits(imps, analysis, where, "bootstrap")
    layout = replace(fits.result._layout, components={})
    # Where a time or a group is itself imputed, each data set has its own compiled model.
    shares_a_model = all(fitted.compiled is fits.compiled for fitted in fits.each)
    work = (
        Replicates.of_a_model(imps, m, fits.each[0])
        if shares_a_model
        else Replicates.of_frames(imps, m, partial(analysis.fit, where=where), layout.names, fits.compiled)
    )
    # The notes on Rubin's rules and on the fits' own standard errors do not apply here.
    notes = [note.text for note in imps._setup.model.model_notes]
    return work, layout, notes


def _table_and_units(imps: Imputations, analysis: Compiled | None) -> tuple[Table, Units]:
    """The chains' table, with any further columns that the analysis reads."""
    setup = imps._setup
    table, rows = setup.chain_table.copy(), setup.table.rows
    if analysis:
        # An extra row of a matched set repeats a real one of that set.
        source_rows = np.arange(table.rows)
        if setup.compiled and setup.compiled.clusters and table.rows > rows:
            sets = setup.compiled.clusters
            source_rows[rows:] = sets.firsts[table[sets.number].values[rows:].astype(int)]
        further = analysis.table.columns[len(table.columns) :]
        table.columns += [replace(column, values=column.values[source_rows]) for column in further]
        table.groupings = analysis.table.groupings | table.groupings
    if setup.model.places:
        table.groupings[setup.model.places.by] = Grouping()
    names = setup.request.groups
    groups = Subjects(table, names[:1], "the groups") if names else None
    return table, Units.of(
        table, rows, [compiled for compiled in (setup.compiled, analysis) if compiled], groups
    )


def _reweighted(likelihood: Likelihood, table: Table, compiled: Compiled, rescaled: int) -> Likelihood:
    """Returns the likelihood with the analysis's weights (or ones) in the column that a resample rescales."""
    if not isinstance(likelihood, Separate):
        return likelihood
    table[rescaled].values[:] = compiled.sampling.weights if compiled.sampling else 1.0
    return Separate(tuple(replace(part, weights=expr.column(rescaled)) for part in likelihood.parts))
