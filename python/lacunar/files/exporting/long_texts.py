"""Stata's strL: a text too long for a record is kept after the records, and its cell refers to it."""

import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lacunar.data.columns import Series

# From this many bytes pyreadstat would write a strL itself, numbered by the rows of one block.
LEAST_BYTES = 2045
_IS_TEXT = 130


class LongTexts:
    """Each distinct text of a column is stored once, under the first cell that holds it."""

    def __init__(self) -> None:
        # By column number, each text's first row. Stata counts both from 1.
        self.first_rows: dict[int, dict[bytes, int]] = {}

    def encoder(
        self, number: int, as_text: Callable[[Series], NDArray[Any]]
    ) -> Callable[[Series], NDArray[Any]]:
        """Encodes a column's blocks, which must come in order, as references."""
        first_rows, done = self.first_rows.setdefault(number, {}), 0

        def encode(column: Series) -> NDArray[Any]:
            nonlocal done
            # Two bytes for the column and six for the row; all zero for an empty text.
            references = [
                number | first_rows.setdefault(text.encode(), row) << 16 if text else 0
                for row, text in enumerate(as_text(column), done + 1)
            ]
            done += len(column)
            # pyreadstat copies a double's eight bytes as they are.
            return np.array(references, dtype=np.uint64).view(np.float64)

        return encode

    def stored(self) -> Iterator[bytes]:
        """The contents of the section `<strls>`, which are in the order of their cells."""
        columns = self.first_rows.items()
        cells = sorted((row, number, text) for number, rows in columns for text, row in rows.items())
        for row, number, text in cells:
            yield struct.pack("<3sIQBI", b"GSO", number, row, _IS_TEXT, len(text) + 1) + text + b"\0"
