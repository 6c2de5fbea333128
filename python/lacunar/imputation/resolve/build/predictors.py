"""The pieces from which both sequential methods make a column's usual predictors."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.imputation.resolve.build import conditionals, outcomes, width
from lacunar.imputation.resolve.choose import donors
from lacunar.imputation.resolve.choose import predictors as choose
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import Regressand, Variable, Variables
from lacunar.models.base.compiled import Compiled
from lacunar.submodels.computed_predictors import Predictors, subject_means, subject_totals
from lacunar.submodels.families import NegativeBinomial, Poisson
from lacunar.submodels.submodel import Submodel


def stated_curves(variables: Variables, roles: Collection[str]) -> dict[Variable, list[Variable]]:
    """For each incomplete column, the columns whose stated conditionals have a curve in it.

    If b's conditional is not linear in an incomplete a, no linear regression of a on b agrees with it. So b's
    conditional becomes a factor of a's kernel, and b leaves a's predictors, as an auxiliary does under `smc`.
    """
    among = [variable for variable in variables.by_number.values() if variable.role in roles]
    readers: dict[Variable, list[Variable]] = {}
    for reader in among:
        is_a_tree = donors.are_taken(variables, reader)
        features = reader.predictors.features if reader.predictors and not is_a_tree else ()
        for number in expr.columns(*(feature for feature in features if not expr.is_main_effect(feature))):
            read = variables.by_number.get(number)
            is_drawn = read and read in among and read.incomplete and not donors.are_taken(variables, read)
            if read and is_drawn and not _are_in_a_skip(variables, read, reader):
                readers.setdefault(read, []).append(reader)
    found = {}
    for read, all_readers in readers.items():
        if names := variables.chooser.ask(choose.followed_curves, [read.name], variables, read, all_readers):
            found[read] = [reader for reader in all_readers if reader.name in names]
    return found


def _are_in_a_skip(variables: Variables, first: Variable, second: Variable) -> bool:
    return first in variables.descendants(second) or second in variables.descendants(first)


def _logarithm_of_a_count(compiled: Compiled) -> Design:
    """Large counts tell a covariate more precisely than the guide's grid can, and on this scale."""
    regression = compiled.outcomes[0]
    if not isinstance(regression.family, Poisson | NegativeBinomial):
        return Design()
    return Design.of([(f"log({compiled.left.label} + 0.5)", ("log", ("add", regression.response, 0.5)))])


def _by_its_modifiers(compiled: Compiled, variable: Variable, stand_ins: Design) -> Design:
    """The outcome times each column with which the model lets this one interact.

    A tree's regression shrinks its many products, which would flatten the one that the analysis is after.
    """
    modifiers: dict[Expr, str] = {}
    for name, feature in compiled.outcomes[0].design.items():
        others = [factor for factor in expr.factors(feature) if variable.number not in expr.columns(factor)]
        if variable.number in expr.columns(feature) and expr.columns(*others):
            modifiers.setdefault(expr.product(*others), name)
    centred = compiled.centred(Design.of((name, modifier) for modifier, name in modifiers.items()))
    products = (
        (f"{label}:({name})", expr.product(stand_in, modifier))
        for name, modifier in centred.items()
        for label, stand_in in stand_ins.items()
    )
    return Design.of(products, "the outcome's products") if modifiers else Design()


