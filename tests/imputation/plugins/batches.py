"""A whole study design, as someone else might add it: rows that were measured in batches."""

from dataclasses import dataclass, replace

import lacunar as lc
from lacunar.data.subjects import Subjects
from lacunar.formula.design import Design
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.submodels.computed_predictors import stratum_levels

MOST_BATCHES = 10


@question("fixed batches", False)
def are_few(batches):
    return len(batches) <= MOST_BATCHES


class Batches(StudyDesign, name="batches"):
    words, excludes = "batches", ("groups",)

    def __init__(self, variables):
        super().__init__(variables)
        batches = Subjects(variables.table, [variables.request.model.batch], "the batch")
        is_fixed = variables.chooser.ask(are_few, (), batches)
        self.terms = stratum_levels(batches, "batch") if is_fixed else Design()

    def context(self, variable):
        return self.terms

    def outcomes(self, regressions):
        return [replace(outcome, design=outcome.design + self.terms) for outcome in regressions]

    @classmethod
    def sentences(cls, request, model):
        yield f"Every regression allowed for the batches in {request.model.batch}."


@dataclass(frozen=True)
class BatchedGLM(lc.GLM, name="batched"):
    batch: str = "batch"

    _designs = ("batches", *lc.GLM._designs)
