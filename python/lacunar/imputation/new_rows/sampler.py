"""The run's Gibbs sampler on new rows, with every parameter held."""

import json
import random
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from lacunar import _core
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, counted, listed, warn
from lacunar.formula import expr
from lacunar.imputation.new_rows.parameters import Recovery, Run
from lacunar.imputation.new_rows.reduced import ReducedModel
from lacunar.imputation.relations import Relations
from lacunar.imputation.run.callback import Callback
from lacunar.imputation.run.footprint import check_size
from lacunar.imputation.run.schedule import Schedule
from lacunar.imputation.run.steps import Assign, Fill, Impute, Step
from lacunar.native import Array, Progress, thread_count, worded_failures
from lacunar.records import Record
from lacunar.submodels.computed_predictors import Components, Hazard, Total
from lacunar.submodels.families import Effects
from lacunar.submodels.supports import Among, ObservedValues

# A run had forgotten its start when it was half done. That shows how slowly its cells mix, unless it was a
# latent variable's parameters that were slow.
_FEWEST, _MOST, _MOST_WITH_A_LATENT_VARIABLE = 8, 200, 50
# A start is forgotten after this many times the sweeps in which a cell would cross its range.
_CROSSINGS = 3
_FIRST_VALUES = 100
# In widths of the observed range.
_FAR_OUT = 100
# Rows that are independent go through all their sweeps this many at a time, while they are in the cache.
_BLOCK_ROWS = 4096
# Starting a thread costs as much as drawing about this many cells.
_WORTH_A_THREAD = 200


class Recall(Record):
    """Gives the gaps of `column` the chain's value for their cluster, if the run saw that cluster."""

    column: int
    by: int


