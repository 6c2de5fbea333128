"""Chained equations: each column is regressed on all the others, and on stand-ins for the outcome.

The regression is fitted to the column's observed values, and is its whole kernel, skip patterns aside.
"""

from collections.abc import Collection
from dataclasses import replace

from lacunar.formula.design import Design
from lacunar.imputation.model import Part
from lacunar.imputation.resolve.build import outcomes
from lacunar.imputation.resolve.build.sequential import Sequential
from lacunar.imputation.resolve.methods.matching import Matching
from lacunar.imputation.resolve.variables import ColumnModel, Regressand, Variable
from lacunar.models.base.compiled import Compiled
from lacunar.submodels.computed_predictors import Predictors
from lacunar.submodels.submodel import Submodel

_ORDER = {"event": 0, "outcome": 1, "covariate": 2, "auxiliary": 2}


class Chained(Sequential):
    may_curve = ("covariate", "auxiliary")

    def order(self, incomplete: list[Variable], has_skips: bool) -> list[Variable]:
        """The outcome comes before what it predicts, as it may have been integrated out until then."""
        return incomplete if has_skips else sorted(incomplete, key=lambda variable: _ORDER[variable.role])

    def may_join_a_block(self, variable: Variable) -> bool:
        """Not with a stated model or a factor, which its shorter conditionals would have to respect."""
        if variable.number in self.variables.passive_inputs or self.guides(variable):
            return False
        is_stated = variable.predictors is not None or variable.where or variable.limits or variable.delta
        is_read = variable in self.curves or self.variables.descendants(variable) or variable.agreements
        is_plain = variable.role in ("covariate", "auxiliary") and variable.split is None
        has_one_model = len(self.models[variable].parts) == 1 and len(variable.column.distinct) > 1
        return is_plain and has_one_model and not (is_stated or is_read or variable.level)

    def cluster_the_outcome(self) -> None:
        """Without a latent variable, the chains do not use the model's own regression."""
        if self.latent:
            self.outcome_with_means(complete_only=False)
            self.give_the_outcome_intercepts(
                self.variables.levels[1:] if self.variables.groups is None else ()
            )

    def outcome_model(self, compiled: Compiled, variable: Variable) -> ColumnModel:
        if compiled.latent:
            return self._given_the_latent_variable(compiled, variable)
        (regression,), stated, distribution = compiled.outcomes, variable.conditional.family, None
        if stated is None:
            distribution = outcomes.distribution(self.variables, regression, variable)
            if distribution.continuous and variable.conditional.bounds is None and variable.limits is None:
                observed = self.variables.fitted_values(variable)
                distribution = Matching().distribution(
                    self.variables, variable, observed, distribution.response
                )
        return self.column_model(variable, distribution)

    def adjusted(self, variable: Variable, conditional: Submodel) -> Submodel:
        """The outcome keeps the model's offset and trials wherever it keeps its scale."""
        if variable.role != "outcome" or self.takes_donors(variable):
            return conditional
        regression, stated = self.outcomes[0], variable.conditional.family
        same_scale = stated is None or (
            stated == regression.family.tag and regression.response == variable.value
        )
        if not same_scale or (stated and regression.trials):
            return conditional
        return replace(conditional.shifted(regression.offset), trials=regression.trials)

    def _given_the_latent_variable(self, compiled: Compiled, variable: Variable) -> ColumnModel:
        integrated_out = self.variables.request.draws == "posterior"
        distribution, self.outcomes = outcomes.from_the_model(
            self.variables, compiled, self.outcomes, variable, integrated_out
        )
        self.cluster_the_outcome()
        regressions = self.outcomes
        if auxiliaries := self.variables.having("auxiliary"):
            extra = Design.join(*(auxiliary.effects for auxiliary in auxiliaries))
            regressions = [
                replace(part, design=part.design + extra).on(variable.known) for part in regressions
            ]
        classes = (regression.rows for regression in compiled.outcomes)
        return ColumnModel(
            variable, distribution, tuple(map(Part, regressions, classes)), self.outcome_working
        )

    def predictors(self, regressand: Regressand, without: Collection[Variable]) -> Predictors:
        return self.candidates.all_the_others(regressand, without, self.outcomes, bool(self.outcome_working))
