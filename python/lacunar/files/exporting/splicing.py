"""Writing a Stata or SPSS file a block at a time.

pyreadstat writes only whole files. But rows are records of one length, so the records of several files with
the same columns can follow one header, once that has their number.
"""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lacunar.atomic import check_room
from lacunar.errors import DataError, require
from lacunar.files.codebook import Code, Package
from lacunar.files.exporting.blocks import Blocks
from lacunar.files.exporting.variables import Variable

_CELLS = 1_000_000


class Sections(NamedTuple):
    before: bytes
    records: memoryview
    after: bytes


# Divides a file that has so many rows, or gives `None` if a part of it is absent.
Divide = Callable[[bytes, int], Sections | None]


class Column(NamedTuple):
    # The column's name, as pyreadstat is to write it.
    name: str
    variable: Variable
    # By code for missing, the rows of each part that get it if they are gaps.
    kinds: Mapping[Code, NDArray[np.intp]]


def spliced(
    blocks: Blocks,
    columns: Mapping[str, Column],
    write: Callable[[pd.DataFrame, str], None],
    divide: Divide,
    file: BinaryIO,
    package: Package,
) -> tuple[bytes, bytes]:
    """Writes the first header and all the records. Returns that header, and what must follow them."""
    pyreadstat, first = require("pyreadstat", "files"), None
    # Beside the file, so that the disk which an error names is the one that is full.
    with tempfile.TemporaryDirectory(".partial", ".", Path(file.name).parent) as folder:
        try:
            for frame in _encoded(blocks, columns):
                before, records, after = _written(frame, Path(folder, "block"), write, divide)
                size = len(records) // len(frame)
                if first is None:
                    first = (before, after, size)
                    file.write(before)
                if (len(before), after, size) != (len(first[0]), *first[1:]):
                    raise DataError(
                        f"Imputed text is too long for {package}'s format to hold it alike in each data "
                        "set. Make that column a category."
                    )
                file.write(records[size:])
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            raise DataError(
                f"{package}'s format cannot hold this table ({error}). Export to .csv or .parquet."
            ) from error
    assert first is not None
    return first[:2]


def _written(
    frame: pd.DataFrame, path: Path, write: Callable[[pd.DataFrame, str], None], divide: Divide
) -> Sections:
    """pyreadstat overlooks a failed write, or reports it without its cause."""
    sections = None
    try:
        write(frame, str(path))
        sections = divide(path.read_bytes(), len(frame))
    finally:
        if sections is None:
            check_room(path)
    if sections is None:
        raise OSError("The file was cut short")
    return sections


def _encoded(blocks: Blocks, columns: Mapping[str, Column]) -> Iterator[pd.DataFrame]:
    """Yields encoded frames. Each starts with an extra row that gives every column its greatest width."""
    rows = len(blocks.first)
    size = _CELLS // len(columns) + 1
    for block in blocks:
        encoded = {}
        for name, (new, variable, kinds) in columns.items():
            values = variable.encode(block[name])
            is_gap = values == "" if variable.widest else np.isnan(values)
            for code, places in kinds.items():
                every = (np.arange(0, len(block), rows)[:, None] + places).ravel()
                values = values.astype(object) if isinstance(code, str) else values.copy()
                values[every[is_gap[every]]] = code
            encoded[new] = (np.array([variable.widest or 0.0], dtype=object), values)
        for start in range(0, max(len(block), 1), size):
            yield pd.DataFrame(
                {new: _after(extra, values[start : start + size]) for new, (extra, values) in encoded.items()}
            )


def _after(extra: NDArray[Any], values: NDArray[Any]) -> Any:
    joined = np.concatenate([extra.astype(values.dtype), values])
    return pd.Series(joined, dtype=joined.dtype)
