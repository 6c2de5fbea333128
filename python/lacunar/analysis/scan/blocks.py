"""Markers in blocks, each of which can be read anywhere and handed to the core."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lacunar import _core
from lacunar.data.columns import Positions
from lacunar.errors import DataError, LacunarError
from lacunar.native import Array, aligned, worded_failures

MISSING_CALL = -127
_MOST_BYTES, _MOST_MARKERS = 2**24, 2**15

# A reader gives markers by subjects, as floats or as int8.
Reader = Callable[[], NDArray[Any]]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns the errors that the readers raise into a `DataError` that names the file."""
    try:
        with worded_failures():
            yield
    except LacunarError:
        raise
    except (OSError, ValueError, RuntimeError, IndexError) as error:
        is_the_cores = type(error) is ValueError and len(error.args) == 2
        cause, remedy = error.args if is_the_cores else (str(error), None)
        # pgenlib words its errors as bytes.
        cause = " ".join(re.sub(r"^b'(.*?)(\\n)?'$", r"\1", cause).split())
        remedy = remedy or "It may be cut short or damaged, or not belong with the files beside it."
        raise DataError(f"Cannot read {str(path)!r}: {cause.rstrip('.')}. {remedy}") from None


class Records(NamedTuple):
    """Consecutive markers of a genotype file, which the core reads and decodes. By default it is a .bed."""

    path: Path
    # Records by the offsets at which each starts and ends, and the first one's place in the file.
    spans: NDArray[np.uint64]
    first: int
    # So many records come before the markers that are wanted, which may be stored as differences from them.
    lead: int = 0
    pgen_types: NDArray[np.uint8] | None = None
    bgen_flags: int | None = None


class Block(NamedTuple):
    calls: Reader | Records
    # How many subjects the block holds, and each row's place among them; `None` if they are in order.
    stored: int
    places: NDArray[np.uint32] | None

    @contextmanager
    def for_core(self) -> Iterator[tuple[Any, int, NDArray[np.uint32] | None]]:
        """Gives the core's argument, and words the failures of the call that takes it."""
        calls, places = self.calls, None if self.places is None else aligned(self.places)
        if isinstance(calls, Records):
            with reading(calls.path):
                yield calls._replace(spans=aligned(calls.spans)), self.stored, places
        else:
            with worded_failures():
                yield aligned(calls()), self.stored, places


@dataclass(frozen=True)
class Source:
    """A source of markers: one array, frame or genotype file."""

    # A row for each marker.
    labels: pd.DataFrame
    # Gives the markers from one place up to another.
    reader: Callable[[int, int], Reader | Records]
    # The memory that a block takes. It is zero if the core reads the file.
    bytes_per_call: int
    # How many subjects it holds, and the place among them of each row of the data.
    stored: int
    places: Positions

    def blocks(self, order: Positions, most_calls: int) -> Iterator[Block]:
        """Yields blocks of consecutive markers, on the rows of the data in this order."""
        count, places = len(self.labels), self.places[order].astype(np.uint32)
        as_stored = np.array_equal(places, np.arange(self.stored))
        calls = min(most_calls, _MOST_BYTES // self.bytes_per_call) if self.bytes_per_call else most_calls
        size = max(8, min(calls // self.stored, _MOST_MARKERS) // 8 * 8)
        for first in range(0, count, size):
            yield Block(
                self.reader(first, min(first + size, count)), self.stored, None if as_stored else places
            )

    def values(self, marker: int) -> Array:
        """Returns one marker on the rows of the data, with its mean in its gaps."""
        block = Block(self.reader(marker, marker + 1), self.stored, self.places.astype(np.uint32))
        with block.for_core() as genotypes:
            values = _core.marker_values(genotypes)
        filled: Array = np.where(np.isnan(values), np.nanmean(values), values)
        return filled
