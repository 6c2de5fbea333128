"""A case-cohort sample without the rest of its cohort (Keogh, Seaman, Bartlett and Wood 2018).

Rows were drawn by their outcome alone, so given the outcome a covariate is distributed as in the cohort, and
donors need no correction. A kernel needs the cohort's own regressions. The hazard's comes from risk sets that
are weighted up to the cohort, and the covariate's from the subcohort.
"""

from collections.abc import Iterator
from dataclasses import replace

from lacunar.formula import expr
from lacunar.imputation import literature
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import Request
from lacunar.imputation.resolve.choose import donors
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.models.survival.case_cohort import CompiledCaseCohort
from lacunar.submodels.families import Cox
from lacunar.submodels.submodel import Submodel


class CaseCohort(StudyDesign, name="case_cohort"):
    words = "a case-cohort sample"

    @classmethod
    def applies(cls, variables: Variables) -> bool:
        return isinstance(variables.compiled, CompiledCaseCohort)

    def conditional(self, variable: Variable, regression: Submodel) -> Submodel:
        variables, compiled = self.variables, self.variables.compiled
        assert isinstance(compiled, CompiledCaseCohort)
        has_a_kernel = donors.has_the_models_likelihood(variables, variable)
        if not (has_a_kernel and variable.role == "covariate"):
            return regression
        counted = regression.counted or regression.rows or expr.ONE
        return replace(regression.on(compiled.subcohort), counted=counted)

    @classmethod
    def sentences(cls, request: Request, model: ImputationModel) -> Iterator[str]:
        if any(isinstance(outcome.family, Cox) and outcome.family.stands_for for outcome in model.outcomes):
            yield f"The imputation weighted the subcohort's hazard up to the cohort's ({literature.KEOGH})."
