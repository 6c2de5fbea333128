"""What each chain needs in order to know every submodel's parameters."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lacunar.data.table import Completions
from lacunar.formula import expr
from lacunar.imputation.new_rows.reduced import Arrangement
from lacunar.imputation.run.chains import Chains
from lacunar.imputation.run.schedule import WARM_UP, Schedule
from lacunar.imputation.run.steps import Draw, DrawRepeated, Impute, Refit, Step
from lacunar.imputation.setup import Setup
from lacunar.native import Array, Json
from lacunar.records import Record
from lacunar.submodels.computed_predictors import Hazard, Total
from lacunar.submodels.latent import Recentring
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import Donors

# Sweeps for what has no exact draw: random intercepts that the run lacked, and a covariance over visits.
_ROUNDS = 30
# All chains together keep about this many donors at most, which is a gigabyte.
_ALL_DONORS, _FEWEST_DONORS = 2**25, 10_000


class Run(NamedTuple):
    setup: Setup
    chains: Chains
    completions: Completions
    threads: int | None


class Restore(Record):
    """Gives a submodel the parameters that the run stored, which it got by this `draw`."""

    submodel: Submodel
    draw: str
    # How many, if its residuals are correlated over visits.
    visits: int = 0


class Forecast(Record):
    """Gives a submodel the estimate that predicts best."""

    submodel: Submodel


class Course:
    """The steps that the chains take on the run's rows. If it `forecasts`, they estimate and do not draw."""

    def __init__(self, arrangement: Arrangement, schedule: Schedule, run: Run, forecasts: bool) -> None:
        self.arrangement, self.model, self.schedule = arrangement, schedule.model, schedule
        self.run, self.forecasts = run, forecasts
        last = {} if forecasts else self._last_parameters()
        # Intercepts mean what they did only beside the regressions that they were drawn with.
        is_kept = all(one.regression in last and one.effects in last for one in self.model.intercepts)
        self.relearnt = set() if is_kept else {one.into for one in self.model.intercepts}
        changed = self._rescaled() | self.relearnt
        totals = (one for one in self.model.working if isinstance(one, Total))
        changed |= {one.into for one in totals if changed.intersection(expr.columns(one.of))}
        if self.relearnt:
            last = {
                one: values
                for one, values in last.items()
                if one not in (i.effects for i in self.model.intercepts)
            }
        self.stored = {one: values for one, values in last.items() if changed.isdisjoint(one.reads)}

    def _last_parameters(self) -> dict[Submodel, Array]:
        """A mixture's may number the classes as before their last alignment, so they are drawn again."""
        if self.model.latent and self.model.latent.alignment:
            return {}
        last = self.run.chains.parameters
        return {
            one: last[one] for one in self.schedule.submodels if one in last and np.isfinite(last[one]).all()
        }

    def _rescaled(self) -> set[int]:
        """A baseline hazard is that of a row at the features' centres, which are found anew."""
        return {one.into for one in self.model.working if isinstance(one, Hazard) and one.submodel.design}

    def _learn(self, step: Draw | DrawRepeated) -> Record:
        if step.submodel in self.stored:
            return Restore(
                step.submodel, step.draw, step.visits.count if isinstance(step, DrawRepeated) else 0
            )
        return Forecast(step.submodel) if self.forecasts else step

    def _steps(self, sweep: list[Step]) -> Iterator[Record]:
        """Those of a sweep that leave the frame's cells and the latent variable alone."""
        for step in sweep:
            if isinstance(step, Draw | DrawRepeated):
                yield self._learn(step)
            elif isinstance(step, Refit):
                yield from (self._learn(Draw(one, step.draw)) for one in step.submodels)
            elif isinstance(step, Recentring) and step.outcome:
                yield self._learn(Draw(step.outcome, "posterior"))
            elif isinstance(step, Hazard | Total) or self._moves_intercepts(step):
                yield step

    def _moves_intercepts(self, step: Step) -> bool:
        """The run drew them before some cells that their regressions read, so all are drawn again."""
        effects = [one.effects for one in self.model.intercepts]
        if isinstance(step, Recentring):
            return bool(self.relearnt) and step.effects in effects
        return isinstance(step, Impute) and step.conditional in effects

    def for_core(self, gapped: tuple[int, ...]) -> Json:
        """The core's `Course`, for chains whose cells are those of the `gapped` columns."""
        schedule, steps = self.schedule, list(self._steps(self.schedule.sweep))
        matching = (
            one for one in schedule.sweep if isinstance(one, Impute) and isinstance(one.support, Donors)
        )
        pools = (
            []
            if self.forecasts
            else list(dict.fromkeys((one.conditional, one.columns[0]) for one in matching))
        )
        is_iterative = self.relearnt or any(isinstance(step, DrawRepeated) for step in steps)
        return {
            **schedule.shared_for_core(),
            "gapped": gapped,
            "start": [step for step in schedule.start if isinstance(step, Draw | Hazard | Total)],
            "steps": steps,
            "rounds": _ROUNDS if is_iterative else 1,
            "warm_up": WARM_UP,
            "pools": pools,
            "most_donors": max(_ALL_DONORS // (len(self.run.chains.cells) * len(pools) or 1), _FEWEST_DONORS),
            "averages": self.forecasts,
            "by_cluster": list(self.arrangement.by_cluster.items()),
        }

    def parameters(self) -> Array:
        """Chains by the stored values of each submodel in turn, each after their count."""
        none = np.zeros((len(self.run.chains.cells), 0))
        blocks = (self.stored.get(submodel, none) for submodel in self.schedule.submodels)
        counted = (part for block in blocks for part in (np.full((len(block), 1), block.shape[1]), block))
        return np.concatenate([none, *counted], axis=1)

    def cells(self, gapped: tuple[int, ...]) -> Array:
        """Chains by the gaps of these columns, as the run completed them."""
        blocks = [self._of_column(number) for number in gapped]
        return np.concatenate([np.zeros((len(self.run.chains.cells), 0)), *blocks], axis=1)

    def _of_column(self, number: int) -> Array:
        run, table, count = self.run, self.schedule.table, len(self.run.chains.cells)
        gaps = table[number].gaps
        if not len(gaps):
            return np.zeros((count, 0))
        if (own := self._in_the_run.get(number)) is not None:
            return run.completions.imputed(own)[:, run.setup.table[own].gaps.searchsorted(gaps)]
        for intercepts in self.model.intercepts:
            if intercepts.into == number and number in self.relearnt:
                return np.tile(table[intercepts.start].values, (count, 1))
            if intercepts.into == number:
                return Completions(run.setup.chain_table, run.setup.model.gapped, run.chains.cells).imputed(
                    number
                )
        return np.array([self._completed(number, which)[gaps] for which in range(count)])

    @cached_property
    def _in_the_run(self) -> dict[int, int]:
        """The run's number for each of the frame's columns, and for each of the latent variable's."""
        theirs, latent, their_latent = (
            self.run.setup.table.numbers,
            self.model.latent,
            self.run.setup.model.latent,
        )
        found = {
            number: theirs[name] for name, number in self.arrangement.table.numbers.items() if name in theirs
        }
        if latent and their_latent:
            found |= zip(latent.columns, their_latent.columns, strict=True)
        return found

    def _completed(self, number: int, which: int) -> Array:
        """A whole column of one chain. A working column is worked out from the frame's."""
        if (own := self._in_the_run.get(number)) is not None:
            return self.run.completions.column(own, which)
        table = self.schedule.table.copy()
        for source in (recipe := table.recipes[number]).reads:
            table.columns[source] = replace(table[source], values=self._completed(source, which))
        # Indicators that contradict each other show no level.
        values: Array = np.nan_to_num(np.asarray(recipe.values(table), dtype=float))
        return values
