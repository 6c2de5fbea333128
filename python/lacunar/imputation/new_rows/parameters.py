"""What each chain needs in order to know every submodel's parameters."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lacunar.data.notes import Note
from lacunar.data.table import Completions
from lacunar.errors import series
from lacunar.formula import expr
from lacunar.imputation.new_rows.reduced import ReducedModel
from lacunar.imputation.run.chains import Chains
from lacunar.imputation.run.schedule import WARM_UP, Schedule
from lacunar.imputation.run.steps import Draw, Impute, Refit, Step
from lacunar.imputation.setup import Setup
from lacunar.native import Array, Json
from lacunar.records import Record, each
from lacunar.submodels.computed_predictors import Components, Hazard, Total
from lacunar.submodels.latent import Recentring
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import OfAKernel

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


class Forecast(Record):
    """Gives a submodel the estimate that predicts best."""

    submodel: Submodel


class Recovery:
    """The steps that the chains take on the run's rows. If it `forecasts`, they estimate and do not draw."""

    def __init__(self, reduced: ReducedModel, schedule: Schedule, run: Run, forecasts: bool) -> None:
        self.reduced, self.model, self.schedule = reduced, schedule.model, schedule
        self.run, self.forecasts = run, forecasts
        theirs = {} if forecasts else self._counterparts()
        # The run's own column for each of the random intercepts.
        by_regression = {intercepts.regression: intercepts for intercepts in run.setup.model.intercepts}
        pairs = [(own, by_regression.get(theirs.get(own.regression))) for own in self.model.intercepts]  # type: ignore[arg-type]
        # Intercepts mean what they did only beside the regressions that they were drawn with.
        is_kept = all(kept for _, kept in pairs)
        self.kept_intercepts = {own.into: kept.into for own, kept in pairs if kept and is_kept}
        self.relearnt = {own.into for own, _ in pairs if not is_kept}
        for own, kept in pairs:
            theirs.pop(own.effects, None)
            theirs |= {own.effects: kept.effects} if kept and is_kept else {}
        # A baseline hazard is that of a row at the features' centres, which are found anew.
        changed = self.relearnt | {
            w.into for w in self.model.working if isinstance(w, Hazard) and w.submodel.design
        }
        totals = (column for column in self.model.working if isinstance(column, Total))
        changed |= {total.into for total in totals if changed.intersection(expr.columns(total.of))}
        self.restored = {own: kept for own, kept in theirs.items() if changed.isdisjoint(own.reads)}

    def _counterparts(self) -> dict[Submodel, Submodel]:
        """For each submodel that the run had too, the run's, if its last parameters are stored and usable.

        The two were built from the same choices. They may number their working columns differently, so they
        are compared by their coefficients' names.
        """
        # A mixture's parameters may number the classes as before their last alignment.
        if self.run.setup.model.places or (self.model.latent and self.model.latent.alignment):
            return {}
        stored = [
            submodel for submodel, values in self.run.chains.parameters.items() if np.isfinite(values).all()
        ]
        found = {own: own for own in self.schedule.submodels if own in stored}
        if others := [own for own in self.schedule.submodels if own not in found]:
            # One that lost terms or rows with an absent column is another regression.
            whole = set(each(self.reduced.resolved.model, Submodel))
            for own in filter(whole.__contains__, others):
                alike = [kept for kept in stored if kept.signature == own.signature]
                found |= {own: alike[0]} if len(alike) == 1 else {}
        return found

    @cached_property
    def notes(self) -> list[Note]:
        """Names the run's regressions that are used with other parameters than the run's."""
        drawn = (step.submodel for step in self._steps(self.schedule.sweep) if isinstance(step, Draw))
        afresh, kept = (
            {submodel.label for submodel in drawn if not submodel.estimated},
            set(self.restored.values()),
        )
        lost = (submodel.label for submodel in self.run.setup.schedule.submodels if submodel not in kept)
        if not (labels := [label for label in dict.fromkeys(lost) if label in afresh]):
            return []
        which = series(labels) if len(labels) <= 3 else f"{labels[0]} and {len(labels) - 1} other regressions"
        text = (
            f"The run has no parameters that fit these rows for {which}, so each chain drew them again from "
            "its own completed data."
        )
        return [Note(text, "predictors")]

    def _learn(self, step: Draw) -> Record:
        if step.submodel in self.restored:
            return Restore(step.submodel, step.draw)
        return Forecast(step.submodel) if self.forecasts else step

    def _steps(self, sweep: list[Step]) -> Iterator[Record]:
        """Those of a sweep that leave the frame's cells and the latent variable alone."""
        for step in sweep:
            if isinstance(step, Draw):
                yield self._learn(step)
            elif isinstance(step, Refit):
                yield from (self._learn(Draw(one, step.draw)) for one in step.submodels)
            elif isinstance(step, Recentring) and step.outcome:
                yield self._learn(Draw(step.outcome, "posterior"))
            elif isinstance(step, Hazard | Total | Components) or self._moves_intercepts(step):
                yield step

    def _moves_intercepts(self, step: Step) -> bool:
        """The run drew them before some cells that their regressions read, so all are drawn again."""
        effects = [one.effects for one in self.model.intercepts]
        if isinstance(step, Recentring):
            return bool(self.relearnt) and step.effects in effects
        return isinstance(step, Impute) and step.conditional in effects

    def for_core(self, gapped: tuple[int, ...]) -> Json:
        """The core's `Recovery`, for chains whose cells are those of the `gapped` columns."""
        schedule, steps = self.schedule, list(self._steps(self.schedule.sweep))
        imputations = (step for step in schedule.sweep if isinstance(step, Impute) and not self.forecasts)
        # A kernel needs nothing but parameters.
        fitted = {step.conditional: step for step in imputations if not isinstance(step.support, OfAKernel)}
        is_iterative = self.relearnt or any(
            isinstance(step, Draw) and step.submodel.spans_rows for step in steps
        )
        return {
            **schedule.shared_for_core(),
            "gapped": gapped,
            "start": [
                step for step in schedule.start if isinstance(step, Draw | Hazard | Total | Components)
            ],
            "steps": steps,
            "rounds": _ROUNDS if is_iterative else 1,
            "warm_up": WARM_UP,
            "imputations": list(fitted.values()),
            "most_donors": max(
                _ALL_DONORS // (len(self.run.chains.cells) * len(fitted) or 1), _FEWEST_DONORS
            ),
            "averages": self.forecasts,
            "by_cluster": list(self.reduced.by_cluster.items()),
        }

    def parameters(self) -> Array:
        """Chains by the stored values of each submodel in turn, each after their count."""
        none = np.zeros((len(self.run.chains.cells), 0))
        stored, restored = self.run.chains.parameters, self.restored
        blocks = (stored[restored[own]] if own in restored else none for own in self.schedule.submodels)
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
        if number in self.kept_intercepts:
            drawn = Completions(run.setup.chain_table, run.setup.model.gapped, run.chains.cells)
            return drawn.imputed(self.kept_intercepts[number])
        for intercepts in self.model.intercepts:
            if intercepts.into == number:
                return np.tile(table[intercepts.start].values, (count, 1))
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
            number: theirs[name] for name, number in self.reduced.table.numbers.items() if name in theirs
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
