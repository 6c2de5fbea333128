"""A run's model, built again from its choices for rows that are to come."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from lacunar.data.notes import Note
from lacunar.data.table import Table
from lacunar.errors import collected_warnings
from lacunar.formula import expr
from lacunar.imputation import deriving
from lacunar.imputation.resolve import Resolution, resolve
from lacunar.imputation.resolve.choices import Chooser
from lacunar.imputation.setup import Setup
from lacunar.records import each
from lacunar.submodels.submodel import Submodel

# With no model, the first gap in a complete column gives all columns a model, so that rows with other gaps
# need no new plan. A category with more levels than this waits for a gap of its own.
_FEW_LEVELS = 10
_BY_SET = (
    "Chained equations by set need sets of the run's shape. So new rows are drawn as under smc, with a "
    "random effect for each set, from regressions fitted to each chain's completed data."
)


class Resolved:
    """A model whose table expects gaps, and what it asks of new rows."""

    def __init__(self, resolution: Resolution) -> None:
        model, self.choices, variables, self.analysis, self.deducer = resolution
        self.variables, self.request = variables, variables.request
        # Its notes are about the run's rows.
        self.model = replace(model, model_notes=(), notes=())
        self.table = deriving.with_deductions(model, variables.table)

    @classmethod
    def replayed(cls, run: Setup, wanted: frozenset[str]) -> "Resolved":
        """The `wanted` columns were complete in the run, and are to have models too."""
        table = Table(run.table.frame)
        table.expected = wanted | {name for name, n in run.table.numbers.items() if len(run.table[n].gaps)}
        request = replace(run.request, method="smc") if run.model.places else run.request
        with collected_warnings():
            resolved = cls(resolve(table, request, Chooser(run.choices)))
        resolved.request = run.request
        if run.model.places:
            resolved.model = replace(resolved.model, notes=(Note(_BY_SET, "approximate"),))
        return resolved

    def names(self, numbers: Iterable[int]) -> list[str]:
        """Of those that are the frame's."""
        given = set(self.table.numbers.values())
        return [self.table[number].name for number in dict.fromkeys(numbers) if number in given]

    @cached_property
    def responses(self) -> list[str]:
        """The columns that hold the outcome, or from which it is derived."""
        variables = self.variables
        if self.analysis is None:
            return []
        drawn = [
            variable.number for variable in variables.having("outcome", "event")
        ] + variables.passive_inputs
        covariates = {variable.number for variable in variables.having("covariate")}
        return self.names(n for n in (*self.analysis.outcome_columns, *drawn) if n not in covariates)

    @cached_property
    def times(self) -> list[str]:
        """The columns of the follow-up time, which mean nothing without the outcome."""
        follow_up = self.analysis and self.analysis.follow_up
        return self.names(follow_up.columns) if follow_up else []

    @cached_property
    def predictors(self) -> list[str]:
        """The columns that new rows must have, with or without the outcome."""
        variables, outcome = self.variables, {*self.responses, *self.times}
        numbers = [variable.number for variable in variables.having("covariate", "auxiliary")]
        names = [*self.names([*numbers, *variables.derived.expanded]), *self.request.mentioned]
        if variables.subjects:
            names += self.table.recipes[variables.subjects.number].names
        in_the_frame = (name for name in dict.fromkeys(names) if name in self.table.frame.names)
        return [name for name in in_the_frame if name not in outcome]

    @cached_property
    def with_the_outcome(self) -> list[str]:
        """The others that the outcome's regression needs, such as strata. A sampling design is not needed."""
        modelled = self.names(sorted(self.variables.modelled))
        return [*self.responses, *self.times, *(name for name in modelled if name not in self.design)]

    @property
    def design(self) -> list[str]:
        """The columns of a survey's design."""
        return self.analysis.sampling.survey.names if self.analysis and self.analysis.sampling else []

    @cached_property
    def unused_numbers(self) -> list[str]:
        """With no model, the numbers that predict nothing, such as row numbers. Their gaps are filled too."""
        if self.analysis is not None:
            return []
        frame, taken = self.table.frame, {*self.predictors, *self.request.exclude}
        return [name for name in self.table.numbers if name not in taken and frame.is_numeric(name)]

    def wanted(self, gapped: Iterable[str]) -> frozenset[str]:
        """The columns that need a model and have none, for new rows with gaps in these."""
        table = self.table
        wanted = frozenset(name for name in gapped if name in self._complete)
        if not wanted or self.analysis is not None:
            return wanted
        stated = self.request.mentioned
        others = (name for name in self._complete.intersection(self.predictors) if name not in stated)
        return wanted.union(name for name in others if len(table[table.numbers[name]].levels) <= _FEW_LEVELS)

    @cached_property
    def _complete(self) -> frozenset[str]:
        """The columns that could be imputed, but have no model."""
        table, variables = self.table, self.variables
        names = [*self.names([*variables.by_number, *variables.derived.expanded]), *self.unused_numbers]
        numbers = (table.numbers[name] for name in names)
        return frozenset(
            table[n].name for n in numbers if not table[n].incomplete and n not in table.complete_as
        )

    @cached_property
    def names_to_read(self) -> list[str]:
        """The frame's columns whose values matter, and not only which rows share one."""
        variables, by_recipes = (
            self.variables,
            (n for recipe in self.table.recipes.values() for n in recipe.reads),
        )
        stated = (n for v in variables.by_number.values() for n in expr.columns(v.where, v.delta))
        numbers = [*variables.by_number, *variables.derived.expanded, *by_recipes, *stated]
        for submodel in each(self.model, Submodel) + (self.analysis.parts if self.analysis else []):
            numbers += [
                *submodel.reads,
                *expr.columns(submodel.response, submodel.trials),
                *submodel.timing,
            ]
        return list(dict.fromkeys([*self.names(numbers), *self.times, *self.unused_numbers]))
