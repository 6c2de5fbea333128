"""Reference-based imputation of an outcome that is measured once.

With no earlier visit, all strategies agree: a subject whose outcome is missing is drawn as a control. So the
regressions that involve the outcome read the control arm's value on those rows.
"""

from dataclasses import replace

import numpy as np

from lacunar.data.columns import Mask, whole
from lacunar.data.table import Recipe, Table
from lacunar.errors import ModelError, counted, listed, warn
from lacunar.formula import expr
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.resolve.build import outcomes
from lacunar.imputation.resolve.designs import departures, references
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.remedies import Argument, Message, ModelName, arg
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import STRATEGIES


class OneVisit(StudyDesign, name="one_visit"):
    words, excludes = Message(arg.reference), ("by", "groups")

    @classmethod
    def applies(cls, variables: Variables) -> bool:
        return variables.request.reference is not None

    def __init__(self, variables: Variables) -> None:
        super().__init__(variables)
        table, reference, outcome = (
            variables.table,
            variables.request.reference,
            outcomes.incomplete(variables),
        )
        assert reference is not None
        if variables.request.method != "smc" or variables.passive_inputs:
            raise ModelError(
                arg.reference + " needs " + arg.method["smc"] + ", and an outcome that is not derived."
            )
        column = table[table.read(reference.arm)]
        table.require_complete([table.read(reference.arm)], "the arm")
        arms = column.distinct.searchsorted(column.values), [whole(column.label(v)) for v in column.distinct]
        self.arm, control = references.arm_and_control(variables, reference, arms)
        where = None if reference.where is None else variables.compiler.condition(reference.where)
        if gapped := [table[number].name for number in expr.columns(where) if len(table[number].gaps)]:
            raise ModelError(
                f"The condition of the reference reads {listed(gapped)}, which has gaps. Fill them in."
            )
        if reference.event is not None:
            raise ModelError(
                Argument("event", "Reference") + " names a visit, and so needs " + ModelName("MMRM") + "."
            )
        if reference.strategy not in STRATEGIES:

            def departs(rows: Table) -> Mask:
                return departures.strategies(reference, rows.frame) > 0

            marked = table.derive("picked", departs(table), Recipe(departs, names=[reference.strategy]))
            where = expr.product(where, expr.column(marked))
        picked = expr.product(expr.missing(outcome.number), where) if outcome else 0.0
        own = expr.column(self.arm)
        self.as_drawn = expr.total(expr.product(expr.negated(picked), own), expr.product(picked, control))
        count = int(np.count_nonzero(table.evaluate([self.as_drawn])[0] != column.values))
        whose = f"{reference.arm} {reference.control!r}"
        table.note(f"The outcomes of {counted(count, 'subject')} are imputed as if in {whose}.", "values")
        if not count:
            warn("No subject outside the control arm drops out, so " + arg.reference + " changes nothing.")

    def outcomes(self, regressions: list[Submodel]) -> list[Submodel]:
        return [regression.substituted(self.arm, self.as_drawn) for regression in regressions]

    def conditional(self, variable: Variable, regression: Submodel) -> Submodel:
        return regression.substituted(self.arm, self.as_drawn) if variable.role == "auxiliary" else regression

    def finished(self, model: ImputationModel) -> ImputationModel:
        return replace(model, model_notes=(references.ANCHORED,))
