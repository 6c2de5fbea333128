"""Imputation that is compatible with the analysis model (Bartlett et al. 2015; Beesley et al.).

A covariate's kernel is its regression on the other covariates, times the model's likelihood. Each auxiliary
is regressed on all that comes before it, outcome included, and that regression is one more factor.
An event indicator has a regression of its own, as under chained equations. So has a column that takes guided
donors, any column that decides whether that one is asked for, and every predictor once the model has misfit,
unless the model has a curve in it.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count

from lacunar.data.notes import NoteKind
from lacunar.errors import ModelError, listed
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation.column_method import Distribution
from lacunar.imputation.model import Auxiliary, ImputationModel, Part
from lacunar.imputation.resolve.build import clusters, outcomes
from lacunar.imputation.resolve.build.sequential import Sequential
from lacunar.imputation.resolve.choose import curves, donors
from lacunar.imputation.resolve.options import shifts
from lacunar.imputation.resolve.variables import ColumnModel, Regressand, Variable
from lacunar.models.base.compiled import Compiled
from lacunar.remedies import arg, setting
from lacunar.submodels.computed_predictors import Predictors, RandomIntercepts, Working
from lacunar.submodels.families import Repeated
from lacunar.submodels.submodel import Submodel

_ORDER = ("event", "covariate", "auxiliary", "outcome")


class Compatible(Sequential):
    compiled: Compiled

    # An auxiliary's regression is a factor already.
    may_curve = ("covariate",)
    # What takes the place of each of the outcome's regressions, in the kernels that outlast their misfit.
    _wider: tuple[Auxiliary, ...] = ()

    def build(self) -> ImputationModel:
        self.outcomes = [outcomes.given_its_parts(self.variables, outcome) for outcome in self.outcomes]
        model = super().build()
        roles = {target.role for target in model.targets}
        if "event" in roles and len(roles) > 1:
            self.table.note(
                "Events come from their own regression, so with other columns missing too the imputation is "
                "only approximately compatible with the model.",
                "approximate",
            )
        self._note_kernels_that_stay(model)
        for target in model.targets:
            self._note_curves(self.variables.by_number[target.column])
        return replace(
            model,
            wider_outcomes=tuple(wider.regression for wider in self._wider),
            auxiliaries=(*model.auxiliaries, *(wider for wider in self._wider if wider.working)),
        )

    def _note_curves(self, variable: Variable) -> None:
        """Without donors, a curve or a product is only as good as the regression that stands in for them."""
        variables, is_kept = self.variables, self._outlasts_the_misfit(variable)
        is_adrift = variable.role == "covariate" and donors.is_free_of_the_model(variables, variable)
        if self.takes_donors(variable) or not (
            is_kept or (is_adrift and curves.is_curved(variables, variable))
        ):
            return
        text = f"The model has a curve or a product in {variable.name!r}, which cannot take donors, so "
        is_by_choice = variable.stated_method and not donors.obstacle(variables, variable)
        if is_kept and not is_by_choice:
            self.table.note(text + "its gaps rest on the form of that term.", "approximate", variable.name)
            return
        remedy = "Leave out its " + setting.family if is_by_choice else "Compare with " + arg.method["smc"]
        # A category cannot stray, so its term is only a little weakened.
        kind: NoteKind = "approximate" if self.models[variable].distribution.levels else "incompatible"
        self.table.note(text + "that term may be biased. " + remedy + ".", kind, variable.name)

    def _outlasts_the_misfit(self, variable: Variable) -> bool:
        return not self._is_chained(variable) and donors.keeps_a_doubted_kernel(self.variables, variable)

    def _note_kernels_that_stay(self, model: ImputationModel) -> None:
        """They believe the outcome's regression, though it was found wanting."""
        doubts = [
            misfit for misfit in self.variables.chooser.ask(donors.misfits, ()) if misfit.column is None
        ]
        for target in model.targets if doubts else ():
            variable = self.variables.by_number[target.column]
            if (variable.role == "outcome" or variable.start) and not self._is_chained(variable):
                text = f"{variable.name!r} is still drawn from the model, although {doubts[0].finding}."
                self.table.note(f"{text} That may bias the fit.", "approximate", variable.name)

    def order(self, incomplete: list[Variable], has_skips: bool) -> list[Variable]:
        """The outcome comes last, as it may have been integrated out until then."""
        if has_skips:
            # A parent's kernel needs the value that each of its children would have.
            with_kernels = [variable for variable in incomplete if not self._is_chained(variable)]
            children_first = [*filter(self._is_chained, incomplete), *with_kernels[::-1]]
            return sorted(children_first, key=lambda variable: variable.role in ("outcome", "event"))
        return sorted(incomplete, key=lambda variable: _ORDER.index(variable.role))

    def is_compatible(self, variable: Variable) -> bool:
        """A regression that is the whole kernel settles far sooner if it leaves out the imputed rows."""
        is_whole_kernel = self._conditions_on_the_outcome(variable) and not self.variables.having("auxiliary")
        return variable.role != "event" and not (is_whole_kernel or self._is_chained(variable))

    def is_carried(self, variable: Variable) -> bool:
        if variable.role == "auxiliary":
            return self._has_kernels and not self._is_chained(variable)
        return any(design.is_a_factor(variable) for design in self.study)

    def _is_chained(self, variable: Variable) -> bool:
        return variable in self._chained

    @cached_property
    def _chained(self) -> set[Variable]:
        variables = self.variables
        everyone = variables.by_number.values()
        found = {v for v in everyone if self.takes_donors(v) or donors.reads_the_outcome(variables, v)}
        found |= {v for v in everyone if v.parents and self._conditions_on_the_outcome(v)}
        parents = {number for variable in variables.by_number.values() for number in variable.parents}
        deciding = (variables.by_number[number] for number in parents)
        return found | {parent for parent in deciding if not found.isdisjoint(variables.descendants(parent))}

    @cached_property
    def _has_kernels(self) -> bool:
        incomplete = {variable for variable in self.variables.by_number.values() if variable.incomplete}
        return not self._chained or not incomplete <= self._chained

    def _conditions_on_the_outcome(self, variable: Variable) -> bool:
        return any(design.conditions_on_the_outcome(variable) for design in self.study)

    def factors(self, variable: Variable, carried: list[Submodel]) -> list[Submodel]:
        barred = self.outcomes if self._conditions_on_the_outcome(variable) else []
        found = [factor for factor in super().factors(variable, carried) if factor not in barred]
        if self._wider and not self.takes_donors(variable):
            instead = dict(zip(self.outcomes, (wider.regression for wider in self._wider), strict=True))
            return [instead.get(factor, factor) for factor in found]
        return found

    def column_model(
        self, variable: Variable, distribution: Distribution | None = None, without: Sequence[Variable] = ()
    ) -> ColumnModel:
        if (method := variable.stated_method) and not (method.has_density or method.reads_the_outcome):
            raise ModelError(
                f"{method.name} for {variable.name!r} is not compatible with a model. "
                "Use " + arg.method["fcs"] + ", or another family."
            )
        return super().column_model(variable, distribution, without)

    def outcome_model(self, compiled: Compiled, variable: Variable) -> ColumnModel:
        unread = self.variables.request.draws == "posterior" and not self.variables.having("auxiliary")
        rows = [regression.rows for regression in self.outcomes]
        distribution, self.outcomes = outcomes.from_the_model(
            self.variables, compiled, self.outcomes, variable, unread
        )
        self.cluster_the_outcome()
        parts = map(Part, self.outcomes, rows)
        return ColumnModel(variable, distribution, tuple(parts), self.outcome_working)

    def cluster_the_outcome(self) -> None:
        """With `groups`, the chains' outcome model is the analysis model with random intercepts."""
        if any(isinstance(outcome.family, Repeated) for outcome in self.outcomes):
            # Its covariance allows for the subjects already.
            return
        if self.outcome and self.takes_donors(self.outcome) and not self.latent:
            self.outcomes = [outcomes.with_delta(self.outcome, regression) for regression in self.outcomes]
        self.outcome_with_means(complete_only=True)
        # A model of latent classes stays as it is, and a mixed one has its innermost level already.
        variables = self.variables
        levels = variables.levels[0 if variables.groups else 1 :]
        is_needed = any(map(self._outlasts_the_misfit, variables.having("covariate")))
        for regression in filter(curves.is_widened, self.outcomes) if is_needed else ():
            wider = outcomes.of_any_shape(variables, regression)
            wider, intercepts = clusters.with_intercepts(self.table, wider, levels)
            self._wider += (Auxiliary(wider, (*self.outcome_working, *intercepts)),)
        if not self.latent or not variables.groups:
            self.give_the_outcome_intercepts(levels)

    def with_means(self, means: clusters.ClusterMeans, variable: Variable, given: Predictors) -> Predictors:
        """A factor cannot read the mean of an incomplete column, as its rows' kernels would then be tangled.

        So an auxiliary reads that column's random intercept instead. And since the outcome does not read an
        incomplete covariate's mean, that covariate reads the outcome's intercept, which says the same.
        """
        if self._is_chained(variable):
            return super().with_means(means, variable, given)
        if variable.role != "auxiliary":
            found = super().with_means(means, variable, given)
            is_read = any(variable.number in regression.design.columns for regression in self.outcomes)
            stand_ins = self._outcome_intercept if is_read and not variable.level else Design()
        else:
            found, read = means.added(variable.level, given, True), given.design.columns
            earlier = (model for other, model in self.models.items() if other.number in read)
            stand_ins = Design.join(*(_intercept(model.variable.name, model.working) for model in earlier))
        if not (stand_ins and means.has_room(1 + len(stand_ins))):
            return found
        if variable.role != "auxiliary":
            self.on_the_outcome.append(variable)
        return found.plus(Predictors(stand_ins))

    @property
    def _outcome_intercept(self) -> Design:
        if self.latent is None:
            of_the_wider = tuple(column for wider in self._wider for column in wider.working)
            return _intercept(self.compiled.left.label, of_the_wider or self.outcome_working)
        intercepts = (
            [] if self.missingness else [term for term in self.latent.design.items() if term[0] == "latent"]
        )
        return Design.of(intercepts) + _intercept(self.compiled.left.label, self.outcome_working)

    def predictors(self, regressand: Regressand, without: Collection[Variable]) -> Predictors:
        variable, candidates = regressand.variable, self.candidates
        if self._is_chained(variable):
            return candidates.all_the_others(regressand, without, self.outcomes, bool(self.outcome_working))
        if variable.predictors is not None:
            return Predictors(self._stated(variable, variable.predictors))
        later = self._later_auxiliaries(variable)
        earlier = [auxiliary for auxiliary in self.variables.having("auxiliary") if auxiliary not in later]
        direct, below = candidates.main_effects(
            regressand, self.variables.having("covariate") + earlier, without
        )
        # The regressions of the visits read a subject's auxiliary, so it must not read their means too.
        found = candidates.in_context(variable, direct, Design() if variable.role == "auxiliary" else below)
        if substitute := candidates.in_place_of_the_outcome(variable):
            return found.plus(substitute)
        if variable.role != "auxiliary":
            return found
        return candidates.with_the_outcome(
            variable, found.plus(self.compiled.outcome_predictors(variable.level))
        )

    def _later_auxiliaries(self, variable: Variable) -> list[Variable]:
        """Those whose regressions read the column. One for a whole subject cannot read a visit's value."""
        auxiliaries = self.variables.having("auxiliary") if variable.role != "event" else []
        if variable.role == "auxiliary":
            auxiliaries = auxiliaries[auxiliaries.index(variable) :]
        return [auxiliary for auxiliary in auxiliaries if auxiliary.level <= variable.level]

    def _stated(self, variable: Variable, design: Design) -> Design:
        """The stated predictors, less any whose regression is a factor, which would count twice."""
        barred = {other.number for other in self._later_auxiliaries(variable)}
        if variable.role == "covariate":
            barred |= {other.number for other in self.variables.having("outcome", "event")}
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
        """A regression that reads the outcome must not see its `delta`, which would then spread."""
        outcome, is_chained = self.outcome, self._is_chained(variable)
        if outcome is None or variable is outcome or not (shift := shifts.offset(outcome)):
            return conditional
        response = (distribution := self.models[outcome].distribution).response
        unshifted = ("subtract", response, shift)
        is_added = shifts.after_the_draw(self.variables, outcome, distribution) is not None
        if is_chained and (distribution.continuous or is_added):
            features = [
                expr.replaced(feature, response, unshifted) for feature in conditional.design.features
            ]
        elif variable.role != "auxiliary":
            return conditional
        elif distribution.continuous:
            features = [unshifted if one == response else one for one in conditional.design.features]
        else:
            text = f"delta shifts the model for {outcome.name!r}, but not the auxiliaries' models."
            self.table.note(text, "values", outcome.name)
            return conditional
        return replace(conditional, design=replace(conditional.design, features=tuple(features)))


def _intercept(name: str, working: tuple[Working, ...]) -> Design:
    """A column's random intercept as a predictor, if it has one."""
    found = (column for column in working if isinstance(column, RandomIntercepts))
    names = (f"intercept({name}{f', {place}' if place > 1 else ''})" for place in count(1))
    return Design.of(zip(names, (expr.column(intercepts.into) for intercepts in found), strict=False))
