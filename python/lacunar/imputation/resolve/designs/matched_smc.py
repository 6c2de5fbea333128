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
from functools import cache

from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.formula.expr import Expr
from lacunar.imputation.resolve.build import conditionals
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.choose import donors
from lacunar.imputation.resolve.designs.matched_sets import MatchedSets, compiled_sets
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.submodels.computed_predictors import Predictors, subject_means
from lacunar.submodels.families import Matched
from lacunar.submodels.submodel import Submodel

# For each coefficient of a shift.
_FEWEST_CASES = 5


@question("too few cases to shift", False)
def has_few_cases(observed_cases: float, coefficients: int) -> bool:
    return bool(observed_cases < _FEWEST_CASES * coefficients)


class TiltedCases(StudyDesign, name="matched_smc"):
    words = "matched sets"

    @classmethod
    def applies(cls, variables: Variables) -> bool:
        return variables.request.method == "smc" and MatchedSets.applies(variables)

    def __init__(self, variables: Variables) -> None:
        super().__init__(variables)
        self.table, self.compiled = variables.table, (compiled := compiled_sets(variables))
        self.case, self.sets, self.by_set = compiled.case, compiled.clusters, not compiled.has_matching
        self._shift = cache(self._shift_terms)

    def outcomes(self, regressions: list[Submodel]) -> list[Submodel]:
        """An exponential outgrows any tail that the data do not show, so it stops where they do."""
        (outcome,), covariates = regressions, self.variables.having("covariate")
        numbers = [variable.number for variable in covariates if _is_a_number(variable)]
        features = tuple(
            conditionals.held(self.table, feature, numbers, 0.0) for feature in outcome.design.features
        )
        design = replace(outcome.design, features=features)
        return [replace(outcome, family=Matched(self.sets.number), design=design, counted=self.case)]

    def conditions_on_the_outcome(self, variable: Variable) -> bool:
        return bool(self._shift(variable))

    def predictors(self, variable: Variable, found: Predictors) -> Predictors:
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
                (f"{label}:{name}", expr.product(self.case, feature)) for name, feature in varying.items()
            )
            found = found.plus(subject_means(self.sets, varying + of_case))
        return found if shift else found.plus(Predictors(self._of_observed_cases(variable)))

    def _shift_terms(self, variable: Variable) -> Design:
        """The terms that shift the cases; none if they are to be tilted."""
        variables = self.variables
        # Neither a donor nor a skip pattern can be tilted.
        is_in_a_skip = variable.parents or variables.descendants(variable)
        must_shift = is_in_a_skip or donors.is_free_of_the_model(variables, variable)
        if variable.role != "covariate" or not (
            must_shift or _is_a_number(variable) or variable.column.is_two_valued
        ):
            return Design()
        forms, modifiers, label = set(), {}, self.compiled.left.label
        for name, feature in self.compiled.outcomes[0].design.items():
            own = tuple(part for part in expr.factors(feature) if variable.number in expr.columns(part))
            if own:
                forms.add(expr.product(*own))
                if others := [part for part in expr.factors(feature) if part not in own]:
                    modifiers[f"{label}:({name})"] = expr.product(*others)
        if not (must_shift or self._is_a_shift(variable, forms, len(modifiers))):
            return Design()
        centred = self.compiled.centred(Design.of(modifiers.items()))
        products = ((name, expr.product(self.case, feature)) for name, feature in centred.items())
        return Design.of([(label, self.case), *products])

    def _is_a_shift(self, variable: Variable, forms: set[Expr], modifiers: int) -> bool:
        if len(forms) != 1 or expr.columns(*forms) != [variable.number]:
            return False
        seen = self.table.evaluate([expr.product(self.case, variable.known)])[0].sum()
        is_monotone = variable.column.is_two_valued or expr.inverse(forms.pop(), variable.number) is not None
        return is_monotone and not self.variables.chooser.ask(
            has_few_cases, [variable.name], seen, 1 + modifiers
        )

    def _of_observed_cases(self, variable: Variable) -> Design:
        """Terms for how far a case lies from the controls. They are zero on the gaps, which the tilt moves.

        One control cannot tell a set's effect from its own noise, so the observed cases must count too.
        """
        is_seen, label = expr.product(self.case, variable.known), f"observed {self.compiled.left.label}"
        features = (
            term
            for term in self.compiled.outcomes[0].design.features
            if variable.number in expr.columns(term)
        )
        partners = [other for other in self.variables.having("covariate") if other is not variable]
        read = expr.columns(*features)
        modifiers = self.compiled.centred(
            Design.join(*(other.effects for other in partners if other.number in read))
        )
        products = (
            (f"{label}:{name}", expr.product(is_seen, feature)) for name, feature in modifiers.items()
        )
        return Design.of([(label, is_seen), *products])

    def conditional(self, variable: Variable, regression: Submodel) -> Submodel:
        """A tilted column's regression is that of the controls."""
        if variable.role != "covariate" or self._shift(variable):
            return regression
        is_control = expr.negated(self.case)
        return regression.on(
            ("less", 0.0, expr.total(is_control, variable.known)) if self.by_set else is_control
        )


def _is_a_number(variable: Variable) -> bool:
    return len(variable.column.distinct) > 2 and not variable.column.levels
