"""What every call into the Rust core needs: threads, a seed, a progress bar and worded failures."""

import json
import os
import random
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from threading import Lock
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lacunar import _core
from lacunar.errors import DataError, LacunarError, ModelError, check_count
from lacunar.remedies import BOUNDS

Array: TypeAlias = NDArray[np.float64]
Json: TypeAlias = Any

_SECONDS_BEFORE_A_BAR = 1.0
_MOST_THREADS = 512

_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_seeds: ContextVar[random.Random | None] = ContextVar("seeds", default=None)
_turn: "ContextVar[Lock | None]" = ContextVar("turn", default=None)

_FAILURES = {
    "NoRows": "There are no rows to fit {} to. Check its `where` or `fit_where`, or drop the column.",
    "NotFinite": (
        "The likelihood of {} is not finite. A value, perhaps an imputed one, lies outside the domain of a "
        "transformation or overflows it: rescale the column, or give it bounds with "
    ),
    "NoSupport": (
        "No value could be drawn from {}: on some row every value is impossible or overflows. Look for "
        "extreme values and for bounds that contradict the data."
    ),
}


def aligned(array: Any) -> Any:
    """As the core reads it. An array that came over a network may start at any byte."""
    return array if array.flags.aligned and array.flags.c_contiguous else array.copy()


@contextmanager
def worded_failures() -> Iterator[None]:
    """Words what the core flags within."""
    try:
        yield
    except _core.Failure as failure:
        cause, label = failure.args
        if cause == "Panic":
            raise LacunarError(
                f"lacunar {_core.__version__} met a fault of its own. Please report it, with the call and "
                f"this message: {' '.join(label.split())}"
            ) from None
        message = _FAILURES[cause].format(label or "an imputation model")
        raise DataError(message + BOUNDS + "." if cause == "NotFinite" else message) from None


def evaluate(columns: Sequence[Array], expressions: Sequence[Json]) -> list[Array]:
    """Each expression's value on every row; NaN where it reads a gap."""
    with worded_failures():
        return _core.evaluate(columns, json.dumps(expressions))


def products(left: Any, right: Any) -> Array:
    """`left @ right.T`. NumPy would wake its own threads, which then spin on the cores that chains need."""
    left, right = (np.ascontiguousarray(one, dtype=float) for one in (left, right))
    return _core.products(left, right).reshape(len(left), len(right))


@contextmanager
def _setting(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def default_threads(threads: int) -> AbstractContextManager[None]:
    """For calls within that give none."""
    return _setting(_threads, threads)


def default_seeds(seed: int) -> AbstractContextManager[None]:
    """Calls within that give no seed take theirs, in turn, from this one. They show no bar of their own."""
    return _setting(_seeds, random.Random(seed))


@contextmanager
def taking_turns(turn: Lock) -> Iterator[None]:
    """Threads that share a `turn` run their Python one at a time, and hand over only for `long_work`.

    NumPy gives up the GIL for each small operation, and passing it that often costs more than it gains.
    """
    with turn, _setting(_turn, turn):
        yield


@contextmanager
def long_work() -> Iterator[None]:
    """Around a call into the core that is worth another thread's taking its turn. Failures are worded."""
    if turn := _turn.get():
        turn.release()
    try:
        with _setting(_turn, None), worded_failures():
            yield
    finally:
        if turn:
            turn.acquire()


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return min(check_count("threads", threads, 1), _MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _threads.get() or cores or 1


def settle_seed(seed: int | None) -> int:
    """The seed to use and to store: a fresh one when none is given."""
    if seed is None:
        return (_seeds.get() or random.SystemRandom()).getrandbits(63)
    if check_count("seed", seed, 0) >= 2**64:
        raise ModelError(f"seed must be below 2**64, not {seed}.")
    return int(seed)


class Progress:
    """A bar on standard error. With `shown=None` it appears for people only, once a run is long."""

    def __init__(self, shown: bool | None, description: str, unit: str) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        watched &= _seeds.get() is None and _threads.get() is None
        delay = 0.0 if shown else _SECONDS_BEFORE_A_BAR if shown is None and watched else float("inf")
        self._due = time.monotonic() + delay
        self._labels: dict[str, Any] = {"desc": description, "unit": unit}
        self._bar: Any = None
        self._total: int | None = None
        self._before = 0

    def expect(self, units: int) -> None:
        """Says how many units there will be in all. Without this, the bar just counts them."""
        self._total = units
        self(0)

    def end_stage(self, units: int) -> None:
        """Calls give the units done since the last stage ended."""
        self._before += units
        self(0)

    def __call__(self, done: int) -> None:
        if self._bar is None and time.monotonic() >= self._due:
            from tqdm.auto import tqdm

            self._bar = tqdm(total=self._total, initial=self._before + done, **self._labels)
        if self._bar is not None:
            self._bar.update(self._before + done - self._bar.n)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if self._bar is not None:
            if error is None and self._total is not None:
                self(self._total - self._before)
            self._bar.close()
