"""Simulation studies, with the performance measures of Morris, White and Crowther (2019)."""

import inspect
import os
import zlib
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lacunar.analysis.checkpoint import Checkpoint, Replicate
from lacunar.errors import ModelError, check_count, collected_warnings, counted, listed, warn
from lacunar.imputation.imputations import Imputations
from lacunar.jobs import mapped
from lacunar.native import Array, Progress, default_seeds, settle_seed
from lacunar.results.foreign import as_fit
from lacunar.results.quantities import check_share
from lacunar.results.result import Result

# Replicates in one job, once there are enough to keep every worker busy.
_BATCH = 10


def _seed(seed: int, *path: int) -> int:
    return int(np.random.SeedSequence([seed, *path]).generate_state(1, np.uint64)[0] >> np.uint64(1))


def _wants_seed(method: Callable[..., Any]) -> bool:
    try:
        parameter = inspect.signature(method).parameters.get("seed")
    except (TypeError, ValueError):
        return False
    return parameter is not None and parameter.default is parameter.empty


@dataclass(frozen=True)
class _Runner:
    generate: Callable[[int], Any]
    methods: dict[str, Callable[..., Any]]
    terms: list[str]
    seed: int
    level: float

    def __call__(self, numbers: list[int]) -> list[Replicate]:
        return [self._replicate(number) for number in numbers]

    def _replicate(self, number: int) -> Replicate:
        with default_seeds(_seed(self.seed, number, 0)):
            data = self.generate(_seed(self.seed, number))
        outcomes = {}
        for name, method in self.methods.items():
            seed = _seed(self.seed, number, 1 + zlib.crc32(name.encode()))
            with collected_warnings() as raised, default_seeds(seed):
                try:
                    fit = method(data, seed=seed) if _wants_seed(method) else method(data)
                    values, error = self._values(fit), None
                except Exception as failure:
                    values, error = [], f"{type(failure).__name__}: {failure}"
            outcomes[name] = {"values": values, "error": error, "warned": bool(raised)}
        return {"replicate": number, "outcomes": outcomes}

    def _values(self, fit: Any) -> list[list[float]]:
        """Returns the estimate, its standard error and its confidence limits for each term."""
        fit = fit.fit() if isinstance(fit, Imputations) else fit
        result = fit if isinstance(fit, Result) else as_fit(fit)
        names = result._layout.names
        # A coefficient may be named as it is printed, too.
        spellings = (result._layout.printed.values(), names)
        places = {name: place for spelling in spellings for place, name in enumerate(spelling)}
        if absent := [term for term in self.terms if term not in places]:
            raise ModelError(f"The fit has no {listed(absent)}, which truth names. It has {listed(names)}.")
        table = np.column_stack([result._estimates, result._errors, *result._limits(self.level)])
        values = table[[places[term] for term in self.terms]]
        if not np.isfinite(values).all():
            raise ModelError("An estimate or its standard error is not finite.")
        return [list(map(float, row)) for row in values]


