"""Matched case-control sets, under any method (Seaman and Keogh 2015).

The imputation conditions on the matching variables if the model names them, and otherwise on the set.
`matched_smc` and `matched_fcs` have what those two methods add.
"""

from collections.abc import Iterator

from lacunar.data.subjects import Subjects
from lacunar.errors import listed, series
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation import literature
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import Request
from lacunar.imputation.resolve.choose import donors
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.models.base.compiled import Compiled
from lacunar.models.regression.conditional_logit import CompiledSets, ConditionalLogit
from lacunar.remedies import arg
from lacunar.submodels.computed_predictors import Predictors, subject_means
from lacunar.submodels.families import Binomial, Matched


def compiled_sets(variables: Variables) -> CompiledSets:
    assert isinstance(variables.compiled, CompiledSets)
    return variables.compiled


def _beyond_main_effects(compiled: Compiled) -> list[str]:
    """The terms in incomplete columns that the paper's methods are not derived for."""
    incomplete = {number for number in compiled.covariates if len(compiled.table[number].gaps)}
    return [
        name
        for name, feature in compiled.outcomes[0].design.items()
        if incomplete & set(expr.columns(feature)) and not expr.is_main_effect(feature)
    ]


class MatchedSets(StudyDesign, name="matched_sets"):
    words = "matched sets"

    @classmethod
    def applies(cls, variables: Variables) -> bool:
        return isinstance(variables.compiled, CompiledSets)

    @classmethod
    def default_method(cls, compiled: Compiled, request: Request) -> str:
        """Chained equations would bias products and curves. Only a density allows the other way."""
        if not isinstance(compiled, CompiledSets):
            return request.method
        stated = filter(None, (conditional._method for conditional in request.conditionals.values()))
        is_possible = all(method.has_density for method in stated)
        return "smc" if is_possible and _beyond_main_effects(compiled) else request.method

    def __init__(self, variables: Variables) -> None:
        super().__init__(variables)
        self.compiled, method = compiled_sets(variables), variables.request.method
        if method != "smc" and (terms := _beyond_main_effects(self.compiled)):
            variables.table.note(
                "For matched sets, " + arg.method(method) + " is not compatible with interactions or "
                f"transformations of incomplete columns, so {listed(terms)} may be biased. "
                "Use " + arg.method["smc"] + ".",
                "incompatible",
            )

    def random_intercept_groups(self, variable: Variable | None = None) -> Subjects | None:
        """Chained equations by set have sums over the other members in their place."""
        if not self.compiled.has_matching:
            return self.compiled.clusters if self.variables.request.method != "fcs" else None
        return self.compiled.clusters if variable and self._needs_its_set(variable) else None

    def _needs_its_set(self, variable: Variable) -> bool:
        """Donors do not believe that the matching variables are all that a set shares."""
        if not self.compiled.has_matching or not donors.are_taken(self.variables, variable):
            return False
        return not self.compiled.clusters.is_constant(variable.column.values)

    def predictors(self, variable: Variable, found: Predictors) -> Predictors:
        if variable.predictors is not None or not self._needs_its_set(variable):
            return found
        sets = self.compiled.clusters
        terms = (
            item for item in found.design.items() if not all(map(sets.stays_constant, expr.columns(item[1])))
        )
        return found.plus(subject_means(sets, Design.of(terms)))

    @classmethod
    def sentences(cls, request: Request, model: ImputationModel) -> Iterator[str]:
        if isinstance(request.model, ConditionalLogit):
            matching = request.model.matching
            using = f"the matching variables {series(matching)}" if matching else "the matched sets"
        elif any(isinstance(outcome.family, Binomial | Matched) for outcome in model.outcomes):
            using = "the time at which each set was drawn"
        else:
            return
        yield f"It allowed for the matching by using {using} ({literature.SEAMAN})."
        if request.method == "smc":
            yield "The cases' distribution differed from the controls' by each term of the analysis model."
