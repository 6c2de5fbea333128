"""Functions for worker processes, which must be able to import them."""

import multiprocessing
import os
import threading

import lacunar as lc
from lacunar.native import thread_count


def cohort(seed):
    return lc.simulate.screened(300, seed=seed).data


def imputed(data):
    return lc.impute(data, lc.Cox("Surv(time, event) ~ z"), m=3)


def imputed_unless_killed(flag, data):
    """The first worker that meets a certain kind of data set dies."""
    if multiprocessing.parent_process() and data["z"][0] > 2.5 and not flag.exists():
        flag.touch()
        os.kill(os.getpid(), 9)
    return imputed(data)


def threads(data):
    return {"z": thread_count(None)}, 1.0


def mean_ozone(frame):
    return frame["Ozone"].mean()


class SlowToArrive:
    """A result that holds up the thread that unpickles it, which is the one that manages the pool."""

    arriving, released = threading.Event(), threading.Event()

    def __reduce__(self):
        return _arrive, ()


def _arrive():
    SlowToArrive.arriving.set()
    SlowToArrive.released.wait()


def killed_in_a_worker(job):
    if multiprocessing.parent_process():
        os.kill(os.getpid(), 9)
    return job
