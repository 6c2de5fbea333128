import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from distributed import Client, LocalCluster

import lacunar as lc
import workers
from lacunar.analysis.scan import score, wald
from support import WALD_LIMITS


@contextmanager
def dask_executor():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def process_pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@WALD_LIMITS
@pytest.mark.parametrize("start", [process_pool, dask_executor])
def test_results_are_those_of_a_local_run_even_if_a_worker_dies(start, rng, tmp_path, monkeypatch):
    data = workers.cohort(1)
    imps = workers.imputed(data)
    to_bed(
        tmp_path / "calls.bed",
        rng.binomial(2, 0.3, (300, 30)).astype(np.int8),
        {"iid": data["id"].astype(str).tolist()},
    )
    for method in (wald, score):
        monkeypatch.setattr(method, "BLOCK_CALLS", 1)
    plink = Path(__file__).parent / "scan" / "plink"
    subjects = pd.read_csv(plink / "subjects.tsv", sep="\t")
    linear = lc.impute(subjects, lc.GLM("y ~ x"), m=2, seed=1)
    study = partial(lc.study, workers.cohort, truth={"z": -0.5}, replicates=20, seed=1)
    runs = [
        partial(lc.scan, imps, tmp_path / "calls.bed", id="id"),
        partial(lc.scan, imps, tmp_path / "calls.bed", id="id", method="score", refit=0.1),
        partial(lc.scan, linear, [plink / "all.bgen", plink / "all.pgen"], id="#IID", method="score"),
        partial(lc.sensitivity, data, imps.model, "event", [-1, 0, 1], term="delta", seed=1),
        lambda **where: lc.impute(data, imps.model, m=3, seed=1, **where).to_long(),
        partial(lc.screen, subjects, lc.GLM("y ~ exposure"), exposures=["x"], m=2, seed=1),
        partial(study, {"imputed": workers.imputed}),
    ]
    with start() as executor:
        for run in runs:
            pd.testing.assert_frame_equal(run(executor=executor), run(), check_exact=True)
        assert study({"threads": workers.threads}, executor=executor)["bias"].item() == 1.5
        with pytest.warns(lc.LacunarWarning, match="worker died") if start is process_pool else nullcontext():
            survived = study(
                {"imputed": partial(workers.imputed_unless_killed, tmp_path / "killed")}, executor=executor
            )
    assert (tmp_path / "killed").exists()
    pd.testing.assert_frame_equal(survived, runs[-1](), check_exact=True)


def test_a_function_that_cannot_travel_says_so():
    with process_pool() as executor, pytest.raises(lc.ModelError, match="top of a module"):
        lc.study(workers.cohort, {"local": lambda data: None}, {"z": 0}, replicates=2, executor=executor)
