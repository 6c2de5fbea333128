"""Imputations that are only data sets: what `map`, `from_frames`, `from_long` and `weigh` return."""

import textwrap
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from lacunar.data.frames import Frame, as_frame
from lacunar.data.notes import texts
from lacunar.data.sampling import Sampling, Survey
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, ModelError, collected_warnings, listed, warn
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation import analyses
from lacunar.imputation.checks import congeniality
from lacunar.imputation.data_sets import OfFrames, OfRun, carried
from lacunar.imputation.imputations import Imputations
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.data_sets import DataSets
from lacunar.models.base.fitting import Bootstrap, fit_each
from lacunar.models.base.model import Model
from lacunar.native import settle_seed
from lacunar.remedies import arg
from lacunar.results.fit import Fit
from lacunar.results.foreign import as_fit
from lacunar.results.pooled import Pooled, check_df_complete, pool
from lacunar.results.size import in_words


class Completed(Imputations):
    """Has no chains. `run` is the one that its data sets descend from, if lacunar imputed them."""

    # The column of weights that `weigh` added, and the sampling design that it was given.
    _weight: str | None = None
    _survey: Survey | None = None
    # The notes that were also given as warnings.
    _warned: Sequence[str] = ()

    def __init__(self, data_sets: DataSets, run: Imputations | None, notes: Sequence[str] = ()) -> None:
        self._data_sets, self._run, self._notes = data_sets, run, list(notes)
        object.__setattr__(self, "_threads", None if run is None else run._threads)

    def _without_chains(self) -> NoReturn:
        remedy = (
            "Use what lc.impute returned, and change the result afterwards; or keep these with lc.export."
            if self._run is not None
            else "They can be analysed, and kept with lc.export."
        )
        raise ModelError(
            f"That needs the chains of a run, and these imputations are only completed data sets. {remedy}"
        )

    # Whatever reads a run's own parts is thereby refused by name, and never sees stale data.
    _setup = property(_without_chains)
    _chains = property(_without_chains)

    def __len__(self) -> int:
        return len(self._data_sets)

    def _frame(self, which: int) -> Any:
        return self._data_sets.frame(which)

    @property
    def model(self) -> Model | None:
        return None if self._run is None else self._run.model

    @property
    def seed(self) -> int:
        return (self._without_chains() if self._run is None else self._run).seed

    @property
    def notes(self) -> list[str]:
        return [*(() if self._run is None else self._run.notes), *self._notes]

    @cached_property
    def _imputed(self) -> dict[str, Any]:
        """The rows that rest on an imputation, in each column that has any. All have the same rows."""
        found = {}
        for name in self._data_sets.frames[0].names:
            try:
                gaps = self._data_sets.imputed(name) or [np.array([name == self._weight])]
            except DataError:
                continue
            if (rows := np.logical_or.reduce(gaps)).any():
                found[name] = rows
        return found

    @property
    def data(self) -> Any:
        if not self._data_sets.have_the_same_rows:
            raise ModelError("These imputations differ in their rows, so they have no one original.")
        first = as_frame(self[0], copy=False)
        rows = np.arange(first.rows)
        blanked = first.gathered(
            {name: np.where(self._imputed.get(name, False), -1, rows) for name in first.names}
        )
        if hasattr(first.native, "attrs"):
            blanked.index, blanked.attrs = first.index, dict(first.native.attrs)
        return blanked

    def to_long(self) -> Any:
        return self._long(range(0 if self._data_sets.have_the_same_rows else 1, len(self) + 1))

    def _long(self, parts: range) -> Any:
        if {".imp", ".id"} & set(self._data_sets.frames[0].names):
            raise DataError("The data sets already have a column '.imp' or '.id'. Rename it with map.")
        frames = [as_frame(self[k - 1] if k else self.data, copy=False) for k in parts]
        return _stacked(
            [
                frame.stack(
                    [frame.native], {".imp": np.full(frame.rows, k), ".id": np.arange(frame.rows) + 1}
                )
                for k, frame in zip(parts, frames, strict=True)
            ]
        )

    def _mapped(self, data_sets: OfFrames) -> "Completed":
        return Completed(data_sets, self._run, self._notes)

    def _fit(self, model: Model | Callable[[Any], Any] | None, options: analyses.Options) -> Any:
        check_df_complete(options.df_complete)
        if options.use_latent:
            self._without_chains()
        model = analyses.chosen(model, self.model, options)
        if not isinstance(model, Model):
            results = map(model, self._within(options.where))
            return pool(results, df_complete=options.df_complete) if len(self) > 1 else as_fit(next(results))
        seed = settle_seed(None) if self._run is None else self._run.seed
        fits: list[Fit] = []
        with collected_warnings() as raised:
            for which in range(len(self)):
                completions = self._data_sets.completions(which)
                compiled = self._compiled(model, completions, options.where, which)
                bootstrap = Bootstrap(options.bootstrap, (seed + which) % 2**64)
                fits += fit_each(compiled, completions, texts(compiled.table.notes), bootstrap, self._threads)
        for (message, category), count in Counter(raised).items():
            warn(f"In {count} of {len(fits)} fits: {message}" if count < len(fits) else message, category)
        result = Pooled(fits, options.df_complete) if len(fits) > 1 else fits[0]
        result.notes += self._remarks(model, compiled, options.where)
        return result

    def _compiled(self, model: Model, completions: Completions, where: str | None, which: int) -> Compiled:
        compiled, table = model._compile_within(completions, where), completions.table
        if gapped := [name for name, number in table.roles.items() if len(table[number].gaps)]:
            raise DataError(
                f"{listed(gapped)} has missing values that were not imputed. Impute again with it in the "
                "model or in " + arg.auxiliary + ", or drop those rows with map."
            )
        compiled.sampling = compiled.sampling and self._sampling(compiled.sampling, which)
        compiled.derived = self._derived(table)
        return compiled

    def _derived(self, table: Table) -> dict[int, Expr]:
        """The run's derived columns that are still what it made them, for `marginal` to move."""
        if self._run is None:
            return {}
        run, derivations = self._run._setup.table, self._run._setup.model.derivations
        found: dict[int, Expr] = {}
        if not any(run[one.column].name in table.roles for one in derivations):
            return found
        for one in derivations:
            try:
                number, value = table.read(run[one.column].name), carried(one.value, run, table)
            except DataError:
                continue
            held, computed = table.evaluate([expr.column(number), value])
            allowed = one.tolerance + (one.step[0] / one.step[1] if one.step else 0.0)
            if np.allclose(held, computed, rtol=1e-6, atol=allowed + 1e-12):
                found[number] = value
        return found

    def _to_predict(self) -> list[Any]:
        if not self._data_sets.have_the_same_rows:
            raise ModelError(
                "These imputations differ in their rows, so no row's predictions can be pooled. Predict "
                "first, and then filter or sort."
            )
        if self._run is not None and self._run._source is not None:
            # It warns if the outcome helped to fill these rows.
            self._run._to_predict()
        return list(self)

    def _remarks(self, model: Model, compiled: Compiled, where: str | None) -> list[str]:
        """What the run did not allow for in this analysis."""
        if self._run is None:
            return []
        setup = self._run._setup
        new = [name for name in compiled.table.roles if name not in (*setup.table.frame.names, self._weight)]
        if not new:
            return analyses.mismatches(setup, self._run._completions, model, where)
        if not setup.imputed:
            return []
        if biases := congeniality.of_periods(setup, compiled):
            warn(biases[0])
            return biases
        return [
            f"{listed(new)} was made after imputing. The imputation allowed for it only as far as its own "
            "model implies, so put any curve or product that it stands for in that model."
        ]

    def _within(self, where: str | None) -> Iterator[Any]:
        for which, frame in enumerate(self):
            yield from analyses.within([frame], self._data_sets.completions(which), where)

    def _sampling(self, sampling: Sampling, which: int) -> Sampling:
        """A data set's sampling design, as its standard errors need it."""
        return sampling

    def _as_text(self, spell: Callable[[str], str]) -> str:
        frames = self._data_sets.frames
        size = in_words([((frame.rows, "row"), (len(frame.names), "column")) for frame in frames])
        origin = "from elsewhere" if self._run is None else f"from the run with seed {self._run.seed}"
        head = f"{len(self)} imputations of {size}, {origin}" if len(self) > 1 else f"One data set of {size}"
        notes = (f"Note: {spell(note)}" for note in self.notes)
        return "\n".join(
            [
                head,
                *(textwrap.fill(note, 100, initial_indent="  ", subsequent_indent="    ") for note in notes),
            ]
        )


