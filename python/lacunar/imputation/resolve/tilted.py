"""Compatible imputation for matched sets, which allows for interactions and curves.

Among the members of a set, the covariates of a case have the controls' density times exp(b'h(x)), where h
holds the formula's terms. So that is a case's kernel, a control's is the controls' density alone, and b is
drawn from the conditional likelihood. The controls' density is a regression on the matching variables, or
with a set effect.

That leans on the upper tail of the controls' density, which they hardly show. So where the terms hold a
column in one form only, as in x + x:z, the tilt is taken as the shift that it is for a normal or binary
column. The case status and its products with z are then predictors, and the observed cases set the shift.
"""

from dataclasses import replace

from lacunar.data.subjects import Subjects
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.imputation.resolve import conditionals
from lacunar.imputation.resolve.smc import Compatible
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.models.regression.conditional_logit import CompiledConditionalLogit
from lacunar.submodels.computed_predictors import Predictors, subject_means
from lacunar.submodels.families import Matched
from lacunar.submodels.submodel import Submodel

# For each coefficient of a shift.
_FEWEST_CASES = 5


class Tilted(Compatible):
    def __init__(self, variables: Variables, compiled: CompiledConditionalLogit) -> None:
        super().__init__(variables)
        self.case, self.sets, self.by_set = compiled.case, compiled.clusters, compiled.model.matching is None
        (outcome,) = self.outcomes
        # An exponential outgrows any tail that the data do not show, so it stops where they do.
        numbers = [one.number for one in variables.having("covariate") if _is_a_number(one)]
        features = tuple(conditionals.held(self.table, one, numbers, 0.0) for one in outcome.design.features)
        design = replace(outcome.design, features=features)
        self.outcomes = [replace(outcome, family=Matched(self.sets.number), design=design, counted=self.case)]

    def alike(self, variable: Variable) -> Subjects | None:
        return self.sets if self.by_set else None

    def predictors(self, variable: Variable) -> Predictors:
        found = super().predictors(variable)
        if shift := self._shift(variable):
            found = found.plus(Predictors(shift))
        if variable.role != "covariate" or not self.by_set:
            return found
        if variable.predictors is None:
            # The set effect may be related to the other covariates' levels in the set.
            terms = found.design.without(INTERCEPT).items()
            varying = Design.of(
                item for item in terms if not all(map(self.sets.stays_constant, expr.columns(item[1])))
            )
            # Under an interaction, the set effect also decides what kind of member becomes the case.
            label = self.compiled.left.label
            of_case = Design.of(
                (f"{label}:{name}", expr.product(self.case, one)) for name, one in varying.items()
            )
            found = found.plus(subject_means(self.sets, varying + of_case))
        return found if shift else found.plus(Predictors(self._of_observed_cases(variable)))

    def _shift(self, variable: Variable) -> Design:
        """The terms that shift the cases; none if they are to be tilted."""
        if variable.role != "covariate" or not (_is_a_number(variable) or variable.column.is_two_valued):
            return Design()
        forms, modifiers, label = set(), {}, self.compiled.left.label
        for name, feature in self.compiled.outcomes[0].design.items():
            own = tuple(one for one in expr.factors(feature) if variable.number in expr.columns(one))
            if own:
                forms.add(expr.product(*own))
                if others := [one for one in expr.factors(feature) if one not in own]:
                    modifiers[f"{label}:({name})"] = expr.product(*others)
        if len(forms) != 1 or expr.columns(*forms) != [variable.number]:
            return Design()
        seen = self.table.evaluate([expr.product(self.case, variable.known)])[0].sum()
        is_monotone = variable.column.is_two_valued or expr.inverse(forms.pop(), variable.number) is not None
        if not is_monotone or seen < _FEWEST_CASES * (1 + len(modifiers)):
            return Design()
        centred = self.compiled.centred(Design.of(modifiers.items()))
        products = ((name, expr.product(self.case, one)) for name, one in centred.items())
        return Design.of([(label, self.case), *products])

    def is_compatible(self, variable: Variable) -> bool:
        """A regression that is the whole kernel settles far sooner if it leaves out the imputed rows."""
        return bool(self.variables.having("auxiliary")) or not self._shift(variable)

    def _factors(self, variable: Variable, carried: list[Submodel]) -> list[Submodel]:
        found = super()._factors(variable, carried)
        return [one for one in found if one not in self.outcomes] if self._shift(variable) else found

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
        if variable.role != "covariate" or self._shift(variable):
            return conditional
        is_control = expr.negated(self.case)
        return conditional.on(
            ("less", 0.0, expr.total(is_control, variable.known)) if self.by_set else is_control
        )


def _is_a_number(variable: Variable) -> bool:
    return len(variable.column.distinct) > 2 and not variable.column.levels
