"""Chained equations: each column is regressed on all the others, and on stand-ins for the outcome.

The regression is fitted to the column's observed values, and is its whole kernel, skip patterns aside.
"""

from dataclasses import replace

from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation.model import Part
from lacunar.imputation.resolve import conditionals, families, outcomes
from lacunar.imputation.resolve.conditionals import ColumnModel
from lacunar.imputation.resolve.sequential import Sequential
from lacunar.imputation.resolve.variables import Variable
from lacunar.models.base.compiled import Compiled
from lacunar.submodels.computed_predictors import Predictors
from lacunar.submodels.submodel import Submodel

_ORDER = {"event": 0, "outcome": 1, "covariate": 2, "auxiliary": 2}
# How far beyond the observed values a steep curve is followed, in widths of their range.
_REACH = 0.5


class Chained(Sequential):
    def order(self, incomplete: list[Variable], has_skips: bool) -> list[Variable]:
        """The outcome comes before what it predicts, as it may have been integrated out until then."""
        return incomplete if has_skips else sorted(incomplete, key=lambda variable: _ORDER[variable.role])

    def may_curve(self) -> list[Variable]:
        return self.variables.having("covariate", "auxiliary")

    def may_join_a_block(self, variable: Variable) -> bool:
        """Not with a stated model or a factor, which its shorter conditionals would have to respect."""
        if variable.number in self.variables.passive_inputs:
            return False
        is_stated = variable.predictors is not None or variable.where or variable.limits or variable.delta
        is_read = variable in self.curves or self.variables.descendants(variable) or variable.agreements
        is_plain = variable.role in ("covariate", "auxiliary") and variable.split is None
        has_one_model = len(self.models[variable].parts) == 1 and len(variable.column.distinct) > 1
        return is_plain and has_one_model and not (is_stated or is_read or variable.per_subject)

    def is_compatible(self, variable: Variable) -> bool:
        return False

    def is_carried(self, variable: Variable) -> bool:
        return False

    def cluster_the_outcome(self) -> None:
        """Without a latent variable, the chains do not use the model's own regression."""
        if self.latent:
            self.outcome_with_means(complete_only=False)

    def family_for_numbers(self, variable: Variable) -> str:
        # A donor's value cannot be held to limits, or weighed by a factor.
        is_held = bool(variable.limits or variable.agreements or variable in self.curves)
        if is_held and variable.delta is None:
            return "flexible"
        can_match = variable.conditional.bounds is None and not is_held
        if can_match and (self.compiled is None or self.compiled.allows_pmm):
            return "pmm"
        return families.normal_or_lognormal(variable, self.compiled)

    def outcome_model(self, compiled: Compiled, variable: Variable) -> ColumnModel:
        if compiled.latent:
            return self._given_the_latent_variable(compiled, variable)
        (regression,), stated, distribution = compiled.outcomes, variable.conditional.family, None
        if stated is None:
            distribution = outcomes.distribution(self.variables, regression, variable)
            if distribution.continuous and variable.conditional.bounds is None and variable.limits is None:
                observed = conditionals.fitted_values(self.variables, variable)
                distribution = families.matching(self.variables, variable, distribution.response, observed)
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
            regressions = [replace(one, design=one.design + extra).on(variable.known) for one in regressions]
        classes = (regression.rows for regression in compiled.outcomes)
        return ColumnModel(
            variable, distribution, tuple(map(Part, regressions, classes)), self.outcome_working
        )

    def predictors(self, variable: Variable) -> Predictors:
        if variable.predictors is not None:
            return Predictors(variable.predictors)
        candidates = [*self.variables.having("covariate"), *self.variables.having("auxiliary")]
        direct, by_visit = self.main_effects(variable, candidates + self.other_events(variable))
        # The model's own terms join an outcome's predictors, and must be seen to be the same ones.
        has_models_terms = variable.role == "outcome" or self.variables.passive_inputs
        if self.variables.defaults.held_curves and not has_models_terms:
            direct, by_visit = (
                replace(one, features=tuple(map(self._held, one.features))) for one in (direct, by_visit)
            )
        found = self.in_context(variable, direct, by_visit)
        if self.compiled is None:
            return found
        if follow_up := self.follow_up(variable):
            return found.plus(follow_up)
        if self.variables.passive_inputs:
            return found.plus(self.models_terms(variable))
        if variable.role == "outcome":
            return Predictors(self.outcomes[0].design + found.design)
        if variable.number in self.variables.outcome_parts:
            # The outcome itself reads this column, so the outcome's own column stands in for it.
            return found.plus(Predictors(self.variables.having("outcome")[0].effects))
        design, working = self.compiled.stand_ins(self.outcomes, direct, variable.per_subject)
        if self.latent and self.outcome_working and not variable.per_subject:
            # It is what is left beyond the cluster means, so it would hold them where they are.
            design = design.without(*self.latent.design.names)
        both = self.with_rivals(found.plus(Predictors(design, working)), variable)
        return both._replace(design=self.survey.varying(both.design))

    def _held(self, feature: expr.Expr) -> expr.Expr:
        """With no joint model behind the regressions, one far imputation could feed a farther one."""
        if expr.bare_column(feature) is not None:
            return feature
        return conditionals.held(self.table, feature, expr.steep_in(feature), _REACH)
