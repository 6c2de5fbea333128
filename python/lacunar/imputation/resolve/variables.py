"""The variables of an imputation: each one's role, level and stated options."""

from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, listed
from lacunar.formula import expr
from lacunar.formula.design import Design, main_effect
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Compiler
from lacunar.imputation.column_method import ColumnMethod, Distribution
from lacunar.imputation.model import Part, Role, TableColumn
from lacunar.imputation.options import Conditional, Request
from lacunar.imputation.resolve.choices import Chooser
from lacunar.imputation.resolve.identity import Derived
from lacunar.models.base.compiled import Compiled
from lacunar.native import Array
from lacunar.remedies import setting
from lacunar.submodels.computed_predictors import Components, Working
from lacunar.submodels.submodel import Submodel


@dataclass(eq=False)
class Variable:
    number: int
    column: Column
    role: Role
    conditional: Conditional
    # Its main effect, as other columns' models use it.
    effects: Design
    # Zero if it varies from row to row. At level k, the rows of a unit of `Variables.levels[k - 1]` share it.
    level: int
    # One where its value is known: observed on that row, or on another row of its unit.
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
    # Factors that hold it to the observed values of columns that measure it, or are derived from it.
    agreements: list[Submodel] = field(default_factory=list)
    # Its first values, if it has no observed ones to pick from.
    start: Expr | None = None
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

    @property
    def stated_method(self) -> ColumnMethod | None:
        return self.conditional._method


class Regressand(NamedTuple):
    """A variable as the response of one regression, which is fitted to this many `observed` values."""

    variable: Variable
    observed: int
    # The columns that tell this regression from the variable's main one, such as those that it does without.
    variant: tuple[str, ...] = ()

    @property
    def key(self) -> tuple[str, ...]:
        """What a choice for this regression is about."""
        return (self.variable.name, *self.variant)


@dataclass(frozen=True)
class ColumnModel:
    """A column's conditional, before the factors of its kernel are known."""

    variable: Variable
    distribution: Distribution
    parts: tuple[Part, ...]
    working: tuple[Working, ...] = ()
    has_cluster_means: bool = False

    @property
    def conditional(self) -> Submodel:
        return self.parts[0].conditional

    @property
    def conditionals(self) -> list[Submodel]:
        return [part.conditional for part in self.parts]


