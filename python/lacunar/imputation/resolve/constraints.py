"""Gaps in the inputs of a result that is observed, where no one value follows.

A result with a few levels rules some values out, which is a factor of the inputs' kernels. Any other is
split between its missing inputs. One of them, the pivot, is whatever is left. Each of the others is matched
on the result and on all inputs but the pivot, which is its Gibbs step if the pivot makes up the difference.
"""

import numpy as np

from lacunar.data.columns import Column, Mask
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.imputation.model import Remainder, Share, Split
from lacunar.imputation.resolve import conditionals, deductions
from lacunar.imputation.resolve.identities.identity import Identity, step_of
from lacunar.imputation.resolve.skips import CERTAIN
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.models.families import Binomial, Gaussian
from lacunar.models.submodel import Submodel
from lacunar.models.working import Predictors, Working
from lacunar.native import Array

_FEWEST_ROWS = 10


def resolve(variables: Variables) -> tuple[Split, ...]:
    """It tells the variables of their factors, and of the gaps that a split draws in their place."""
    derived, table, splitter = variables.derived, variables.table, _Splitter(variables)
    splits = []
    for identity in derived.identities:
        inputs = [
            one for one in variables.by_number.values() if one.number in derived.sources(identity.column)
        ]
        has_result = ~np.isnan(table[identity.column].values)
        open_ones = [one for one in inputs if has_result[one.column.gaps].any()]
        if not open_ones or identity.column in derived.untrusted:
            continue
        if split := splitter.split(identity, inputs, open_ones):
            splits.append(split)
        elif identity.is_lookup or len(table[identity.column].distinct) <= deductions.FEW_VALUES:
            for variable in open_ones:
                variable.agreements.append(_agreement(variables, identity))
    return tuple(splits)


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
        if len(solvable) < len(open_ones) or len({one.per_subject for one in open_ones}) > 1:
            return None
        gaps = np.array([self._unclaimed(one) for one in open_ones]) & ~np.isnan(self.table[result].values)
        # A lone gap that could not be deduced has a result that cannot be met.
        gaps &= sum(np.isnan(one.column.values) for one in inputs) > 1
        if is_whole.sum() < _FEWEST_ROWS or not gaps.any():
            return None
        # Few pivots make few regressions, and a strong one can make up much.
        strengths = [self._strength(result, one, is_whole) for one in open_ones]
        order = np.lexsort((strengths, gaps.sum(axis=1)))[::-1]
        ordered, gaps = [open_ones[place] for place in order], gaps[order]
        pivots = gaps.argmax(axis=0)
        codes = np.array([self.codes.setdefault((result, one.number), len(self.codes)) for one in ordered])
        shares, remainders = [], []
        for variable, own in zip(ordered, gaps, strict=True):
            marks = expr.column(self._marked(variable, np.where(own, codes[pivots], np.nan)))
            for place in np.unique(pivots[own]):
                if ordered[place] is not variable:
                    conditional, working = self._regression(result, variable, ordered[place])
                    rows, by = expr.equal(marks, codes[place]), self.variables.level(variable)
                    shares.append(Share(variable.number, conditional, working, rows, by))
            # Beyond the pivot, this changes nothing unless the pivot could not make it all up.
            in_this_split = expr.product(
                ("less", codes.min() - 0.5, marks), ("less", marks, codes.max() + 0.5)
            )
            remainders.append(
                Remainder(variable.number, in_this_split, _possible(variable.column, solvable[variable]))
            )
        return Split(tuple(shares), tuple(remainders))

    def _solution(self, result: int, variable: Variable, is_whole: Mask) -> Expr | None:
        if variable.where or variable.limits or variable.delta or variable.column.kind == "category":
            return None
        solution = deductions.solved(
            self.table, self.variables.derived.expanded[result], variable.number, result
        )
        is_finite = solution is not None and np.isfinite(self.table.evaluate([solution])[0][is_whole]).all()
        return solution if is_finite else None

    def _unclaimed(self, variable: Variable) -> Mask:
        """Its gaps that neither an earlier split nor the subject's other rows fill."""
        unknown: Mask = self.table.evaluate([variable.known])[0] == 0
        return unknown if variable.split is None else unknown & np.isnan(self.table[variable.split].values)

    def _strength(self, result: int, variable: Variable, is_whole: Mask) -> float:
        x, y = variable.column.values[is_whole], self.table[result].values[is_whole]
        return abs(float(np.mean((x - x.mean()) * y))) / (float(x.std()) or 1.0)

    def _marked(self, variable: Variable, codes: Array) -> int:
        if variable.split is not None:
            codes = np.fmin(codes, self.table[variable.split].values)
        variable.split = self.table.derive("split", codes)
        return variable.split

    def _regression(
        self, result: int, variable: Variable, pivot: Variable
    ) -> tuple[Submodel, tuple[Working, ...]]:
        variables, name = self.variables, self.table[result].name
        design, working = Predictors(Design.intercept() + Design.of([(name, expr.column(result))])).plus(
            self._others(variable, variables.derived.sources(result))
        )
        drawn = {variable.number, pivot.number}
        design = design.without(*(name for name, one in design.items() if drawn & set(expr.columns(one))))
        label = f"the model for {variable.name!r} given {name!r} and not {pivot.name!r}"
        first = expr.column(variables.subjects.first) if variables.subjects and variable.per_subject else None
        rows = expr.product(expr.observed(result), variable.known, first)
        regression, count = (
            Submodel(label, Gaussian(), variable.value, design, rows=rows),
            self.table.evaluate([rows])[0].sum(),
        )
        return conditionals.shrunk(variables, variable, regression, int(count)), working

    def _others(self, variable: Variable, inputs: list[int]) -> Predictors:
        variables, compiled = self.variables, self.variables.compiled
        candidates = [one for one in variables.having("covariate", "auxiliary") if one is not variable]
        candidates = [one for one in candidates if one.per_subject or not variable.per_subject]
        kept = variables.strongest(variable, candidates, always=inputs)
        found = Predictors(Design.join(*(one.effects for one in kept)))
        if compiled is None or variables.passive_inputs or variable.per_subject:
            return found
        return found.plus(Predictors(compiled.context)).plus(compiled.outcome_predictors(False))


def _possible(column: Column, value: Expr) -> Expr:
    """Within the observed range, and on the column's grid."""
    if step := step_of(column):
        value = ("divide", expr.product(("round", expr.product(value, step[1] / step[0])), step[0]), step[1])
    return expr.clipped(value, *column.distinct[[0, -1]].tolist())
