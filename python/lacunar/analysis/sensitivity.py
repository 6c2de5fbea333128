"""Rerunning an analysis over assumptions that the data cannot check."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lacunar.analysis.outputs import design_notes, pooled_table
from lacunar.analysis.source import keep_labels
from lacunar.data.frames import as_frame
from lacunar.errors import ModelError, Raised, check_number, collected_warnings, suggest, warn
from lacunar.imputation.column_method import METHODS
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.impute import impute
from lacunar.imputation.options import Conditional, Missingness, by_column
from lacunar.jobs import mapped
from lacunar.models.base.model import Model
from lacunar.native import Progress, settle_seed
from lacunar.results.layout import with_whole_levels
from lacunar.results.result_frame import ResultFrame


class Sensitivity(ResultFrame):
    """What `sensitivity` returns: a frame of pooled results, with a row for each `value` and `term`.

    `attrs` holds what was `varied`, the `seed` and the `iterations`.

    Example:
        lung = lc.datasets.load("lung")
        model = lc.Cox("Surv(time, status == 2) ~ sex + wt.loss")
        shifts = lc.sensitivity(lung, model, "wt.loss", [-10, 0, 10], term="delta", seed=1)
        print(shifts[shifts["term"] == "wt.loss"])
    """

    def tipping_point(self, term: str) -> float | None:
        """Where the interval for a term starts or stops covering zero, or `None` if it does neither.

        It is interpolated between the values tried. Of several, it is the one nearest to zero.

        Args:
            term: A coefficient, or a contrast's label.

        Example:
            lung = lc.datasets.load("lung")
            model = lc.Cox("Surv(time, status == 2) ~ sex + wt.loss")
            shifts = lc.sensitivity(lung, model, "wt.loss", [-10, 0, 10], term="delta", seed=1)
            print(shifts.tipping_point("sex"))
        """
        # A level may be named as it is printed, but an exact name comes first.
        names = {with_whole_levels(name): name for name in self["term"]}
        names |= {name: name for name in self["term"]}
        if term not in names:
            raise ModelError(f"The model has no coefficient {term!r}. {suggest(str(term), self['term'])}")
        rows = self[self["term"] == names[term]].sort_values("value")
        if rows["conf_low"].isna().all():
            raise ModelError(
                f"{term!r} has no interval, and so no tipping point. Have the analysis return a fit."
            )
        values = rows["value"].to_numpy()
        crossings = [
            float(values[k] + (values[k + 1] - values[k]) * limit[k] / (limit[k] - limit[k + 1]))
            for limit in (rows["conf_low"].to_numpy(), rows["conf_high"].to_numpy())
            for k in np.flatnonzero(np.diff(limit > 0))
        ]
        return min(crossings, key=abs, default=None)


class _Done(NamedTuple):
    table: pd.DataFrame
    sweeps: int
    raised: list[Raised]
    # The note on the varied column, if its imputed values went far out.
    extreme: str | None
    # What is varied, in words.
    meaning: str


@dataclass(frozen=True)
class _Rerun:
    data: Any
    model: Model | None
    analysis: Any
    column: str
    term: str
    contrast: Any
    where: str | None
    options: dict[str, Any]

    def _assuming(self, value: float) -> dict[str, Any]:
        if self.term == "delta":
            conditionals = by_column("conditionals", self.options.get("conditionals"), Conditional)
            stated = conditionals.get(self.column, Conditional())
            # A zero that is written as an expression gets the same family as the other values do.
            delta = f"{value!r} * ({stated.delta})" if isinstance(stated.delta, str) else value or "0"
            return {"conditionals": conditionals | {self.column: replace(stated, delta=delta)}}
        missingness = by_column("missingness", self.options.get("missingness"), Missingness)
        given = missingness.get(self.column, Missingness("latent" if "[" in self.term else self.term))
        fixed = {**(given.fixed or {}), self.term: value}
        return {"missingness": missingness | {self.column: replace(given, fixed=fixed)}}

    def _meaning(self, imps: Imputations) -> str:
        table = imps._setup.table
        name = table.frame.variable_labels.get(self.column, self.column)
        if self.term != "delta":
            return f"Log odds of missing {name} per unit of {self.term}"
        conditionals = by_column("conditionals", self.options.get("conditionals"), Conditional)
        delta = conditionals.get(self.column, Conditional()).delta
        words = f"delta for {name}" + (f", times {delta}" if isinstance(delta, str) else "")
        for target in imps._setup.model.targets:
            if table[target.column].name == self.column:
                meaning = METHODS[target.family].delta_meaning(table[target.column], target.support)
                return f"{words}, which {meaning}"
        return words

    def __call__(self, value: float, iterations: Any) -> _Done:
        options: dict[str, Any] = (
            self.options | self._assuming(value) | {"iterations": iterations, "progress": False}
        )
        with collected_warnings() as raised:
            imps = impute(self.data, self.model, **options)
            if self.column not in [imps._setup.table[number].name for number in imps._setup.imputed]:
                raise ModelError(f"{self.column!r} has no missing values, so there is no assumption to vary.")
            table = pooled_table(imps, self.analysis, self.contrast, self.where).rename_axis("term")
            table.attrs["notes"] = [*table.attrs["notes"], *design_notes(imps, self.analysis)]
            return _Done(table, imps.iterations, raised, imps._extremes.get(self.column), self._meaning(imps))


def sensitivity(
    data: Any,
    model: Model | None,
    column: str,
    values: Iterable[float],
    *,
    term: str = "latent",
    analysis: Model | Callable[[Any], Any] | None = None,
    contrast: str | Mapping[str, str] | None = None,
    where: str | None = None,
    executor: Any = None,
    **impute_options: Any,
) -> Sensitivity:
    """Imputes and pools once for each departure from missing at random, with the same random numbers.

    Args:
        data, model: As for `impute`.
        column: The incomplete column whose gaps are in doubt.
        values: The departures to try.
        term: "delta" varies the `delta` of the column's conditional; if that is an expression, it is
            multiplied by each value. Any other names the coefficient to hold in the column's missingness
            model.
        analysis: By default that model. It may be another, or a function from a completed frame to a fit or
            a table of estimates. Tests are pooled by D2, and plain numbers are averaged, with no interval.
        contrast: Adds rows for functions of coefficients, as `fit.contrast` takes them.
        where: The rows that a model is fitted to, as in `imps.fit`. All rows are imputed.
        executor: A `concurrent.futures.Executor` or a Dask client to share the work. It does not change the
            result.
        impute_options: Go to `impute`.

    Example:
        lung = lc.datasets.load("lung")
        model = lc.Cox("Surv(time, status == 2) ~ sex + wt.loss")
        shifts = lc.sensitivity(lung, model, "wt.loss", [-10, 0, 10], term="delta", seed=1)
        print(shifts)
    """
    tried = (
        [check_number("Each of values", value) for value in values] if isinstance(values, Iterable) else []
    )
    if not tried or not (isinstance(model, Model) or (model is None and analysis is not None)):
        raise ModelError("sensitivity needs a model and a list of values to try, such as [-1, 0, 1].")
    if not (analysis is None or isinstance(analysis, Model) or callable(analysis)):
        raise ModelError("analysis= takes a lacunar model, or a function of a frame.")
    if where is not None and callable(analysis) and not isinstance(analysis, Model):
        raise ModelError("where= is for a lacunar model. Have the function pick its own rows.")
    options: dict[str, Any] = impute_options | {"seed": settle_seed(impute_options.get("seed"))}
    rerun, iterations = (
        _Rerun(data, model, analysis, str(column), term, contrast, where, options),
        options.get("iterations", "auto"),
    )
    done = {}
    with Progress(options.get("progress"), "Sensitivity", "run") as bar:
        if iterations == "auto":
            # Random numbers are common only between runs of one length, which the extremes decide.
            ends = sorted({min(tried), max(tried)})
            done = dict(zip(ends, mapped(partial(rerun, iterations="auto"), ends, executor), strict=True))
            iterations = max(one.sweeps for one in done.values())
        left = [
            value for value in dict.fromkeys(tried) if value not in done or done[value].sweeps < iterations
        ]
        bar.expect(len(left))
        for count, result in enumerate(mapped(partial(rerun, iterations=iterations), left, executor), 1):
            done[left[count - 1]] = result
            bar(count)
    for message, category in dict.fromkeys(one for value in tried for one in done[value].raised):
        warn(message, category)
    table = pd.concat([done[value].table for value in tried], keys=tried, names=["value"]).reset_index()
    found = Sensitivity(table)
    varied = done[tried[0]].meaning
    found.attrs = {
        "varied": varied,
        "title": f"Varying {varied[0].lower()}{varied[1:]}",
        "seed": options["seed"],
        "iterations": iterations,
    }
    keep_labels(found, as_frame(data, copy=False))
    if notes := done[tried[0]].table.attrs.get("notes"):
        found.attrs["notes"] = list(notes)
    if far := [value for value in tried if done[value].extreme]:
        furthest = max(far, key=abs)
        found.attrs.setdefault("notes", []).append(f"At the value {furthest:g}: {done[furthest].extreme}")
    return found
