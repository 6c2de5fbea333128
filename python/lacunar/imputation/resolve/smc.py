"""Imputation that is compatible with the analysis model (Bartlett et al. 2015; Beesley et al.).

A covariate's kernel is its regression on the other covariates, times the model's likelihood. Each auxiliary
is regressed on all that comes before it, outcome included, and that regression is one more factor.
An event indicator is the exception: it has a regression of its own, as under chained equations.
"""

from dataclasses import replace
from itertools import count

from lacunar.errors import ModelError, listed
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation.model import ImputationModel, Part
from lacunar.imputation.resolve import families, grouped, outcomes, shifts
from lacunar.imputation.resolve.conditionals import ColumnModel
from lacunar.imputation.resolve.families import Distribution
from lacunar.imputation.resolve.sequential import Sequential
from lacunar.imputation.resolve.variables import Variable
from lacunar.models.base.compiled import Compiled
from lacunar.submodels.computed_predictors import Predictors, RandomIntercepts, Working
from lacunar.submodels.submodel import Submodel

_ORDER = ("event", "covariate", "auxiliary", "outcome")


class Compatible(Sequential):
    compiled: Compiled

    def resolve(self) -> ImputationModel:
        self.outcomes = [outcomes.given_its_parts(self.variables, one) for one in self.outcomes]
        model = super().resolve()
        roles = {target.role for target in model.targets}
        if "event" in roles and len(roles) > 1:
            self.table.note(
                "Events come from their own regression, so with other columns missing too the imputation is "
                "only approximately compatible with the model.",
                "approximate",
            )
        return model

    def may_curve(self) -> list[Variable]:
        """An auxiliary's regression is a factor already."""
        return self.variables.having("covariate")

    def order(self, incomplete: list[Variable], has_skips: bool) -> list[Variable]:
        """The outcome comes last, as it may have been integrated out until then."""
        if has_skips:
            # A parent's kernel needs the value that each of its children would have.
            children_first = incomplete[::-1]
            return sorted(children_first, key=lambda variable: variable.role in ("outcome", "event"))
        return sorted(incomplete, key=lambda variable: _ORDER.index(variable.role))

    def is_compatible(self, variable: Variable) -> bool:
        return variable.role != "event"

    def is_carried(self, variable: Variable) -> bool:
        return variable.role == "auxiliary"

    def family_for_numbers(self, variable: Variable) -> str:
        """`delta` is in the units of a normal model, so a column that has one keeps that model."""
        if self.variables.defaults.flexible and variable.delta is None:
            return "flexible"
        return families.normal_or_lognormal(variable, self.compiled)

    def column_model(self, variable: Variable, distribution: Distribution | None = None) -> ColumnModel:
        if variable.conditional.family == "pmm":
            raise ModelError(
                f'pmm for {variable.name!r} is not compatible with a model. Use method="fcs", or another '
                "family."
            )
        return super().column_model(variable, distribution)

    def outcome_model(self, compiled: Compiled, variable: Variable) -> ColumnModel:
        unread = self.variables.request.draws == "posterior" and not self.variables.having("auxiliary")
        distribution, self.outcomes = outcomes.from_the_model(
            self.variables, compiled, self.outcomes, variable, unread
        )
        self.cluster_the_outcome()
        parts = map(Part, self.outcomes, (regression.rows for regression in compiled.outcomes))
        return ColumnModel(variable, distribution, tuple(parts), self.outcome_working)

    def cluster_the_outcome(self) -> None:
        """With `groups`, the chains' outcome model is the analysis model with a random intercept."""
        self.outcome_with_means(complete_only=True)
        if (groups := self.variables.groups) and self.outcomes:
            each = tuple(grouped.random_intercepts(self.table, one, groups) for one in self.outcomes)
            self.outcomes, self.outcome_working = [intercepts.regression for intercepts in each], each

    def with_means(
        self, means: grouped.ClusterMeans, variable: Variable, predictors: Predictors
    ) -> Predictors:
        """A factor cannot read the mean of an incomplete column, as its rows' kernels would then be tangled.

        So an auxiliary reads that column's random intercept instead. And since the outcome does not read an
        incomplete covariate's mean, that covariate reads the outcome's intercept, which says the same.
        """
        if variable.role != "auxiliary":
            found = super().with_means(means, variable, predictors)
            is_read = any(variable.number in regression.design.columns for regression in self.outcomes)
            stand_ins = self._outcome_intercept if is_read and not variable.per_subject else Design()
        else:
            found, read = means.added(variable.per_subject, predictors, True), predictors.design.columns
            earlier = (model for other, model in self.models.items() if other.number in read)
            stand_ins = Design.join(*(_intercept(one.variable.name, one.working) for one in earlier))
        if not (stand_ins and means.has_room(1 + len(stand_ins))):
            return found
        if variable.role != "auxiliary":
            self.on_the_outcome.append(variable)
        return found.plus(Predictors(stand_ins))

    @property
    def _outcome_intercept(self) -> Design:
        if self.latent is None:
            return _intercept(self.compiled.left.label, self.outcome_working)
        intercepts = (
            [] if self.missingness else [one for one in self.latent.design.items() if one[0] == "latent"]
        )
        return Design.of(intercepts)

    def predictors(self, variable: Variable) -> Predictors:
        if variable.predictors is not None:
            return Predictors(self._stated(variable, variable.predictors))
        auxiliaries = self.variables.having("auxiliary")
        later = self._later_auxiliaries(variable)
        candidates = [*self.variables.having("covariate"), *(one for one in auxiliaries if one not in later)]
        direct, by_visit = self.main_effects(variable, candidates + self.other_events(variable))
        # The regressions of the visits read a subject's auxiliary, so it must not read their means too.
        found = self.in_context(variable, direct, Design() if variable.role == "auxiliary" else by_visit)
        if follow_up := self.follow_up(variable):
            return found.plus(follow_up)
        if self.variables.passive_inputs:
            return found.plus(self.models_terms(variable))
        if variable.role == "auxiliary":
            return self.with_rivals(
                found.plus(self.compiled.outcome_predictors(variable.per_subject)), variable
            )
        return found

    def _later_auxiliaries(self, variable: Variable) -> list[Variable]:
        """Those whose regressions read the column. One for a whole subject cannot read a visit's value."""
        auxiliaries = self.variables.having("auxiliary") if variable.role != "event" else []
        if variable.role == "auxiliary":
            auxiliaries = auxiliaries[auxiliaries.index(variable) :]
        return [one for one in auxiliaries if variable.per_subject or not one.per_subject]

    def _stated(self, variable: Variable, design: Design) -> Design:
        """Whatever has a factor in a column's kernel would count twice in its conditional."""
        barred = {one.number for one in self._later_auxiliaries(variable)}
        if variable.role == "covariate":
            barred |= {one.number for one in self.variables.having("outcome", "event")}
            barred |= set((self.compiled.follow_up or Design()).columns)
            barred |= set(self.latent.columns.values() if self.latent else ())
        dropped = [name for name, feature in design.items() if barred & set(expr.columns(feature))]
        if dropped:
            self.table.note(
                f"{listed(dropped)} informs {variable.name!r} through its own model, so it is left out of "
                "that column's predictors.",
                "predictors",
                variable.name,
            )
        return design.without(*dropped)

    def adjusted(self, variable: Variable, conditional: Submodel) -> Submodel:
        """An auxiliary must not see the `delta` of the outcome, or it would pull the outcome back."""
        outcome = self.outcome
        if variable.role != "auxiliary" or outcome is None or not (shift := shifts.offset(outcome)):
            return conditional
        distribution = self.models[outcome].distribution
        if not distribution.continuous:
            text = f"delta shifts the model for {outcome.name!r}, but not the auxiliaries' models."
            self.table.note(text, "values", outcome.name)
            return conditional
        features = tuple(
            ("subtract", feature, shift) if feature == distribution.response else feature
            for feature in conditional.design.features
        )
        return replace(conditional, design=replace(conditional.design, features=features))


def _intercept(name: str, working: tuple[Working, ...]) -> Design:
    """A column's random intercept as a predictor, if it has one."""
    found = (one for one in working if isinstance(one, RandomIntercepts))
    names = (f"intercept({name}{f', {place}' if place > 1 else ''})" for place in count(1))
    return Design.of(zip(names, (expr.column(one.into) for one in found), strict=False))
