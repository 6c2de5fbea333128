"""Chained equations: each column is regressed on all the others, and on stand-ins for the outcome.

The regression is fitted to the column's observed values, and is its whole kernel, skip patterns aside.
"""

from collections.abc import Collection
from dataclasses import replace

from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation.model import Part
from lacunar.imputation.resolve.build import conditionals, outcomes
from lacunar.imputation.resolve.build.sequential import Sequential
from lacunar.imputation.resolve.choose import predictors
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
        if variable.number in self.variables.passive_inputs:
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
        if variable.role != "outcome":
            return conditional
        (regression,), stated = self.outcomes, variable.conditional.family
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
        variables, variable, candidates = self.variables, regressand.variable, self.candidates
        if variable.predictors is not None:
            return Predictors(variable.predictors)
        offered = variables.having("covariate") + variables.having("auxiliary")
        direct, below = candidates.main_effects(regressand, offered, without)
        # The model's own terms join an outcome's predictors, and must be seen to be the same ones.
        if variable.role != "outcome" and not variables.passive_inputs:
            direct, below = self._held(variable, direct), self._held(variable, below)
        found = candidates.in_context(variable, direct, below)
        if self.compiled is None:
            return found
        if substitute := candidates.in_place_of_the_outcome(variable):
            return found.plus(substitute)
        if variable.role == "outcome":
            return Predictors(self.outcomes[0].design + found.design)
        if variable.number in variables.outcome_parts:
            # The outcome itself reads this column, so the outcome's own column stands in for it.
            return found.plus(Predictors(variables.having("outcome")[0].effects))
        design, working = self.compiled.stand_ins(self.outcomes, direct, variable.level)
        if self.latent and self.outcome_working and not variable.level:
            # It is what is left beyond the cluster means, so it would hold them where they are.
            design = design.without(*self.latent.design.names)
        return candidates.with_the_outcome(variable, found.plus(Predictors(design, working)))

    def _held(self, variable: Variable, design: Design) -> Design:
        """With each power or spline of an imputed column flat far beyond that column's observed values."""
        if (reach := self.variables.chooser.ask(predictors.reach, [variable.name])) is None:
            return design
        features = (
            conditionals.held(self.table, feature, expr.steep_in(feature), reach)
            if expr.bare_column(feature) is None
            else feature
            for feature in design.features
        )
        return replace(design, features=tuple(features))
