"""However a run ends, the user's process pool must still close. Each test forces one side of a race."""

import multiprocessing
import multiprocessing.connection
import os
import threading
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor

import pytest

import lacunar as lc
import workers
from lacunar.jobs import mapped

SPAWN = multiprocessing.get_context("spawn")


@pytest.mark.parametrize("ending", [KeyboardInterrupt, lc.ModelError])
def test_a_pool_closes_when_only_cancelled_jobs_are_left(ending):
    def jobs():
        yield from range(3)
        raise ending("stop")

    pool = ProcessPoolExecutor(1, SPAWN)
    pid = pool.submit(os.getpid).result()
    (worker,) = [child for child in multiprocessing.active_children() if child.pid == pid]
    held = workers.SlowToArrive
    held.arriving.clear()
    held.released.clear()
    pool.submit(held)
    try:
        assert held.arriving.wait(60)
        with pytest.raises(ending):
            list(mapped(abs, jobs(), pool))
        pool.shutdown(wait=False)
    finally:
        held.released.set()
    assert multiprocessing.connection.wait([worker.sentinel], 60), "the pool never stopped its worker"


def test_a_broken_pool_is_left_to_fail_its_own_jobs():
    finished, futures = threading.Event(), []

    class Pool(ProcessPoolExecutor):
        def submit(self, *arguments):
            futures.append(super().submit(*arguments))
            return futures[-1]

    def jobs():
        yield from range(20)
        # The pool's thread stops after failing this job, with the others still to fail.
        futures[0].add_done_callback(lambda _: threading.current_thread() is main or finished.wait(60))

    main = threading.current_thread()
    with Pool(1, SPAWN) as pool:
        with pytest.warns(lc.LacunarWarning, match="worker died"):
            results = list(mapped(workers.killed_in_a_worker, jobs(), pool))
        finished.set()
    assert results == list(range(20))
    assert not any(future.cancelled() for future in futures)
    assert all(isinstance(future.exception(), BrokenExecutor) for future in futures)
