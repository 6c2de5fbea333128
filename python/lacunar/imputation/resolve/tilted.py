"""Compatible imputation for matched sets, which allows for interactions and curves.

Among the members of a set, the covariates of a case have the controls' density times exp(b'h(x)), where h
holds the formula's terms. So that is a case's kernel, a control's is the controls' density alone, and b is
drawn from the conditional likelihood. The controls' density is a regression on the matching variables, or
with a set effect.
"""

from dataclasses import replace

from lacunar.data.subjects import Subjects
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.imputation.resolve import conditionals
from lacunar.imputation.resolve.smc import Compatible
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.models.conditional_logit import CompiledConditionalLogit
from lacunar.models.families import Matched
from lacunar.models.submodel import Submodel
from lacunar.models.working import Predictors, subject_means


class Tilted(Compatible):
    def __init__(self, variables: Variables, compiled: CompiledConditionalLogit) -> None:
        super().__init__(variables)
        self.case, self.sets, self.by_set = compiled.case, compiled.clusters, compiled.model.matching is None
        (outcome,) = self.outcomes
        # An exponential outgrows any tail that the data do not show, so it stops where they do.
        numbers = [
            one.number
            for one in variables.having("covariate")
            if len(one.column.distinct) > 2 and not one.column.levels
        ]
        features = tuple(conditionals.held(self.table, one, numbers, 0.0) for one in outcome.design.features)
        design = replace(outcome.design, features=features)
        self.outcomes = [replace(outcome, family=Matched(self.sets.number), design=design, counted=self.case)]

    def alike(self, variable: Variable) -> Subjects | None:
        return self.sets if self.by_set else None

    def predictors(self, variable: Variable) -> Predictors:
        found = super().predictors(variable)
        if variable.role != "covariate" or not self.by_set:
            return found
        if variable.predictors is None:
            # The set effect may be related to the other covariates' levels in the set.
            terms = found.design.without(INTERCEPT).items()
            varying = Design.of(
                item for item in terms if not all(map(self.sets.stays_constant, expr.columns(item[1])))
            )
            found = found.plus(subject_means(self.sets, varying))
        return found.plus(Predictors(self._of_observed_cases(variable)))

    def _of_observed_cases(self, variable: Variable) -> Design:
        """Terms for how far a case lies from the controls. They are zero on the gaps, which the tilt moves.

        One control cannot tell a set's effect from its own noise, so the observed cases must count too.
        """
        is_seen, label = expr.product(self.case, variable.known), f"observed {self.compiled.left.label}"
        features = (
            one for one in self.compiled.outcomes[0].design.features if variable.number in expr.columns(one)
        )
        partners = [one for one in self.variables.having("covariate") if one is not variable]
        read = expr.columns(*features)
        modifiers = self.compiled.centred(
            Design.join(*(one.effects for one in partners if one.number in read))
        )
        products = (
            (f"{label}:{name}", expr.product(is_seen, feature)) for name, feature in modifiers.items()
        )
        return Design.of([(label, is_seen), *products])

    def adjusted(self, variable: Variable, conditional: Submodel) -> Submodel:
        if variable.role != "covariate":
            return conditional
        is_control = expr.negated(self.case)
        return conditional.on(
            ("less", 0.0, expr.total(is_control, variable.known)) if self.by_set else is_control
        )
