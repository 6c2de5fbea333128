"""Times each workload with lacunar and with its peer, and prints the ratios: compare.py [WORKLOAD ...]"""

import json
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

import lacunar as lc
from lacunar import _core
from lacunar.native import default_threads, thread_count
from workloads import WORKLOADS

INSTALL = "apt-get install r-base-core r-cran-{mice,smcfcs,jomo,mitools,survival,lme4,arm}; mmrm is on CRAN"


def median_seconds(work: Callable[[], object], at_least: float = 1.0) -> float:
    """After one run that loads whatever is imported lazily."""
    work()
    times: list[float] = []
    while len(times) < 3 or sum(times) < at_least:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def ours(name: str, threads: int) -> float:
    data = WORKLOADS[name].data()
    with default_threads(threads):
        return median_seconds(lambda: WORKLOADS[name].run(data))


def ours_with_avx2(name: str) -> float | None:
    """The instruction set is chosen once in a process."""
    if _core.vector_level() != "avx512":
        return None
    command = [sys.executable, __file__, "--seconds", name]
    return json.loads(subprocess.check_output(command, env=os.environ | {"LACUNAR_SIMD": "avx2"}))


@cache
def in_r(name: str) -> float | None:
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        WORKLOADS[name].data().to_csv(path := Path(folder) / "data.csv", index=False)
        done = subprocess.run(
            ["Rscript", Path(__file__).with_name("peers.R"), name, path],
            capture_output=True,
            text=True,
            check=False,
        )
    if done.returncode:
        print(f"R failed on {name}. It needs: {INSTALL}\n{done.stderr[-300:]}", file=sys.stderr)
        return None
    return float(done.stdout.split()[-1])


def in_pystatistics() -> float:
    from pystatistics.mice import MICEDesign, mice, pool

    frame = WORKLOADS["chained"].data()

    def run() -> object:
        levels = [
            len(column.cat.categories) if column.dtype == "category" else 0 for _, column in frame.items()
        ]
        coded = frame.apply(
            lambda column: column.cat.codes.replace(-1, np.nan) if column.dtype == "category" else column
        )
        kinds = [{0: "numeric", 2: "binary"}.get(count, "categorical") for count in levels]
        design, fits = MICEDesign.from_array(coded.to_numpy(float), column_kinds=kinds), []
        for d in mice(design, seed=1, n_imputations=4, max_iter=10, backend="cpu").completed_datasets():
            x = np.column_stack([np.ones(len(d)), d[:, [1, 8, 19]], d[:, [11]] == [1, 2, 3]])
            estimates, squares = np.linalg.lstsq(x, d[:, 0])[:2]
            fits.append((estimates, np.diag(np.linalg.inv(x.T @ x)) * squares / (len(x) - x.shape[1])))
        return pool(*map(np.array, zip(*fits, strict=True)))

    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def row(title: str, peer: str, theirs: float | None, times: list[float | None]) -> str:
    def cell(seconds: float | None) -> str:
        return (
            "-"
            if seconds is None
            else f"{seconds * 1e3:,.0f} ms" + (f", {theirs / seconds:,.0f}x" if theirs else "")
        )

    timed = f"{peer}, {theirs:.3g} s" if theirs else f"{peer}, not run"
    return "| " + " | ".join([title, timed, *map(cell, times)]) + " |"


def main(names: list[str]) -> None:
    cores = thread_count(None)
    print(f"{platform.machine()}, {cores} cores, {_core.vector_level()}, Python {platform.python_version()}")
    if not shutil.which("Rscript"):
        print(f"R is not installed, so lacunar is timed alone. On Debian: {INSTALL}")
    print(f"\n| Workload | Peer | 1 thread | {cores} threads | {cores} threads, AVX2 |\n" + "|---" * 5 + "|")
    for name in names or WORKLOADS:
        workload = WORKLOADS[name]
        times = [ours(name, 1), ours(name, cores), ours_with_avx2(name)]
        # What follows a slash changes only our side.
        theirs = in_r(name.partition("/")[0])
        print(row(workload.title, workload.peer, theirs, times), flush=True)
        if name == "chained":
            print(row("The same", "pystatistics", in_pystatistics(), times), flush=True)


if __name__ == "__main__":
    # The sweeps and the kind of scan are the peer's, whether or not they are the best.
    warnings.simplefilter("ignore", lc.LacunarWarning)
    if sys.argv[1:2] == ["--seconds"]:
        print(ours(sys.argv[2], thread_count(None)))
    else:
        main(sys.argv[1:])
