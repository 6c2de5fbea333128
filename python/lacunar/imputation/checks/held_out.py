"""Cross-validation of an imputation model: observed cells are hidden, drawn again, and compared.

Each round hides another tenth of every imputed column, and runs new chains with the run's own choices. So a
cell is never its own donor, and never helps to fit the regression that draws it.

If the model is right, a hidden value and its draws are exchangeable, and its rank among them is uniform.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lacunar.data.columns import Column, Mask, Positions
from lacunar.data.frames import Frame
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, LacunarError, collected_warnings, listed
from lacunar.formula import expr
from lacunar.formula.factors import Compiler
from lacunar.formula.syntax import names_in
from lacunar.imputation.model import Target
from lacunar.imputation.options import Conditional, Request
from lacunar.imputation.resolve import resolve
from lacunar.imputation.resolve.choices import Chooser
from lacunar.imputation.run import stopping
from lacunar.imputation.run.chains import Chains
from lacunar.imputation.run.driver import Driver
from lacunar.imputation.setup import Setup
from lacunar.native import Array, Progress
from lacunar.results.result_frame import ResultFrame

# With 19 draws there are 20 ranks, and the range of the draws is a 90% range.
DRAWS, _FOLDS = 19, 10
# With this many, coverage has a standard error of 0.013.
_ENOUGH_CELLS = 500
# A column with no more values than this may be modelled by its levels, so it must keep them all.
_FEW_VALUES = 10
# In standard deviations: values this close differ only by the error of arithmetic.
_TIED = 1e-5
_NEVER = -1


class Redrawn(NamedTuple):
    """Some observed cells of one column."""

    column: Column
    actual: Array
    # Draws by cells.
    draws: Array

    @property
    def ranks(self) -> Array:
        """The share of cells at each rank. A value that ties with draws is spread over its possible ranks.

        That is the mean of a rank whose ties are broken at random.
        """
        errors, tied = self.draws - self.actual, _TIED * np.nanstd(self.column.values)
        lowest, highest = (errors < -tied).sum(axis=0), (errors <= tied).sum(axis=0)
        ranks = np.arange(len(self.draws) + 1)[:, None]
        shares: Array = (((lowest <= ranks) & (ranks <= highest)) / (highest - lowest + 1)).mean(axis=1)
        return shares

    def statistics(self) -> dict[str, float]:
        ranks, observed = self.ranks, np.delete(self.column.values, self.column.gaps)
        actual, draws = self.actual, self.draws
        if self.column.kind == "category":
            commonest = np.bincount(observed.astype(int)).argmax()
            observed, actual, draws = (1.0 * (values == commonest) for values in (observed, actual, draws))
        return {
            "cells": len(actual),
            "coverage": ranks[1:-1].sum(),
            "shift": (draws.mean() - actual.mean()) / (observed.std() or np.nan),
            "spread": draws.std() / (actual.std() or np.nan),
            "misfit": np.abs(np.cumsum(ranks - 1 / len(ranks))).max(),
        }


class HeldOut(NamedTuple):
    # The imputed columns, in the order of the data. Each is either redrawn, or has a reason why not.
    names: list[str]
    redrawn: dict[str, Redrawn]
    reasons: dict[str, str]

    def table(self) -> pd.DataFrame:
        """What `Imputations.check` returns."""
        rows = [self.redrawn[name].statistics() if name in self.redrawn else {} for name in self.names]
        index = pd.Index(self.names, name="column")
        frame = pd.DataFrame(rows, index, ["cells", "coverage", "shift", "spread", "misfit"], dtype=float)
        table = ResultFrame(frame.fillna({"cells": 0}).astype({"cells": int}))
        table.attrs["notes"] = [f"{name!r} is not checked: {why}." for name, why in self.reasons.items()]
        return table


def redraw(setup: Setup, chains: Chains, threads: int | None, progress: Progress) -> HeldOut:
    """Of the run's `chains`, only the seed and the length matter."""
    table, rng = setup.table, np.random.default_rng(chains.seed)
    folds, numbers = (
        _Folds(setup, rng),
        sorted(setup.imputed, key=lambda n: table.frame.position(table[n].name)),
    )
    actual, draws = defaultdict[int, list[Array]](list), defaultdict[int, list[Array]](list)
    for fold in range(folds.needed):
        hidden, compared = folds.next_cells(fold)
        if not hidden:
            continue
        again = _without(setup, {table[number].name: rows for number, rows in hidden.items()})
        completions = _run(again, int(rng.integers(2**63)), chains.sweeps, threads, progress)
        for number in filter(compared.__contains__, numbers):
            rows, renumbered = compared[number], again.table.numbers[table[number].name]
            actual[number].append(table[number].values[rows])
            draws[number].append(
                completions.imputed(renumbered)[:, again.table[renumbered].gaps.searchsorted(rows)]
            )
    redrawn = {
        table[n].name: Redrawn(table[n], np.concatenate(actual[n]), np.hstack(draws[n]))
        for n in numbers
        if actual[n]
    }
    reasons = {table[n].name: folds.why_not(n) for n in numbers if not actual[n]}
    return HeldOut([table[number].name for number in numbers], redrawn, reasons)