@dataclass(frozen=True)
class Candidates:
    variables: Variables
    study: Sequence[StudyDesign]
    curves: dict[Variable, list[Variable]]

    def main_effects(
        self,
        regressand: Regressand,
        offered: list[Variable],
        without: Collection[Variable],
        is_chained: bool = False,
    ) -> tuple[Design, Design]:
        """The usable `offered` columns: at its level or above, after an intercept; and below its level."""
        variables, variable = self.variables, regressand.variable
        if variable.role == "event" and variable.number in variables.derived.inputs:
            # The parts of a derived event predict one another.
            offered = offered + variables.having("event")
        # A column that is skipped because of this one would predict it perfectly.
        barred = {variable, *variables.descendants(variable), *self.curves.get(variable, ()), *without}
        barred.update(*(design.leaves_out(variable) for design in self.study))
        # So may a column of limits that were made from it, unless the model needs that.
        as_limits = (other for other in offered if other.name in (variable.conditional.between or ()))
        barred |= {
            other
            for other in as_limits
            if other.number not in variables.modelled
            and variables.chooser.ask(choose.restates_it, [variable.name, other.name], variable, other)
        }
        usable = [other for other in offered if other not in barred]
        # So would a column that is derived from it.
        numbers, sources = {other.number for other in usable}, variables.derived.sources
        usable += [result for result in variables.results if numbers.issuperset(sources(result.number))]
        usable = width.selected(variables, regressand, usable, may_have_components=is_chained)
        return (
            Design.join(
                Design.intercept(), *(other.effects for other in usable if other.level >= variable.level)
            ),
            Design.join(*(other.effects for other in usable if other.level < variable.level)),
        )

    def all_the_others(
        self,
        regressand: Regressand,
        without: Collection[Variable],
        regressions: Sequence[Submodel],
        has_means: bool,
    ) -> Predictors:
        """As in chained equations. The outcome has stand-ins, and its `regressions` may read means."""
        variables, variable, compiled = self.variables, regressand.variable, self.variables.compiled
        # Under `smc` the outcome informs a column whatever predictors were stated for it.
        if variable.predictors is not None and (
            variables.request.method != "smc" or variable.role == "outcome"
        ):
            return Predictors(variable.predictors)
        offered = variables.having("covariate") + variables.having("auxiliary")
        direct, below = self.main_effects(regressand, offered, without, variable.predictors is None)
        # The model's own terms join an outcome's predictors, and must be seen to be the same ones.
        if variable.role != "outcome" and not variables.passive_inputs:
            direct, below = self._held(variable, direct), self._held(variable, below)
        stated = variable.predictors
        found = self.in_context(variable, direct, below) if stated is None else Predictors(stated)
        if compiled is None:
            return found
        if substitute := self.in_place_of_the_outcome(variable):
            return found.plus(substitute)
        if variable.role == "outcome":
            return Predictors(regressions[0].design + found.design)
        if variable.number in variables.outcome_parts:
            # The outcome itself reads this column, so the outcome's own column stands in for it.
            return found.plus(Predictors(variables.having("outcome")[0].effects))
        is_free = donors.is_free_of_the_model(variables, variable)
        # Gaps that depend on the latent variable need it, whatever else is doubted.
        needs_the_latent = bool(variables.request.missingness) or not is_free
        of_the_model = compiled.stand_ins if needs_the_latent else compiled.observable_stand_ins
        # A subject's intervals get their products one by one, and are then summed.
        summed_over = variables.units(variable) if is_free and compiled.timeline else None
        design, working = of_the_model(regressions, direct, 0 if summed_over else variable.level)
        if isinstance(compiled.outcomes[0].family, Poisson | NegativeBinomial):
            # A count is exponential in its covariates, so a wild one and they could feed each other.
            hold = partial(conditionals.held, variables.table, numbers=compiled.outcome_columns, reach=0.0)
            design = replace(design, features=tuple(map(hold, design.features)))
        if variables.latent and has_means and not variable.level:
            # It is what is left beyond the cluster means, so it would hold them where they are.
            design = design.without(*variables.latent.design.names)
        if is_free:
            design += _logarithm_of_a_count(compiled)
            design += _by_its_modifiers(compiled, variable, design)
        if summed_over:
            design, working = Predictors(Design(), working).plus(subject_totals(summed_over, design))
        return self.with_the_outcome(variable, found.plus(Predictors(design, working)))

    def terms_of_the_model(self, variable: Variable, given: Design) -> Design:
        """The outcome model's products and curves in those columns that are `given` as predictors."""
        variables, compiled = self.variables, self.variables.compiled
        if compiled is None or variable.role not in ("covariate", "auxiliary"):
            return Design()
        usable = {number for feature in given.features for number in expr.columns(feature)}
        terms = Design.of(
            (name, feature)
            for name, feature in compiled.outcomes[0].design.items()
            if not expr.is_main_effect(feature) and feature not in given.features
            if (read := expr.columns(feature)) and usable.issuperset(read)
        )
        is_wanted = terms and variables.chooser.ask(
            choose.has_the_models_terms, [variable.name], variables, variable
        )
        return self._held(variable, terms) if is_wanted else Design()

    def _held(self, variable: Variable, design: Design) -> Design:
        """With each power or spline of an imputed column flat far beyond that column's observed values."""
        if (reach := self.variables.chooser.ask(choose.reach, [variable.name])) is None:
            return design
        features = (
            conditionals.held(self.variables.table, feature, expr.steep_in(feature), reach)
            if expr.bare_column(feature) is None
            else feature
            for feature in design.features
        )
        return replace(design, features=tuple(features))

    def in_context(self, variable: Variable, direct: Design, below: Design) -> Predictors:
        """With what the model and its designs condition on, and its unit's means of what lies `below`."""
        found = Predictors(
            Design.join(direct, self.variables.context, *(d.context(variable) for d in self.study))
        )
        for units in self.variables.levels[variable.level - 1 :] if variable.level else ():
            found = found.plus(subject_means(units, below))
        return found

    def in_place_of_the_outcome(self, variable: Variable) -> Predictors | None:
        """What predicts a column that the outcome cannot: the follow-up time, or the model's own terms."""
        variables, compiled = self.variables, self.variables.compiled
        if compiled is None:
            return None
        decides_an_event = variable.number not in compiled.covariates and any(
            other.role == "event" for other in variables.descendants(variable)
        )
        if variable.role == "event" or decides_an_event:
            return Predictors(compiled.follow_up or Design())
        if variable.number not in variables.passive_inputs:
            return Predictors(Design()) if variables.passive_inputs else None
        # Its regression takes the place of the model's.
        terms = outcomes.widened(compiled, self.study)[0].design
        at_its_level = (
            (name, feature)
            for name, feature in terms.items()
            if all(variables.is_constant(number, variable.level) for number in expr.columns(feature))
        )
        return Predictors(Design.of(at_its_level) if variable.level else terms)

    def with_the_outcome(self, variable: Variable, found: Predictors) -> Predictors:
        """With what the study's designs add wherever the outcome is a predictor."""
        for design in self.study:
            found = design.with_the_outcome(variable, found)
        return found