class Sampler:
    def __init__(self, reduced: ReducedModel, run: Run) -> None:
        self.reduced, self.run = reduced, run
        self.schedule = Schedule(reduced.model, reduced.table)
        self._callback = Callback.of(self.schedule, run.setup.request.conditionals)

    @cached_property
    def recovery(self) -> Recovery:
        return Recovery(self.reduced, self.schedule, self.run, forecasts=False)

    @property
    def held(self) -> list[Step]:
        """The steps of a sweep that write a column."""
        kinds = Impute | Assign | Hazard | Total | Components
        return [step for step in self.schedule.sweep if isinstance(step, kinds)]

    def learn(
        self, fills: list[Fill], start: list[Record], sweep: list[Record], recovery: Recovery
    ) -> _core.Learnt:
        """The chains, ready to take these steps on new rows."""
        schedule, run, gapped = self.schedule, self.run, tuple(fill.column for fill in fills)
        plans = (recovery.for_core(gapped), {"fills": fills, "start": start, "sweep": sweep})
        first, second = (json.dumps(plan, default=schedule.written) for plan in plans)
        cells, threads = recovery.cells(gapped), thread_count(run.threads)
        with worded_failures():
            return _core.Learnt(
                schedule.table.arrays,
                cells,
                recovery.parameters(),
                (first, second, self._callback),
                run.chains.seed,
                threads,
            )

    @cached_property
    def core(self) -> _core.Learnt:
        """Random effects start as draws from their distribution, and cells as draws given those."""
        starts = {one.into for one in self.schedule.model.intercepts}
        assignments = [
            one for one in self.schedule.start if isinstance(one, Assign) and one.column not in starts
        ]
        working = [one for one in self.schedule.start if isinstance(one, Hazard | Total | Components)]
        effects = [
            one
            for one in self.held
            if isinstance(one, Impute) and isinstance(one.conditional.family, Effects)
        ]
        recalled = [
            Recall(*item) for item in self.reduced.by_cluster.items() if item[0] not in self.reduced.totals
        ]
        start: list[Step] = [*assignments, *working, *(replace(one, factors=()) for one in effects)]
        start += [step for step in self.held if step not in effects]
        fills = list(map(self._from_the_run, self.schedule.fills))
        return self.learn(
            fills,
            [*recalled, *self._sparing_known(start)],
            list(self._sparing_known(self.held)),
            self.recovery,
        )

    def _from_the_run(self, fill: Fill) -> Fill:
        """New rows may have no observed value to start from."""
        if not isinstance(fill.source, ObservedValues):
            return fill
        table = self.schedule.table
        values = table[fill.column].values[table.evaluate([fill.source.rows])[0] == 1]
        spread = np.quantile(values, (np.arange(_FIRST_VALUES) + 0.5) / _FIRST_VALUES, method="nearest")
        return replace(fill, source=Among(tuple(spread.tolist())))

    def _sparing_known(self, steps: Iterable[Step]) -> Iterator[Record]:
        """A cluster that the run saw keeps what the chain has for it."""

        def only_new(step: Impute) -> Impute:
            if step.by is None:
                return step
            is_new = ("less", float(self.schedule.table[step.by].distinct[-1]), expr.column(step.by))
            return replace(step, rows=expr.product(step.rows, is_new))

        for step in steps:
            yield only_new(step) if isinstance(step, Impute) else step
            if isinstance(step, Total) and step.is_kept:
                yield Recall(step.into, step.by)

    def draw(self, table: Table, seed: int, chains: int) -> Array:
        """Chains by the cells of these new rows."""
        gapped = self.schedule.model.gapped
        cells = self.advance(self.core, table, gapped, (chains, self._sweeps(table), seed))
        for number, values in Completions(table, gapped, cells).by_column().items():
            if values.size and number in self._plausible:
                self._check_plausible(number, values)
        return cells

    @cached_property
    def _plausible(self) -> dict[int, tuple[float, float]]:
        """The middle of each imputed column's observed range, and how far from it a value may be."""
        ranges = {
            one.column: self.schedule.table[one.column].distinct[[0, -1]]
            for one in self.schedule.model.targets
        }
        return {
            n: ((low + high) / 2, _FAR_OUT * (high - low)) for n, (low, high) in ranges.items() if high > low
        }

    def _check_plausible(self, number: int, values: Array) -> None:
        """With no refit to rein them in, curves in two imputed columns can drive each other outwards."""
        middle, reach = self._plausible[number]
        if (
            abs((furthest := max(values.min(), values.max(), key=lambda one: abs(one - middle))) - middle)
            > reach
        ):
            warn(
                f"{self.schedule.table[number].name!r} is imputed as {furthest:.3g} on a new row, far beyond "
                "its observed values. Check that row's other columns, or impute with "
                "lc.Conditional(bounds=...)."
            )

    def advance(
        self, core: _core.Learnt, table: Table, gapped: Sequence[int], run: tuple[int, int, int]
    ) -> Array:
        """`run` has the number of chains, the sweeps after the first, and the seed."""
        (chains, sweeps, seed), gaps = run, [table[number].gaps for number in gapped]
        check_size(chains, sum(map(len, gaps)), " of these rows", "their number, and take a part at a time")
        size = table.rows if self.reduced.clusters or self.schedule.model.spans_rows else _BLOCK_ROWS
        firsts, arrays = range(0, table.rows, size), table.arrays
        is_small = chains * (1 + sweeps) * sum(map(len, gaps)) < _WORTH_A_THREAD
        threads = 1 if is_small or self._callback else thread_count(self.run.threads)
        with self._with_plain_errors(table), Progress(None, "Imputing", "sweep") as bar:
            bar.expect(len(firsts) * chains * sweeps)
            if len(firsts) == 1:
                return core.apply(arrays, run, threads, bar).reshape(chains, -1)
            # By column and block, where that block's cells begin.
            places = np.array([one.searchsorted([*firsts, table.rows]) for one in gaps]).reshape(
                -1, len(firsts) + 1
            )
            places += np.cumsum([0, *map(len, gaps)])[:-1, None]
            cells, seeds = np.empty((chains, sum(map(len, gaps)))), random.Random(seed)
            for block, first in enumerate(firsts):
                own = [array[first : first + size] for array in arrays]
                drawn = core.apply(own, (chains, sweeps, seeds.getrandbits(64)), threads, bar).reshape(
                    chains, -1
                )
                ends = np.cumsum(places[:, block + 1] - places[:, block])
                for part, (start, end) in zip(
                    np.split(drawn, ends, axis=1), places[:, block : block + 2], strict=False
                ):
                    cells[:, start:end] = part
                bar.end_stage(chains * sweeps)
        return cells

    @contextmanager
    def _with_plain_errors(self, table: Table) -> Iterator[None]:
        try:
            with worded_failures():
                yield
        except DataError:
            self._check_defined(table)
            raise

    def _check_defined(self, table: Table) -> None:
        """Names an observed value that is outside the domain of a transformation."""
        given = set(table.numbers.values())
        for submodel in self.schedule.submodels:
            for name, feature in [*submodel.design.items(), ("the outcome", submodel.response)]:
                if (numbers := expr.columns(feature)) and given.issuperset(numbers):
                    is_observed = ~np.isnan([table[number].values for number in numbers]).any(axis=0)
                    if wrong := np.count_nonzero(is_observed & ~np.isfinite(table.evaluate([feature])[0])):
                        raise DataError(
                            f"{name!r} is infinite or undefined on {counted(int(wrong), 'new row')}. Correct "
                            f"those values of {listed(table[number].name for number in numbers)}."
                        ) from None

    @cached_property
    def _is_row_by_row(self) -> bool:
        """Whether a row's only gap is drawn exactly at the first try."""
        model = self.schedule.model
        is_tied = model.latent or model.spans_rows or model.skips or model.splits or self.reduced.by_cluster
        return not (is_tied or any(target.factors for target in model.targets))

    def several_gaps(self, table: Table) -> list[int]:
        """The imputed columns that have a gap on the same row as another. With components, all do."""
        numbers = [target.column for target in self.schedule.model.targets if len(table[target.column].gaps)]
        if self.schedule.model.components:
            return numbers
        if len(numbers) < 2:
            return []
        counts = np.bincount(np.concatenate([table[number].gaps for number in numbers]))
        return [number for number in numbers if counts[table[number].gaps].max() > 1]

    def _sweeps(self, table: Table) -> int:
        """How many it takes these rows to forget their start."""
        model, together = self.schedule.model, self.several_gaps(table)
        if self._is_row_by_row and not together:
            return 0
        as_in_the_run = min(
            self.run.chains.sweeps // 2, _MOST_WITH_A_LATENT_VARIABLE if model.latent else _MOST
        )
        pace = min(self._pace_in_rows(together), self._pace_in_clusters(table))
        return max(_FEWEST, as_in_the_run, min(round(_CROSSINGS / pace), _MOST))

    @cached_property
    def _relations(self) -> Relations:
        predictors = self.reduced.resolved.variables.having("covariate", "auxiliary")
        return Relations(self.schedule.table, predictors, predictors)

    def _pace_in_rows(self, together: list[int]) -> float:
        """Columns that nearly restate each other hold each other back, unless they are drawn as a block."""
        variables = [self.reduced.resolved.variables.by_number[number] for number in together]
        variables = [
            one for one in variables if one.role in ("covariate", "auxiliary") and one.effects.features
        ]
        return (
            self._relations.pace(variables)
            if self.schedule.model.method == "smc" and len(variables) > 1
            else 1.0
        )

    def _pace_in_clusters(self, table: Table) -> float:
        """A new cluster's imputed rows hold its effect back, by as much as they outnumber the observed."""
        pace = 1.0
        for by in self.reduced.clusters:
            codes, known = table[by].values.astype(np.intp), len(self.schedule.table[by].distinct)
            sizes = np.bincount(codes)[known:]
            for target in self.schedule.model.targets:
                observed = np.bincount(codes, ~np.isnan(table[target.column].values))[known:]
                if target.by is None and observed.any():
                    pace = min(pace, (observed[observed > 0] / sizes[observed > 0]).min())
        return pace