class _Folds:
    """Which cells each round hides."""

    def __init__(self, setup: Setup, rng: np.random.Generator) -> None:
        self.table, self.stated = setup.table, setup.request.conditionals
        self.inputs = {one.column: expr.columns(one.value) for one in setup.model.derivations}
        # What would give a cell away: a column that is derived from it, or was asked only because of it.
        self.followers: dict[int, list[int]] = defaultdict(list)
        for result, inputs in self.inputs.items():
            for number in inputs:
                self.followers[number].append(result)
        for name, conditional in self.stated.items():
            for parent in names_in(conditional.where) if conditional.where else ():
                if parent in self.table.numbers:
                    self.followers[self.table.numbers[parent]].append(self.table.numbers[name])
        # A derived cell is hidden with each of its inputs, and compared the first time.
        self.uncompared = {number: ~np.isnan(self.table[number].values) for number in self.inputs}
        self.dealt = {
            target.column: self._deal(target, rng)
            for target in setup.model.targets
            if len(self.table[target.column].gaps) and not self._obstacle(target.column)
        }

    def _conditional(self, number: int) -> Conditional:
        return self.stated.get(self.table[number].name, Conditional())

    def _following(self, number: int) -> Iterator[int]:
        for follower in self.followers[number]:
            yield follower
            yield from self._following(follower)

    def _obstacle(self, number: int) -> str | None:
        if self._conditional(number).replicates:
            return "only its measurements were observed"
        if self._conditional(number).between:
            return "its gaps lie within limits, and its observed values do not stand for them"
        for follower in self._following(number):
            stated = self._conditional(follower)
            if stated.between or (stated.where and stated.otherwise is None):
                return f"{self.table[follower].name!r} cannot be imputed without it"
        return None

    def why_not(self, number: int) -> str:
        if number in self.dealt:
            return "it has too few observed values"
        return self._obstacle(number) or "its gaps follow from other columns"

    def _deal(self, target: Target, rng: np.random.Generator) -> tuple[Positions, Mask]:
        """Each row's fold, which a subject's constant has on all its rows; and one row for each value."""
        table, column, stated = self.table, self.table[target.column], self._conditional(target.column)
        is_fitted = ~np.isnan(column.values)
        for text in filter(None, (stated.where, stated.fit_where)):
            side = table.copy()
            is_fitted &= side.evaluate([Compiler(side).condition(text)])[0] == 1
        units = np.arange(table.rows) if target.by is None else table[target.by].values.astype(np.intp)
        rows = np.flatnonzero(is_fitted)[np.unique(units[is_fitted], return_index=True)[1]]
        folds = rng.permutation(len(rows)) % _FOLDS
        values = column.values[rows]
        if column.kind == "category" or len(np.unique(values)) <= _FEW_VALUES:
            for has_it in (values == value for value in column.distinct):
                if len(np.unique(folds[has_it])) == 1:
                    folds[has_it] = _NEVER
        by_unit, stands_for_it = np.full(units.max() + 1, _NEVER), np.zeros(table.rows, dtype=bool)
        by_unit[units[rows]], stands_for_it[rows] = folds, True
        return by_unit[units], stands_for_it

    @property
    def needed(self) -> int:
        """The rounds that give every column enough cells, or else all that it has."""
        counts = [count for folds, first in self.dealt.values() if (count := (folds[first] != _NEVER).sum())]
        return min(_FOLDS, int(np.ceil(_FOLDS * _ENOUGH_CELLS / min(counts)))) if counts else 0

    def next_cells(self, fold: int) -> tuple[dict[int, Mask], dict[int, Positions]]:
        """By column: the rows to hide, and those of them to compare."""
        picked = {number: rows for number, (folds, _) in self.dealt.items() if (rows := folds == fold).any()}
        following: dict[int, Mask] = defaultdict(lambda: np.zeros(self.table.rows, dtype=bool))
        for number, rows in picked.items():
            for follower in self._following(number):
                following[follower] |= rows
        # An answer is compared only where its question is known to have been asked.
        compared = {n: rows & self.dealt[n][1] & ~following[n] for n, rows in picked.items()}
        for number, rows in self.uncompared.items():
            compared[number] = following[number] & rows
            rows &= ~following[number]
        hidden = {n: rows for n, some in following.items() if (rows := some | picked.get(n, False)).any()}
        return hidden, {number: np.flatnonzero(rows) for number, rows in compared.items() if rows.any()}


