"""The transformer's errors and times, beside scikit-learn's and miceforest's: new_rows.py [errors|speed]

A fifth of the cells of each complete table are hidden. Each imputer learns on 70% of the rows, and fills the
others. Its error is the root mean square over their hidden cells, in standard deviations of each column.
"""

import statistics
import sys
import time
import timeit
import warnings
from collections.abc import Callable
from typing import Any

import miceforest
import numpy as np
import pandas as pd
from sklearn import datasets
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import lacunar as lc
from lacunar.sklearn import Imputer

HIDDEN, LEARNT, SPLITS = 0.2, 0.7, 10


def bundled(name: str) -> pd.DataFrame:
    """Its complete rows as numbers, which is all that IterativeImputer takes."""
    table = lc.datasets.load(name).drop(columns="id", errors="ignore").dropna()
    return pd.get_dummies(table, drop_first=True).astype(float)


def real_tables() -> dict[str, pd.DataFrame]:
    return {
        "Diabetes": datasets.load_diabetes(as_frame=True, scaled=False).frame,
        "Wine": datasets.load_wine(as_frame=True).data,
        "Breast cancer": datasets.load_breast_cancer(as_frame=True).data,
        **{f"`{name}`": bundled(name) for name in ("nhanes", "mgus", "lung", "colon")},
    }


def by_forests(rows: np.ndarray) -> np.ndarray:
    """miceforest, with one data set, two rounds, and predictions in place of matching.

    Its `impute_new_data` gave values no better than random picks (6.0.5), so it learns from all the rows.
    """
    kernel = miceforest.ImputationKernel(
        pd.DataFrame(rows).add_prefix("x"), mean_match_candidates=0, random_state=0
    )
    kernel.mice(2, verbosity=-1)
    return kernel.complete_data().to_numpy()


TRANSFORMERS: dict[str, Callable[[], Any]] = {
    "lacunar": lambda: Imputer(random_state=0),
    "IterativeImputer": IterativeImputer,
}


def fillers(learnt: Any, filled: Any) -> list[Callable[[np.ndarray], np.ndarray]]:
    """Each learns from some rows of a table, and fills others."""
    own = [
        lambda rows, make=make: make().fit(rows[learnt]).transform(rows[filled])
        for make in TRANSFORMERS.values()
    ]
    return [*own, lambda rows: by_forests(rows)[filled]]


def errors_in(whole: np.ndarray, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    hidden, learnt = rng.random(whole.shape) < HIDDEN, rng.random(len(whole)) < LEARNT
    gapped, spreads = np.where(hidden, np.nan, whole), whole.std(axis=0)
    misses = ((fill(gapped) - whole[~learnt]) / spreads for fill in fillers(learnt, ~learnt))
    return [float(np.sqrt(np.mean(one[hidden[~learnt]] ** 2))) for one in misses]


def errors() -> None:
    print(
        "| Table | Size | lacunar | IterativeImputer | Difference (its error) | miceforest |\n"
        + "|---" * 6
        + "|"
    )
    for name, table in real_tables().items():
        whole = table.to_numpy(float)
        ours, theirs, forest = np.array([errors_in(whole, seed) for seed in range(SPLITS)]).T
        difference = f"{(ours - theirs).mean():+.3f} ({(ours - theirs).std(ddof=1) / SPLITS**0.5:.3f})"
        cells = [
            f"{len(whole):,} by {whole.shape[1]}",
            f"{ours.mean():.3f}",
            f"{theirs.mean():.3f}",
            difference,
        ]
        print(f"| {name} | " + " | ".join([*cells, f"{forest.mean():.3f}"]) + " |", flush=True)


def large_tables() -> dict[str, np.ndarray]:
    """Each is 10,000 rows by 20 columns."""
    rng, cells = np.random.default_rng(1), datasets.load_breast_cancer().data[:, :20]
    noise = rng.normal(size=(10_000, 20))
    return {
        "Breast cancer, resampled with 5% noise": cells[rng.integers(len(cells), size=10_000)]
        * np.exp(noise / 20),
        "Normal, three factors": rng.normal(size=(10_000, 3)) @ rng.normal(size=(3, 20)) + noise,
        "Normal, one factor": rng.normal(size=(10_000, 1)) + noise,
    }


def seconds(call: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - start


def speed() -> None:
    print(
        "\n| Fit and transform | lacunar | IterativeImputer | Ratio | miceforest | Ratio |\n"
        + "|---" * 6
        + "|"
    )
    for name, whole in large_tables().items():
        gapped = np.where(np.random.default_rng(2).random(whole.shape) < HIDDEN, np.nan, whole)
        # In turns, so that a slow spell of the machine falls on all.
        rounds = [[seconds(fill, gapped) for fill in fillers(slice(None), slice(None))[:2]] for _ in range(7)]
        ours, *peers = map(statistics.median, zip(*rounds, strict=True))
        peers.append(seconds(by_forests, gapped))
        print(
            f"| {name} | {ours:.2g} s | "
            + " | ".join(f"{one:.2g} s | {one / ours:.0f}x" for one in peers)
            + " |"
        )

    frame, place = pd.DataFrame(gapped).add_prefix("x"), np.flatnonzero(np.isnan(gapped).sum(axis=1) == 4)[:1]
    fitted = {name: make().fit(gapped) for name, make in TRANSFORMERS.items()}
    on_frames, imps, row = Imputer().fit(frame), lc.impute(frame, seed=1), frame.iloc[place]
    calls = {
        f"{name}, an array": lambda one=one: one.transform(gapped[place]) for name, one in fitted.items()
    }
    calls["lacunar, a frame"] = lambda: on_frames.transform(row)
    calls["`imps.apply`, 20 imputations"] = lambda: imps.apply(row)
    print("\n| One row with four gaps | Time |\n|---|---|")
    for name, call in calls.items():
        call()
        print(f"| {name} | {statistics.median(timeit.repeat(call, number=1, repeat=51)) * 1e3:.2g} ms |")
    print(
        f"\nA million rows take {seconds(on_frames.transform, pd.concat([frame] * 100)):.2g} s to transform."
    )
    print(f"100,000 take {seconds(imps.apply, pd.concat([frame] * 10)):.2g} s for 20 imputations.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (errors, speed):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
