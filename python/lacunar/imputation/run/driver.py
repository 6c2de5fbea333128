"""Running chains, and deciding when they have run long enough."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lacunar import _core
from lacunar.data.columns import Positions
from lacunar.errors import counted
from lacunar.imputation.run import footprint, stopping
from lacunar.imputation.run.callback import Callback
from lacunar.imputation.run.chains import Chains
from lacunar.imputation.run.checkpoint import Checkpoint
from lacunar.imputation.run.remote import Remote
from lacunar.imputation.run.schedule import Schedule
from lacunar.imputation.run.steps import Watched
from lacunar.native import Array, Progress, aligned, long_work, thread_count, worded_failures
from lacunar.submodels.submodel import Submodel

# A checkpoint is written when the sweeps since the last one have taken about this many seconds.
_BETWEEN_CHECKPOINTS = 5.0


class Residuals(NamedTuple):
    """Of one submodel. Each has a column for each of its rows."""

    features: Array
    # These have a row for each linear predictor. A score is the log-density's slope in that. Under the
    # submodel, its mean is zero and its variance is the mean of the information.
    eta: Array
    scores: Array
    information: Array
    # Their numbers in the table, unless they are clusters.
    rows: Positions | None = None
    responses: Array = np.zeros(0)
    # The parameters that follow the coefficients, such as thresholds or an overdispersion.
    shapes: Array = np.zeros(0)


class Driver:
    def __init__(
        self, schedule: Schedule, callback: Callback | None, threads: int | None, progress: Progress
    ) -> None:
        self.schedule, self.progress, self.watched = schedule, progress, tuple(schedule.watched)
        self.threads = 1 if callback else thread_count(threads)
        self._callback = callback
        self._remote: Remote | None = None
        self.checkpoint: Checkpoint | None = None
        footprint.check_plan(schedule, self.threads)
        columns, plan = schedule.table.arrays, schedule.json()
        with long_work():
            self.core = _core.Plan(columns, plan, callback, self.threads)

    def share_with(self, executor: Any) -> None:
        """From now on the chains run there."""
        self._remote = Remote(executor, self.schedule.table.arrays, self.schedule.json(), self._callback)

    def _check_size(self, chains: int, sweeps: int, has_cells: bool = False) -> None:
        values = (0 if has_cells else self.core.cells) + sweeps * len(self.watched)
        beside = footprint.of_threads(self.schedule, min(self.threads, chains))
        footprint.check_size(
            chains, values, f" of {counted(sweeps, 'sweep')}" * bool(sweeps), "m or iterations", beside
        )

    def new(self, count: int, seed: int, watched: tuple[Watched, ...] | None = None) -> Chains:
        """Chains that have not begun."""
        self._check_size(count, 0)
        watched = self.watched if watched is None else watched
        cells, trace = np.empty((count, self.core.cells)), np.zeros((count, 0, len(watched)))
        return Chains(seed, cells, [np.zeros(0)] * count, watched, trace)

    def advance(self, chains: Chains, sweeps: int, first_chain: int = 0) -> Chains:
        """Runs the chains on to `sweeps` in all. Their cells are overwritten."""
        self._check_size(len(chains.cells), sweeps, has_cells=chains.sweeps > 0)
        stride = 1 if self.checkpoint else sweeps
        while chains.sweeps < sweeps:
            began = time.monotonic()
            chains = self._advanced(chains, min(chains.sweeps + stride, sweeps), first_chain)
            if self.checkpoint:
                stride *= 2 if time.monotonic() - began < _BETWEEN_CHECKPOINTS / 2 else 1
                self.checkpoint.keep(chains)
        return chains

    def _advanced(self, chains: Chains, sweeps: int, first_chain: int) -> Chains:
        count, added = len(chains.cells), sweeps - chains.sweeps
        numbered = list(enumerate(map(aligned, chains.memory), first_chain))
        span, columns = (chains.seed, chains.sweeps, sweeps), self.schedule.table.arrays
        if self._remote:
            done = self._remote.advance(chains.cells, numbered, span, self.progress)
        else:
            with long_work():
                done = self.core.advance(columns, chains.cells, numbered, span, self.threads, self.progress)
        self.progress.end_stage(count * added)
        memory, parameters, traces, left_out = zip(*done, strict=True)
        trace = self._as_watched(np.array(traces).reshape(count, added, len(self.watched)), chains.watched)
        submodels = self.schedule.submodels
        redundant = {(submodels[k].label, submodels[k].design.names[j]) for one in left_out for k, j in one}
        return replace(
            chains,
            memory=memory,
            trace=np.concatenate([chains.trace, trace], axis=1),
            parameters=self._by_submodel(parameters),
            redundant=chains.redundant | redundant,
        )

    def residuals(self, cells: Array, submodels: Sequence[Submodel], most_rows: int) -> list[Residuals]:
        """At each submodel's estimate, in the data that one chain's cells complete."""
        numbers = [self.schedule.submodels.index(submodel) for submodel in submodels]
        with worded_failures():
            found = self.core.residuals(self.schedule.table.arrays, aligned(cells), numbers, most_rows)
        each = []
        for rows, (*by_row, responses, shapes) in found:
            x, eta, scores, weights = (part.reshape(-1, max(len(rows), 1)) for part in by_row)
            each.append(Residuals(x, eta, scores, weights, rows.astype(np.intp), responses, shapes))
        return each

    def _as_watched(self, trace: Array, watched: tuple[Watched, ...]) -> Array:
        """A loaded run goes on with the values that it was watching. One that no longer exists is NaN."""
        if watched == self.watched:
            return trace
        places = {value.name: place for place, value in enumerate(self.watched)}
        padded = np.pad(trace, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan)
        return padded[:, :, [places.get(value.name, -1) for value in watched]]

    def _by_submodel(self, packed: Sequence[Array]) -> dict[Submodel, Array]:
        """In each chain's array, each submodel's values follow their count."""
        stacked, found, first = np.array(packed), {}, 0
        for submodel in self.schedule.submodels:
            end = first + 1 + int(stacked[0, first])
            found[submodel], first = stacked[:, first + 1 : end], end
        return found

    def for_exactly(self, chains: Chains, sweeps: int) -> Chains:
        """Runs the chains until they have had this many sweeps."""
        self.progress.expect(len(chains.cells) * (sweeps - chains.sweeps))
        return self.advance(chains, sweeps)

    def until_settled(self, chains: Chains) -> Chains:
        """Runs the chains until they have forgotten their start, or up to the limit."""
        if self.schedule.single_sweep:
            return self.for_exactly(chains, 1)
        for sweeps in stopping.checkpoints(self.schedule):
            chains = self.advance(chains, sweeps)
            if chains.sweeps == sweeps and stopping.is_enough(self.schedule, chains):
                break
        return chains

    def extended(self, chains: Chains, count: int, sweeps: int) -> Chains:
        """Equal to a run that had been asked for all these chains and sweeps at once."""
        total = chains.sweeps + sweeps
        self._check_size(len(chains.cells) + count, total)
        self.progress.expect(len(chains.cells) * sweeps + count * total)
        longer = self.advance(replace(chains, cells=chains.cells.copy()), total)
        if not count:
            return longer
        more = self.new(count, chains.seed, chains.watched)
        return longer.joined(self.advance(more, total, len(chains.cells)))
