"""Imputation under a mixed model for repeated measures, at random or by reference to a control arm.

The outcome's regression is fitted to the observed outcomes alone. Auxiliary columns join its predictors: a
baseline one has a slope at each visit.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lacunar.data.columns import Mask, Positions
from lacunar.data.subjects import is_nested
from lacunar.data.table import Recipe, Table
from lacunar.errors import DataError, ModelError, counted, warn
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.imputation.model import ImputationModel, Part, Target
from lacunar.imputation.options import Reference
from lacunar.imputation.resolve.build import outcomes
from lacunar.imputation.resolve.choose import donors
from lacunar.imputation.resolve.designs import by_visit, references, visits_seen
from lacunar.imputation.resolve.designs.departures import Departures
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import ColumnModel, Variable, Variables
from lacunar.models.multilevel.mmrm import CompiledMMRM
from lacunar.remedies import Step, arg, setting
from lacunar.submodels.families import UNBOUNDED, Repeated
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import STRATEGIES, Departure, Interval, OverVisits


class RepeatedMeasures(StudyDesign, name="repeated_measures"):
    words = "repeated measures"

    def __init__(self, variables: Variables) -> None:
        super().__init__(variables)
        assert isinstance(variables.compiled, CompiledMMRM)
        self.table, self.compiled = variables.table, variables.compiled
        self.timetable, self.reference = self.compiled.timetable, variables.request.reference
        if variables.passive_inputs:
            raise ModelError(
                f"The outcome {self.compiled.left.label!r} is derived from columns that an MMRM cannot "
                "impute through it. Compute it as a column, and give " + arg.derived(False) + "."
            )
        self.auxiliaries = variables.having("auxiliary")
        for variable in self.auxiliaries:
            variable.role = "covariate"
        self._check_rows()
        # One on the rows that a reference-based event has affected, which tell nothing of their own arm.
        self.after_event: Expr = 0.0
        if self.reference:
            self.timetable.require_order(arg.reference)
        if self.reference and self.reference.event is not None:
            self.event = self._derive("event", self.reference, lambda found, _: found.visit)
            before = ("less", expr.column(self.compiled.visits.visit), expr.column(self.event))
            self.after_event = expr.negated(before)

    def outcomes(self, regressions: list[Submodel]) -> list[Submodel]:
        family, terms = Repeated(self.compiled.visits), self._auxiliary_terms()
        return [replace(outcome, family=family, design=outcome.design + terms) for outcome in regressions]

    def _auxiliary_terms(self) -> Design:
        visit, terms = expr.column(self.compiled.visits.visit), []
        for variable in self.auxiliaries:
            if not variable.level and self.reference:
                raise ModelError(
                    f"The auxiliary {variable.name!r} changes over the visits, and would carry the "
                    "treatment's effect into the control arm's means. With " + arg.reference + ", use "
                    "baseline columns only."
                )
            for name, feature in variable.effects.items():
                terms.append((name, feature))
                for code, label in list(enumerate(self.timetable.labels))[1:] if variable.level else ():
                    terms.append(
                        (
                            f"{name}:{self.timetable.name}[{label}]",
                            expr.product(feature, expr.equal(visit, code)),
                        )
                    )
        return Design.of(terms)

    def finished(self, model: ImputationModel) -> ImputationModel:
        """The outcome's gaps are drawn given the subject's other visits."""
        if not model.targets:
            return model
        (regression,), outcome = model.outcomes, outcomes.incomplete(self.variables)
        unused = (
            np.isnan(outcome.column.values) | (self.table.evaluate([self.after_event])[0] == 1)
            if outcome
            else None
        )
        visits_seen.check(self.compiled, regression.design, unused)
        if outcome is None or donors.are_taken(self.variables, outcome):
            return model
        departure = self._departure(self.reference, outcome, regression) if self.reference else None

        def over_visits(target: Target) -> Target:
            assert isinstance(target.support, Interval)
            return replace(target, support=OverVisits(target.support.inverse, outcome.delta, departure))

        targets = tuple(
            over_visits(target) if target.role == "outcome" else target for target in model.targets
        )
        return replace(model, targets=targets, model_notes=(references.ANCHORED,) if departure else ())

    def outcome_model(self, variable: Variable, regressions: list[Submodel]) -> ColumnModel | None:
        if donors.are_taken(self.variables, variable):
            return None
        stated = variable.conditional
        distribution = outcomes.distribution(self.variables, self.compiled.outcomes[0], variable)
        is_bounded = (
            not isinstance(distribution.support, Interval) or distribution.support.bounds != UNBOUNDED
        )
        if is_bounded or stated != type(stated)(delta=stated.delta):
            raise ModelError(
                f"An MMRM draws its outcome {variable.name!r} from a normal model with no limits, so its "
                "conditional takes only " + setting.delta + ". Put other predictors "
                "in " + arg.auxiliary + ". If the outcome is a square root, compute that as its own column."
            )
        fitted = expr.product(variable.known, expr.negated(self.after_event) if self.after_event else None)
        return ColumnModel(variable, distribution, (Part(regressions[0].on(fitted)),))

    def column_model(self, model: ColumnModel) -> ColumnModel:
        is_the_outcome = model.variable.role == "outcome"
        return by_visit.divided(self.compiled, model) if is_the_outcome else model

    def _check_rows(self) -> None:
        """A visit with no row cannot be imputed, and so stays missing at random."""
        if not (absent := self.timetable.absent):
            return
        everyone = self.variables.by_number.values()
        is_shifted = any(outcome.delta is not None for outcome in self.variables.having("outcome"))
        if self.reference or is_shifted or not any(variable.incomplete for variable in everyone):
            raise self._absent_visits_error(absent)
        self.table.note(
            f"There is no row to impute for {counted(absent, 'missed visit')}. " + self._adding + " adds "
            "them.",
            "values",
        )

    @property
    def _adding(self) -> Step:
        model = self.compiled.model
        return Step(f"lc.add_visits(data, groups={model.groups!r}, visit={model.visit!r})")

    def _absent_visits_error(self, absent: int) -> DataError:
        return DataError(
            f"The data have no row for {counted(absent, 'missed visit')}. To impute them, first "
            "use " + self._adding + "."
        )

    def _departure(self, reference: Reference, outcome: Variable, regression: Submodel) -> Departure:
        table, compiled = self.table, self.compiled
        arms, labels = self.timetable.arms(reference.arm)
        number, control = references.arm_and_control(self.variables, reference, (arms, labels))
        is_control = table[number].values == control
        as_control = regression.substituted(number, control)
        # Covariances by some other column, such as sex, stay the subject's own.
        has_its_own = compiled.model.by is not None and is_nested(arms, compiled.arms)
        picked = self._derive(
            "picked", reference, lambda found, rows: found.strategy * (rows[number].values != control), number
        )
        self._tell(reference, outcome, table[picked].values > 0)
        return Departure(
            reference.strategy if reference.strategy in STRATEGIES else "own",
            picked,
            replace(as_control, label="the control arm's model"),
            int(compiled.arms[is_control][0]) if has_its_own else None,
            None if reference.event is None else self.event,
        )

    def _derive(
        self, name: str, reference: Reference, part: Callable[[Departures, Table], Positions], *reads: int
    ) -> int:
        """Adds a working column with this part of the departures."""

        def in_new_rows(new: Table) -> Positions:
            if (timetable := self.timetable.among(new)).absent:
                raise self._absent_visits_error(timetable.absent)
            return part(Departures.of(reference, timetable, self.table), new)

        needs = [*reads, *self.compiled.outcome_columns, self.compiled.visits.visit]
        values = part(Departures.of(reference, self.timetable, self.table), self.table)
        return self.table.derive(name, values, Recipe(in_new_rows, needs, reference._columns))

    def _tell(self, reference: Reference, outcome: Variable, picked: Mask) -> None:
        is_gap, subjects = np.isnan(outcome.column.values), self.compiled.clusters
        after = self.table.evaluate([self.after_event])[0] == 1
        affected = self.timetable.codes == len(self.timetable) - 1 if reference.event is None else after
        count = subjects.count_among(picked & is_gap & affected)
        whose = f"{reference.arm} {reference.control!r}"
        text = f"{counted(count, 'subject')} are imputed by {reference._in_words} ({whose})."
        if seen := int(np.count_nonzero(after & ~is_gap)):
            text += f" The imputation's fit leaves out {counted(seen, 'outcome')} seen from then on."
        self.table.note(text, "values", outcome.name)
        if not count:
            those = "" if reference.where is None else f" where {reference.where}"
            warn(
                f"No subject outside the control arm drops out{those}, so " + arg.reference + " changes "
                "nothing."
            )
