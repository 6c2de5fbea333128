"""A Cox model of one cause, when follow-up can end in other ways too.

A covariate that acts on a competing cause is told of by that cause. So the chains have a cause-specific
hazard for each value of the status, and every one of them is a factor of the covariate.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lacunar.data.columns import whole
from lacunar.formula import expr
from lacunar.formula.syntax import quote
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import Request
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.models.survival.cohort import CompiledCox
from lacunar.submodels.computed_predictors import Predictors
from lacunar.submodels.submodel import Submodel

# A status with more values than this is a measurement, and one that is rarer than that says nothing.
_MOST_CAUSES, _FEWEST_EVENTS = 12, 5


@question("competing causes", ())
def other_causes(compiled: CompiledCox) -> tuple[float, ...]:
    """Each value of the status that is not the event, if there are several. Any may be the censoring."""
    table, goes_on = compiled.table, np.zeros(0)
    status, (event, time) = (
        table[compiled.outcome_columns[0]],
        table.evaluate([compiled.outcome.event, compiled.outcome.time]),
    )
    if subjects := compiled.clusters:
        # A value that marks the rows which go on is no way for follow-up to end.
        last = np.zeros(len(subjects))
        np.maximum.at(last, subjects.codes, time)
        goes_on = np.unique(status.values[time < last[subjects.codes]])
    values, counts = np.unique(status.values[event == 0], return_counts=True)
    if not 2 <= len(values) <= _MOST_CAUSES:
        return ()
    return tuple(values[(counts >= _FEWEST_EVENTS) & ~np.isin(values, goes_on)].tolist())


class CompetingCauses(StudyDesign, name="competing_causes"):
    words = "competing causes"

    @classmethod
    def applies(cls, variables: Variables) -> bool:
        compiled = variables.compiled
        has_a_status = isinstance(compiled, CompiledCox) and len(compiled.outcome_columns) == 1
        return has_a_status and any(
            variable.incomplete for variable in variables.having("covariate", "auxiliary")
        )

    def __init__(self, variables: Variables) -> None:
        super().__init__(variables)
        assert isinstance(variables.compiled, CompiledCox)
        self.compiled, (number,) = variables.compiled, variables.compiled.outcome_columns
        status = variables.table[number]
        # Each cause's event indicator, by its label.
        self.causes = {
            f"{quote(status.name)} == {whole(status.label(value))!r}": expr.equal(expr.column(number), value)
            for value in variables.chooser.ask(other_causes, [status.name], self.compiled)
        }
        if self.causes:
            text = "has other values than the event, so the imputation allows for the hazard of each"
            variables.table.note(f"{status.name!r} {text}.", "predictors", status.name)

    def outcomes(self, regressions: list[Submodel]) -> list[Submodel]:
        return regressions + [
            replace(regressions[0], label=f"the hazard of {label}", response=event, prefix=f"{label}/")
            for label, event in self.causes.items()
        ]

    def with_the_outcome(self, variable: Variable, predictors: Predictors) -> Predictors:
        for place, (label, event) in enumerate(self.causes.items()):
            design, working = self.compiled.event_and_hazard(label, event, variable.level)
            # With the event, all the indicators would add up to the intercept.
            is_reference = place == 0 and self.compiled.timeline is None
            predictors = predictors.plus(
                Predictors(design.without(design.names[0]) if is_reference else design, working)
            )
        return predictors

    @classmethod
    def sentences(cls, request: Request, model: ImputationModel) -> Iterator[str]:
        if len({outcome.response for outcome in model.outcomes}) > 1:
            yield "Each other way for follow-up to end had a cause-specific hazard model in the imputation."
