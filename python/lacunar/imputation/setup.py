"""All that follows from the data and the request, before anything is drawn."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from lacunar.data.table import Completions, Table
from lacunar.errors import listed
from lacunar.imputation import skips
from lacunar.imputation.options import Request
from lacunar.imputation.sequential import plan_sequence
from lacunar.imputation.variables import Variables
from lacunar.native import Array


class Setup:
    def __init__(self, data: Any, request: Request) -> None:
        self.request, self.table = request, Table(data)
        table = self.table
        skips.declare_levels(table, request)
        self.compiled = None if request.model is None else request.model._compile(table)
        # What follows is about imputing, and does not belong under a fit.
        self.model_notes = list(table.notes)
        self.plan = plan_sequence(Variables(table, self.compiled, request))
        # The frame's own columns among those that the chains fill.
        self.imputed = [number for number in self.plan.gapped if number in table.numbers.values()]
        widened = [table[n].name for n in self.imputed if n in self.plan.continuous and table[n].kind == "integer"]
        self.widened = frozenset(widened)
        if widened:
            table.note(f"{listed(widened, len(widened))} gets fractional values, so it becomes floating.")

    def completions(self, cells: Array) -> Completions:
        return Completions(self.table, self.plan.gapped, cells)

    def notes(self, redundant: Iterable[tuple[int, int]]) -> list[str]:
        submodels, dropped = self.plan.submodels(), defaultdict(list)
        for number, feature in sorted(redundant):
            dropped[submodels[number].label].append(submodels[number].design.names[feature])
        return self.table.notes + [
            f"{listed(names)} was constant or repeated other predictors in {label}, and was then left out."
            for label, names in dropped.items()
        ]
