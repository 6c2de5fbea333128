"""What the sequential methods share. Each column is drawn in turn from its conditional times some factors."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import replace

from lacunar.data.subjects import Subjects, is_nested
from lacunar.errors import DataError, ModelError
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.imputation import wording
from lacunar.imputation.column_method import METHODS, Distribution
from lacunar.imputation.model import Auxiliary, ImputationModel, LatentModel, Part, Skip, SubjectValue, Target
from lacunar.imputation.resolve import methods, transformations
from lacunar.imputation.resolve.build import (
    blocks,
    clusters,
    conditionals,
    missingness,
    outcomes,
    predictors,
    width,
)
from lacunar.imputation.resolve.build.sequences import Sequences
from lacunar.imputation.resolve.build.studies import studies_without
from lacunar.imputation.resolve.choose import defaults, donors
from lacunar.imputation.resolve.choose.predictors import are_small, intercepts_by_level
from lacunar.imputation.resolve.options import censoring, shifts, skips
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import ColumnModel, Regressand, Variable, Variables
from lacunar.models.base.compiled import Compiled
from lacunar.remedies import arg, setting
from lacunar.submodels.computed_predictors import Predictors, Working
from lacunar.submodels.families import Gaussian, Ordinal, TruncatedGaussian
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import External, Tree


class Sequential(ABC):
    """The abstract methods are all that `smc` and `fcs` decide differently."""

    # The roles between which a stated curve makes one column's conditional a factor of the other.
    may_curve: tuple[str, ...]

    def __init__(self, variables: Variables, study: Sequence[StudyDesign]) -> None:
        self.variables, self.study = variables, study
        self.table, self.compiled, self.latent = variables.table, variables.compiled, variables.latent
        self.missingness = missingness.submodels(variables)
        self.outcome = outcomes.incomplete(variables)
        self.outcomes = outcomes.in_the_chains(variables, study)
        # The working columns that the outcome's regression reads.
        self.outcome_working: tuple[Working, ...] = ()
        # The covariates whose conditionals read the outcome's random intercept, and so are factors of it.
        self.on_the_outcome: list[Variable] = []
        self.means = clusters.ClusterMeans.of(variables)
        self.sequences = Sequences.of(variables)
        self.models: dict[Variable, ColumnModel] = {}
        self.skips: dict[Variable, Skip] = {}
        is_divided = any(design.divides_conditionals for design in study)
        self.curves = {} if is_divided else predictors.stated_curves(variables, self.may_curve)
        self.candidates = predictors.Candidates(variables, study, self.curves)

    @abstractmethod
    def order(self, incomplete: list[Variable], has_skips: bool) -> list[Variable]:
        """The order of a sweep, given that of the columns with parents first."""

    @abstractmethod
    def outcome_model(self, compiled: Compiled, variable: Variable) -> ColumnModel:
        """For an outcome with gaps. It may replace `self.outcomes`."""

    @abstractmethod
    def cluster_the_outcome(self) -> None:
        """Adds to `self.outcomes` what rows in clusters need."""

    @abstractmethod
    def predictors(self, regressand: Regressand, without: Collection[Variable]) -> Predictors:
        """The stated ones, or else the usual ones but those that it must do `without`."""

    @abstractmethod
    def adjusted(self, variable: Variable, conditional: Submodel) -> Submodel:
        """The method's last word on a column's conditional."""

    def is_compatible(self, variable: Variable) -> bool:
        """Whether its kernel has every submodel that reads it. Its conditional then fits imputed rows too."""
        return False

    def is_carried(self, variable: Variable) -> bool:
        """Whether its regression is a factor of all the columns that it reads."""
        return False

    def may_join_a_block(self, variable: Variable) -> bool:
        """Whether its conditional is its whole kernel, and can be built again without some predictors."""
        return False

    def takes_donors(self, variable: Variable) -> bool:
        return donors.are_taken(self.variables, variable)

    def guides(self, variable: Variable) -> list[Submodel]:
        """The analysis model's regressions that tell a column's tree where to look."""
        if not self.takes_donors(variable) or variable.stated_method not in (None, METHODS["tree"]):
            return []
        if variable.level or not (self.compiled and self.compiled.has_row_densities):
            return []
        if variable.role == "outcome" and self.sequences:
            return []
        if variable.role == "outcome":
            # A normal model's mean is linear in terms that the tree has anyway.
            return [outcome for outcome in self.outcomes if not isinstance(outcome.family, Gaussian)]
        is_guided = variable.role == "covariate"
        analysis = [self.latent.conditional, *self.outcomes] if self.latent else self.outcomes
        return [regression for regression in analysis if is_guided and variable.number in regression.reads]

    def build(self) -> ImputationModel:
        variables = self.variables
        incomplete = [variable for variable in variables.parents_first if variable.incomplete]
        if self.compiled and self.outcome:
            self.models[self.outcome] = self._outcome_model(self.compiled, self.outcome)
        elif incomplete:
            self.cluster_the_outcome()
        for variable in variables.having("event", "covariate", "auxiliary"):
            if variable.incomplete or variable.parents or self._is_a_factor(variable):
                self.models[variable] = self.column_model(variable)
        for model in self.models.values():
            skips.check_is_a_code(model)

        order = self.order(incomplete, any(variable.parents for variable in variables.parents_first))
        found = blocks.among(variables, [variable for variable in order if self.may_join_a_block(variable)])
        members = {variable: block.members for block in found for variable in block.members}
        for block in found:
            for variable in block.members:
                self._add_shortcuts(variable, block)
        order = blocks.side_by_side(order, found)
        for variable in order:
            if skip := skips.skip(self.table, variable, masked=self.is_compatible(variable)):
                self.skips[variable] = skip

        carried = [c for v, model in self.models.items() if self.is_carried(v) for c in model.conditionals]
        factors = (model for variable, model in self.models.items() if self._is_a_factor(variable))
        auxiliaries = tuple(Auxiliary(c, model.working) for model in factors for c in model.conditionals)
        if self.outcome_working and order:
            auxiliaries += tuple(Auxiliary(regression, self.outcome_working) for regression in self.outcomes)
        targets = tuple(self._target(self.models[v], carried, members.get(v, ())) for v in order)
        readers = [c for variable in self.on_the_outcome for c in self.models[variable].conditionals]
        latent = self._latent_model(carried + readers)
        return ImputationModel(
            variables.request.method,
            variables.request.draws,
            variables.table_columns(),
            targets,
            subjects=self._subjects,
            outcomes=tuple(self.outcomes),
            auxiliaries=auxiliaries,
            skips=tuple(self.skips[variable] for variable in incomplete if variable in self.skips),
            latent=latent,
            missingness=tuple(self.missingness),
            sequence=(self.sequences.subjects.number, self.sequences.number) if self.sequences else None,
            components=variables.components,
        )

    @property
    def _subjects(self) -> int | None:
        """The units that have random effects of the model's, or else the independent ones."""
        compiled, groups = self.compiled, self.variables.groups
        if compiled and compiled.latent and compiled.clusters:
            if compiled.clusters.outer and self.variables.request.draws == "bootstrap":
                raise ModelError(arg.draws["bootstrap"] + " does not apply to nested levels. Leave it out.")
            return compiled.clusters.number
        return groups.levels[-1].number if groups else compiled.subjects if compiled else None

    def _outcome_model(self, compiled: Compiled, variable: Variable) -> ColumnModel:
        for design in self.study:
            if model := design.outcome_model(variable, self.outcomes):
                self.outcomes = [part.conditional for part in model.parts]
                return model
        if self.takes_donors(variable):
            self.cluster_the_outcome()
            return self.column_model(variable)
        return self.outcome_model(compiled, variable)

    def _add_shortcuts(self, variable: Variable, block: blocks.Block) -> None:
        """A member of a block gains a part for every set of later members that it does without."""
        if not (shortcuts := block.shortcuts(variable)):
            return
        model = self.models[variable]
        parts, working = (
            [Part(model.conditional, expr.negated(expr.total(*shortcuts.values())))],
            model.working,
        )
        for later, rows in shortcuts.items():
            shorter = self.column_model(variable, model.distribution, later)
            parts.append(Part(shorter.conditional, rows))
            working = tuple(dict.fromkeys((*working, *shorter.working)))
        self.models[variable] = replace(model, parts=tuple(parts), working=working)

    def column_model(
        self, variable: Variable, distribution: Distribution | None = None, without: Sequence[Variable] = ()
    ) -> ColumnModel:
        """A regression of the column on its predictors; by default, by the stated or the usual method."""
        variables, values = self.variables, self.variables.fitted_values(variable)
        distribution = distribution or methods.distribution(
            variables, variable, values, variable in self.curves
        )
        regressand = Regressand(variable, len(values), tuple(other.name for other in without))

        found = self.predictors(regressand, without)
        if variable.role == "outcome" and self.takes_donors(variable) and variable.predictors is None:
            # Random effects hold what was imputed at later visits.
            without_effects = list(self.latent.columns.values()) if self.sequences and self.latent else []
            found = found.plus(outcomes.offset_as_a_predictor(variables, without_effects))
        for design in self.study:
            found = design.predictors(variable, found)
        is_automatic = variable.predictors is None
        if is_automatic:
            found = found.plus(Predictors(self.candidates.terms_of_the_model(variable, found.design)))
        studies = studies_without(variables, variable, found.design) if is_automatic else None
        if studies:
            found = found._replace(design=found.design.without(*studies.fixed_effects))
        with_means = self.with_means(self.means, variable, found) if self.means and is_automatic else found
        has_means = with_means is not found and (variable.level > 0 or with_means.design != found.design)

        with_means = with_means.plus(Predictors(width.carrying_the_rest(variables, regressand)))
        is_single = values.min() == values.max() and not variable.column.is_two_valued
        levels = (
            [] if is_single else self._random_intercept_levels(variable, studies.units if studies else None)
        )
        classes = self._classes(variable, distribution) if levels else []
        sequences = self.sequences if self._follows_time(variable, classes) else None
        if sequences:
            levels = [other for other in levels if other is not sequences.subjects]
        for groups in self._small_clusters(variable, levels):
            of = self._as_features(variable, distribution, classes)
            with_means = with_means.plus(clusters.means_of_the_others(variables, variable, groups, of))
            levels = [other for other in levels if other is not groups]
        parts, working = (
            [Part(self._regression(regressand, distribution, with_means.design))],
            with_means.working,
        )
        for design in self.study:
            parts = [each for part in parts for each in design.parts(variable, part)]
        for place, part in enumerate(parts):
            regression, intercepts = clusters.with_intercepts(self.table, part.conditional, levels, classes)
            parts[place], working = Part(regression, part.rows), (*working, *intercepts)
        if sequences:
            (value,) = self._as_features(variable, distribution, []).features
            divided = [sequences.divided(variable, part, value) for part in parts]
            parts = [part for some, _ in divided for part in some]
            working = (*(total for _, totals in divided for total in totals), *working)
        model = ColumnModel(variable, distribution, tuple(parts), working, has_means)
        self._note(model, with_means.design, is_single)
        if is_single and variable.incomplete:
            model = conditionals.constant(model)
        for design in self.study:
            model = design.column_model(model)
        return model

    def _note(self, model: ColumnModel, design: Design, is_single: bool) -> None:
        variable, (method, family, *_), name = model.variable, model.distribution, model.variable.name
        if variable.role == "event" and variable.predictors is None:
            how = f"{wording.regression(method.name, family)} on {design.describe()}"
            self.table.note(f"{name!r} is imputed by {how}.", "event_model", name)
        if variable.conditional.bounds is None and isinstance(family, TruncatedGaussian):
            kept = transformations.domain_in_words(family.bounds)
            self.table.note(f"{name!r} is kept {kept}, as the formula needs.", "values", name)
        if is_single and variable.limits:
            raise DataError(
                f"{name!r} shows a single value, so nothing tells how its gaps spread between their limits. "
                "Leave out " + setting.between + ", or compute whether it is beyond the limit as a column."
            )
        if is_single and variable.incomplete:
            self.table.note(f"{name!r} shows a single value, so its gaps get that value.", "values", name)

    def _random_intercept_levels(self, variable: Variable, studies: Subjects | None) -> list[Subjects]:
        """The units above the column's own level, and any `studies` in some of which it was not measured."""
        variables = self.variables
        own = next(filter(None, (design.random_intercept_groups(variable) for design in self.study)), None)
        # A mixed model's outcome has the model's own random effects.
        is_a_predictor = variable.role in ("covariate", "auxiliary")
        units = (
            own
            or variables.groups
            or (variables.subjects or variables.many_strata if is_a_predictor else None)
        )
        levels = units.levels[variable.level :] if units else []
        if variable.role == "outcome" and variables.latent and variables.subjects and not variables.groups:
            levels = variables.levels[1:]
        is_new = studies and not any(
            len(u) == len(studies) and is_nested(u.codes, studies.codes) for u in levels
        )
        return [*levels, studies] if studies and is_new else levels

    def _follows_time(self, variable: Variable, classes: list[Expr]) -> bool:
        """Whether it may be the column whose latest value decides who drops out."""
        may_be_the_outcome = variable.role == "outcome" or self.compiled is None
        return may_be_the_outcome and self.takes_donors(variable) and not (variable.level or classes)

    def _small_clusters(self, variable: Variable, levels: list[Subjects]) -> list[Subjects]:
        variables, units = self.variables, self.variables.units(variable)
        if not self.takes_donors(variable):
            return []
        if variable.role == "outcome" and self.latent and variables.subjects and not self.sequences:
            levels = variables.levels
        members = len(units) if units else self.table.rows
        ask = variables.chooser.ask
        return [groups for groups in levels if ask(are_small, [variable.name, groups.name], groups, members)]

    def _as_features(self, variable: Variable, distribution: Distribution, classes: list[Expr]) -> Design:
        """A number is taken before its `delta`, which would otherwise spread through the cluster."""
        if classes:
            return Design.of((f"{variable.name}[{place}]", one) for place, one in enumerate(classes, 2))
        is_shifted = shifts.after_the_draw(self.variables, variable, distribution) is not None
        shift = shifts.offset(variable) if is_shifted else None
        return Design.of([(variable.name, ("subtract", distribution.response, shift or 0.0))])

    def _classes(self, variable: Variable, distribution: Distribution) -> list[Expr]:
        """An unordered category's levels but the first. A shared intercept would flatten their contrasts."""
        support = distribution.support
        levels = support.levels if isinstance(support, Tree | External) else distribution.levels
        is_ordered = variable.column.ordered or isinstance(distribution.family, Ordinal)
        if (
            len(levels) < 3
            or is_ordered
            or not self.variables.chooser.ask(intercepts_by_level, [variable.name])
        ):
            return []
        return [expr.equal(variable.value, level) for level in levels[1:]]

    def give_the_outcome_intercepts(self, levels: Sequence[Subjects]) -> None:
        """At the levels for which the analysis model has no latent variable."""
        each = [clusters.with_intercepts(self.table, outcome, levels) for outcome in self.outcomes]
        self.outcomes = [regression for regression, _ in each]
        self.outcome_working += tuple(one for _, intercepts in each for one in intercepts)

    def with_means(self, means: clusters.ClusterMeans, variable: Variable, found: Predictors) -> Predictors:
        """In a mixed model, a subject's column has its means already."""
        has_them = variable.level and self.variables.groups is None and len(self.variables.levels) == 1
        if not donors.is_free_of_the_model(self.variables, variable):
            return found if has_them else means.added(variable.level, found)
        # A row's own products say what it needs of them. Their means would use up the clusters.
        products = (name for name, feature in found.design.items() if expr.columns(feature)[1:])
        plain = found.design if variable.level else found.design.without(*products)
        added = means.added(variable.level, found._replace(design=plain))
        return added if variable.level else added._replace(design=found.design + added.design)

    def outcome_with_means(self, complete_only: bool) -> None:
        """Not with a missingness model, which needs the latent variable to be just what the model says."""
        if self.means and self.outcomes and not self.missingness:
            each = [self.means.added(0, Predictors(one.design), complete_only) for one in self.outcomes]
            self.outcomes = [
                replace(one, design=own.design) for one, own in zip(self.outcomes, each, strict=True)
            ]
            self.outcome_working = tuple(dict.fromkeys(column for own in each for column in own.working))

    def _regression(self, regressand: Regressand, distribution: Distribution, design: Design) -> Submodel:
        variables, variable = self.variables, regressand.variable
        known_only = not (self.is_compatible(variable) or variable in self.curves)
        conditional = conditionals.regression(variables, regressand, distribution, design, known_only)
        if known_only and self._has_curve(variable):
            # Its imputed values follow the curve too.
            conditional = replace(conditional, counted=variables.fit_rows(variable, False) or expr.ONE)
        conditional = self.adjusted(variable, conditional)
        for study_design in self.study:
            conditional = study_design.conditional(variable, conditional)
        return conditionals.shrunk(variables, regressand, conditional)

    def _is_a_factor(self, variable: Variable) -> bool:
        return self.is_carried(variable) or self._has_curve(variable) or variable in self.on_the_outcome

    def _has_curve(self, variable: Variable) -> bool:
        return any(variable in readers for readers in self.curves.values())

    def _is_masked(self, variable: Variable) -> bool:
        return variable in self.skips and self.skips[variable].timing == "masked"

    def _target(self, model: ColumnModel, carried: list[Submodel], block: Sequence[Variable]) -> Target:
        variables, variable, distribution = self.variables, model.variable, model.distribution
        # A masked column is drawn outside its `where` too.
        asked = None if self._is_masked(variable) else variable.where
        unknown = expr.negated(variable.known) if variable.level else None
        free = None if variable.split is None else expr.missing(variable.split)
        drawn = [expr.product(asked, unknown, free, part.rows) for part in model.parts]
        parts = tuple(
            Part(part.conditional, None if rows == expr.ONE else rows)
            for part, rows in zip(model.parts, drawn, strict=True)
        )
        subject_value, units = self._subject_value(variable), variables.units(variable)
        shifts.note_its_units(self.table, variable, distribution)
        shifted = shifts.after_the_draw(variables, variable, distribution)
        odd_otherwise = variable.conditional.otherwise is not None and skips.otherwise(variable) % 1 != 0
        odd_shift = shifts.gives_fractions(self.table, variable, shifted)
        return Target(
            variable.number,
            variable.role,
            distribution.method.name,
            distribution.support,
            pool=expr.product(expr.observed(variable.number), variable.fit_where or variable.where),
            parts=parts,
            factors=tuple(self.factors(variable, carried)),
            working=model.working,
            by=units.number if units else None,
            subject_value=subject_value,
            fractional=distribution.fractional or odd_otherwise or odd_shift,
            between=censoring.for_the_core(self.table, variable, distribution),
            shifted=shifted,
            block=tuple(member.number for member in block),
            has_cluster_means=model.has_cluster_means,
            checks_range=variables.chooser.ask(defaults.has_a_known_range, [variable.name], variable),
            start=variable.start,
        )

    def _subject_value(self, variable: Variable) -> SubjectValue | None:
        if (units := self.variables.units(variable)) is None:
            return None
        shared, name = units.shared(variable.number), variable.name
        if len(self.table[shared].gaps) == len(variable.column.gaps) and not variable.column.expects_gaps:
            return None
        text = f"{name!r} is constant within subjects, so gaps take the subject's own value if it has one."
        self.table.note(text, "values", name)
        return SubjectValue(shared, variable.known)

    def factors(self, variable: Variable, carried: list[Submodel]) -> list[Submodel]:
        """The submodels that multiply the column's conditional in its kernel."""
        if self.takes_donors(variable):
            return self.guides(variable)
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
        factors += [c for model in models if model.distribution.levels for c in model.conditionals]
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
        factors = (*self.missingness, *(reader for reader in carried if set(columns) & set(reader.reads)))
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
            by_row=self.compiled.clusters is None and self.variables.groups is not None,
        )