@dataclass(eq=False)
class Variables:
    """The columns of one call, and all that is known of them. `build/roles.py` gives them their roles."""

    table: Table
    compiled: Compiled | None
    request: Request
    chooser: Chooser
    derived: Derived
    # Everything that the analysis model reads, times and strata included.
    modelled: set[int]
    # The clusters that `groups=` or a sampling design names. Every regression has an intercept for each.
    groups: Subjects | None = None
    # Identifiers with gaps, which are filled but predict nothing.
    identifiers: set[int] = field(default_factory=set)
    # If the outcome is derived and cannot be drawn, its inputs. They stand in the chains for the outcome.
    passive_inputs: list[int] = field(default_factory=list)
    # The columns of an outcome such as `I(post - pre)` that predict the rest of it, as `pre` does.
    outcome_parts: list[int] = field(default_factory=list)
    # Complete columns that the model conditions on outside its formula, such as a few strata.
    context: Design = field(default_factory=Design)
    # Strata that are too many for a coefficient each.
    many_strata: Subjects | None = None
    by_number: dict[int, Variable] = field(default_factory=dict)
    # A wide table's principal components, and the keys of the regressions that read them.
    components: Components | None = None
    reading_components: set[tuple[str, ...]] = field(default_factory=set)

    def __post_init__(self) -> None:
        compiled = self.compiled
        self.latent = compiled.latent if compiled and not self.passive_inputs else None
        self.compiler = Compiler(self.table, self.latent.columns if self.latent else None)
        has_visits = compiled and compiled.clusters and compiled.clusters.repeated
        self.subjects = compiled.clusters if compiled and has_visits else self.groups
        # The units within which rows are nested, from the innermost outwards.
        self.levels = self.subjects.levels if self.subjects else []
        # Under `smc`, an auxiliary's regression on the other columns is a factor of their kernels.
        self.carries_auxiliaries = self.request.method == "smc"

    def having(self, *roles: Role) -> list[Variable]:
        """The variables with any of these roles, in the order in which they were named."""
        return [variable for variable in self.by_number.values() if variable.role in roles]

    def units(self, variable: Variable) -> Subjects | None:
        """The groups of rows that share the variable's value, unless each row has its own."""
        return self.levels[variable.level - 1] if variable.level else None

    def is_constant(self, number: int, level: int) -> bool:
        """Whether a column is constant within the units of this level."""
        return level == 0 or self.levels[level - 1].has_constant(number)

    def is_given(self, number: int) -> bool:
        """Whether a column is the frame's, or the category that some of the frame's indicators mark."""
        return number in self.by_number or number in self.table.numbers.values()

    def fit_rows(self, variable: Variable, known_only: bool) -> Expr | None:
        """Holds on the rows that the variable's conditional is fitted to; `None` for all.

        A gap counts as known if a limit or a derived column says where it lies. Without those rows, the
        observed ones could be a truncated sample.
        """
        first = expr.column(units.first) if (units := self.units(variable)) else None
        known = variable.known if known_only and variable.incomplete else None
        if known is not None and (variable.limits or variable.agreements):
            limited = expr.total(*map(expr.observed, variable.limits or ()))
            known = (
                "less",
                0.0,
                expr.total(known, limited, *(factor.rows for factor in variable.agreements)),
            )
        rows = expr.product(variable.fit_where or variable.where, first, known)
        return None if rows == expr.ONE else rows

    def fitted_values(self, variable: Variable) -> Array:
        """The variable's observed values on the rows that its conditional describes."""
        units = self.units(variable)
        values = self.table[units.shared(variable.number)].values if units else variable.column.values
        values = values if variable.column.proxy is None else variable.column.proxy
        if (rows := self.fit_rows(variable, False)) is not None:
            values = values[self.table.evaluate([rows])[0] == 1]
        values = values[~np.isnan(values)]
        if not len(values):
            condition = variable.conditional.fit_where or variable.conditional.where
            raise DataError(
                f"{variable.name!r} is never observed where {condition!r}, so there is nothing to fit its "
                "model to. Check the condition, or fit on other rows with " + setting.fit_where + "."
            )
        return values

    @cached_property
    def results(self) -> list[Variable]:
        """The derived columns as predictors, unless their inputs say as much."""
        found = []
        for identity in self.derived.identities:
            if not identity.is_linear:
                column, inputs = self.table[identity.column], self.derived.sources(identity.column)
                level = min(self.by_number[n].level if n in self.by_number else 0 for n in inputs)
                effects = main_effect(column.name, self.compiler.column(identity.column))
                found.append(
                    Variable(identity.column, column, "auxiliary", Conditional(), effects, level, expr.ONE)
                )
        return found

    @cached_property
    def parents_first(self) -> list[Variable]:
        """All the variables, each after the columns that its `where` reads."""
        graph = {number: variable.parents for number, variable in self.by_number.items()}
        try:
            return [self.by_number[number] for number in TopologicalSorter(graph).static_order()]
        except CycleError as error:
            names = listed(self.table[number].name for number in error.args[1][1:])
            raise ModelError(
                "The " + setting.where + f" conditions of {names} depend on one another. Remove one."
            ) from None

    def descendants(self, variable: Variable) -> list[Variable]:
        """The variables whose `where` depends on this one, directly or not."""
        found, children = {variable.number}, self._children
        for other in children:
            if not found.isdisjoint(other.parents):
                found.add(other.number)
        return [other for other in children if other.number in found and other is not variable]

    @cached_property
    def _children(self) -> list[Variable]:
        return [variable for variable in self.parents_first if variable.parents]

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