class _Hiding(Table):
    """Reads some cells as gaps. A category keeps its levels, and so its codes."""

    def __init__(self, frame: Frame, hidden: Mapping[str, Mask]) -> None:
        super().__init__(frame)
        self.hidden = hidden

    def read(self, name: object) -> int:
        is_new, number = str(name) not in self.numbers, super().read(name)
        if is_new and (rows := self.hidden.get(str(name))) is not None:
            self.columns[number] = replace(self[number], values=np.where(rows, np.nan, self[number].values))
        return number


def _at_random(setup: Setup) -> Request:
    """The request without its departures from missing at random, which say nothing of observed cells."""
    request, model = setup.request, setup.model
    conditionals = {name: replace(stated, delta=0.0) for name, stated in request.conditionals.items()}
    auxiliary = request.auxiliary
    if request.missingness:
        # A column may have taken part only because a missingness model named it.
        others = {column.name for column in model.columns if column.origin == "other"}
        auxiliary += tuple(name for name in model.modelled if name in others and name not in auxiliary)
    return replace(request, conditionals=conditionals, auxiliary=auxiliary, missingness={}, reference=None)


def _without(setup: Setup, hidden: Mapping[str, Mask]) -> Setup:
    """The run's model, built again from its choices for data that lack these cells."""
    try:
        with collected_warnings():
            return Setup.of(
                resolve(_Hiding(setup.table.frame, hidden), _at_random(setup), Chooser(setup.choices))
            )
    except LacunarError as error:
        raise DataError(
            f"This run cannot be checked, as its model fails once a tenth of {listed(hidden)} is hidden. "
            + error._message
        ) from error


def _run(setup: Setup, seed: int, sweeps: int, threads: int | None, progress: Progress) -> Completions:
    """The chains stop once they have settled, or have had as many `sweeps` as the run's."""
    schedule, driver = setup.schedule, Driver(setup.schedule, setup.callback, threads, progress)
    chains = driver.new(DRAWS, seed)
    for checkpoint in [1] if schedule.single_sweep else stopping.checkpoints(schedule):
        chains = driver.advance(chains, checkpoint)
        if checkpoint >= sweeps or stopping.is_enough(schedule, chains):
            break
    return setup.completions(chains.cells)
