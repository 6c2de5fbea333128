"""Conditional means for new rows, and for a category the likeliest level.

Where each column's conditional is its whole kernel, they are solved for, so a row's result does not depend on
chance or on the other rows. With clusters, skip patterns, limits or factors they are averages of draws.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from lacunar import _core
from lacunar.data.table import Completions, Recipe, Table
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.model import ImputationModel, Target
from lacunar.imputation.new_rows import rows
from lacunar.imputation.new_rows.parameters import Recovery, Run
from lacunar.imputation.new_rows.reduced import ReducedModel
from lacunar.imputation.new_rows.sampler import Sampler
from lacunar.imputation.run.steps import Fill, Impute
from lacunar.native import Array
from lacunar.records import Record, with_each
from lacunar.submodels.computed_predictors import Components
from lacunar.submodels.families import UNBOUNDED, Bounds
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import Constant, Donors, Interval, Levels

_SWEEPS, _DRAWS = 12, 200


class Expect(Record):
    """Gives gaps their conditional means."""

    column: int
    conditional: Submodel
    rows: Expr | None
    # Each level's value, and the column of its probabilities.
    levels: tuple[tuple[float, int], ...]
    range: Bounds


class Averager(Sampler):
    def __init__(self, reduced: ReducedModel, run: Run) -> None:
        model = reduced.model
        inputs = {number for one in model.derivations for number in expr.columns(one.value)}
        levels = {one.column: one.support.values for one in model.targets if isinstance(one.support, Levels)}
        # A fraction is no level of these, and nothing can be derived from it.
        self.likeliest = {
            number
            for number in levels
            if number in inputs or reduced.table[number].kind in ("category", "boolean")
        }
        self.likeliest.update(one.column for one in model.targets if reduced.table[one.column].levels)
        is_row_by_row = not (model.skips or reduced.by_cluster)
        self.is_solved = is_row_by_row and all(_has_a_mean(one, reduced.table) for one in model.targets)
        averaged = {one.column for one in model.targets} - self.likeliest
        reduced = replace(reduced, model=rows.with_fractions(model, averaged))
        reduced, self.shares = _with_shares(reduced, levels if self.is_solved else {})
        super().__init__(reduced, run)

    @cached_property
    def _gapped(self) -> tuple[int, ...]:
        return (*self.schedule.model.gapped, *(share for pairs in self.shares.values() for _, share in pairs))

    @cached_property
    def _solver(self) -> _core.Learnt:
        table = self.schedule.table
        fills = [
            Fill(number, Constant(float(np.nanmean(table[number].as_measured)))) for number in self._gapped
        ]
        sweep = [self._expect(step) if isinstance(step, Impute) else _noiseless(step) for step in self.held]
        return self.learn(
            fills, sweep, sweep, Recovery(self.reduced, self.schedule, self.run, forecasts=True)
        )

    def _expect(self, step: Impute) -> Record:
        """Donors would keep a column within its observed range."""
        (number,), distinct = step.columns, self.schedule.table[step.columns[0]].distinct
        within = (float(distinct[0]), float(distinct[-1])) if isinstance(step.support, Donors) else UNBOUNDED
        return Expect(number, step.conditional, step.rows, self.shares.get(number, ()), within)

    def average(self, table: Table, seed: int) -> Array:
        """One row of cells."""
        if self.is_solved:
            sweeps = _SWEEPS if self.several_gaps(table) else 0
            cells = self.advance(self._solver, table, self._gapped, (1, sweeps, 0))
            means = Completions(table, self._gapped, cells).by_column()
            shares = {
                number: {value: means[share][0] for value, share in pairs}
                for number, pairs in self.shares.items()
                if number in self.likeliest and len(table[number].gaps)
            }
        else:
            means, shares = self._of_draws(table, seed)
        for number, by_level in shares.items():
            means[number] = np.array(list(by_level))[np.argmax(list(by_level.values()), axis=0)][None]
        return np.concatenate([np.zeros((1, 0)), *(means[n] for n in self.schedule.model.gapped)], axis=1)

    def _of_draws(self, table: Table, seed: int) -> tuple[dict[int, Array], dict[int, dict[float, Array]]]:
        """Each column's means, and the share of each level."""
        chains, gapped = len(self.run.chains.cells), self.schedule.model.gapped
        rounds, total = -(-_DRAWS // chains), np.zeros((1, 1))
        values = {
            n: np.arange(len(table[n].levels)) if table[n].levels else self.schedule.table[n].distinct
            for n in self.likeliest
        }
        shares = {number: dict.fromkeys(map(float, values[number]), np.zeros(1)) for number in self.likeliest}
        for later in range(rounds):
            cells = self.draw(table, (seed + later) % 2**64, chains)
            total, drawn = total + cells.mean(axis=0), Completions(table, gapped, cells).by_column()
            for number, by_level in shares.items():
                by_level |= {
                    value: seen + (drawn[number] == value).sum(axis=0) for value, seen in by_level.items()
                }
        return Completions(table, gapped, total / rounds).by_column(), shares


def _noiseless(step: Record) -> Record:
    return replace(step, noise=(0.0,) * len(step.noise)) if isinstance(step, Components) else step


def _has_a_mean(target: Target, table: Table) -> bool:
    """Whether `Expect` can take the place of its draws."""
    if target.factors or target.between:
        return False
    response = target.parts[0].conditional.response
    is_a_number = response == expr.column(target.column) and not table[target.column].levels
    if isinstance(target.support, Donors):
        # A column with one value has a constant for its response.
        return is_a_number or response == 0.0
    return isinstance(target.support, Levels) or (target.support == Interval() and is_a_number)


def _with_shares(
    reduced: ReducedModel, levels: dict[int, tuple[float, ...]]
) -> tuple[ReducedModel, dict[int, tuple[tuple[float, int], ...]]]:
    """With a column for each level's probability, which predictors read in place of its indicator."""
    table = reduced.table.copy()

    def share(number: int, value: float) -> int:
        indicator = partial(_indicator, number, value)
        return table.derive("share", indicator(table), Recipe(indicator, [number]))

    shares = {n: tuple((value, share(n, value)) for value in values) for n, values in levels.items()}
    replacements = {
        expr.equal(expr.column(number), value): expr.column(column)
        for number, pairs in shares.items()
        for value, column in pairs
    }
    model = _reading(reduced.model, replacements) if shares else reduced.model
    return replace(reduced, model=model, table=table), shares


def _indicator(number: int, value: float, table: Table) -> Array:
    values = table[number].values
    return np.where(np.isnan(values), np.nan, values == value)


def _reading(model: ImputationModel, replacements: dict[Expr, Expr]) -> ImputationModel:
    def rewritten(feature: Expr) -> Expr:
        if not isinstance(feature, tuple) or feature[0] in ("column", "missing"):
            return feature
        return replacements.get(feature) or (feature[0], *map(rewritten, feature[1:]))

    def reading(submodel: Submodel) -> Submodel:
        features = tuple(map(rewritten, submodel.design.features))
        return replace(submodel, design=replace(submodel.design, features=features))

    if carried := model.components:
        model = replace(model, components=replace(carried, features=tuple(map(rewritten, carried.features))))
    return with_each(model, Submodel, reading)
