"""Running independent jobs here or on an executor, with the same results."""

import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

from lacunar.errors import ModelError, warn
from lacunar.native import default_threads

# Enough to keep a cluster busy, and few enough that waiting jobs do not fill memory.
MOST_IN_FLIGHT = 256

Job = TypeVar("Job")
Result = TypeVar("Result")


def _on_one_thread(work: Callable[[Job], Result], job: Job) -> Result:
    """Runs a job on one thread, since an executor has a worker for each core already."""
    with default_threads(1):
        return work(job)


def mapped(
    work: Callable[[Job], Result], jobs: Iterable[Job], executor: Any, in_flight: int = MOST_IN_FLIGHT
) -> Generator[Result, None, None]:
    """Yields the jobs' results in order. If the executor breaks, the jobs that are left run here."""
    waiting = iter(jobs)
    if executor is not None:
        executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
        if not isinstance(executor, Executor):
            raise ModelError(
                f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}."
            )
        taken: deque[Job] = deque()
        futures: deque[Future[Result]] = deque()
        try:
            while True:
                for job in islice(waiting, in_flight - len(taken)):
                    taken.append(job)
                    futures.append(executor.submit(_on_one_thread, work, job))
                if not futures:
                    return
                yield _result(futures[0])
                taken.popleft()
                futures.popleft()
        except BrokenExecutor:
            # It is failing its own jobs, and before Python 3.12 a cancelled one stops it half way.
            futures.clear()
            warn(
                "A worker died and took the executor with it, so the jobs that were left ran in this process."
            )
        finally:
            _cancel(futures, executor)
        yield from map(work, taken)
    yield from map(work, waiting)


def _cancel(futures: Iterable[Future[Result]], executor: Executor) -> None:
    cancelled = [future for future in futures if future.cancel()]
    # Early releases of Python 3.11 wait for ever to close a pool that has only cancelled jobs left
    # (CPython's gh-94440). An empty job behind them wakes it.
    if cancelled and isinstance(executor, ProcessPoolExecutor):
        with suppress(RuntimeError):  # It is closed or broken already.
            executor.submit(int)


def _result(future: Future[Result]) -> Result:
    try:
        return future.result()
    except (pickle.PicklingError, AttributeError) as error:
        if "pickle" not in str(error) and "local object" not in str(error):
            raise
        raise ModelError(
            f"A job could not be sent to the workers ({error}). Use functions defined at the top of a "
            "module, with functools.partial for their options."
        ) from None
