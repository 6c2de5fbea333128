"""Imputing new rows from what a run's chains have learnt.

The run's model is built again from its saved choices, on its own rows, expecting gaps wherever the new rows
have them. That gives the run's submodels, and one more for each column that was complete: only for those is
anything chosen. `absent_columns` takes out what reads a column that the new rows lack. `parameters` gives
each chain its own, `rows` builds the new table, and `sampler` runs the chains on it with those parameters
held. `means` does the same for conditional means.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from lacunar.data.columns import Column
from lacunar.data.frames import Frame, as_frame
from lacunar.data.table import Table
from lacunar.errors import ModelError
from lacunar.imputation.new_rows import rows
from lacunar.imputation.new_rows.means import Averager
from lacunar.imputation.new_rows.parameters import Run
from lacunar.imputation.new_rows.reduced import ReducedModel
from lacunar.imputation.new_rows.resolved import Resolved
from lacunar.imputation.new_rows.sampler import Sampler
from lacunar.imputation.resolve.options import replicates
from lacunar.imputation.setup import Setup
from lacunar.native import Array

__all__ = ["Applied", "Applier", "Resolved", "Run"]

_PLANS_KEPT = 8


class Applied(NamedTuple):
    setup: Setup
    # Data sets by imputed cells.
    cells: Array


class Applier:
    """It keeps what it has worked out, so that a later call costs only its own rows."""

    def __init__(self, run: Run, as_run: Resolved | None = None) -> None:
        """`as_run` saves resolving again, if the run was resolved with new rows in mind."""
        if run.setup.model.joint:
            raise ModelError(
                f"A run by method={run.setup.model.method!r} has no model for each column, so it cannot "
                'impute new rows. Impute with method="fcs" or "smc".'
            )
        self.run = run
        self._as_run = as_run or Resolved.replayed(run.setup, frozenset())
        self._resolved = lru_cache(_PLANS_KEPT)(self._resolve)
        self._sampler = lru_cache(_PLANS_KEPT)(self._make_sampler)

    def _resolve(self, wanted: frozenset[str]) -> Resolved:
        return Resolved.replayed(self.run.setup, wanted) if wanted else self._as_run

    def _make_sampler(self, wanted: frozenset[str], lacking: frozenset[str], for_means: bool) -> Sampler:
        reduced = ReducedModel.of(self._resolved(wanted), lacking)
        return (Averager if for_means else Sampler)(reduced, self.run)

    def _prepared(self, new: Any, for_means: bool) -> tuple[Sampler, Frame, Mapping[str, Column]]:
        frame, as_run = replicates.with_true_values(as_frame(new), self._as_run.request), self._as_run
        columns = rows.read(frame, as_run)
        lacking = rows.lacking(frame, columns, as_run)
        wanted = as_run.wanted(name for name, one in columns.items() if len(one.gaps) and name not in lacking)
        return self._sampler(wanted, lacking, for_means), frame, columns

    def draws(self, new: Any, seed: int | Callable[[Table], int], chains: int | None = None) -> Applied:
        """One imputation from each of the first `chains`, or of all. The seed may depend on the rows."""
        sampler, frame, columns = self._prepared(new, for_means=False)
        setup = rows.setup(sampler.reduced, frame, columns, sampler.recovery.notes)
        seed = seed(setup.chain_table) if callable(seed) else seed
        return Applied(setup, sampler.draw(setup.chain_table, seed, chains or len(self.run.chains.cells)))

    def means(self, new: Any, seed: int) -> Applied:
        """One completed data set, of conditional means and likeliest levels."""
        averager, frame, columns = self._prepared(new, for_means=True)
        assert isinstance(averager, Averager)
        setup = rows.setup(averager.reduced, frame, columns)
        return Applied(setup, averager.average(setup.chain_table, seed))
