"""Markers in blocks, each of which can be read anywhere and handed to the core."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lacunar.data.columns import Positions
from lacunar.native import Array, aligned

MISSING_CALL = -127
# In a .bed file: the copies of the first allele that each pair of bits stands for.
_PACKED_COPIES = np.array([2.0, np.nan, 1.0, 0.0])
_MOST_BYTES = 2**24

# A reader gives markers by subjects: as floats, as int8, or as uint8 with four genotypes to a byte.
Reader = Callable[[], NDArray[Any]]


class Block(NamedTuple):
    read: Reader
    # How many subjects the block holds, and each row's place among them; `None` if they are in order.
    stored: int
    places: NDArray[np.uint32] | None

    def for_core(self) -> tuple[NDArray[Any], int, NDArray[np.uint32] | None]:
        return aligned(self.read()), self.stored, None if self.places is None else aligned(self.places)


@dataclass(frozen=True)
class Source:
    """A source of markers: one array, frame or genotype file."""

    # A row for each marker.
    labels: pd.DataFrame
    # Makes the `Reader` of the markers from one place up to another.
    reader: Callable[[int, int], Reader]
    bytes_per_call: float
    # How many subjects it holds, and the place among them of each row of the data.
    stored: int
    places: Positions

    def blocks(self, order: Positions, most_calls: int) -> Iterator[Block]:
        """Yields blocks of consecutive markers, on the rows of the data in this order."""
        count, places = len(self.labels), self.places[order].astype(np.uint32)
        as_stored = np.array_equal(places, np.arange(self.stored))
        size = max(8, int(min(most_calls, _MOST_BYTES / self.bytes_per_call)) // self.stored // 8 * 8)
        for first in range(0, count, size):
            yield Block(
                self.reader(first, min(first + size, count)), self.stored, None if as_stored else places
            )

    def values(self, marker: int) -> Array:
        """Returns one marker on the rows of the data, with its mean in its gaps."""
        calls = self.reader(marker, marker + 1)()[0]
        if calls.dtype == np.uint8:
            values = _PACKED_COPIES[calls[self.places // 4] >> 2 * (self.places % 4) & 3]
        else:
            values = calls[self.places].astype(float)
            values[(values == MISSING_CALL) & (calls.dtype == np.int8)] = np.nan
        filled: Array = np.where(np.isnan(values), np.nanmean(values), values)
        return filled
