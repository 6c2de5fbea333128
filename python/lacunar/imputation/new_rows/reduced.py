"""The model for new rows that lack certain columns, and what it asks of the rest."""

from dataclasses import dataclass, replace
from functools import cached_property

from lacunar.data.notes import Note
from lacunar.data.table import Table
from lacunar.errors import listed
from lacunar.formula import expr
from lacunar.formula.factors import Category
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.new_rows import absent_columns
from lacunar.imputation.new_rows.resolved import Resolved
from lacunar.records import each
from lacunar.submodels.computed_predictors import Total
from lacunar.submodels.families import Binomial, Cox, Matched, Multinomial, Ordinal, Parametric, Weibull
from lacunar.submodels.submodel import Submodel

# A response with more values than this is computed from a measurement.
_FEW_CODES = 12
_OF_LEVELS = (Binomial, Multinomial, Ordinal, Cox, Weibull, Parametric, Matched)


@dataclass(frozen=True, eq=False)
class ReducedModel:
    resolved: Resolved
    model: ImputationModel
    # The run's rows, as its chains see them.
    table: Table
    # The columns that new rows do not have.
    absent: frozenset[int]
    has_outcome: bool

    @classmethod
    def of(cls, resolved: Resolved, lacking: frozenset[str]) -> "ReducedModel":
        """For new rows without the frame's columns that have these names."""
        table, has_outcome = resolved.table, lacking.isdisjoint(resolved.responses)
        absent = {number for name, number in table.numbers.items() if name in lacking}
        for number, column in enumerate(resolved.model.columns):
            recipe = table.recipes.get(number)
            has_sources = recipe and absent.isdisjoint(recipe.reads) and lacking.isdisjoint(recipe.names)
            if column.origin == "working" and not has_sources:
                absent.add(number)
        model, all_absent = absent_columns.without(resolved.model, resolved.variables, absent, has_outcome)
        said = []
        if not has_outcome:
            names = listed([*resolved.responses, *resolved.times])
            said.append(f"The new rows have no outcome, so {names} is neither used nor filled.")
        if unused := [name for name in resolved.design if name in lacking]:
            said.append(f"The new rows have no {listed(unused)}, so the imputation does without it.")
        notes = (*model.notes, *(Note(text, "predictors") for text in said))
        return cls(resolved, replace(model, notes=notes), table, all_absent, has_outcome)

    @cached_property
    def _submodels(self) -> list[Submodel]:
        return list(dict.fromkeys(each(self.model, Submodel)))

    @cached_property
    def coded(self) -> list[int]:
        """The columns of numbers that stand for levels, so that any other number means nothing."""
        table, analysis = self.table, self.resolved.analysis
        regressions = [one for target in self.model.targets for one in target.factors if not one.estimated]
        regressions += analysis.outcomes if analysis and self.has_outcome else ()
        responses = (
            one.response for one in regressions if isinstance(one.family, _OF_LEVELS) and not one.trials
        )
        factors = (factor for one in self._submodels for factor in one.design.factors.values())
        codes = (one.code for one in factors if isinstance(one, Category))
        # A condition such as `age > 50` gives a level for any number, so only bare codes count.
        numbers = {expr.bare_column(one) for one in codes}
        numbers.update(n for n in expr.columns(*responses) if len(table[n].distinct) <= _FEW_CODES)
        numbers.update(
            n for one in self.resolved.variables.derived.identities if one.is_lookup for n in one.inputs
        )
        if (by := self.resolved.request.by) is not None:
            numbers.add(table.numbers[by])
        given = {table.numbers[name] for name in self.resolved.names_to_read} - self.absent
        numbers.update(number for number in given if table[number].kind == "boolean")
        return [number for number in sorted(given) if number in numbers and table[number].kind != "category"]

    @cached_property
    def strata(self) -> set[int]:
        """The columns of codes in which each code has parameters of its own."""
        read = {number for one in self._submodels for number in (*one.reads, *one.timing)}
        return read.intersection(self.table.groupings)

    @cached_property
    def totals(self) -> dict[int, int]:
        """Each column of totals, with the column of codes that it sums over."""
        return {one.into: one.by for one in self.model.working if isinstance(one, Total) and one.is_kept}

    @cached_property
    def by_cluster(self) -> dict[int, int]:
        """Each column in which a chain has one value for a cluster, with the column of clusters' codes."""
        model = self.model
        found = {target.column: target.by for target in model.targets if target.by is not None}
        found |= {one.into: one.by for one in model.intercepts}
        if model.latent and model.latent_by is not None:
            found |= dict.fromkeys(model.latent.columns, model.latent_by)
        return found | self.totals

    @cached_property
    def clusters(self) -> list[int]:
        """Those columns of codes."""
        return list(dict.fromkeys(self.by_cluster.values()))
