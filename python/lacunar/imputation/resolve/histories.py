"""Compatible imputation when each subject has a row for every interval of follow-up.

A subject's later rows exist only because the subject survived, so no summary of them can predict a baseline
column without counting the outcome twice. The joint model is therefore taken in the order of time:

    baseline columns  *  each time-varying column, given those and the ones before it  *  the hazard

A time-varying column's regression has a random intercept for the subject, and is a factor of all that it
reads.
"""

from functools import cached_property

import numpy as np

from lacunar.data.subjects import is_nested
from lacunar.imputation.resolve.smc import Compatible
from lacunar.imputation.resolve.variables import Variable
from lacunar.submodels.computed_predictors import Predictors

# A category with more levels than this would cost more to model than it could tell.
_MOST_LEVELS = 20


class Histories(Compatible):
    @cached_property
    def varying(self) -> list[Variable]:
        """The time-varying covariates in the order of the product, complete ones first."""
        found = (variable for variable in self.variables.having("covariate") if not variable.per_subject)
        return sorted(found, key=lambda variable: variable.incomplete)

    def is_carried(self, variable: Variable) -> bool:
        if variable not in self.varying:
            return super().is_carried(variable)
        baseline = [other for other in self.variables.having("covariate", "auxiliary") if other.per_subject]
        earlier = self.varying[: self.varying.index(variable)]
        is_needed = any(other.incomplete for other in (*baseline, *earlier))
        return is_needed and (variable.incomplete or self._tells_of_the_subject(variable))

    def _tells_of_the_subject(self, variable: Variable) -> bool:
        """One that the time alone decides, such as a period, does not."""
        assert self.compiled.timeline is not None
        (start,) = self.table.evaluate(self.compiled.timeline.features)
        times, codes = np.unique(start, return_inverse=True)
        is_a_clock = len(times) < len(start) / 4 and is_nested(codes, variable.column.values)
        return not is_a_clock and len(variable.column.levels) <= _MOST_LEVELS

    def predictors(self, variable: Variable) -> Predictors:
        if variable.role == "covariate":
            self.left_out = tuple(self.varying[0 if variable.per_subject else self.varying.index(variable) :])
        found = super().predictors(variable)
        self.left_out = ()
        return found
