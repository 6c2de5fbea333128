"""All that follows from the data and the request, before anything is drawn."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, listed
from lacunar.imputation import matched, skips
from lacunar.imputation.joint import plan_joint
from lacunar.imputation.options import JOINT_METHODS, Request
from lacunar.imputation.plan import Plan
from lacunar.imputation.sequential import Planner
from lacunar.imputation.variables import Variables
from lacunar.models.conditional_logit import CompiledConditionalLogit
from lacunar.native import Array


def _plan(variables: Variables) -> Plan:
    compiled = variables.compiled
    sets = compiled if isinstance(compiled, CompiledConditionalLogit) else None
    if sets:
        matched.warn_if_incompatible(sets)
    by_set = sets is not None and sets.model.matching is None
    if variables.request.method in JOINT_METHODS:
        return plan_joint(variables, by_set)
    if sets and by_set and any(variable.incomplete for variable in variables.parents_first):
        return matched.plan_matched(variables, sets)
    return Planner(variables).build()


def _refuse_the_long_form(table: Table) -> None:
    """Every subject would count once for each imputation. Stata has the second pair of names."""
    for imputation, row in ((".imp", ".id"), ("_mj", "_mi")):
        if {imputation, row} <= set(table.frame.names) and len(table.frame.read(imputation).distinct) > 1:
            raise DataError(
                f"The columns {imputation!r} and {row!r} show that these are stacked imputations. Keep the "
                f"rows where {imputation!r} is 0 and drop both columns, or open a saved run with lc.load."
            )


class Setup:
    def __init__(self, data: Any, request: Request) -> None:
        self.request, self.table = request, Table(data)
        table = self.table
        _refuse_the_long_form(table)
        skips.declare_levels(table, request)
        self.compiled = None if request.model is None else request.model._compile(table)
        # What follows is about imputing, and does not belong under a fit.
        self.model_notes = list(table.notes)
        self.plan = _plan(Variables(table, self.compiled, request))
        # The frame's own columns among those that the chains fill.
        self.imputed = [n for n in self.plan.gapped if n in table.numbers.values() and len(table[n].gaps)]
        widened = [
            table[n].name for n in self.imputed if n in self.plan.continuous and table[n].kind == "integer"
        ]
        self.widened = frozenset(widened)
        if widened:
            table.note(f"{listed(widened, len(widened))} gets fractional values, so it becomes floating.")

    def completions(self, cells: Array) -> Completions:
        all_rows = Completions(self.plan.table, self.plan.gapped, cells)
        if self.plan.table is self.table:
            return all_rows
        # The chains' table has extra rows, whose gaps come last.
        own = [all_rows.imputed(number)[:, : len(self.table[number].gaps)] for number in self.imputed]
        return Completions(self.table, tuple(self.imputed), np.concatenate(own, axis=1))

    def notes(self, redundant: Iterable[tuple[int, int]]) -> list[str]:
        submodels, dropped = self.plan.submodels(), defaultdict(list)
        for number, feature in sorted(redundant):
            dropped[submodels[number].label].append(submodels[number].design.names[feature])
        return self.table.notes + [
            f"{listed(names)} was constant or repeated other predictors in {label}, and was then left out."
            for label, names in dropped.items()
        ]
