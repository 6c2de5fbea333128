"""What the sequential methods share. Each column is drawn in turn from its conditional times some factors."""

from abc import ABC, abstractmethod
from dataclasses import replace

from lacunar.data.subjects import Subjects
from lacunar.errors import DataError
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.imputation import wording
from lacunar.imputation.model import Auxiliary, ImputationModel, LatentModel, Part, Skip, SubjectValue, Target
from lacunar.imputation.resolve import (
    blocks,
    censoring,
    conditionals,
    curves,
    families,
    flexible,
    grouped,
    limits,
    missingness,
    outcomes,
    shifts,
    skips,
    surveys,
)
from lacunar.imputation.resolve.conditionals import ColumnModel
from lacunar.imputation.resolve.families import Distribution
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.models.base.compiled import Compiled
from lacunar.submodels.computed_predictors import Predictors, Working, subject_means
from lacunar.submodels.families import Flexible, TruncatedGaussian, is_linear
from lacunar.submodels.submodel import Submodel


class Sequential(ABC):
    """The abstract methods are all that `smc` and `fcs` decide differently."""

    def __init__(self, variables: Variables) -> None:
        self.variables, self.table, self.compiled = variables, variables.table, variables.compiled
        self.latent = variables.latent
        self.missingness = missingness.submodels(variables)
        self.outcome = outcomes.incomplete(variables)
        self.survey = surveys.Conditioning(self.compiled)
        self.rivals = self._rivals()
        self.outcomes = list(
            map(self.survey.outcome, [*self.compiled.outcomes, *self.rivals] if self.compiled else ())
        )
        if self.compiled and variables.passive_inputs:
            self.outcomes = []
            outcomes.note_passive(variables, self.compiled)
        # The working columns that the outcome's regression reads.
        self.outcome_working: tuple[Working, ...] = ()
        # The covariates whose conditionals read the outcome's random intercept, and so are factors of it.
        self.on_the_outcome: list[Variable] = []
        # A mean over a subject's intervals depends on how long the subject survived.
        has_means = variables.defaults.cluster_means and not (self.compiled and self.compiled.timeline)
        subjects = variables.subjects if has_means else None
        self.means = grouped.ClusterMeans(variables, subjects) if subjects else None
        self.models: dict[Variable, ColumnModel] = {}
        self.skips: dict[Variable, Skip] = {}
        # The columns that the conditional being built must do without.
        self.left_out: tuple[Variable, ...] = ()
        self.curves = curves.stated(variables, self.may_curve())

    def _rivals(self) -> list[Submodel]:
        """A covariate that acts on a competing cause is told of by that cause too."""
        variables = self.variables
        is_needed = any(variable.incomplete for variable in variables.having("covariate", "auxiliary"))
        if not (self.compiled and variables.defaults.competing_causes and is_needed and self.compiled.rivals):
            return []
        name = self.table[self.compiled.outcome_columns[0]].name
        text = f"{name!r} has other values than the event, so the imputation allows for the hazard of each."
        self.table.note(text, "predictors", name)
        return self.compiled.rivals

    def with_rivals(self, predictors: Predictors, variable: Variable) -> Predictors:
        """Wherever the outcome is a predictor, so are they."""
        if not (self.compiled and self.rivals):
            return predictors
        return predictors.plus(self.compiled.rival_predictors(variable.per_subject))

    def alike(self, variable: Variable) -> Subjects | None:
        """The groups that get a random intercept in its conditional."""
        has_alike = self.compiled and variable.role in ("covariate", "auxiliary")
        return self.variables.groups or (self.compiled.alike if self.compiled and has_alike else None)

    @abstractmethod
    def may_curve(self) -> list[Variable]:
        """The columns between which a stated curve makes one's conditional a factor of the other."""

    def may_join_a_block(self, variable: Variable) -> bool:
        """Whether its conditional is its whole kernel, and can be built again without some predictors."""
        return False

    @abstractmethod
    def order(self, incomplete: list[Variable], has_skips: bool) -> list[Variable]:
        """The order of a sweep, given that of the columns with parents first."""

    @abstractmethod
    def outcome_model(self, compiled: Compiled, variable: Variable) -> ColumnModel:
        """For an outcome with gaps. It may replace `self.outcomes`."""

    @abstractmethod
    def family_for_numbers(self, variable: Variable) -> str:
        """The default for a column with many values."""

    @abstractmethod
    def predictors(self, variable: Variable) -> Predictors: ...

    @abstractmethod
    def is_compatible(self, variable: Variable) -> bool:
        """Whether its kernel has every submodel that reads it. Its conditional then fits imputed rows too."""

    @abstractmethod
    def is_carried(self, variable: Variable) -> bool:
        """Whether its regression is a factor of the columns that it reads."""

    @abstractmethod
    def cluster_the_outcome(self) -> None:
        """Adds to `self.outcomes` what rows in clusters need."""

    def resolve(self) -> ImputationModel:
        variables = self.variables
        if self.compiled and self.outcome:
            self.models[self.outcome] = self.outcome_model(self.compiled, self.outcome)
        elif any(variable.incomplete for variable in variables.parents_first):
            self.cluster_the_outcome()
        for variable in variables.having("event", "covariate", "auxiliary"):
            if variable.incomplete or variable.parents or self._is_a_factor(variable):
                self.models[variable] = self.column_model(variable)
        incomplete = [variable for variable in variables.parents_first if variable.incomplete]
        order = self.order(incomplete, any(variable.parents for variable in variables.parents_first))
        found = self._blocks(order)
        order = blocks.side_by_side(order, found)
        for variable in order:
            if skip := skips.skip(self.table, variable, masked=self.is_compatible(variable)):
                self.skips[variable] = skip
        regressions = [
            model.conditional for variable, model in self.models.items() if self.is_carried(variable)
        ]
        factors = (model for variable, model in self.models.items() if self._is_a_factor(variable))
        auxiliaries = tuple(Auxiliary(model.conditional, model.working) for model in factors)
        if self.outcome_working and order:
            auxiliaries += tuple(Auxiliary(regression, self.outcome_working) for regression in self.outcomes)
        targets = tuple(self._target(self.models[variable], regressions) for variable in order)
        members = {
            one.number: tuple(m.number for m in block.members) for block in found for one in block.members
        }
        targets = tuple(
            replace(one, block=members[one.column]) if one.column in members else one for one in targets
        )
        readers = [self.models[variable].conditional for variable in self.on_the_outcome]
        latent, groups = self._latent_model(regressions + readers), variables.groups
        return ImputationModel(
            variables.request.method,
            variables.request.draws,
            variables.table_columns(),
            targets,
            subjects=groups.number if groups else self.compiled.subjects if self.compiled else None,
            outcomes=tuple(self.outcomes),
            auxiliaries=auxiliaries,
            skips=tuple(self.skips[variable] for variable in incomplete if variable in self.skips),
            latent=latent,
            missingness=tuple(self.missingness),
        )

    def _blocks(self, order: list[Variable]) -> list[blocks.Block]:
        """Each member's model gains a part for every set of later members that it does without."""
        variables = self.variables
        candidates = [one for one in order if variables.defaults.blocks and self.may_join_a_block(one)]
        found = blocks.find(self.table, candidates, variables.having("covariate", "auxiliary"))
        for block in found:
            for variable in block.members:
                if shortcuts := block.shortcuts(variable):
                    self.models[variable] = self._with_shortcuts(self.models[variable], shortcuts)
        return found

    def _with_shortcuts(self, model: ColumnModel, shortcuts: dict[tuple[Variable, ...], Expr]) -> ColumnModel:
        parts, working = (
            [Part(model.conditional, expr.negated(expr.total(*shortcuts.values())))],
            model.working,
        )
        for later, rows in shortcuts.items():
            self.left_out = later
            shorter = self.column_model(model.variable, model.distribution)
            parts.append(Part(shorter.conditional, rows))
            working = tuple(dict.fromkeys((*working, *shorter.working)))
        self.left_out = ()
        return replace(model, parts=tuple(parts), working=working)

    def column_model(self, variable: Variable, distribution: Distribution | None = None) -> ColumnModel:
        """A regression of the column on its predictors; by default, of the stated or the usual family."""
        variables, values = self.variables, conditionals.fitted_values(self.variables, variable)
        if distribution is None:
            distribution = families.choose(variables, variable, values, self.family_for_numbers(variable))
        design, working = self.predictors(variable)
        if self.means and variable.predictors is None:
            design, working = self.with_means(self.means, variable, Predictors(design, working))
        conditional = self._regression(variable, distribution, design, len(values))
        single = values.min() == values.max() and not variable.column.is_two_valued
        if (alike := self.alike(variable)) and not (variable.per_subject or single):
            intercepts = grouped.random_intercepts(self.table, conditional, alike)
            conditional, working = intercepts.regression, (*working, intercepts)
        model = ColumnModel(variable, distribution, (Part(conditional),), working)

        name = variable.name
        if variable.role == "event" and variable.predictors is None:
            how = f"{wording.regression(distribution.name, distribution.family)} on {design.describe()}"
            self.table.note(f"{name!r} is imputed by {how}.", "event_model", name)
        if variable.conditional.bounds is None and isinstance(distribution.family, TruncatedGaussian):
            kept = families.domain_in_words(distribution.family.bounds)
            self.table.note(f"{name!r} is kept {kept}, as the formula needs.", "values", name)
        if single and variable.limits:
            raise DataError(
                f"{name!r} shows a single value, so nothing tells how its gaps spread between their limits. "
                "Leave out between=, or compute whether it is beyond the limit as a column."
            )
        if single and variable.incomplete:
            self.table.note(f"{name!r} shows a single value, so its gaps get that value.", "values", name)
            return model.constant()
        return model

    def with_means(
        self, means: grouped.ClusterMeans, variable: Variable, predictors: Predictors
    ) -> Predictors:
        """In a mixed model, a subject's column has its means already."""
        has_them = variable.per_subject and self.variables.groups is None
        return predictors if has_them else means.added(variable.per_subject, predictors)

    def outcome_with_means(self, complete_only: bool) -> None:
        """Not with a missingness model, which needs the latent variable to be just what the model says."""
        if self.means and self.outcomes and not self.missingness:
            # The hazards of several causes have the same terms.
            design, self.outcome_working = self.means.added(
                False, Predictors(self.outcomes[0].design), complete_only
            )
            self.outcomes = [replace(regression, design=design) for regression in self.outcomes]

    def _regression(
        self, variable: Variable, distribution: Distribution, design: Design, observed: int
    ) -> Submodel:
        variables = self.variables
        if isinstance(distribution.family, Flexible) and variable.predictors is None:
            design = flexible.with_logarithms(variables, design, observed)
        if is_linear(distribution.family):
            design = conditionals.within_means(variables, variable, design, observed)
        known_only = not (self.is_compatible(variable) or variable in self.curves)
        conditional = conditionals.regression(variables, variable, distribution, design, known_only)
        if known_only and self._has_curve(variable):
            # Its imputed values follow the curve too.
            every_row = conditionals.fit_rows(variables, variable, known_only=False)
            conditional = replace(conditional, counted=every_row or expr.ONE)
        return conditionals.shrunk(variables, variable, self.adjusted(variable, conditional), observed)

    def _is_a_factor(self, variable: Variable) -> bool:
        return self.is_carried(variable) or self._has_curve(variable) or variable in self.on_the_outcome

    def _has_curve(self, variable: Variable) -> bool:
        return any(variable in readers for readers in self.curves.values())

    def adjusted(self, variable: Variable, conditional: Submodel) -> Submodel:
        """A method's last word on a column's conditional."""
        return conditional

    def main_effects(self, variable: Variable, candidates: list[Variable]) -> tuple[Design, Design]:
        """The candidates that it can use, after an intercept; and those that vary within its rows."""
        # A column that is skipped because of this one would predict it perfectly.
        barred = {variable, *self.variables.descendants(variable), *self.curves.get(variable, ())}
        barred.update(self.left_out)
        # So may a column of its limits, unless the model needs that.
        as_limits = limits.column_names(variable.conditional)
        unmodelled = (one for one in candidates if one.number not in self.variables.modelled)
        barred |= {one for one in unmodelled if one.name in as_limits}
        usable = [other for other in candidates if other not in barred]
        # So would a column that is derived from it.
        numbers, sources = {other.number for other in usable}, self.variables.derived.sources
        usable += [result for result in self.variables.results if numbers.issuperset(sources(result.number))]
        usable = self.variables.strongest(variable, usable)
        by_visit = [other for other in usable if variable.per_subject and not other.per_subject]
        direct = (other.effects for other in usable if other not in by_visit)
        return Design.join(Design.intercept(), *direct), Design.join(*(other.effects for other in by_visit))

    def in_context(self, variable: Variable, direct: Design, by_visit: Design) -> Predictors:
        """With what the model conditions on, and with the subject's means of what varies by visit."""
        found = Predictors(direct + self.compiled.context + self.survey.design if self.compiled else direct)
        if self.compiled and self.compiled.timeline and not variable.per_subject:
            found = found.plus(Predictors(self.compiled.timeline))
        if self.variables.subjects:
            return found.plus(subject_means(self.variables.subjects, by_visit))
        return found

    def other_events(self, variable: Variable) -> list[Variable]:
        """The parts of a derived event predict one another."""
        is_part = variable.role == "event" and variable.number in self.variables.derived.inputs
        return self.variables.having("event") if is_part else []

    def models_terms(self, variable: Variable) -> Predictors:
        """For an input of a passive outcome, whose regression takes the place of the model's."""
        if self.compiled is None or variable.number not in self.variables.passive_inputs:
            return Predictors(Design())
        design = self.survey.outcome(self.compiled.outcomes[0]).design
        at_its_level = [
            one for one in design.items() if all(map(self.variables.is_constant, expr.columns(one[1])))
        ]
        return Predictors(Design.of(at_its_level) if variable.per_subject else design)

    def follow_up(self, variable: Variable) -> Predictors | None:
        """The time, which stands for the outcome in predicting an event or what decides one."""
        if self.compiled is None:
            return None
        decides = variable.number not in self.compiled.covariates and any(
            other.role == "event" for other in self.variables.descendants(variable)
        )
        return (
            Predictors(self.compiled.follow_up or Design()) if variable.role == "event" or decides else None
        )

    def _target(self, model: ColumnModel, carried: list[Submodel]) -> Target:
        variable, distribution = model.variable, model.distribution
        # A masked column is drawn outside its `where` too.
        asked = None if self._is_masked(variable) else variable.where
        unknown = expr.negated(variable.known) if variable.per_subject else None
        free = None if variable.split is None else expr.missing(variable.split)
        drawn = [expr.product(asked, unknown, free, part.rows) for part in model.parts]
        parts = tuple(
            Part(part.conditional, None if rows == expr.ONE else rows)
            for part, rows in zip(model.parts, drawn, strict=True)
        )
        subject_value = self._subject_value(variable)
        shifts.note_its_units(self.table, variable, distribution)
        shifted = shifts.after_matching(self.variables, variable, distribution)
        odd_otherwise = variable.conditional.otherwise is not None and skips.otherwise(variable) % 1 != 0
        odd_shift = shifts.gives_fractions(self.table, variable, shifted)
        return Target(
            variable.number,
            variable.role,
            distribution.name,
            distribution.support,
            pool=expr.product(expr.observed(variable.number), variable.fit_where or variable.where),
            parts=parts,
            factors=tuple(self._factors(variable, carried)),
            working=model.working,
            by=self.variables.level(variable),
            subject_value=subject_value,
            fractional=distribution.fractional or odd_otherwise or odd_shift,
            between=censoring.for_the_core(self.table, variable, distribution),
            shifted=shifted,
        )

    def _is_masked(self, variable: Variable) -> bool:
        return variable in self.skips and self.skips[variable].timing == "masked"

    def _subject_value(self, variable: Variable) -> SubjectValue | None:
        if not (self.variables.subjects and variable.per_subject):
            return None
        shared, name = self.variables.subjects.shared(variable.number), variable.name
        if len(self.table[shared].gaps) == len(variable.column.gaps) and not variable.column.expects_gaps:
            return None
        text = f"{name!r} is constant within subjects, so gaps take the subject's own value if it has one."
        self.table.note(text, "values", name)
        return SubjectValue(shared, variable.known)

    def _factors(self, variable: Variable, carried: list[Submodel]) -> list[Submodel]:
        variables = self.variables
        children = [child for child in variables.parents_first if variable.number in child.parents]
        factors = [
            factor
            for child in children
            for witness in [child, *variables.descendants(child)]
            for factor in skips.consistency(self.table, child, witness)
        ]
        # A discrete child tells how likely `where` is even when it equals its `otherwise`.
        models = (self.models[child] for child in children if child in self.models)
        factors += [model.conditional for model in models if model.distribution.levels]
        factors += [self.models[reader].conditional for reader in self.curves.get(variable, ())]
        factors += variable.agreements
        if not self.is_compatible(variable):
            return factors
        masked = filter(self._is_masked, variables.descendants(variable))
        changed = {variable.number, *(other.number for other in masked)}
        analysis = [self.latent.conditional, *self.outcomes] if self.latent else self.outcomes
        readers = [submodel for submodel in [*analysis, *carried] if not changed.isdisjoint(submodel.reads)]
        return list(dict.fromkeys(readers + factors))

    def _latent_model(self, carried: list[Submodel]) -> LatentModel | None:
        if not (self.compiled and (latent := self.latent)):
            return None
        columns = tuple(latent.columns.values())
        factors = (*self.missingness, *(one for one in carried if set(columns) & set(one.reads)))
        return LatentModel(
            latent.description,
            tuple(latent.columns),
            columns,
            latent.conditional,
            factors,
            latent.support,
            latent.source,
            self.compiled.likelihood([latent.conditional, *self.outcomes]),
            self.compiled.moves(self.outcomes, factors),
            latent.alignment,
        )