def run_of(source: object) -> Imputations | None:
    """The run that imputed a source, if lacunar did."""
    if isinstance(source, Completed):
        return source._run
    return source if isinstance(source, Imputations) else None


def data_sets_of(imps: Imputations) -> DataSets:
    return imps._data_sets if isinstance(imps, Completed) else OfRun(imps)


def mapped(imps: Imputations, function: Callable[[Any], Any]) -> Completed:
    """What `Imputations.map` returns."""
    if not callable(function):
        raise ModelError(
            "map takes a function from a frame to a frame, such as lambda d: d.assign(z=d['x'])."
        )
    frames = []
    for which, frame in enumerate(imps):
        result = function(frame)
        if not hasattr(result, "columns"):
            raise ModelError(
                f"The function given to map must return a frame, not {type(result).__name__}. End it with "
                "the changed frame. To pool an analysis, use imps.fit(function)."
            )
        if not len(result):
            raise DataError(f"The function given to map leaves no rows in imputation {which}. Widen it.")
        frames.append(as_frame(result))
    check_same_columns(
        frames, "Give each the same ones; pandas.get_dummies needs a categorical dtype for that."
    )
    data_sets = OfFrames(frames, data_sets_of(imps))
    return imps._mapped(data_sets) if isinstance(imps, Completed) else Completed(data_sets, imps)


def check_same_columns(frames: Sequence[Frame], remedy: str) -> None:
    for which, frame in enumerate(frames):
        if differing := set(frame.names) ^ set(frames[0].names):
            raise DataError(
                f"Data sets 0 and {which} differ in the columns {listed(sorted(differing))}. {remedy}"
            )


def _stacked(frames: list[Any]) -> Any:
    if isinstance(frames[0], pd.DataFrame):
        long = pd.concat(frames, ignore_index=not any(frames[0].index.names))
        long.attrs = dict(frames[0].attrs)
        return long
    import narwhals.stable.v2 as nw

    return nw.concat([nw.from_native(frame, eager_only=True) for frame in frames]).to_native()