def study(
    generate: Callable[[int], Any],
    methods: Mapping[str, Callable[..., Any]],
    truth: Any,
    *,
    replicates: int,
    seed: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    level: float = 0.95,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Runs each method on many simulated data sets, and reports how well it recovers the truth.

    The result has a row per method and term. Each measure is followed by its Monte Carlo error, and rests on
    the `replicates` that were not `failures`, whose messages are in `attrs["failures"]`.

    Args:
        generate: A function that makes one data set from a seed.
        methods: Functions, by name. Each takes a data set, and a `seed` if it requires one, and returns a
            fit, imputations, or anything that `pool` takes.
        truth: Maps coefficients to their true values.
        replicates: The number of data sets.
        seed: Fixes the whole study. lacunar calls without a seed get one from the replicate.
        executor: A `concurrent.futures.Executor` or a Dask client to share the work. It does not change the
            result.
        checkpoint: A file from which a stopped study resumes.
        level: The confidence level of the intervals.
        progress: Whether to show a bar; by default on a terminal or in a notebook, once the work is long.

    Example:
        first = lc.simulate.matched(seed=0)
        summary = lc.study(
            lambda seed: lc.simulate.matched(seed=seed).data,
            {"imputed": lambda data: lc.impute(data, first.model, m=5)},
            first.truth,
            replicates=20,
            seed=1,
        )
        print(summary[["bias", "coverage"]])
    """
    if not callable(generate) or not isinstance(methods, Mapping) or not all(map(callable, methods.values())):
        raise ModelError(
            "study needs a function from a seed to data, and a dict from names to functions of the data."
        )
    if not isinstance(truth, Mapping | pd.Series) or not len(truth) or not methods:
        raise ModelError(
            "study needs at least one method, and a truth that maps coefficients to their values."
        )
    replicates = check_count("replicates", replicates, 2)
    truth = pd.Series(truth, dtype=float).rename(index=str)
    named = {str(name): method for name, method in methods.items()}
    settings = {"methods": list(named), "terms": list(truth.index), "level": check_share("level", level)}
    with Checkpoint(checkpoint, settings, None if seed is None else settle_seed(seed)) as kept:
        runner = _Runner(generate, named, list(truth.index), kept.seed, level)
        left = [number for number in range(replicates) if number not in kept.done]
        size = 1 if executor is None else max(1, min(_BATCH, len(left) // 100))
        with Progress(progress, "Simulating", "replicate") as bar:
            bar.expect(len(left))
            batches = (left[first : first + size] for first in range(0, len(left), size))
            for count, batch in enumerate(mapped(runner, batches, executor), 1):
                kept.add(batch)
                bar(min(count * size, len(left)))
    by_method = {
        name: [kept.done[number]["outcomes"][name] for number in range(replicates)] for name in named
    }
    tables = {name: _summary(outcomes, truth) for name, outcomes in by_method.items()}
    summary = pd.concat(tables, names=["method", "term"])
    failures: dict[str, dict[str, int]] = {}
    for name, outcomes in by_method.items():
        if errors := Counter(outcome["error"] for outcome in outcomes if outcome["error"]):
            failures[name] = dict(errors)
            commonest = errors.most_common(1)[0][0]
            warn(f"{name!r} failed in {counted(errors.total(), 'replicate')}, most often with {commonest}")
    summary.attrs = {"seed": kept.seed, "failures": failures}
    return summary


def _summary(outcomes: list[dict[str, Any]], truth: "pd.Series[float]") -> pd.DataFrame:
    """One method's performance measures and their Monte Carlo errors: a row for each term."""
    values = np.array([outcome["values"] for outcome in outcomes if not outcome["error"]]).reshape(
        -1, len(truth), 4
    )
    count = len(values)
    if count < 2:
        # There is no spread to measure, so every measure is left unknown.
        values = np.full((2, len(truth), 4), np.nan)
    # Each of these is replicates by terms.
    estimate, error, low, high = values.transpose(2, 0, 1)
    true = truth.to_numpy()
    spread = estimate.std(axis=0, ddof=1)
    coverage = ((low <= true) & (true <= high)).mean(axis=0) if count > 1 else np.full(len(truth), np.nan)

    def mean(measure: Array) -> tuple[Array, Array]:
        """The mean over the replicates, and its Monte Carlo error."""
        return measure.mean(axis=0), measure.std(axis=0, ddof=1) / np.sqrt(len(measure))

    measures = {
        "bias": mean(estimate - true),
        "empirical_se": (spread, spread / np.sqrt(2 * (len(estimate) - 1))),
        "mean_se": mean(error),
        "mse": mean((estimate - true) ** 2),
        "mean_width": mean(high - low),
        "coverage": (coverage, np.sqrt(coverage * (1 - coverage) / len(estimate))),
    }
    columns = {
        name + suffix: part
        for name, pair in measures.items()
        for suffix, part in zip(("", "_mcse"), pair, strict=True)
    }
    counts = {
        "replicates": count,
        "failures": len(outcomes) - count,
        "warnings": sum(outcome["warned"] for outcome in outcomes),
    }
    return pd.DataFrame(columns | counts, truth.index)
