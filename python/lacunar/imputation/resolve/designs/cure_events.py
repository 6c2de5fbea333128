"""A cure model whose event indicator has gaps.

The chance that follow-up ended in an event falls steeply to zero on the plateau, which no line in time can
follow. So the indicator takes donors, and has no event after the time from which all count as cured.
"""

from dataclasses import replace

import numpy as np

from lacunar.data.table import Table
from lacunar.errors import DataError
from lacunar.formula import expr
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import Conditional, Request
from lacunar.imputation.resolve.choices import Chooser
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import Variables
from lacunar.models.base.compiled import Compiled
from lacunar.models.survival.cure import CompiledCure


class CureEvents(StudyDesign, name="cure_events"):
    words = "a cure model's unknown events"

    @classmethod
    def applies(cls, variables: Variables) -> bool:
        return any(variable.incomplete for variable in variables.having("event"))

    @classmethod
    def implied(cls, table: Table, compiled: Compiled, request: Request, chooser: Chooser) -> Request:
        assert isinstance(compiled, CompiledCure)
        if not (gapped := [table[n] for n in compiled.outcome_columns if table[n].incomplete]):
            return request
        status, codes = gapped[0], np.unique(gapped[0].values[compiled.event == 0])
        if compiled.outcome_columns[1:] or not len(codes):
            raise DataError(
                f"To impute a cure model's events, {compiled.outcome.event_label!r} must be one column that "
                "shows some censoring. Compute it as a column of its own."
            )
        stated = request.conditionals.get(status.name, Conditional())
        if stated.where is None:
            where = f"({compiled.outcome.time_label}) <= {compiled.cured_after!r}"
            stated = replace(stated, where=where, otherwise=status.label(codes[0]))
        stated = replace(stated, family="tree") if stated.family is None else stated
        if stated is request.conditionals.get(status.name):
            return request
        return replace(request, conditionals=request.conditionals | {status.name: stated})

    def finished(self, model: ImputationModel) -> ImputationModel:
        assert isinstance(self.variables.compiled, CompiledCure)
        assert model.latent is not None
        had_an_event = expr.equal(self.variables.compiled.outcome.event, 1)
        return replace(model, latent=replace(model.latent, certain=had_an_event))
