"""What lacunar raises and warns, and the small parts from which messages are made."""

import difflib
import importlib
import numbers
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any

from lacunar.remedies import Argument, Message

_PACKAGE = str(Path(__file__).parent)


class LacunarError(Exception):
    """The base of every error that lacunar raises on purpose.

    One that is of no narrower kind is a fault in lacunar, and asks for a report.

    Example:
        try:
            lc.datasets.load("lungs")
        except lc.LacunarError as error:
            print(error)
    """

    @property
    def _message(self) -> Message:
        """What `str` gives, with its remedies still among its `parts`."""
        return Message(*self.args) if len(self.args) == 1 else Message(str(self))


class DataError(LacunarError, ValueError):
    """The data cannot be used as they are. The message names the column and the remedy.

    Example:
        try:
            lc.GLM("Ozone ~ Wind").fit(lc.datasets.load("airquality"))
        except lc.DataError as error:
            print(error)
    """


class ModelError(LacunarError, ValueError):
    """A model, a formula or an option cannot be used as it is written.

    Example:
        try:
            lc.GLM("y ~ x", "logistic")
        except lc.ModelError as error:
            print(error)
    """


class MissingExtraError(LacunarError, ImportError):
    """An optional dependency is not installed. The message says how to install it.

    Example:
        try:
            lc.plot.missing(lc.datasets.load("lung"))
        except lc.MissingExtraError as error:
            print(error)
    """


class LacunarWarning(UserWarning):
    """A result exists, but should be read with care.

    Example:
        import warnings

        with warnings.catch_warnings(action="error", category=lc.LacunarWarning):
            imps = lc.impute(lc.datasets.load("airquality"), seed=1)  # any warning would stop here
    """

    @property
    def columns(self) -> tuple[str, ...]:
        """All the columns that an imputation's warning is about, even if its text names only some."""
        return getattr(self.args[0], "columns", ()) if self.args else ()


class ConvergenceWarning(LacunarWarning):
    """A fit has no finite maximum, or chains have not forgotten their start.

    Example:
        import warnings

        with warnings.catch_warnings(record=True, action="always", category=lc.ConvergenceWarning) as caught:
            lc.GLM("I(Temp > 80) ~ Temp", "binomial").fit(lc.datasets.load("airquality"))
        print(caught[0].message)
    """


Raised = tuple[str, type[LacunarWarning]]
_collector: ContextVar[list[Raised] | None] = ContextVar("collector", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[Raised]]:
    """Holds back lacunar's warnings. Unlike the warning filters, this is safe among threads."""
    raised: list[Raised] = []
    token = _collector.set(raised)
    try:
        yield raised
    finally:
        _collector.reset(token)


def warn(message: str, category: type[LacunarWarning] = LacunarWarning) -> None:
    """Warns at the user's own line, however deep the call."""
    if (raised := _collector.get()) is not None:
        raised.append((message, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listed(items: Iterable[object], most: int = 8) -> str:
    """`'a', 'b' and 'c'`, cut short when there are many."""
    shown = [repr(item) for item in items]
    if len(shown) > most:
        shown[most:] = [f"{len(shown) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def series(words: Iterable[object]) -> str:
    """`a, b and c`, with no quotes. There must be at least one."""
    *first, last = map(str, words)
    return f"{', '.join(first)} and {last}" if first else last


def counted(count: float, noun: str) -> str:
    return f"{round(count):,} {noun}{'' if round(count) == 1 else 's'}"


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest name, or else some of the names."""
    by_folded = {other.casefold(): other for other in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"There are {listed(by_folded.values())}." if by_folded else "There are none."


def check_choice(option: str, value: object, choices: Collection[str], owner: str | None = None) -> None:
    if not isinstance(value, str) or value not in choices:
        given = Argument(option, owner)(value) if isinstance(value, str) else f"{option}={value!r}"
        raise ModelError(given + f" is not known. Choose among {listed(choices, len(choices))}.")


def check_count(option: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ModelError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_number(option: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not abs(float(value)) < float("inf"):
        raise ModelError(f"{option} must be a finite number, not {value!r}.")
    return float(value)


def require(module: str, extra: str) -> Any:
    """Imports an optional dependency."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0].replace("_", "-")
        raise MissingExtraError(
            f"This needs {package}, from lacunar's {extra!r} extra. Run: pip install {package}"
        ) from error
