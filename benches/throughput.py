"""Wide tables and screens: throughput.py [growth|screen|biobank|survey FILE]

The survey is the whole of NHANESraw from R's NHANES package, as a CSV file.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import lacunar as lc
from large import peak_growth
from wide import assays


def mixed(rows: int, columns: int) -> pd.DataFrame:
    """Five factors lie behind all. Of ten columns, one is skewed, two are binary and two have four levels."""
    rng = np.random.default_rng(0)
    factors, found = rng.normal(size=(rows, 5)), {}
    for place in range(columns):
        loadings, kind, is_gap = rng.normal(size=5), place % 10, rng.random(rows) < 0.1
        z = 0.7 * (np.einsum("ij,j->i", factors, loadings / np.linalg.norm(loadings)) + rng.normal(size=rows))
        if kind < 8:
            found[f"v{place}"] = np.where(
                is_gap, np.nan, z if kind < 5 else np.exp(z) if kind == 5 else z > 0.3
            )
        else:
            codes = np.where(is_gap, -1, np.digitize(z, [-0.8, 0, 0.8]))
            found[f"v{place}"] = pd.Categorical.from_codes(codes, list("abcd"))
    return pd.DataFrame(found)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def growth() -> None:
    lc.impute(mixed(500, 10), seed=1)
    for rows, columns in ((5_000, 40), (5_000, 400), (50_000, 40)):
        taken = seconds(partial(lc.impute, mixed(rows, columns), seed=1))
        print(f"{rows:,} by {columns}: {taken:.1f} s", flush=True)


def biobank() -> None:
    data, start = mixed(500_000, 200), time.perf_counter()
    grown, imps = peak_growth(lambda: lc.impute(data, m=5, seed=1))
    frame, cells = data.memory_usage().sum() / 2**20, 5 * 8 * data.isna().sum().sum() / 2**20
    print(
        f"500,000 by 200: {time.perf_counter() - start:.0f} s, {imps.iterations} sweeps; the frame has "
        f"{frame:,.0f} MiB and the imputed cells {cells:,.0f}; peak memory grew by {grown:,.0f}"
    )


def survey(path: str) -> None:
    import miceforest

    data = pd.read_csv(path, low_memory=False)
    print(f"lacunar, 20 imputations: {seconds(lambda: lc.impute(data, seed=1)):.0f} s", flush=True)
    typed = data.astype(dict.fromkeys(data.select_dtypes(object), "category"))
    forests = partial(miceforest.ImputationKernel, typed, mean_match_candidates=0, random_state=0)
    print(f"miceforest, one of two sweeps: {seconds(lambda: forests().mice(2, verbosity=-1)):.0f} s")


def screen(count: int = 1000, timed: int = 30) -> None:
    """Gaps are at random, since smcfcs has no limits. Loops are timed on a few exposures and scaled up."""
    data, limits = assays(np.random.default_rng(0), count)
    names, rng = list(limits), np.random.default_rng(1)
    data[names] = data[["age"]].to_numpy() / 2 + rng.normal(size=(len(data), count))
    data[names] = data[names].mask(rng.random((len(data), count)) < 0.2)
    data = data.copy()

    def loop(is_narrowed: bool) -> None:
        for name in names[:timed]:
            own = data[["y", "age", name]] if is_narrowed else data
            lc.impute(own, lc.GLM(f"y ~ {name} + age", "binomial"), seed=1).fit().table()

    loop(True)
    ours = seconds(lambda: lc.screen(data, lc.GLM("y ~ exposure + age", "binomial"), exposures=names, seed=1))
    peers = {
        "A loop over impute": seconds(lambda: loop(False)) / timed,
        "The same, on just the model's columns": seconds(lambda: loop(True)) / timed,
    }
    with tempfile.TemporaryDirectory() as folder:
        data[["y", "age", "x0"]].to_csv(Path(folder, "one.csv"), index=False)
        script = (
            'd <- read.csv("one.csv"); invisible(capture.output(t <- system.time('
            'smcfcs::smcfcs(d, "logistic", "y ~ x0 + age", c("", "", "norm"), m = 20)))); cat(t[["elapsed"]])'
        )
        printed = subprocess.run(
            ["Rscript", "-e", script], cwd=folder, capture_output=True, check=True
        ).stdout
    peers["A loop over smcfcs"] = float(printed)
    print(f"A screen of {count:,}: {ours:.1f} s")
    for name, each in peers.items():
        print(f"{name}: {each * count:,.0f} s, {each * count / ours:.1f}x")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"growth": growth, "screen": screen, "biobank": biobank, "survey": survey}
    for name in sys.argv[1:2] or ("growth", "screen", "biobank"):
        parts[name](*sys.argv[2:])
