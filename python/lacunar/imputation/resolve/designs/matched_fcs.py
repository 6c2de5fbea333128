"""Chained equations that use a row's matched set (Seaman and Keogh, sections 5 and 8).

Each place in a set has its own regression, on the member's other covariates and on sums over the other
members. That needs sets of one shape, so the chains work on a table with wholly missing members added.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lacunar.data.table import Table
from lacunar.errors import DataError, counted
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation.model import ImputationModel, Part, Places
from lacunar.imputation.resolve.designs.matched_sets import compiled_sets
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import ColumnModel, Variable, Variables
from lacunar.models.regression.conditional_logit import CompiledSets
from lacunar.remedies import arg
from lacunar.submodels.computed_predictors import Predictors, Total
from lacunar.submodels.families import is_normal

MOST_MEMBERS, MOST_GROWTH = 50, 6
_REMEDY = "Give the model " + arg.matching([...]) + ", or use " + arg.method["latent_normal"] + "."


class ChainedBySet(StudyDesign, name="matched_fcs"):
    words, divides_conditionals = "matched sets", True

    @classmethod
    def applies(cls, variables: Variables) -> bool:
        is_by_set = variables.request.method == "fcs" and not compiled_sets(variables).has_matching
        return is_by_set and any(variable.incomplete for variable in variables.parents_first)

    def __init__(self, variables: Variables) -> None:
        """It moves the variables to the table with the added members."""
        super().__init__(variables)
        self.compiled = compiled = compiled_sets(variables)
        table, sets = variables.table, compiled.clusters
        is_case = table.evaluate([compiled.case])[0] == 1
        counts = np.array([sets.totals(is_case), sets.totals(~is_case)], dtype=int).T
        # The numbers of cases and of controls in every set.
        self.shape = shape = counts.max(axis=0)
        if shape.sum() > MOST_MEMBERS or shape.sum() * len(sets) > MOST_GROWTH * table.rows:
            raise DataError(
                f"With up to {counted(shape[0], 'case')} and {counted(shape[1], 'control')}, the sets of "
                f"{sets.name!r} are too large or unequal for chained equations by set. " + _REMEDY
            )
        # Cases and controls of each set are groups 2 * set and 2 * set + 1.
        added = np.repeat(np.arange(counts.size), (shape - counts).ravel())
        groups = np.concatenate([2 * sets.codes + ~is_case, added])
        case_and_control = np.argmax(is_case == [[True], [False]], axis=1)
        self.table = variables.table = _padded(
            table, compiled, sets.firsts[added // 2], case_and_control[added % 2]
        )
        for variable in variables.by_number.values():
            variable.column = self.table[variable.number]
        if len(added):
            text = f"{counted(len(added), 'wholly missing member')} made the sets alike while imputing."
            table.note(text, "approximate")
        places, derive = np.empty(len(groups)), self.table.derive
        places[np.argsort(groups, kind="stable")] = np.arange(len(groups)) % shape.sum()
        self.places = Places(derive("place", np.nan), derive("places", places), derive("groups", groups))

    def finished(self, model: ImputationModel) -> ImputationModel:
        return replace(model, places=self.places)

    @cached_property
    def _sums(self) -> Predictors:
        found, sets = Predictors(Design()), self.compiled.clusters
        for variable in self.variables.having("covariate", "auxiliary"):
            if not variable.incomplete and sets.is_constant(variable.column.values[: len(sets.codes)]):
                continue
            for name, feature in variable.effects.items():
                total = self.table.derive("total")
                others = Design.of([(f"sum_of_others({name})", ("subtract", expr.column(total), feature))])
                found = found.plus(Predictors(others, (Total(feature, sets.number, total),)))
        return found

    def predictors(self, variable: Variable, found: Predictors) -> Predictors:
        # A place is always a case's or always a control's.
        design, working = found
        status = [name for name, feature in design.items() if feature == self.compiled.case]
        found = Predictors(design.without(*status), working)
        return found if variable.predictors is not None else found.plus(self._sums)

    def column_model(self, model: ColumnModel) -> ColumnModel:
        variable, conditional = model.variable, model.conditional
        if is_normal(conditional.family) and len(conditional.design) > 1:
            rows, case = self.table.evaluate([self.variables.fit_rows(variable, True), self.compiled.case])
            fewest = min(
                np.sum(rows[case == status] == 1) / places
                for status, places in zip((1, 0), self.shape, strict=True)
            )
            if fewest < len(conditional.design) + 4:
                raise DataError(
                    f"{variable.name!r} is observed about {fewest:.0f} times in each place of a set, too few "
                    f"for {counted(len(conditional.design), 'coefficient')}. " + _REMEDY
                )
        places = [expr.equal(expr.column(self.places.column), place) for place in range(sum(self.shape))]
        return replace(model, parts=tuple(Part(conditional.on(rows), rows) for rows in places))


def _padded(table: Table, compiled: CompiledSets, of_set: np.ndarray, of_status: np.ndarray) -> Table:
    """An added member has the values of a row `of_set` in what the whole set shares, and a case status."""
    padded = table.copy()
    padded.rows, padded.notes = table.rows + len(of_set), table.notes
    for number, column in enumerate(table.columns):
        shared = not len(column.gaps) and compiled.clusters.is_constant(column.values)
        extra = column.values[of_status if number in compiled.outcome_columns else of_set]
        extra = extra if shared or number in compiled.outcome_columns else np.full(len(extra), np.nan)
        padded.columns[number] = replace(column, values=np.concatenate([column.values, extra]))
    return padded
