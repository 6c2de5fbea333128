"""The score scan beside `plink2 --glm` with a linear model, on the same file and threads. It needs Linux."""

import multiprocessing
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import lacunar as lc
from genome.cohorts import cohort, imputed, packed, write_bed
from lacunar.native import thread_count
from large import peak_growth

MODEL = lc.Cox("Surv(time, event) ~ z + ancestry + sex")


def seconds(work: Callable[[], Any]) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return statistics.median(once() for _ in range(3))


def call(*words: Any) -> None:
    subprocess.run(list(map(str, words)), check=True, capture_output=True)


class Study:
    """An imputed cohort, and a .bed file. The same markers again and again cost as much as new ones."""

    def __init__(self, folder: Path, rows: int, markers: int) -> None:
        rng, self.stem, distinct = np.random.default_rng(1), folder / "study", min(10_000, 50_000_000 // rows)
        complete, data = (part.assign(sex=np.arange(rows) % 2) for part in cohort(rng, rows, 0.1))
        self.imps = imputed(data, MODEL, 10, 1)
        block = packed(rng, rng.uniform(0.01, 0.5, (distinct, 1)) * np.ones(rows), distinct)
        write_bed(self.stem.with_suffix(".bed"), rows, [block] * (markers // distinct))
        phenotypes = complete[["id", "time", "z", "ancestry", "sex"]].rename(
            columns={"id": "#IID", "sex": "male"}
        )
        phenotypes.to_csv(self.stem.with_suffix(".txt"), sep="\t", index=False)
        self.size = f"{markers:,} markers of {rows:,} subjects"

    def plink(self, *words: Any) -> None:
        call("plink2", *words, "--threads", thread_count(None), "--out", self.stem)

    def glm(self, *source: Any) -> float:
        table = self.stem.with_suffix(".txt")
        model = [
            "--pheno",
            table,
            "--pheno-name",
            "time",
            "--covar",
            table,
            "--covar-name",
            "z,ancestry,male",
        ]
        return seconds(lambda: self.plink(*(source or ("--bfile", self.stem)), *model, "--glm", "hide-covar"))

    def scan(self, suffix: str = ".bed", **options: Any) -> Any:
        return lc.scan(self.imps, self.stem.with_suffix(suffix), id="id", **{"method": "score"} | options)

    def report(self, label: str, work: Callable[[], Any], peer: float) -> None:
        ours = seconds(work)
        print(f"| {self.size}{label} | {peer:.2g} s | {ours:.2g} s | {peer / ours:.2g}x |", flush=True)

    def other_formats(self, label: str) -> None:
        """Times the .pgen file, and BGEN files made from it."""
        self.report(f"{label}, .pgen", lambda: self.scan(".pgen"), self.glm("--pfile", self.stem))
        bgen, sample = self.stem.with_suffix(".bgen"), self.stem.with_suffix(".sample")
        for version, compression in (("1.2", "zlib"), ("1.3", "zstd")):
            self.plink("--pfile", self.stem, "--export", f"bgen-{version}", "bits=8", "ref-first")
            peer = self.glm("--bgen", bgen, "ref-first", "--sample", sample)
            self.report(f"{label}, .bgen by {compression}", lambda: self.scan(".bgen"), peer)


def main(folder: Path) -> None:
    from distributed import Client

    print("\n| Scan | plink2 | lacunar | Ratio |\n" + "|---" * 4 + "|")
    study, memory = Study(folder, 2737, 1_000_000), []
    peer = study.glm()
    study.report("", study.scan, peer)
    with Client(n_workers=thread_count(None), threads_per_worker=1, dashboard_address=None) as client:
        study.report(", on Dask", lambda: study.scan(executor=client), peer)
    lc.save(study.imps, run := folder / "run.lacunar")
    command = [sys.executable, "-m", "lacunar", "scan", run, study.stem.with_suffix(".bed"), "--id", "id"]
    study.report(
        ", as a command", lambda: call(*command, "--method", "score", "--out", folder / "a.parquet"), peer
    )
    memory.append(_memory(study))

    study = Study(folder, 2737, 100_000)
    memory.append(_memory(study))
    study.report(', method="wald"', lambda: study.scan(method="wald"), study.glm())
    study.report("", study.scan, study.glm())
    study.plink("--bfile", study.stem, "--make-pgen")
    study.other_formats("")
    study = Study(folder, 2737, 20_000)
    study.plink("--dummy", 2737, 20_000, "dosage-freq=0.3", "--seed", 1, "--make-pgen")
    study.stem.with_suffix(".psam").write_text("#IID\tSEX\n" + "".join(f"{k + 1}\tNA\n" for k in range(2737)))
    study.other_formats(", 30% dosages")

    study = Study(folder, 100_000, 20_000)
    study.report("", study.scan, study.glm())
    print("", *memory, _memory(study), sep="\n")


def _memory(study: Study) -> str:
    """In a new process, which has no freed memory to use again."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        grown, size = executor.submit(_growth, study).result()
    return f"{study.size}: peak memory grew by {grown:,.0f} MiB, of which the result is {size:,.0f}."


def _growth(study: Study) -> tuple[float, float]:
    # This loads what is imported lazily.
    lc.scan(study.imps, np.arange(len(study.imps.data)) % 3, method="score")
    grown, result = peak_growth(study.scan)
    return grown, (result.memory_usage(index=False).sum() + result.index.memory_usage(deep=True)) / 2**20
