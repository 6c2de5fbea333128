"""Chained equations that use a row's matched set (Seaman and Keogh, sections 5 and 8).

Each place in a set has its own regression, on the member's other covariates and on sums over the other
members. That needs sets of one shape, so the chains work on a table with wholly missing members added.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lacunar.data.table import Table
from lacunar.errors import DataError, counted, listed
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation.model import ImputationModel, Part, Places
from lacunar.imputation.resolve import conditionals
from lacunar.imputation.resolve.conditionals import ColumnModel
from lacunar.imputation.resolve.families import Distribution
from lacunar.imputation.resolve.fcs import Chained
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.models.regression.conditional_logit import CompiledConditionalLogit
from lacunar.submodels.computed_predictors import Predictors, Total
from lacunar.submodels.families import is_normal

MOST_MEMBERS = 50
_MOST_GROWTH = 6
_REMEDY = 'Give the model matching=[...], or use method="latent_normal".'


def incompatible_terms(compiled: CompiledConditionalLogit) -> list[str]:
    """The paper's methods are derived for main effects alone."""
    incomplete = {number for number in compiled.covariates if len(compiled.table[number].gaps)}
    terms = compiled.outcomes[0].design.items()
    return [
        name for name, one in terms if incomplete & set(expr.columns(one)) and not expr.is_main_effect(one)
    ]


def note_incompatible_terms(compiled: CompiledConditionalLogit, method: str) -> None:
    if awkward := incompatible_terms(compiled):
        message = (
            f"For matched sets, method={method!r} is not compatible with interactions or transformations of "
            f'incomplete columns, so {listed(awkward)} may be biased. Use method="smc".'
        )
        compiled.table.note(message, "incompatible")


def resolve(variables: Variables, compiled: CompiledConditionalLogit) -> ImputationModel:
    """It moves `variables` to the table with the added members."""
    table, sets = variables.table, compiled.clusters
    is_case = table.evaluate([compiled.case])[0] == 1
    counts = np.array([sets.totals(is_case), sets.totals(~is_case)], dtype=int).T
    shape = counts.max(axis=0)
    if shape.sum() > MOST_MEMBERS or shape.sum() * len(sets) > _MOST_GROWTH * table.rows:
        raise DataError(
            f"With up to {counted(shape[0], 'case')} and {counted(shape[1], 'control')}, the sets of "
            f"{sets.name!r} are too large or unequal for chained equations by set. {_REMEDY}"
        )
    # Cases and controls of each set are groups 2 * set and 2 * set + 1.
    added = np.repeat(np.arange(counts.size), (shape - counts).ravel())
    groups = np.concatenate([2 * sets.codes + ~is_case, added])
    padded = _padded(
        table, compiled, sets.firsts[added // 2], np.argmax(is_case == [[True], [False]], axis=1)[added % 2]
    )
    if len(added):
        table.note(
            f"{counted(len(added), 'wholly missing member')} made the sets alike while imputing.",
            "approximate",
        )
    places = np.empty(len(groups))
    places[np.argsort(groups, kind="stable")] = np.arange(len(groups)) % shape.sum()
    variables.move_to(padded)
    shuffled = Places(
        padded.derive("place", np.nan), padded.derive("places", places), padded.derive("groups", groups)
    )
    return replace(_BySet(variables, compiled, shape.tolist(), shuffled.column).resolve(), places=shuffled)


def _padded(
    table: Table, compiled: CompiledConditionalLogit, of_set: np.ndarray, of_status: np.ndarray
) -> Table:
    """An added member has the values of a row `of_set` in what the whole set shares, and a case status."""
    padded = table.copy()
    padded.rows, padded.notes = table.rows + len(of_set), table.notes
    for number, column in enumerate(table.columns):
        shared = not len(column.gaps) and compiled.clusters.is_constant(column.values)
        extra = column.values[of_status if number in compiled.outcome_columns else of_set]
        extra = extra if shared or number in compiled.outcome_columns else np.full(len(extra), np.nan)
        padded.columns[number] = replace(column, values=np.concatenate([column.values, extra]))
    return padded


class _BySet(Chained):
    """`shape` has the numbers of cases and of controls in a set, and the column `place` each row's place."""

    def __init__(
        self, variables: Variables, compiled: CompiledConditionalLogit, shape: list[int], place: int
    ) -> None:
        super().__init__(variables)
        self.model, self.shape, self.place = compiled, shape, place

    def may_curve(self) -> list[Variable]:
        """A column has a regression for each place, and so no single one to be a factor."""
        return []

    @cached_property
    def _sums(self) -> Predictors:
        found, sets = Predictors(Design()), self.model.clusters
        for variable in self.variables.having("covariate", "auxiliary"):
            if not variable.incomplete and sets.is_constant(variable.column.values[: len(sets.codes)]):
                continue
            for name, feature in variable.effects.items():
                total = self.table.derive("total")
                others = Design.of([(f"sum_of_others({name})", ("subtract", expr.column(total), feature))])
                found = found.plus(Predictors(others, (Total(feature, sets.number, total),)))
        return found

    def predictors(self, variable: Variable) -> Predictors:
        # A place is always a case's or always a control's.
        design, working = super().predictors(variable)
        status = [name for name, feature in design.items() if feature == self.model.case]
        found = Predictors(design.without(*status), working)
        return found if variable.predictors is not None else found.plus(self._sums)

    def column_model(self, variable: Variable, distribution: Distribution | None = None) -> ColumnModel:
        model = super().column_model(variable, distribution)
        conditional = model.conditional
        if is_normal(conditional.family) and len(conditional.design) > 1:
            rows, case = self.table.evaluate(
                [conditionals.fit_rows(self.variables, variable, True), self.model.case]
            )
            fewest = min(
                np.sum(rows[case == status] == 1) / places
                for status, places in zip((1, 0), self.shape, strict=True)
            )
            if fewest < len(conditional.design) + 4:
                raise DataError(
                    f"{variable.name!r} is observed about {fewest:.0f} times in each place of a set, too few "
                    f"for {counted(len(conditional.design), 'coefficient')}. {_REMEDY}"
                )
        places = [expr.equal(expr.column(self.place), place) for place in range(sum(self.shape))]
        return replace(model, parts=tuple(Part(conditional.on(rows), rows) for rows in places))
