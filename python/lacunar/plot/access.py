"""The one place where the figures and the report read the private state of a run or a fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lacunar.analysis.source import Fits
from lacunar.data.columns import Column
from lacunar.data.table import Completions
from lacunar.errors import DataError, ModelError, collected_warnings
from lacunar.formula import expr
from lacunar.formula.design import source
from lacunar.formula.factors import Basis
from lacunar.formula.syntax import literal, quote
from lacunar.imputation import deriving, wording
from lacunar.imputation.checks import congeniality, pitfalls, residuals
from lacunar.imputation.checks.held_out import HeldOut
from lacunar.imputation.column_method import METHODS
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.model import Target
from lacunar.imputation.options import Request
from lacunar.imputation.resolve import designs
from lacunar.imputation.resolve.designs.departures import Departures
from lacunar.imputation.run import stopping
from lacunar.models.multilevel.mmrm import CompiledMMRM
from lacunar.native import Array
from lacunar.plot.names import Names
from lacunar.results.display import Page
from lacunar.results.layout import Layout
from lacunar.results.result import Result
from lacunar.submodels.computed_predictors import Hazard
from lacunar.submodels.supports import STRATEGIES


class Filled(NamedTuple):
    column: Column
    # Imputations by gaps.
    draws: Array

    @property
    def observed(self) -> Array:
        values = self.column.as_measured
        return values[~np.isnan(values)]


class Run:
    """What an imputation did."""

    def __init__(self, imps: object) -> None:
        if not isinstance(imps, Imputations):
            raise DataError(f"Expected imputations, not {type(imps).__name__}. Pass what lc.impute returns.")
        setup, table = imps._setup, imps._setup.table
        self.imps, self._model, self.frame = imps, setup.model, table.frame
        self.request: Request = setup.request
        self.names = Names(table.frame.variable_labels)
        learnt = setup if imps._source is None else imps._source._setup
        # If these are new rows, how many the parameters came from.
        self.learnt_from = None if learnt is setup else learnt.table.rows
        self.needs_sweeps = not learnt.schedule.single_sweep
        # Both in the order of the data.
        self.used = [name for name in table.frame.names if name in table.numbers]
        numbers = {name: table.numbers[name] for name in self.used if table.numbers[name] in setup.imputed}
        self.filled = {name: Filled(table[n], imps._completions.imputed(n)) for name, n in numbers.items()}

    @property
    def unsettled(self) -> list[str]:
        """The watched values that may not have forgotten their start, worst first."""
        return (
            [value.name for value in stopping.unsettled(self.imps._setup.schedule, self.imps._chains)]
            if self.needs_sweeps
            else []
        )

    @property
    def warnings(self) -> list[str]:
        """What the run's checks warn of. They are made again, as a saved run does not keep their words."""
        run = self.imps if self.imps._source is None else self.imps._source
        model, table, request = run._setup.model, run._setup.chain_table, run._setup.request
        with collected_warnings() as raised:
            pitfalls.check_model(model, table, request)
            residuals.check(model, request, Completions(table, model.gapped, run._chains.cells))
        return [message for message, _ in raised]

    @property
    def doubtful_values(self) -> list[str]:
        """The notes on imputed values that are extreme, or that contradict an observed result."""
        return [*self.imps._extremes.values(), *deriving.unmet(self._model, self.imps._completions)]

    def unforeseen(self, fit: Result) -> list[str]:
        """The notes on what only one of a lacunar model and the imputation allows for."""
        setup, compiled = self.imps._setup, Fits(fit, None, None, "report").compiled
        if compiled is setup.compiled:
            return []
        return congeniality.unforeseen(setup, compiled) + congeniality.independent(setup, compiled)

    @property
    def held_out(self) -> HeldOut:
        return self.imps._held_out()

    @property
    def latent(self) -> str | None:
        """What the model's latent variable is, in words."""
        return self._model.latent.description if self._model.latent else None

    @property
    def _targets(self) -> dict[str, Target]:
        by_name = {self._model.columns[target.column].name: target for target in self._model.targets}
        return {name: by_name[name] for name in self.filled if name in by_name}

    @property
    def derived(self) -> dict[str, str]:
        """The expression for each column that had gaps and was computed from others."""
        named = {self._model.columns[one.column].name: one.text for one in self._model.derivations}
        return {name: text for name, text in named.items() if name in self.filled}

    @property
    def deduced(self) -> list[str]:
        """The inputs in which some gaps followed from an observed result."""
        names = (self._model.columns[one.column].name for one in self._model.deductions)
        return [name for name in names if name in self.filled and name not in self.derived]

    @property
    def design_sentences(self) -> list[str]:
        """What the study's designs say of this run."""
        model = replace(self._model, targets=tuple(self._targets.values()))
        return [
            sentence
            for design in designs.named_by(self.request)
            for sentence in design.sentences(self.request, model)
        ]

    @property
    def families(self) -> dict[str, str]:
        """What each imputed column's conditional is called, if it has one."""
        return {
            name: wording.regression(target.family, target.parts[0].conditional.family)
            for name, target in self._targets.items()
            if target.parts
        }

    @property
    def trial(self) -> CompiledMMRM | None:
        compiled = self.imps._setup.compiled
        return compiled if isinstance(compiled, CompiledMMRM) else None

    @property
    def arm(self) -> str | None:
        """A trial's column of arms, if the call shows which that is."""
        if self.request.reference:
            return self.request.reference.arm
        return None if self.trial is None else self.trial.model.by or self.trial.crossed_with_the_visit

    @property
    def strategies(self) -> dict[str, int]:
        """With a column of strategies, how many subjects outside the control arm have each."""
        reference = self.request.reference
        if self.trial is None or reference is None or reference.strategy in STRATEGIES or self.learnt_from:
            return {}
        timetable = self.trial.timetable
        arms, labels = timetable.arms(reference.arm)
        is_treated = np.array([not reference._is_control(label) for label in labels])[arms]
        codes = Departures.of(reference, timetable, self.trial.table).strategy * is_treated
        counts = (timetable.subjects.count_among(codes == code + 1) for code in range(len(STRATEGIES)))
        return {how: count for how, count in zip(STRATEGIES.values(), counts, strict=True) if count}

    @property
    def dropouts(self) -> tuple[int, int] | None:
        """If a trial's visits have an order: its subjects with no outcome at the last, and all of them."""
        if self.trial is None or not self.trial.timetable.is_in_order or self.learnt_from is not None:
            return None
        timetable, subjects = self.trial.timetable, len(self.trial.clusters)
        is_seen = ~np.isnan(self.trial.table.evaluate([self.trial.outcomes[0].response])[0])
        stayed = int(np.count_nonzero(is_seen & (timetable.codes == len(timetable) - 1)))
        return subjects - stayed, subjects

    @property
    def lacks_only_repeated_outcomes(self) -> bool:
        """If so, a mixed model of the observed rows assumes no more than that they are missing at random."""
        compiled = self.imps._setup.compiled
        if compiled is None or not (compiled.clusters and compiled.clusters.repeated) or compiled.follow_up:
            return False
        return not any(len(compiled.table[number].gaps) for number in compiled.covariates)

    @property
    def first_visit(self) -> str | None:
        """In a trial in which everyone has a row for it, the condition that picks each subject once."""
        compiled = self.trial
        if compiled is None or compiled.timetable.absent:
            return None
        name, label = compiled.timetable.name, compiled.timetable.labels[0]
        return f"{quote(name)} == {literal(label)}" if isinstance(label, str | int | float) else None

    @property
    def explanations(self) -> list[str]:
        """The sentences with which the columns' methods explain themselves."""
        used = dict.fromkeys(METHODS[target.family] for target in self._targets.values() if target.parts)
        return [method.explanation for method in used if method.explanation]

    @property
    def has_components(self) -> bool:
        return self._model.components is not None

    @property
    def has_trees(self) -> bool:
        return any(target.family == "tree" for target in self._targets.values())

    @property
    def is_chained(self) -> bool:
        """Whether some column has the outcome as a predictor, in place of the model's likelihood."""
        model = self._model
        is_doubted = any(misfit.column is None for misfit in model.misfits)
        return any(
            METHODS[target.family].reads_the_outcome
            or (is_doubted and target.role != "outcome" and model.likelihoods.isdisjoint(target.factors))
            for target in self._targets.values()
        )

    @property
    def under_a_wider_outcome(self) -> list[str]:
        """The columns whose kernels have a flexible regression in place of the model's likelihood."""
        wider = set(self._model.wider_outcomes)
        return [name for name, target in self._targets.items() if wider.intersection(target.factors)]

    @property
    def misfits(self) -> list[str]:
        """The clauses that say why kernels or matching gave way."""
        return [misfit.finding for misfit in self.imps._setup.model.misfits if self.is_chained]

    @property
    def events(self) -> list[str]:
        """The event indicators that were imputed."""
        return [name for name, target in self._targets.items() if target.role == "event"]

    @property
    def uses_nelson_aalen(self) -> bool:
        """Whether that hazard predicts an imputed column."""
        working = (one for target in self._model.targets for one in target.working)
        return any(isinstance(one, Hazard) and one.submodel.estimated for one in working)

    @property
    def auxiliaries(self) -> list[str]:
        """The columns that the imputation reads and its model does not, whichever option named them."""
        others = {column.name for column in self._model.columns if column.origin == "other"}
        others -= {*self.request.groups, *self.derived}
        return [name for name in self.used if name in others] if self.request.model else []


def checked_fit(fit: object) -> Result:
    if not isinstance(fit, Result):
        remedy = "imps.fit()" if isinstance(fit, Imputations) else "model.fit(data), imps.fit() or lc.pool"
        raise ModelError(f"Expected a lacunar fit, not {type(fit).__name__}. Pass the result of {remedy}.")
    return fit


def layout(fit: Result) -> Layout:
    return fit._layout


def bases(fit: Result) -> dict[str, str]:
    """The column behind each spline or polynomial of a lacunar model, by that factor's label."""
    compiled = Fits(fit, None, None, "report").compiled
    return {
        label: compiled.table[number].name
        for label, factor in compiled.factors.items()
        if isinstance(factor, Basis)
        for number in expr.columns(source(factor))[:1]
    }


def page(fit: Result) -> Page:
    return fit._page()


def numbers(frame: pd.DataFrame, column: str) -> Array:
    """A column of a table of results, which may have been through a file."""
    try:
        return frame[column].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(f"Column {column!r} must hold numbers. Convert it with pandas.to_numeric.") from None
