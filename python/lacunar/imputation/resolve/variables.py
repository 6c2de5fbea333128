"""The variables of an imputation: each one's role, level and stated model."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

from lacunar.data.columns import Column
from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, counted, listed
from lacunar.formula import expr
from lacunar.formula.design import Design, build_design, main_effect, source
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Compiler
from lacunar.formula.syntax import parse, tokenize
from lacunar.formula.terms import right_side
from lacunar.imputation.model import Role, TableColumn
from lacunar.imputation.options import Conditional, Request
from lacunar.imputation.resolve import limits
from lacunar.imputation.resolve.defaults import Defaults
from lacunar.imputation.resolve.derived import Derived
from lacunar.imputation.resolve.roles import Roles, has_too_many_levels
from lacunar.imputation.resolve.selection import Associations
from lacunar.models.base.compiled import Compiled
from lacunar.submodels.families import Gaussian
from lacunar.submodels.submodel import Submodel


@dataclass(eq=False)
class Variable:
    number: int
    column: Column
    role: Role
    conditional: Conditional
    # Its main effect, as other columns' models use it.
    effects: Design
    per_subject: bool
    # One where its value is known: observed on that row, or on another row of the subject.
    known: Expr
    # The user's own predictors and conditions.
    predictors: Design | None = None
    where: Expr | None = None
    fit_where: Expr | None = None
    delta: Expr | None = None
    # The working columns of its gaps' lower and upper limits.
    limits: tuple[int, int] | None = None
    # The incomplete columns that its `where` reads.
    parents: list[int] = field(default_factory=list)
    # Factors that hold it to the observed values of columns that are derived from it.
    agreements: list[Submodel] = field(default_factory=list)
    # A working column that is observed on the gaps that a `Split` draws.
    split: int | None = None

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def incomplete(self) -> bool:
        return self.column.incomplete

    @property
    def value(self) -> Expr:
        return expr.column(self.number)


class Variables:
    """The columns of one call, by number.

    Under `smc` it `carries_auxiliaries`: each has a regression on the other columns, which is a factor of
    their kernels. Otherwise auxiliaries are just predictors.

    The inputs of a `passive` outcome are auxiliaries too, and stand in the chains for the model's outcome.
    """

    def __init__(
        self,
        table: Table,
        compiled: Compiled | None,
        request: Request,
        defaults: Defaults,
        roles: Roles,
        derived: Derived,
        passive: bool = False,
    ) -> None:
        self.table, self.compiled, self.request, self.defaults = table, compiled, request, defaults
        self.carries_auxiliaries, self.derived, self.groups = request.method == "smc", derived, roles.groups
        self.latent = compiled.latent if compiled and not passive else None
        self.compiler = Compiler(table, self.latent.columns if self.latent else None)
        has_visits = compiled and compiled.clusters and compiled.clusters.repeated
        self.subjects: Subjects | None = compiled.clusters if compiled and has_visits else roles.groups
        self.by_number: dict[int, Variable] = {}
        self.modelled, self._identifiers = (
            {*roles.modelled, *derived.sources(*roles.modelled)},
            roles.identifiers,
        )
        # The columns of an outcome such as `I(post - pre)` that predict the rest of it, as `pre` does.
        self.outcome_parts: list[int] = []
        self.passive_inputs: list[int] = []
        if compiled and passive:
            inputs = derived.sources(*compiled.outcome_columns)
            self.passive_inputs = [number for number in inputs if number not in compiled.covariates]
        elif compiled:
            self.outcome_parts = self._outcome_parts(compiled)
            for number in compiled.outcome_columns:
                if number not in (*compiled.covariates, *self.outcome_parts):
                    self.add(number, "outcome" if compiled.follow_up is None else "event")
        for number in (*compiled.covariates, *self.outcome_parts) if compiled else roles.covariates:
            self.add(number, "covariate")
        for number in self.passive_inputs:
            self.add(number, "auxiliary")
        self._add_others(roles)
        for name in request.conditionals:
            if (number := table.read(name)) in self.by_number:
                self._compile_conditional(self.by_number[number])

    def _add_others(self, roles: Roles) -> None:
        compiled = self.compiled
        timing = compiled.follow_up.columns if compiled and compiled.follow_up else []
        for number in roles.auxiliaries:
            if number not in self.modelled:
                self.add(number, "auxiliary")
            elif not (self.carries_auxiliaries and number in timing):
                # The model conditions on it, so it belongs among the covariates' predictors.
                self.add(number, "covariate")
        for number in self.derived.inputs:
            if number not in self.modelled or self.table[number].incomplete:
                self.add(number, "auxiliary" if compiled else "covariate")
        for name in [*self.request.conditionals, *self.request.missingness]:
            self.adopt([self.table.read(name)], "has a model of its own")

    def _outcome_parts(self, compiled: Compiled) -> list[int]:
        """All but one of the outcome's columns, if a normal draw of the outcome can give that one."""
        regression, columns = compiled.outcomes[0], compiled.outcome_columns
        gapped = [number for number in columns if self.table[number].incomplete]
        # New rows' gaps must not change which of them the run drew.
        gapped.sort(key=lambda number: not len(self.table[number].gaps))
        is_linear = isinstance(regression.family, Gaussian) and compiled.latent is None
        if self.defaults.outcome_parts and is_linear and gapped:
            for number in (*gapped, *columns):
                if number not in compiled.covariates and expr.inverse(regression.response, number):
                    return [other for other in columns if other != number]
        if both := [self.table[number].name for number in gapped if number in compiled.covariates]:
            raise ModelError(
                f"{listed(both)} is on both sides of the formula. Compute the outcome as its own column."
            )
        return []

    def move_to(self, table: Table) -> None:
        """To a table with the same columns and more rows."""
        self.table = table
        for variable in self.by_number.values():
            variable.column = table[variable.number]

    def table_columns(self) -> tuple[TableColumn, ...]:
        """What each column of the table is, once all have been added."""
        given = set(self.table.numbers.values())
        return tuple(
            TableColumn(
                column.name,
                column.kind,
                "working" if number not in given else "model" if number in self.modelled else "other",
                len(column.levels),
            )
            for number, column in enumerate(self.table.columns)
        )

    def having(self, *roles: Role) -> list[Variable]:
        """Those with any of these roles, in the order in which they were named."""
        return [variable for variable in self.by_number.values() if variable.role in roles]

    def add(self, number: int, role: Role) -> None:
        """A derived column's inputs take its place."""
        for one in self.derived.sources(number):
            if one not in self.by_number:
                self._add(one, role)

    def _add(self, number: int, role: Role) -> None:
        column = self.table[number]
        if (role == "auxiliary" or column.incomplete) and has_too_many_levels(column):
            raise DataError(
                f"{column.name!r} has {counted(len(column.levels), 'level')}, too many to model. Leave it "
                "out, as exclude= does, or merge levels; if it holds numbers, convert it."
            )
        per_subject = (
            role != "outcome" and self.subjects is not None and self.subjects.is_constant(column.values)
        )
        known = expr.observed(number)
        if self.subjects is not None and per_subject and column.incomplete:
            known = expr.observed(self.subjects.shared(number))
        conditional = self.request.conditionals.get(column.name, Conditional())
        self.by_number[number] = Variable(
            number, column, role, conditional, self._effects(number), per_subject, known
        )

    def adopt(self, numbers: list[int], reason: str) -> None:
        """Makes auxiliaries of the frame's columns that have no role."""
        for number in numbers:
            if number in self.table.numbers.values() and number not in {*self.modelled, *self.by_number}:
                self.add(number, "auxiliary")
                name = self.table[number].name
                self.table.note(f"{name!r} {reason}, so it is an auxiliary column.", "role", name)

    def level(self, variable: Variable) -> int | None:
        """The column of codes whose rows share its value, if any do."""
        return self.subjects.number if self.subjects and variable.per_subject else None

    def strongest(
        self, variable: Variable, candidates: list[Variable], always: Collection[int] = ()
    ) -> list[Variable]:
        """The candidates that `max_predictors` leaves it, in their order. The model's own always stay."""
        most = self.request.max_predictors
        if most is None or len(candidates) <= most:
            return candidates
        given = [one for one in candidates if one.number in self.modelled or one.number in always]
        others, room = [one for one in candidates if one not in given], max(most - len(given), 0)
        kept = {*given, *self._associations.strongest(variable, given, others, room)}
        return [one for one in candidates if one in kept]

    @cached_property
    def _associations(self) -> Associations[Variable]:
        everyone = [*self.by_number.values(), *self.results]
        features = {one: one.effects.features for one in everyone}
        return Associations(self.table, features, {one: one.number for one in self.by_number.values()})

    @cached_property
    def results(self) -> list[Variable]:
        """The derived columns as predictors, unless their inputs say as much."""
        found = []
        for identity in self.derived.identities:
            number, inputs = identity.column, self.derived.sources(identity.column)
            if not identity.is_linear:
                per_subject = all(one in self.by_number and self.by_number[one].per_subject for one in inputs)
                effects = main_effect(self.table[number].name, self.compiler.column(number))
                found.append(
                    Variable(
                        number, self.table[number], "auxiliary", Conditional(), effects, per_subject, expr.ONE
                    )
                )
        return found

    def _effects(self, number: int) -> Design:
        if number in self._identifiers:
            return Design()
        factors = self.compiled.factors if self.compiled else {}
        alone = {
            label: factor for label, factor in factors.items() if expr.columns(source(factor)) == [number]
        }
        alone = alone or {self.table[number].name: self.compiler.column(number)}
        return Design.join(*(main_effect(label, factor) for label, factor in alone.items()))

    def _compile_conditional(self, variable: Variable) -> None:
        conditional = variable.conditional
        variable.where, variable.fit_where = (
            None if text is None else self.compiler.condition(text)
            for text in (conditional.where, conditional.fit_where)
        )
        if conditional.predictors is not None:
            others = [other.name for other in self.by_number.values() if other is not variable]
            variable.predictors = build_design(
                right_side(conditional.predictors).terms(others), self.compiler
            )
        variable.delta = self._delta(variable)
        if conditional.between is not None:
            subjects = self.subjects if variable.per_subject else None
            variable.limits = limits.read(self.table, variable.column, conditional.between, subjects)
        predictors = variable.predictors.columns if variable.predictors else []
        conditions = expr.columns(variable.where, variable.fit_where)
        if variable.number in [*predictors, *conditions]:
            raise ModelError(
                f"The conditional for {variable.name!r} mentions that column itself. Take it out."
            )
        for number in self._incomplete(conditions):
            self.add(number, "covariate")
        variable.parents = self._incomplete(expr.columns(variable.where))
        # A complete column need not be modelled unless a covariate's kernel has to carry it.
        carried = self.carries_auxiliaries and variable.role != "event"
        self.adopt(predictors if carried else self._incomplete(predictors), f"predicts {variable.name!r}")
        read = [*predictors, *conditions, *expr.columns(variable.delta)]
        varying = [self.table[n].name for n in read if not self.is_constant(n)]
        if variable.per_subject and varying:
            raise ModelError(
                f"{variable.name!r} is imputed once per subject, but {listed(varying)} varies within "
                "subjects. Use a subject-level summary in its conditional."
            )

    def _delta(self, variable: Variable) -> Expr | None:
        delta = variable.conditional.delta
        if not isinstance(delta, str):
            return delta or None
        shift = Compiler(self.table).number(parse(tokenize(delta)))
        if gapped := [self.table[number].name for number in self._incomplete(expr.columns(shift))]:
            raise DataError(
                f"The delta for {variable.name!r} reads {listed(gapped)}, which has missing values. Write it "
                "in complete columns."
            )
        return shift

    def _incomplete(self, numbers: list[int]) -> list[int]:
        return [n for n in numbers if self.table[n].incomplete and self.is_given(n)]

    def is_given(self, number: int) -> bool:
        """Whether it is the frame's, or the category that some of the frame's indicators mark."""
        return number in self.by_number or number in self.table.numbers.values()

    def is_constant(self, number: int) -> bool:
        return self.subjects is None or self.subjects.is_constant(self.table[number].values)

    @cached_property
    def parents_first(self) -> list[Variable]:
        """All of them, each after the columns that its `where` reads."""
        graph = {number: variable.parents for number, variable in self.by_number.items()}
        try:
            return [self.by_number[number] for number in TopologicalSorter(graph).static_order()]
        except CycleError as error:
            names = listed(self.table[number].name for number in error.args[1][1:])
            raise ModelError(f"The where= conditions of {names} depend on one another. Remove one.") from None

    def descendants(self, variable: Variable) -> list[Variable]:
        """The columns whose `where` depends on it, directly or not."""
        found = {variable.number}
        for other in self.parents_first:
            if not found.isdisjoint(other.parents):
                found.add(other.number)
        return [other for other in self.parents_first if other.number in found and other is not variable]
