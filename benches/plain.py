"""Times the call that users type against the one that they would type in R: plain.py [TABLE ...]"""

import itertools
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import lacunar as lc
import tables
from compare import median_seconds


def ours(table: pd.DataFrame, model: Any = None) -> tuple[float, float]:
    """The median seconds and sweeps, with another seed each time."""
    seeds, sweeps = itertools.count(), []
    seconds = median_seconds(lambda: sweeps.append(lc.impute(table, model, seed=next(seeds)).iterations))
    return seconds, statistics.median_low(sweeps)


def theirs(folder: Path, name: str, *model: str) -> float:
    return float(
        subprocess.check_output(["Rscript", tables.SCRIPT, "time", folder, name, *model]).split()[-1]
    )


def report(title: str, table: pd.DataFrame, peer: float, seconds: float, sweeps: float) -> float:
    cells = [title, f"{len(table):,} by {table.shape[1]}", f"{peer:.3g} s", f"{seconds:.2g} s", str(sweeps)]
    print("| " + " | ".join([*cells, f"{peer / seconds:.0f}x"]) + " |", flush=True)
    return peer / seconds


def heading(first: str, peer: str) -> None:
    print(f"\n| {first} | Size | {peer} | lacunar | Sweeps | Ratio |\n" + "|---" * 6 + "|")


def summarise(ratios: list[float]) -> None:
    if ratios:
        print(f"\nGeometric mean {statistics.geometric_mean(ratios):.1f}x, and at least {min(ratios):.1f}x.")


def main(names: list[str], folder: Path) -> None:
    found = tables.from_r(folder)
    heading("Table", "mice")
    chosen = {name: table for name, table in found.items() if name in names or not names}
    summarise([report(name, table, theirs(folder, name), *ours(table)) for name, table in chosen.items()])

    heading("Table", "mice's cart: one imputation, times 20")
    summarise(
        [
            report(name, table, 20 * theirs(folder, name, "cart"), *ours(table))
            for name, table in chosen.items()
        ]
    )

    heading("Model", "smcfcs")
    ratios = []
    for name, (table, kind, model) in tables.with_models(chosen).items():
        tables.write(table, folder, "modelled")
        peer = theirs(folder, "modelled", kind, model.formula)
        ratios.append(report(f"{name}, {kind}", table, peer, *ours(table, model)))
    summarise(ratios)

    if "wide" in names or not names:
        tables.write(table := tables.health_survey(), folder, "wide")
        heading("Table", "mice: one sweep, times 25")
        start, sweeps = time.perf_counter(), lc.impute(table, seed=1).iterations
        seconds = time.perf_counter() - start
        report("Simulated health survey", table, 25 * theirs(folder, "wide", "once"), seconds, sweeps)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lc.LacunarWarning)
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1:], Path(scratch))
