"""Runs the designs, keeps each one's results in results.csv, and prints the comparison."""

import argparse
import multiprocessing
import os
import re
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from realistic import methods
from realistic.designs import Design, every_design, usual_designs

RESULTS = Path(__file__).with_name("results.csv")
KEYS = ["design", "method", "term"]
_BATCH = 5
# A term falls short if it is this many Monte Carlo errors outside the targets.
_ERRORS, _MOST_BIAS, _COVERAGE = 2.0, 0.05, (0.93, 0.97)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m realistic", description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="of the designs' names, such as nodes-cox")
    parser.add_argument(
        "--every-form", action="store_true", help="each form of term, and not one in rotation"
    )
    parser.add_argument("--altered", choices=("trimmed", "unrelated"), default="", help="see populations.py")
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--peer-replicates", type=int, default=10, help="for mice and smcfcs")
    options = parser.parse_args()
    designs = every_design() if options.every_form else usual_designs()
    designs = [replace(one, altered=options.altered) for one in designs]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as executor:
        for design in (one for one in designs if re.search(options.pattern, one.name)):
            start = time.monotonic()
            _keep(
                run(
                    design,
                    {methods.ours: options.replicates, methods.peers: options.peer_replicates},
                    executor,
                )
            )
            print(f"{design.name}: {time.monotonic() - start:.0f} s", flush=True)
    _compare(pd.read_csv(RESULTS))


def run(design: Design, replicates: dict, executor: Executor) -> pd.DataFrame:
    """Relative bias and coverage by method and term, with their Monte Carlo errors."""
    jobs = [
        executor.submit(method, design, range(first, min(first + _BATCH, count)))
        for method, count in replicates.items()
        for first in range(0, count, _BATCH)
    ]
    rows = pd.DataFrame([row for job in jobs for row in job.result()], columns=methods.COLUMNS)
    return (
        rows.assign(design=design.name)
        .groupby(KEYS, sort=False)
        .agg(
            bias=("error", "mean"),
            bias_mcse=("error", "sem"),
            coverage=("covered", "mean"),
            replicates=("error", "count"),
            warned=("warned", "sum"),
        )
    )


def _keep(found: pd.DataFrame) -> None:
    """In place of earlier results for the same design and method."""
    if RESULTS.exists():
        kept = pd.read_csv(RESULTS, index_col=KEYS)
        found = pd.concat([kept[~kept.index.droplevel("term").isin(found.index.droplevel("term"))], found])
    found.sort_index(level=KEYS[:2], sort_remaining=False, kind="stable").to_csv(RESULTS, float_format="%.3g")


def falls_short(rows: pd.DataFrame) -> pd.Series:
    margin = _ERRORS * np.sqrt(0.95 * 0.05 / rows["replicates"])
    covers = rows["coverage"].between(_COVERAGE[0] - margin, _COVERAGE[1] + margin)
    return (rows["bias"].abs() > _MOST_BIAS + _ERRORS * rows["bias_mcse"]) | ~covers


def _compare(rows: pd.DataFrame) -> None:
    worst = rows.loc[rows["bias"].abs().groupby([rows["design"], rows["method"]]).idxmax()].set_index(
        KEYS[:2]
    )
    least = rows.groupby(KEYS[:2])["coverage"].min()
    cells = worst["bias"].map("{:+.0%}".format) + least.map(", {:.0%}".format)
    print("The largest relative bias and the lowest coverage of any term:")
    print(cells.unstack(fill_value="").to_string())
    print("\nTerms on which lacunar falls short:")
    print(
        rows[(rows["method"] == "lacunar") & falls_short(rows)].drop(columns="method").to_string(index=False)
    )


if __name__ == "__main__":
    main()
