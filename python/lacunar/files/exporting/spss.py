"""Writing a table as an SPSS file, with the variable by which SPSS knows multiply imputed data."""

import math
import re
import string
import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lacunar.data.columns import Series
from lacunar.errors import DataError, listed, require
from lacunar.files.codebook import Code, Codebook, Entry
from lacunar.files.exporting import variables
from lacunar.files.exporting.blocks import Blocks
from lacunar.files.exporting.splicing import Column, Sections, spliced
from lacunar.remedies import BOUNDS

_INDEX = {".imp": "Imputation_", ".id": "Row_"}
_RESERVED = {"all", "and", "by", "eq", "ge", "gt", "le", "lt", "ne", "not", "or", "to", "with"}
_NAME_BYTES, _LABEL_BYTES, _VALUE_LABEL_BYTES = 64, 255, 120
_TEXT_BYTES = 32_767
# In the header: where it has a record's length in eights of bytes, and the number of rows.
_LENGTH_AT, _ROWS_AT = 68, 80
# It starts the last record of the dictionary, which has the number of rows again.
_ROWS_AGAIN = struct.pack("<4iq", 7, 16, 8, 2, 1)
_END_OF_DICTIONARY = struct.pack("<2i", 999, 0)


def write_sav(blocks: Blocks, path: Path) -> None:
    """Writes an uncompressed file, with names made legal and categories as labelled codes."""
    book = Codebook.of(blocks.attrs)
    names = variables.legal_names(list(blocks.first.columns), _legal, _INDEX, "SPSS")
    columns, missing = {}, {}
    for name, new in names.items():
        columns[name], ranges = _column(name, new, blocks, book)
        if ranges:
            missing[new] = [low if low == high else {"lo": low, "hi": high} for low, high in ranges]
    if long := [name for name, column in columns.items() if column.variable.width > _TEXT_BYTES]:
        raise DataError(
            f"Text in {listed(long, len(long))} is longer than the {_TEXT_BYTES:,} bytes that SPSS holds. "
            "Shorten it, or export to .dta, .csv or .parquet."
        )
    labels = variables.variable_labels(names, blocks, _LABEL_BYTES, "SPSS")
    written = [(column.name, column.variable) for column in columns.values()]
    write = partial(
        require("pyreadstat", "files").write_sav,
        column_labels={names[name]: label for name, label in labels.items()},
        variable_value_labels={new: variable.labels for new, variable in written if variable.labels},
        missing_ranges=missing,
        variable_measure={new: variable.measure for new, variable in written},
        # Text takes its format from its width.
        variable_format={
            new: variable.format for new, variable in written if variable.format and not variable.widest
        },
    )
    with path.open("wb") as file:
        header, _ = spliced(blocks, columns, write, _divided, file, "SPSS")
        file.seek(_ROWS_AT)
        file.write(struct.pack("<i", blocks.rows if blocks.rows < 2**31 else -1))
        if (place := header.rfind(_ROWS_AGAIN)) >= 0:
            file.seek(place + len(_ROWS_AGAIN))
            file.write(struct.pack("<q", blocks.rows))


def _legal(name: str) -> str:
    name = re.sub(r"[^\w.]|\.$", "_", name)
    name = name if re.match(r"[^\W\d_]", name) and name.lower() not in _RESERVED else f"v_{name}"
    return name.encode(errors="replace")[:_NAME_BYTES].decode(errors="ignore").rstrip(".")


def _column(name: str, new: str, blocks: Blocks, book: Codebook) -> tuple[Column, list[tuple[Code, Code]]]:
    """Returns a column and its ranges of missing codes. Stata's .a to .z become codes below all values."""
    variable, entry = variables.variable(name, blocks, book, "SPSS"), book.entries.get(name, Entry())
    is_as_read = entry.holds_text == (variable.widest is not None)
    kinds = variables.kinds_of_missing(name, blocks, book) if is_as_read else {}
    ranges = entry.ranges if is_as_read else []
    if variable.widest is not None and kinds:
        variable.widest = max([variable.widest, *map(str, kinds)], key=lambda text: len(text.encode()))
    if is_as_read and book.package == "SPSS":
        variable.labels |= {code: text for code, text in entry.labels if variables.is_missing(code, entry)}
    labels = dict(entry.labels)
    letters = [code for code in (*kinds, *labels) if isinstance(code, str) and re.fullmatch("[a-zA-Z]", code)]
    if book.package != "SPSS" and not entry.holds_text and is_as_read:
        largest = np.fmax.reduce(np.abs(variable.encode(blocks.sample(name))), initial=1)
        base = 10.0 ** (math.ceil(math.log10(largest)) + 2)
        codes: dict[Code, float] = {
            letter: -base - 1 - string.ascii_lowercase.index(letter.lower()) for letter in letters
        }
        variable.labels |= {code: labels.get(letter, f".{letter}") for letter, code in codes.items()}
        kinds = {codes[letter]: rows for letter, rows in kinds.items() if letter in codes}
        ranges = [(min(codes.values()), max(codes.values()))] if codes else []
    variable.labels = {
        code: variables.shortened(text, _VALUE_LABEL_BYTES, "a value label", "SPSS")
        for code, text in variable.labels.items()
    }
    if ranges and variable.widest is None:
        variable.encode = partial(_apart_from, name, ranges, variable.encode)
    return Column(new, variable, kinds), ranges


def _apart_from(
    name: str, ranges: list[Any], encode: Callable[[Series], NDArray[Any]], column: Series
) -> NDArray[Any]:
    """Encodes a column, and refuses a value that is a code for missing: it would be missing again."""
    values = encode(column)
    for low, high in ranges:
        if len(inside := values[(low <= values) & (values <= high)]):
            raise DataError(
                f"Column {name!r} has the value {inside[0]:g}, which its SPSS file declares to be missing. "
                "Keep imputed values from it with " + BOUNDS + ", or export to another format."
            )
    return values


def _divided(content: bytes, rows: int) -> Sections | None:
    if len(content) < _ROWS_AT:
        return None
    start = len(content) - 8 * struct.unpack_from("<i", content, _LENGTH_AT)[0] * rows
    if start < 0 or not content.endswith(_END_OF_DICTIONARY, 0, start):
        return None
    return Sections(content[:start], memoryview(content)[start:], b"")
