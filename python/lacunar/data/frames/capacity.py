"""Which numbers a dtype can store."""

from typing import NamedTuple

import numpy as np

from lacunar.errors import DataError
from lacunar.native import Array
from lacunar.remedies import BOUNDS, Step


class Capacity(NamedTuple):
    """The numbers that a dtype holds: from `low` up to, but not including, `high`. By default, any."""

    low: float = -np.inf
    high: float = np.inf
    # A number nearer to zero than this would be stored as zero.
    smallest: float = 0.0

    @classmethod
    def of_integers(cls, bits: int, signed: bool) -> "Capacity":
        # Powers of two are exact as floats, where the largest 64-bit integer is not.
        return cls(-(2.0 ** (bits - 1)), 2.0 ** (bits - 1)) if signed else cls(0.0, 2.0**bits)

    @classmethod
    def of_floats(cls, bits: int) -> "Capacity":
        if bits >= 64:
            return cls()
        limits = np.finfo(f"float{bits}")
        largest = float(limits.max)
        return cls(-largest, float(np.nextafter(largest, np.inf)), float(limits.smallest_subnormal))

    @classmethod
    def of_decimals(cls, precision: int, scale: int) -> "Capacity":
        # Values are rounded to `scale` places, so the last half step would gain a digit.
        high = 10.0 ** (precision - scale) - 0.5 * 10.0**-scale
        return cls(float(np.nextafter(-high, 0)), high)

    def beyond(self, values: Array) -> Array:
        """Returns the values that cannot be stored, as a vector."""
        values = np.asarray(values, dtype=float)
        vanishes = (values != 0) & (np.abs(values) < self.smallest)
        outside: Array = values[(values < self.low) | (values >= self.high) | vanishes]
        return outside

    def check(self, name: str, dtype: object, values: Array) -> None:
        """Refuses what the frame's library would wrap around or make infinite."""
        if len(beyond := self.beyond(values)):
            raise DataError(
                f"Column {name!r} needs the value {beyond[0]:g}, which {dtype} cannot hold. Convert the "
                "column to float64 before imputing, or limit its imputations "
                "with " + Step("Conditional(bounds=)", BOUNDS) + "."
            )
