"""Chains on an executor. Each has its own random streams, so where it runs does not change it."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lacunar import _core
from lacunar.imputation.run.callback import Callback
from lacunar.jobs import mapped
from lacunar.native import Array, Progress, aligned, worded_failures

# A chain's memory, parameters and trace, and the features that its fits left out.
Advanced: TypeAlias = tuple[Array, Array, Array, list[tuple[int, int]]]

# A worker keeps the last plan that it prepared, since preparing one takes a pilot run.
_PREPARED: dict[str, _core.Plan] = {}


@dataclass(frozen=True, eq=False)
class _Work:
    columns: list[Array]
    plan: str
    callback: Callback | None
    key: str = field(default_factory=secrets.token_hex)


class _Chain(NamedTuple):
    number: int
    cells: Array
    memory: Array
    # The seed, and the first sweep and the last.
    span: tuple[int, int, int]


def _advanced(job: tuple[_Work, _Chain]) -> tuple[Array, Advanced]:
    work, chain = job
    columns, cells = list(map(aligned, work.columns)), np.array(chain.cells, ndmin=2)
    with worded_failures():
        if (plan := _PREPARED.get(work.key)) is None:
            _PREPARED.clear()
            plan = _PREPARED[work.key] = _core.Plan(columns, work.plan, work.callback, 1)
        numbered, quiet = [(chain.number, aligned(chain.memory))], Progress(False, "", "")
        (done,) = plan.advance(columns, cells, numbered, chain.span, 1, quiet)
    return cells[0], done


class Remote:
    def __init__(self, executor: Any, columns: list[Array], plan: str, callback: Callback | None) -> None:
        self._executor, self._work = executor, _Work(columns, plan, callback)
        if hasattr(executor, "scatter"):
            # A Dask cluster is sent the data once, and not with every job.
            self._work = executor.scatter(self._work, hash=False)

    def advance(
        self,
        cells: Array,
        numbered: Sequence[tuple[int, Array]],
        span: tuple[int, int, int],
        progress: Callable[[int], None],
    ) -> list[Advanced]:
        """As the core's: it overwrites the `cells`."""
        # New chains have no cells to send.
        sent = cells if span[1] else [np.broadcast_to(0.0, cells.shape[1])] * len(cells)
        chains = (
            _Chain(number, own, memory, span) for own, (number, memory) in zip(sent, numbered, strict=True)
        )
        found: list[Advanced] = []
        for own, done in mapped(_advanced, ((self._work, chain) for chain in chains), self._executor):
            cells[len(found)] = own
            found.append(done)
            progress(len(found) * (span[2] - span[1]))
        return found
