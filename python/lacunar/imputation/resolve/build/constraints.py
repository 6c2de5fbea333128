"""Gaps in the inputs of a result that is observed, where no one value follows.

A result with a few levels rules some values out, which is a factor of the inputs' kernels. Any other is
split between its missing inputs. One of them, the pivot, is whatever is left. Each of the others is matched
on the result and on all inputs but the pivot, which is its Gibbs step if the pivot makes up the difference.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from lacunar.data.columns import Column, Mask, Positions
from lacunar.data.steps import column_step
from lacunar.data.table import Recipe, Table
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.imputation.model import Remainder, Share, Split
from lacunar.imputation.resolve.build import conditionals, deductions, width
from lacunar.imputation.resolve.choose import derived as choose
from lacunar.imputation.resolve.identity import Identity
from lacunar.imputation.resolve.options.skips import CERTAIN
from lacunar.imputation.resolve.variables import Regressand, Variable, Variables
from lacunar.native import Array
from lacunar.submodels.computed_predictors import Predictors, Working
from lacunar.submodels.families import Binomial, Gaussian
from lacunar.submodels.submodel import Submodel


def splits(variables: Variables) -> tuple[Split, ...]:
    """It tells the variables of their factors, and of the gaps that a split draws in their place."""
    derived, table, splitter = variables.derived, variables.table, _Splitter(variables)
    found = []
    for identity in derived.identities:
        inputs = [
            one for one in variables.by_number.values() if one.number in derived.sources(identity.column)
        ]
        has_result = ~np.isnan(table[identity.column].values)
        # Of a column that has gaps in new rows only, it is not known where they will lie.
        open_ones = [
            one
            for one in inputs
            if has_result[one.column.gaps].any() or (one.incomplete and not len(one.column.gaps))
        ]
        if not open_ones or identity.column in derived.untrusted:
            continue
        if split := splitter.split(identity, inputs, open_ones):
            found.append(split)
        elif identity.is_lookup or identity.column in derived.few_valued:
            for variable in open_ones:
                variable.agreements.append(_agreement(variables, identity))
    return tuple(found)


def _agreement(variables: Variables, identity: Identity) -> Submodel:
    error = ("subtract", variables.derived.expanded[identity.column], expr.column(identity.column))
    odds = expr.total(expr.product(-2 * CERTAIN, ("less", identity.tolerance, ("abs", error))), CERTAIN)
    label = f"agreement with {variables.table[identity.column].name!r}"
    return Submodel(label, Binomial(), 1.0, offset=odds, rows=expr.observed(identity.column), estimated=True)


class _Splitter:
    def __init__(self, variables: Variables) -> None:
        self.variables, self.table = variables, variables.table
        # A code for each result and pivot, with which an input's `split` column marks its gaps.
        self.codes: dict[tuple[int, int], float] = {}

    def split(self, identity: Identity, inputs: list[Variable], open_ones: list[Variable]) -> Split | None:
        """Nothing if the result cannot be solved for its inputs, or they have ways of their own."""
        result = identity.column
        whole = expr.product(*(expr.observed(number) for number in (result, *(one.number for one in inputs))))
        is_whole = self.table.evaluate([whole])[0] == 1
        solutions = {one: self._solution(result, one, is_whole) for one in open_ones}
        solvable = {one: solution for one, solution in solutions.items() if solution is not None}
        if len(solvable) < len(open_ones) or len({one.level for one in open_ones}) > 1:
            return None
        gaps = self._shared_gaps(result, inputs, open_ones, self.table, {one: one.split for one in inputs})
        about, whole_rows = [self.table[result].name], int(is_whole.sum())
        pairs = self.variables.chooser.ask(choose.pairs_to_split, about, whole_rows, len(open_ones))
        if pairs is None or not (gaps.any() or self.table.expected is not None):
            return None
        # Few pivots make few regressions, and a strong one can make up much.
        strengths = [self._strength(result, one, is_whole) for one in open_ones]
        order = np.lexsort((strengths, gaps.sum(axis=1)))[::-1]
        ordered, gaps = [open_ones[place] for place in order], gaps[order]
        pivots = gaps.argmax(axis=0)
        codes = np.array([self.codes.setdefault((result, one.number), len(self.codes)) for one in ordered])
        shares, remainders = [], []
        earlier = {one: one.split for one in inputs}
        for_new_rows = self.table.expected is not None
        has_every_pair = for_new_rows and pairs == "every"

        def marks_in(table: Table, place: int, usual: Positions) -> Array:
            """The code of each row's pivot, on the gaps of one input whose pivot is among the `usual`."""
            gaps = self._shared_gaps(result, inputs, ordered, table, earlier)
            pivots, before = gaps.argmax(axis=0), earlier[ordered[place]]
            marks = np.where(gaps[place] & np.isin(pivots, [place, *usual]), codes[pivots], np.nan)
            return marks if before is None else np.fmin(marks, table[before].values)

        for position, (variable, own) in enumerate(zip(ordered, gaps, strict=True)):
            usual = np.arange(position) if has_every_pair else np.unique(pivots[own])
            marking = partial(marks_in, place=position, usual=usual)
            recipe = Recipe(marking, [result, *(one.number for one in inputs)])
            variable.split = self.table.derive("split", marking(self.table), recipe)
            marks = expr.column(variable.split)
            for place in usual:
                if ordered[place] is not variable:
                    conditional, working = self._regression(result, variable, ordered[place])
                    rows, units = expr.equal(marks, codes[place]), self.variables.units(variable)
                    shares.append(
                        Share(variable.number, conditional, working, rows, units.number if units else None)
                    )
            # Beyond the pivot, this changes nothing unless the pivot could not make it all up.
            in_this_split = expr.product(
                ("less", codes.min() - 0.5, marks), ("less", marks, codes.max() + 0.5)
            )
            remainders.append(
                Remainder(variable.number, in_this_split, _possible(variable.column, solvable[variable]))
            )
        if for_new_rows and not has_every_pair:
            # An input with no regression for its row's pivot is drawn as usual, and gives way last.
            several = ("less", 1.0, expr.total(*(expr.missing(one.number) for one in inputs)))
            for variable, usual_way in zip(ordered, list(remainders), strict=True):
                assert variable.split is not None
                rows = expr.product(expr.missing(variable.split), expr.observed(result), several)
                remainders.append(replace(usual_way, rows=rows))
        return Split(tuple(shares), tuple(remainders))

    def _solution(self, result: int, variable: Variable, is_whole: Mask) -> Expr | None:
        if variable.where or variable.limits or variable.delta or variable.column.kind == "category":
            return None
        solution = deductions.solved(
            self.table, self.variables.derived.expanded[result], variable.number, result
        )
        is_finite = solution is not None and np.isfinite(self.table.evaluate([solution])[0][is_whole]).all()
        return solution if is_finite else None

    @staticmethod
    def _shared_gaps(
        result: int,
        inputs: list[Variable],
        some: list[Variable],
        table: Table,
        earlier: Mapping[Variable, int | None],
    ) -> Mask:
        """By `some` inputs and rows: the gaps that neither an `earlier` split nor the subject's rows fill."""
        gaps = np.array(table.evaluate([one.known for one in some])) == 0
        for own, variable in zip(gaps, some, strict=True):
            if (marks := earlier[variable]) is not None:
                own &= np.isnan(table[marks].values)
        # A lone gap that could not be deduced has a result that cannot be met.
        are_several = sum(np.isnan(table[one.number].values) for one in inputs) > 1
        shared: Mask = gaps & are_several & ~np.isnan(table[result].values)
        return shared

    def _strength(self, result: int, variable: Variable, is_whole: Mask) -> float:
        x, y = variable.column.values[is_whole], self.table[result].values[is_whole]
        return abs(float(np.mean((x - x.mean()) * y))) / (float(x.std()) or 1.0)

    def _regression(
        self, result: int, variable: Variable, pivot: Variable
    ) -> tuple[Submodel, tuple[Working, ...]]:
        variables, name = self.variables, self.table[result].name
        first = expr.column(units.first) if (units := variables.units(variable)) else None
        rows = expr.product(expr.observed(result), variable.known, first)
        regressand = Regressand(variable, int(self.table.evaluate([rows])[0].sum()), (name, pivot.name))
        design, working = Predictors(Design.intercept() + Design.of([(name, expr.column(result))])).plus(
            self._others(regressand, variables.derived.sources(result))
        )
        drawn = {variable.number, pivot.number}
        design = design.without(
            *(name for name, feature in design.items() if drawn & set(expr.columns(feature)))
        )
        label = f"the model for {variable.name!r} given {name!r} and not {pivot.name!r}"
        regression = Submodel(label, Gaussian(), variable.value, design, rows=rows)
        return conditionals.shrunk(variables, regressand, regression), working

    def _others(self, regressand: Regressand, inputs: list[int]) -> Predictors:
        variables, compiled, variable = self.variables, self.variables.compiled, regressand.variable
        offered = variables.having("covariate", "auxiliary")
        offered = [other for other in offered if other is not variable and other.level >= variable.level]
        kept = width.selected(variables, regressand, offered, always=inputs)
        found = Predictors(Design.join(*(other.effects for other in kept)))
        if compiled is None or variables.passive_inputs or variable.level:
            return found
        return found.plus(Predictors(variables.context)).plus(compiled.outcome_predictors(0))


def _possible(column: Column, value: Expr) -> Expr:
    """Within the observed range, and on the column's grid."""
    if step := column_step(column):
        value = ("divide", expr.product(("round", expr.product(value, step[1] / step[0])), step[0]), step[1])
    return expr.clipped(value, *column.distinct[[0, -1]].tolist())
