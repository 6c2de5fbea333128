"""Reruns the published tables, keeps the results in results/, and prints the comparison."""

import argparse
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from papers import tables
from papers.convergence import convergence
from papers.figure import draw

RESULTS = tables.HERE / "results"


def main() -> None:
    published = tables.published()
    names = [*published["table"].unique(), "Beesley S4"]
    parser = argparse.ArgumentParser(prog="python -m papers", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"by default all of: {', '.join(names)}")
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--checkpoints", type=Path, help="a folder from which a stopped run resumes")
    parser.add_argument(
        "--scheduler", help="the address of a Dask cluster whose workers can import this folder"
    )
    parser.add_argument("--compare-only", action="store_true", help="use the kept results")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(names):
        parser.error(f"unknown tables {sorted(unknown)}")
    if options.checkpoints:
        options.checkpoints.mkdir(exist_ok=True)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with _executor(options.scheduler) as executor:
        for name in [] if options.compare_only else options.tables or names:
            start, path = time.monotonic(), RESULTS / f"{name.lower().replace(' ', '-')}.csv"
            if name == "Beesley S4":
                convergence(100).to_csv(RESULTS / "convergence.csv", float_format="%.3g")
            else:
                ours = tables.rerun(
                    published[published["table"] == name], options.replicates, executor, options.checkpoints
                )
                ours.to_csv(path, index=False, float_format="%.4g")
            print(f"{name}: {time.monotonic() - start:.0f} s", flush=True)
    _compare()


def _executor(scheduler: str | None):
    if scheduler is None:
        return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))
    from distributed import Client

    return Client(scheduler)


def _compare() -> None:
    rows = tables.judged(pd.concat(pd.read_csv(path) for path in sorted(RESULTS.glob("[bs]*.csv"))))
    rows["agrees"] = rows["worst_z"] <= 3
    print(rows.groupby(["table", "right"])["agrees"].agg(["sum", "count"]).unstack().to_string())
    shown = [name + suffix for name in ("bias", "empirical_se", "coverage") for suffix in ("", "_paper")]
    print(
        "\nMore than three Monte Carlo errors worse than the paper, or if the model is wrong, away from it:"
    )
    print(
        rows.loc[~rows["agrees"], ["table", "scenario", "method", "term", "right", *shown, "worst_z"]]
        .round(3)
        .to_string(index=False)
    )
    draw(rows, tables.HERE.parents[1] / "docs" / "images" / "papers.png")


if __name__ == "__main__":
    main()
