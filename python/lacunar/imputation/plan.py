"""A plan: the ordered steps of a sweep, with what is recorded and what is said about them."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from lacunar.data.table import Table
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.models.submodel import Step, Submodel
from lacunar.native import Json

_MOST_WATCHED_LEVELS = 10


@dataclass
class Plan:
    table: Table
    draws: str
    subjects: int | None = None
    fills: list[dict[str, Any]] = field(default_factory=list)
    start: list[Step] = field(default_factory=list)
    sweep: list[Step] = field(default_factory=list)
    monitors: list[dict[str, Any]] = field(default_factory=list)
    # A name for each value that the monitors record.
    watched: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    # The columns that get values between their observed ones.
    continuous: set[int] = field(default_factory=set)
    # Columns that submodels read as something else, in the order of replacement.
    masks: list[tuple[int, Expr]] = field(default_factory=list)
    # No step depends on an earlier sweep.
    single_sweep: bool = False
    drawn: list[Submodel] = field(default_factory=list)
    # Derived columns that are up to date at the end of the sweep so far.
    _fresh: list[Step] = field(default_factory=list)

    @property
    def gapped(self) -> tuple[int, ...]:
        return tuple(fill["column"] for fill in self.fills)

    def fill(self, column: int, source: Json, by: int | None = None) -> None:
        self.fills.append({"column": column, "by": by, "source": source})

    def draw(self, submodels: Iterable[Submodel]) -> None:
        """Draws the parameters that this sweep has not drawn yet."""
        for submodel in submodels:
            if submodel not in self.drawn:
                self.drawn.append(submodel)
                draw = "mode" if submodel.estimated else self.draws
                self.sweep.append({"draw": {"submodel": submodel, "draw": draw}})

    def add(self, step: Step) -> None:
        """Appends a step, after the draws that it needs."""
        ((kind, fields),) = step.items()
        if kind == "refit":
            self.drawn += fields["submodels"]
        self.draw(_submodels(fields))
        self.sweep.append(step)
        written = {*fields.get("columns", ()), fields.get("column")}
        self._fresh = [derived for derived in self._fresh if not written & set(_inputs(derived))]

    def derive(self, steps: Iterable[Step]) -> None:
        """Brings derived columns up to date. A chain does not keep them, so each sweep writes them anew.

        Steps that draw a column of random intercepts run once in a sweep.
        """
        for step in steps:
            if "impute" in step or "recentre" in step:
                if step not in self.sweep:
                    self.add(step)
                continue
            if step not in self.start:
                (fields,) = step.values()
                self.start += [{"draw": {"submodel": one, "draw": "mode"}} for one in _submodels(fields)]
                self.start.append(step)
            if step not in self._fresh:
                self.add(step)
                self._fresh.append(step)

    def watch(self, submodel: Submodel, names: Iterable[str], variances: Iterable[str] = ()) -> None:
        for kind, own in (("coefficients", list(names)), ("variances", list(variances))):
            if own and submodel in self.drawn:
                self.monitors.append({kind: submodel})
                self.watched += own

    def watch_mean(self, number: int) -> None:
        column, value = self.table[number], expr.column(number)
        means = {f"mean({column.name})": value}
        if column.kind == "category":
            levels = list(enumerate(column.levels))[1:_MOST_WATCHED_LEVELS]
            means = {f"share({column.name} == {label!r})": expr.equal(value, code) for code, label in levels}
        self.monitors += [{"mean": {"column": number, "of": of}} for of in means.values()]
        self.watched += means

    def submodels(self) -> list[Submodel]:
        """In the order of their numbers in the core."""
        steps = [fields for step in (*self.start, *self.sweep) for fields in step.values()]
        return list(dict.fromkeys(submodel for fields in steps for submodel in _submodels(fields)))

    def json(self) -> str:
        submodels = self.submodels()
        numbers = {submodel: number for number, submodel in enumerate(submodels)}
        for number, value in self.masks:
            submodels = [submodel.substituted(number, value) for submodel in submodels]
        fields = {name: getattr(self, name) for name in ("subjects", "fills", "start", "sweep", "monitors")}
        return json.dumps(
            fields | {"submodels": [one.json() for one in submodels]}, default=numbers.__getitem__
        )


def _submodels(fields: dict[str, Any]) -> Iterator[Submodel]:
    for value in fields.values():
        yield from (
            one for one in (value if isinstance(value, list) else [value]) if isinstance(one, Submodel)
        )


def _inputs(derived: Step) -> list[int]:
    (fields,) = derived.values()
    return expr.columns(fields.get("of"), *(submodel.response for submodel in _submodels(fields)))
