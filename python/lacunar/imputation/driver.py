"""Running chains, and deciding when they have run long enough."""

from dataclasses import dataclass, replace

import numpy as np

from lacunar import _core
from lacunar.errors import ModelError, counted
from lacunar.imputation import stopping
from lacunar.imputation.plan import Plan
from lacunar.native import Array, Progress, aligned, thread_count, worded_failures

MOST_BYTES = 64 * 2**30


@dataclass(frozen=True, eq=False)
class Chains:
    seed: int
    # Chains by imputed cells.
    cells: Array
    # What each step of each chain keeps for the next sweep.
    memory: list[list[Array]]
    # Chains by sweeps by watched values.
    trace: Array
    # The submodels and features that a fit left out.
    redundant: frozenset[tuple[int, int]] = frozenset()

    @property
    def sweeps(self) -> int:
        return int(self.trace.shape[1])

    @property
    def settled(self) -> Array:
        """The second half of the trace, as watched values by chains by sweeps."""
        return np.ascontiguousarray(self.trace[:, self.sweeps // 2 :].transpose(2, 0, 1))


class Driver:
    def __init__(self, plan: Plan, threads: int | None, progress: Progress) -> None:
        self.plan, self.threads, self.progress = plan, thread_count(threads), progress
        with worded_failures():
            self.core = _core.Plan(plan.table.arrays, plan.json())

    def _check_size(self, chains: int, sweeps: int) -> None:
        size = chains * (8 * (self.core.cells + sweeps * len(self.plan.watched)) + 1024)
        if size > MOST_BYTES:
            raise ModelError(
                f"{counted(chains, 'imputation')} of {counted(sweeps, 'sweep')} would need "
                f"{size / 2**30:,.0f} GiB, and the limit is {MOST_BYTES // 2**30} GiB. Lower m or iterations."
            )

    def new(self, count: int, seed: int) -> Chains:
        self._check_size(count, 0)
        trace = np.zeros((count, 0, len(self.plan.watched)))
        return Chains(seed, np.empty((count, self.core.cells)), [[] for _ in range(count)], trace)

    def advance(self, chains: Chains, sweeps: int, first_chain: int = 0) -> Chains:
        """Runs the chains on to `sweeps` in all. Their cells are overwritten."""
        count, added = len(chains.cells), sweeps - chains.sweeps
        if added == 0:
            return chains
        self._check_size(count, sweeps)
        self.progress.expect(count * added)
        numbered, span = list(enumerate(chains.memory, first_chain)), (chains.seed, chains.sweeps, sweeps)
        with worded_failures():
            done = self.core.advance(
                self.plan.table.arrays, chains.cells, numbered, span, self.threads, self.progress
            )
        trace = np.array([trace for _, trace, _ in done]).reshape(count, added, len(self.plan.watched))
        return replace(
            chains,
            memory=[memory for memory, _, _ in done],
            trace=np.concatenate([chains.trace, trace], axis=1),
            redundant=chains.redundant.union(*(redundant for _, _, redundant in done)),
        )

    def until_settled(self, chains: Chains) -> Chains:
        if self.plan.single_sweep:
            return self.advance(chains, 1)
        for sweeps in stopping.CHECKPOINTS:
            chains = self.advance(chains, sweeps)
            if stopping.is_enough(self.plan.watched, chains.settled, sweeps):
                break
        return chains

    def extended(self, chains: Chains, count: int, sweeps: int) -> Chains:
        """Equal to a run that had been asked for all these chains and sweeps at once."""
        total = chains.sweeps + sweeps
        self._check_size(len(chains.cells) + count, total)
        memory = [list(map(aligned, kept)) for kept in chains.memory]
        parts = [self.advance(replace(chains, cells=chains.cells.copy(), memory=memory), total)]
        if count:
            parts.append(self.advance(self.new(count, chains.seed), total, len(chains.cells)))
        return Chains(
            chains.seed,
            np.concatenate([part.cells for part in parts]),
            [memory for part in parts for memory in part.memory],
            np.concatenate([part.trace for part in parts]),
            frozenset().union(*(part.redundant for part in parts)),
        )
