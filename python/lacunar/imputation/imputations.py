"""The result of an imputation."""

import operator
import textwrap
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from lacunar.data.notes import about, by_kind
from lacunar.data.table import Completions
from lacunar.errors import DataError, ModelError, check_count, counted, listed, warn
from lacunar.imputation import analyses, deriving, summary, wording
from lacunar.imputation.checks import extremes, held_out, skip_patterns
from lacunar.imputation.options import Conditional
from lacunar.imputation.run import diagnostics, stopping
from lacunar.imputation.run.chains import Chains
from lacunar.imputation.run.driver import Driver
from lacunar.imputation.setup import Setup
from lacunar.models.base.model import Model
from lacunar.native import Progress, settle_seed
from lacunar.results.pooled import Pooled

if TYPE_CHECKING:
    from lacunar.imputation.new_rows import Applied, Applier, Resolved


@dataclass(frozen=True, eq=False, repr=False)
class Imputations:
    """What `impute` returns: a sequence of completed frames, each built when it is asked for.

    They are numbered from 0, and are of the same kind as the data: pandas, polars or pyarrow.

    Example:
        imps = lc.impute(lc.datasets.load("airquality"), seed=1)
        print(imps)
        first, original = imps[0], imps.data
        print(len(imps), imps.converged, imps.iterations, imps.seed, imps.model)
        print(imps.plan, imps.notes, imps.trace, imps.latent, sep="\\n")
    """

    _setup: Setup
    _chains: Chains
    _threads: int | None = None
    # If these are of new rows, the run whose parameters drew them.
    _source: "Imputations | None" = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_applier", "_checked")}

    @cached_property
    def _applier(self) -> "Applier":
        return self._prepare_to_apply()

    def _prepare_to_apply(self, resolved: "Resolved | None" = None) -> "Applier":
        # Most programs never need it, and `import lacunar` should be quick.
        from lacunar.imputation.new_rows import Applier, Run

        run = Run(self._setup, self._chains, self._completions, self._threads)
        applier = vars(self)["_applier"] = Applier(run, resolved)
        return applier

    @cached_property
    def _completions(self) -> Completions:
        return self._setup.completions(self._chains.cells)

    @cached_property
    def _enlarged(self) -> frozenset[str]:
        """The columns whose type is too small for what some chain drew."""
        table, widened = self._setup.table, self._setup.widened
        return frozenset(
            table[number].name
            for number in self._setup.imputed
            if table[number].name not in widened
            and table.frame.outgrown(table[number], self._completions.imputed(number))
        )

    @property
    def _extremes(self) -> dict[str, str]:
        """New rows get none: their own observed values need not span the run's."""
        setup = self._setup
        if self._source is not None:
            return {}
        return extremes.notes(setup.model, setup.request, self._completions)

    def __len__(self) -> int:
        return len(self._chains.cells)

    @overload
    def __getitem__(self, which: int) -> Any: ...
    @overload
    def __getitem__(self, which: slice) -> list[Any]: ...
    def __getitem__(self, which: int | slice) -> Any:
        if isinstance(which, slice):
            return [self[k] for k in range(len(self))[which]]
        if not -len(self) <= operator.index(which) < len(self):
            raise IndexError(f"There are {counted(len(self), 'imputation')}, numbered from 0.")
        return self._frame(which)

    def _frame(self, which: int) -> Any:
        table, completions = self._setup.table, self._completions
        filled = [(table[number], completions.imputed(number)[which]) for number in self._setup.imputed]
        return table.frame.completed(filled, self._setup.widened, self._enlarged)

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def map(self, function: Callable[[Any], Any]) -> "Imputations":
        """Changes each completed frame, and returns imputations that every analysis takes.

        They keep the run's model and sampling design, but not its chains: plots of the imputation, `apply`,
        `extend` and `save` are for the run itself.

        Args:
            function: From a frame to a frame. It may add columns, drop rows or reshape, so long as each
                result has the same columns.

        Example:
            imps = lc.impute(lc.datasets.load("airquality"), seed=1)
            sunny = imps.map(lambda d: d.assign(high=d["Ozone"] > 60)[d["Solar.R"] > 150])
            print(sunny.fit(lc.GLM("high ~ Temp", "binomial")))
        """
        from lacunar.imputation.completed import mapped

        return mapped(self, function)

    @staticmethod
    def from_frames(frames: Iterable[Any], *, data: Any = None) -> "Imputations":
        """Takes completed frames that were made elsewhere, so that they can be analysed and pooled.

        Args:
            frames: Two or more, with the same rows and columns.
            data: The data before imputing. Without it, the gaps are taken to be the cells that differ.

        Example:
            imps = lc.impute(lc.datasets.load("airquality"), seed=1)
            print(lc.Imputations.from_frames(list(imps), data=imps.data).fit(lc.GLM("Ozone ~ Wind")))
        """
        from lacunar.imputation import imported

        return imported.from_frames(frames, data)

    @staticmethod
    def from_long(frame: Any, *, imputation: str = ".imp") -> "Imputations":
        """Takes imputations that are stacked in one table, as mice, Stata, SPSS, SAS or `export` write them.

        Rows are matched by that program's row number if the table has it, and otherwise by their order.

        Args:
            frame: The long table.
            imputation: The column that numbers the imputations, with 0 for the original if it is there.
                Those programs' own names for it are recognised.

        Example:
            long = lc.impute(lc.datasets.load("airquality"), seed=1).to_long()
            print(lc.Imputations.from_long(long).fit(lc.GLM("Ozone ~ Wind")))
        """
        from lacunar.imputation import imported

        return imported.from_long(frame, imputation)

    def to_long(self) -> Any:
        """One frame: the original data as `.imp` 0, then each completed one. `.id` counts rows from 1.

        A pandas index is kept if it has a name.

        Example:
            imps = lc.impute(lc.datasets.load("airquality"), seed=1)
            print(imps.to_long().groupby(".imp")["Ozone"].mean())
        """
        return self._long(range(len(self) + 1))

    def _long(self, parts: range) -> Any:
        """The rows of the long form whose `.imp` is one of these."""
        table = self._setup.table
        if {".imp", ".id"} & set(table.frame.names):
            raise DataError("The data already have a column '.imp' or '.id'. Rename it before imputing.")
        imp, row = np.divmod(np.arange(parts.start * table.rows, parts.stop * table.rows), table.rows)
        frames = [
            self[k - 1] if k else table.frame.widened(self._setup.widened, self._enlarged) for k in parts
        ]
        return table.frame.stack(frames, {".imp": imp, ".id": row + 1})

    def fit(
        self,
        model: Model | Callable[[Any], Any] | None = None,
        *,
        where: str | None = None,
        use_latent: bool = False,
        bootstrap: int = 0,
        df_complete: float | None = None,
    ) -> Pooled:
        """Fits a model to each completed data set, and returns the `Pooled` result.

        Args:
            model: By default the imputation's own. It may be another lacunar model, or a function from a
                frame to anything that `pool` takes.
            where: The subgroup to analyse, such as "age >= 65". It is found afresh in each completed data
                set. A survey's subgroup keeps the whole design.
            use_latent: Treats the imputed latent variable as observed.
            bootstrap: Gives each fit standard errors from this many resamples.
            df_complete: Replaces the complete-data degrees of freedom that the fits imply, for every
                coefficient, test and prediction.

        Example:
            imps = lc.impute(lc.datasets.load("airquality"), seed=1)
            print(imps.fit(lc.GLM("Ozone ~ Solar.R + Wind + Temp")))
        """
        return self._fit(model, analyses.Options(where, use_latent, bootstrap, df_complete, 0, self._threads))

    def _fit(self, model: Model | Callable[[Any], Any] | None, options: analyses.Options) -> Pooled:
        return analyses.fit(self._setup, self._completions, self, model, options._replace(seed=self.seed))

    def apply(self, new: Any, *, seed: int | None = None) -> "Imputations":
        """Imputes other rows from each chain's parameters, and learns nothing from them.

        A gap is filled even in a column that was complete. If the outcome is absent or empty, it is neither
        used nor filled, so nothing leaks into a prediction. A cluster that the run saw keeps its random
        effects, and a new one gets new ones.

        Args:
            new: A table with the columns that the run used.
            seed: Fixes the random numbers, so that the result can be reproduced.

        Example:
            air = lc.datasets.load("airquality")
            imps = lc.impute(air[::2], seed=1)
            print(imps.apply(air[1::2], seed=1)[0])
        """
        source, seed = self if self._source is None else self._source, settle_seed(seed)
        return source._of_new_rows(source._applier.draws(new, seed), seed)

    def _of_new_rows(self, applied: "Applied", seed: int) -> "Imputations":
        """Their trace is that of the parameters, and so the run's."""
        chains = replace(self._chains, seed=seed, cells=applied.cells, redundant=frozenset())
        imps = Imputations(applied.setup, chains, self._threads, self)
        # A derived column that is undefined somewhere is refused now, and not when it is first read.
        imps._completions  # noqa: B018
        return imps

    def _to_predict(self) -> list[Any]:
        """The completed frames, for `Result.predict`."""
        compiled = self._source._setup.compiled if self._source else None
        if compiled and self._setup.imputed:
            outcome = set(compiled.outcome_columns).difference(compiled.covariates)
            if any(compiled.table[number].name in self._setup.table.numbers for number in outcome):
                warn(
                    "These rows' gaps were filled with the help of their outcome, which flatters the "
                    "predictions. Drop the outcome before imps.apply."
                )
        return list(self)

    def _refuse_new_rows(self, what: str, remedy: str) -> None:
        if self._source is not None:
            raise ModelError(f"Imputations of new rows cannot be {what}. {remedy}")

    @property
    def data(self) -> Any:
        """A copy of the data as they were given."""
        return self._setup.table.frame.widened(frozenset())

    @property
    def model(self) -> Model | None:
        """The model with which the imputation is compatible."""
        return self._setup.request.model

    @property
    def seed(self) -> int:
        """The seed that reproduces this run."""
        return self._chains.seed

    @property
    def iterations(self) -> int:
        """Sweeps per chain."""
        return self._chains.sweeps

    @property
    def plan(self) -> str:
        """Which model imputes which column, in the order of a sweep."""
        setup = self._setup
        model = setup.model
        if self._source is not None:
            targets = (replace(one, block=()) for one in model.targets if len(setup.table[one.column].gaps))
            model = replace(model, targets=tuple(targets))
        lines = wording.plan(model, setup.table, setup.request)
        return "\n".join(lines) or "Nothing is missing."

    def summary(self) -> pd.DataFrame:
        """A row for each imputed column, in the order of the data.

        It has the number `missing`, the `family` and the list of `predictors` of the column's conditional,
        and the `observed_mean` and `imputed_mean`. For a category those are shares of its commonest `level`.

        Example:
            imps = lc.impute(lc.datasets.load("airquality"), seed=1)
            print(imps.summary())
        """
        return summary.summary(self._setup.model, self._completions)

    def check(self, *, progress: bool | None = None) -> pd.DataFrame:
        """A row for each imputed column: observed cells are hidden, drawn again, and compared with the draws.

        Of those `cells`, `coverage` is the share within their 90% range. `shift` is the mean of drawn minus
        actual values, in observed standard deviations, and `spread` is the ratio of their standard
        deviations; for a category, both are of the indicator of its commonest level. `misfit` is the
        Kolmogorov distance of the actual values' ranks from uniform. A right model has about 0.9, 0, 1 and 0.

        It takes up to ten more runs, without any `delta`, `reference` or `missingness`. A column that cannot
        be checked has no cells, and `attrs["notes"]` says why.

        Args:
            progress: Whether to show a bar; by default on a terminal or in a notebook, once the work is long.

        Example:
            imps = lc.impute(lc.datasets.load("airquality"), seed=1)
            print(imps.check())
        """
        return self._held_out(progress).table()

    def _held_out(self, progress: bool | None = None) -> held_out.HeldOut:
        self._refuse_new_rows("checked", "Check the run that they came from.")
        if "_checked" not in vars(self):
            with Progress(progress, "Checking", "sweep") as bar:
                vars(self)["_checked"] = held_out.redraw(self._setup, self._chains, self._threads, bar)
        checked: held_out.HeldOut = vars(self)["_checked"]
        return checked

    @property
    def notes(self) -> list[str]:
        """Everything that was decided or repaired on the user's behalf.

        Notes of one kind are given as one. A note about columns has them all in its `columns`, and in
        `each` the notes that it stands for.
        """
        notes = self._setup.notes(self._chains.redundant)
        notes += deriving.unmet(self._setup.model, self._completions)
        notes += [about(text, [name]) for name, text in self._extremes.items()]
        if names := sorted(self._enlarged):
            notes.append(
                f"{listed(names, len(names))} gets values that its type cannot hold, so it takes 64 bits."
            )
        return by_kind(notes)

    def skip_patterns(self) -> dict[str, Conditional]:
        """For each column that only some rows were asked, a `Conditional` to pass back to `impute`.

        Its `where` holds on all rows that answered. Its `otherwise` is 0, False or "not asked". The data
        cannot tell a question that did not apply from a measurement that was not taken, so read them first.

        Example:
            import warnings

            survey = lc.datasets.load("lung")[["age", "sex", "meal.cal", "wt.loss"]]
            survey["births"] = survey.index.to_series().mod(4).where(survey["sex"] == 2)
            with warnings.catch_warnings(action="ignore"):
                skips = lc.impute(survey, m=1, iterations=1, seed=1).skip_patterns()
            print(lc.impute(survey, conditionals=skips, seed=1))
        """
        return skip_patterns.found(self._setup.model, self._setup.chain_table, self._setup.request)

    @property
    def latent(self) -> pd.DataFrame | None:
        """The imputed latent variable, if any: a row per subject, and columns (term, imputation)."""
        model, table = self._setup.model, self._setup.table
        if model.latent is None:
            return None
        rows, index = np.arange(table.rows), table.frame.index
        if model.latent_by is not None and (compiled := self._setup.compiled) and compiled.clusters:
            rows = np.unique(table[model.latent_by].values, return_index=True)[1]
            names = [units.name for units in reversed(compiled.clusters.levels)]
            index = (
                pd.DataFrame({name: table.frame.labels(name, rows) for name in names}).set_index(names).index
            )
        blocks = {}
        for term, number in zip(model.latent.terms, model.latent.columns, strict=True):
            values = np.column_stack([self._completions.column(number, k)[rows] for k in range(len(self))])
            first = 1 if table[number].kind == "category" else 0
            blocks[term] = pd.DataFrame(
                values if table[number].kind == "number" else values.astype(int) + first
            )
        return pd.concat(blocks, axis=1, names=["term", "imputation"]).set_axis(index)

    @property
    def trace(self) -> pd.DataFrame:
        """The watched parameters and imputed means, indexed by chain (from 0) and sweep (from 1)."""
        index = pd.MultiIndex.from_product(
            [range(len(self)), range(1, self.iterations + 1)], names=["chain", "sweep"]
        )
        names = [value.name for value in self._chains.watched]
        return pd.DataFrame(self._chains.trace.reshape(len(index), len(names)), index, names, copy=True)

    def diagnostics(self) -> pd.DataFrame:
        """The mean, sd, `r_hat` and `ess` of each column of `trace`, over the second half of the sweeps.

        `ess` is the effective sample size, and is NaN in a run too short to estimate it.
        `attrs["multivariate_r_hat"]` is the multivariate Gelman-Rubin statistic.

        Example:
            imps = lc.impute(lc.datasets.load("airquality"), iterations=50, seed=1)
            print(imps.diagnostics())
        """
        draws = self._chains.settled
        columns = {
            "mean": draws.mean(axis=(1, 2)),
            "sd": draws.std(axis=(1, 2)),
            "r_hat": diagnostics.r_hat(draws),
            "ess": diagnostics.effective_size(draws),
        }
        names = [value.name for value in self._chains.watched]
        frame = pd.DataFrame(columns, pd.Index(names, name="parameter"))
        frame.attrs["multivariate_r_hat"] = diagnostics.multivariate_r_hat(draws)
        return frame

    @property
    def converged(self) -> bool:
        """Whether the chains can be seen to have forgotten their start."""
        chains = self._chains
        if self._source is not None:
            return self._source.converged
        if self._setup.schedule.single_sweep:
            return True
        fewest = min(stopping.checkpoints(self._setup.schedule)[0], stopping.CHECKPOINTS[0])
        return chains.sweeps >= fewest and not stopping.complaint(self._setup.schedule, chains)

    def extend(self, *, m: int = 0, iterations: int = 0, progress: bool | None = None) -> "Imputations":
        """New imputations with more chains or longer ones, equal to having asked for those at the start.

        Args:
            m: How many imputations to add.
            iterations: How many sweeps to add to every chain.
            progress: Whether to show a bar; by default on a terminal or in a notebook, once the work is long.

        Example:
            imps = lc.impute(lc.datasets.load("airquality"), seed=1)
            print(imps.extend(m=30, iterations=20))
        """
        self._refuse_new_rows("extended", "Extend the run, and apply it again.")
        m, iterations = check_count("m", m, 0), check_count("iterations", iterations, 0)
        with Progress(progress, "Imputing", "sweep") as bar:
            driver = Driver(self._setup.schedule, self._setup.callback, self._threads, bar)
            chains = driver.extended(self._chains, m, iterations)
        return Imputations(self._setup, chains, self._threads)

    def __repr__(self) -> str:
        return self._as_text(str)

    def _as_text(self, spell: Callable[[str], str]) -> str:
        request = self._setup.request
        head = (
            f"{counted(len(self), 'imputation')} of {counted(self._setup.table.rows, 'row')} by "
            f"{request.method}, {counted(self.iterations, 'sweep')} each, seed {self.seed}"
        )
        if self._source is not None:
            rows = counted(self._setup.table.rows, "new row")
            learnt = counted(self._source._setup.table.rows, "row")
            head = f"{counted(len(self), 'imputation')} of {rows}, from a run on {learnt}, seed {self.seed}"
        lines = [*self.plan.splitlines(), *(f"Note: {spell(note)}" for note in self.notes)]
        return "\n".join(
            [
                head,
                *(textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    ") for line in lines),
            ]
        )
