"""Subjects who have a row for every interval of follow-up.

A subject's later rows exist only because the subject survived, so no summary of them can predict a baseline
column without counting the outcome twice. Under `smc`, the joint model is taken in the order of time:

    baseline columns  *  each time-varying column, given those and the ones before it  *  the hazard

A time-varying column's regression has a random intercept for the subject, and is a factor of all that it
reads.
"""

from collections.abc import Collection, Iterator

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.subjects import is_nested
from lacunar.formula.design import Design
from lacunar.imputation import wording
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import Request
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.choose import donors
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.native import Array

# A category with more levels than this would cost more to model than it could tell.
_MOST_LEVELS = 20
# With fewer rows at each time, any column would seem to be decided by it.
_ROWS_PER_TIME = 4


@question("time-varying regression", False)
def tells_of_the_subject(column: Column, start: Array) -> bool:
    """For a complete time-varying column. One that the time alone decides, such as a period, does not."""
    times, codes = np.unique(start, return_inverse=True)
    is_a_clock = len(times) < len(start) / _ROWS_PER_TIME and is_nested(codes, column.values)
    return not is_a_clock and len(column.levels) <= _MOST_LEVELS


class StartStop(StudyDesign, name="start_stop"):
    words = "a row for each interval"

    @classmethod
    def applies(cls, variables: Variables) -> bool:
        return variables.compiled is not None and variables.compiled.timeline is not None

    def __init__(self, variables: Variables) -> None:
        super().__init__(variables)
        assert variables.compiled is not None
        self.start = variables.compiled.timeline or Design()
        # The time-varying covariates in the order of the product, complete ones first. `fcs` has no product.
        covariates = variables.having("covariate") if variables.request.method == "smc" else []
        self.varying = sorted((v for v in covariates if v.level == 0), key=lambda v: v.incomplete)

    def context(self, variable: Variable) -> Design:
        return Design() if variable.level else self.start

    def leaves_out(self, variable: Variable) -> Collection[Variable]:
        if donors.is_free_of_the_model(self.variables, variable):
            return ()
        if variable in self.varying:
            return self.varying[self.varying.index(variable) :]
        return self.varying if variable.role == "covariate" else ()

    def is_a_factor(self, variable: Variable) -> bool:
        if variable not in self.varying or donors.is_free_of_the_model(self.variables, variable):
            return False
        variables, earlier = self.variables, self.varying[: self.varying.index(variable)]
        baseline = [other for other in variables.having("covariate", "auxiliary") if other.level]
        if not any(other.incomplete for other in (*baseline, *earlier)):
            return False
        (start,) = variables.table.evaluate(self.start.features)
        return variable.incomplete or variables.chooser.ask(
            tells_of_the_subject, [variable.name], variable.column, start
        )

    @classmethod
    def sentences(cls, request: Request, model: ImputationModel) -> Iterator[str]:
        if request.model and request.model._subjects is not None and (once := model.imputed_by_unit):
            names = wording.named(once)
            yield f"We imputed {names} once for each subject, from all of that subject's intervals."
