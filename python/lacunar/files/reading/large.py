"""Long delimited files, through pyarrow's reader.

The first and last lines are laid out as those of any file are, so they settle the separator, the header and
the footer. pyarrow splits the lines between. Whatever it might read otherwise than `delimited` would is left
to that: then `read` gives `None`.
"""

import codecs
import csv
import importlib.util
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from lacunar.data.columns import Mask
from lacunar.errors import DataError, collected_warnings, require, warn
from lacunar.files.reading import cells, delimited, layout
from lacunar.files.reading.decoding import decode
from lacunar.files.reading.layout import Grid, Layout, Row, tidy
from lacunar.files.reading.options import Options

# The first lines must be more than the layout looks at.
_HEAD_LINES, _TAIL_LINES = 600, 10
_BLOCK_BYTES = 2**20
_QUOTE, _LINE_FEED = b'"\n'


class _IrregularError(Exception):
    """The file needs the slower reader."""


@dataclass(frozen=True)
class Outline:
    """A UTF-8 file, and where its first and its last lines meet those between."""

    source: Path | bytes
    head: bytes
    tail: bytes
    # The size of the lines between the head and the tail.
    middle_bytes: int
    middle_lines: int
    # The bytes that come before an opening quotation mark, or after a closing one.
    beside_quotes: frozenset[int]

    def open(self) -> BinaryIO:
        return _opened(self.source)


def _opened(source: Path | bytes) -> BinaryIO:
    return source.open("rb") if isinstance(source, Path) else io.BytesIO(source)


def outlined(source: Path | bytes, encoding: str | None) -> Outline | None:
    """Outlines a file in one pass. `None` if it is short, is not UTF-8, or has lone carriage returns."""
    if encoding not in (None, "utf-8", "utf-8-sig") or importlib.util.find_spec("pyarrow") is None:
        return None
    beside: set[int] = set()
    with _opened(source) as file:
        head = b"".join(islice(_records(file), _HEAD_LINES))
        lines, quotes, last = 0, 0, head[-1:]
        while block := file.read(_BLOCK_BYTES) + file.readline():
            if not _is_plain_text(block):
                return None
            values = np.frombuffer(last[-1:] + block + b"\n", np.uint8)
            if b'"' in block:
                places = np.flatnonzero(values[1:] == _QUOTE) + 1
                opening, closing = places[quotes % 2 :: 2], places[1 - quotes % 2 :: 2]
                beside.update(
                    np.flatnonzero(np.bincount(np.append(values[opening - 1], values[closing + 1]))).tolist()
                )
                quotes += len(places)
            lines = lines + int(np.count_nonzero(values[1:-1] == _LINE_FEED))
            last = last[-_BLOCK_BYTES:] + block
        size = file.tell()
    tail = _last_records(last)
    if lines < 2 * _TAIL_LINES or quotes % 2 or tail is None or not _is_plain_text(head):
        return None
    middle = size - len(head) - len(tail)
    return (
        Outline(source, head, tail, middle, lines - tail.count(b"\n"), frozenset(beside))
        if middle > 0
        else None
    )


def _records(file: BinaryIO) -> Iterator[bytes]:
    """Yields the file's lines, joined where a quoted cell spans several."""
    record, quotes = [], 0
    for line in file:
        record.append(line)
        if (quotes := quotes + line.count(b'"')) % 2 == 0:
            yield b"".join(record)
            record = []


def _last_records(ending: bytes) -> bytes | None:
    """The last lines that hold anything, and perhaps a few more, so as to start outside quotation marks."""
    place = len(ending.rstrip(b"\r\n\t ,;|"))
    for count in range(1000):
        if (place := ending.rfind(b"\n", 0, place)) < 0:
            break
        if count + 1 >= _TAIL_LINES and ending.count(b'"', place) % 2 == 0:
            return ending[place + 1 :]
    return None


def _is_plain_text(block: bytes) -> bool:
    if not block.isascii():
        try:
            codecs.utf_8_decode(block, "strict", True)
        except UnicodeDecodeError:
            return False
    return b"\0" not in block and (b"\r" not in block or block.count(b"\r") == block.count(b"\r\n"))


def read(outline: Outline, options: Options) -> pd.DataFrame | None:
    """The frame that `delimited`, `layout` and `cells` would give, with the same errors and warnings."""
    try:
        with collected_warnings() as raised:
            frame = _Reader(outline, options).frame()
    except (_IrregularError, require("pyarrow", "files").ArrowInvalid):
        return None
    for message, category in raised:
        warn(message, category)
    return frame


class _Reader:
    def __init__(self, outline: Outline, options: Options) -> None:
        self.outline, self.options = outline, options
        self.first_line = outline.head.count(b"\n") + 1
        above, self.sep = delimited.split(decode(outline.head, "utf-8"), options)
        skipped = options.skiprows or ()
        reach = max(skipped, default=0) if not isinstance(skipped, range) else len(skipped)
        is_early = max(reach, options.header if isinstance(options.header, int) else 0) < self.first_line // 2
        is_quoted_strictly = outline.beside_quotes <= {*b'"\r\n', ord(self.sep)}
        is_simple = self.sep.isascii() and self.sep != " " and not outline.head.startswith(b"```")
        if not (
            is_early and is_quoted_strictly and is_simple and (options.skipfooter or 0) < _TAIL_LINES // 2
        ):
            raise _IrregularError
        self.layout = self._laid_out(above)
        self.above = [row for row in self.layout.body if row.line < self.first_line]
        self.below = self.layout.body[len(self.above) :]
        # A separator may end every row.
        self.width = len(above[-1].cells)
        if not self.above or not 1 < len(self.layout.names) <= self.width:
            raise _IrregularError
        self.kept: Mask | None = None

    def _laid_out(self, above: list[Row]) -> Layout:
        offset = self.first_line - 1 + self.outline.middle_lines
        try:
            below, _ = delimited.split(decode(self.outline.tail, "utf-8"), Options(sep=self.sep))
        except DataError:
            raise _IrregularError from None
        rows = [*above, *(Row(offset + row.line, row.cells) for row in below)]
        found = layout.arranged(rows, self.options, self.sep)
        # R's row numbers are known only by counting up, which the two ends do not show.
        if len(found.names) > len(found.header.cells) and not self.options.names:
            raise _IrregularError
        return found

    def _batches(self, nulls: list[str], places: list[int]) -> Iterator[list[Any]]:
        """These columns' cells, as arrays of text in which the `nulls` are null."""
        pa, reader = require("pyarrow", "files"), require("pyarrow.csv", "files")
        names = [str(place) for place in range(self.width)]

        def of_rows(rows: list[Row]) -> Iterator[list[Any]]:
            columns = (
                [row.cells[place] if place < len(row.cells) else "" for row in rows] for place in places
            )
            yield [
                pa.array([None if cell in nulls else cell for cell in column], pa.string())
                for column in columns
            ]

        yield from of_rows(self.above)
        parsing = reader.ParseOptions(delimiter=self.sep, newlines_in_values=bool(self.outline.beside_quotes))
        converting = reader.ConvertOptions(
            check_utf8=False,
            column_types=dict.fromkeys(names, pa.string()),
            null_values=nulls,
            strings_can_be_null=True,
            include_columns=[names[place] for place in places],
        )
        with self.outline.open() as file:
            file.seek(len(self.outline.head))
            left = self.outline.middle_bytes
            # Whole records at a time, and more of them if the rows are wide.
            while left and (block := file.read(min(left, _BLOCK_BYTES * (1 + self.width // 16)))):
                while len(block) < left and (
                    not block.endswith(b"\n") or (parsing.newlines_in_values and block.count(b'"') % 2)
                ):
                    block += file.readline()
                left -= len(block)
                reading = reader.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1)
                table = reader.read_csv(pa.BufferReader(block), reading, parsing, converting)
                yield [column.combine_chunks() for column in table.columns]
        yield from of_rows(self.below)

    def frame(self) -> pd.DataFrame:
        from lacunar.files.reading.plain import Gatherer

        (header, names, _), options = self.layout, self.options
        names = [*names, *[""] * (self.width - len(names))]
        gatherers = [Gatherer(name, options, self._mark(), self.sep) for name in names]
        nulls, all_missing = list(set.intersection(*(cells.gaps(name, options) for name in names))), []
        for batch in self._batches(nulls, list(range(self.width))):
            self._check_not_a_header(batch)
            gaps = np.ones(len(batch[0]), dtype=bool)
            for gatherer, column in zip(gatherers, batch, strict=True):
                column = gatherer.add(column)
                gaps = gaps & gatherer.blank(column) if gaps.any() else gaps
            all_missing.append(gaps)
        self.kept = self._not_blank(np.concatenate(all_missing))
        again = [place for place, gatherer in enumerate(gatherers) if gatherer.has_lost_texts]
        for place, texts in zip(again, self._columns(nulls, again), strict=True):
            gatherers[place].texts = texts
        columns = []
        for place in range(self.width):
            column = gatherers[place].finished(self.kept, partial(self._columns, nulls, [place]))
            if isinstance(column, layout.Texts) and any("\n" in text for text in column.distinct):
                column = self._with_line_feeds(column)
            columns.append(column)
        if not all(column.is_empty for column in columns[len(self.layout.names) :]):
            raise _IrregularError
        grid = Grid(layout.named(names, columns, header.line), self._line_of)
        del columns, column
        return cells.convert(grid, options, self.sep)

    def _mark(self) -> str:
        """The decimal mark to try first."""
        has_commas = (re.fullmatch(r" *-?\d+,\d+ *", cell) for row in self.above for cell in row.cells)
        return self.options.decimal or ("," if self.sep != "," and any(has_commas) else ".")

    def _check_not_a_header(self, batch: list[Any]) -> None:
        compute, cells = require("pyarrow.compute", "files"), self.layout.header.cells
        place = next((place for place, cell in enumerate(cells[: self.width]) if cell), 0)
        if compute.any(compute.equal(batch[place], cells[place])).as_py():
            rows = zip(
                *(column.filter(compute.equal(batch[place], cells[place])).to_pylist() for column in batch),
                strict=True,
            )
            if any([(cell or "").lstrip() for cell in row[: len(cells)]] == cells for row in rows):
                raise _IrregularError

    def _columns(self, nulls: list[str], places: list[int]) -> list[list[Any]]:
        """Reads these columns again, each as a list of arrays."""
        return list(map(list, zip(*self._batches(nulls, places), strict=True))) if places else []

    def _not_blank(self, all_missing: Mask) -> Mask | None:
        """Marks the rows to keep, or gives `None` for all. A row of empty cells is dropped, but not of NA."""
        if not all_missing.any():
            return None
        compute, kept, first = require("pyarrow.compute", "files"), ~all_missing, 0
        for batch in self._batches([], list(range(self.width))):
            rows = np.flatnonzero(all_missing[first : first + len(batch[0])])
            joined = compute.binary_join_element_wise(*(column.take(rows) for column in batch), "")
            kept[first + rows] = [bool(tidy(text)) for text in joined.to_pylist()]
            first += len(batch[0])
        return None if kept.all() else kept

    def _with_line_feeds(self, column: layout.Texts) -> layout.Texts:
        if any("\n" in text and text.count(self.sep) >= self.width - 1 > 1 for text in column.distinct):
            # A stray quotation mark may have swallowed whole rows.
            raise _IrregularError
        return column._replace(distinct=[text.replace("\r\n", "\n") for text in column.distinct])

    def _line_of(self, row: int) -> int:
        """Finds a row's line in the file. Only a message needs it, so the lines are counted only now."""
        if row == -1 and self.below:
            return self.below[-1].line
        if row < len(self.above):
            return self.above[row].line
        with io.TextIOWrapper(self.outline.open(), "utf-8", newline="") as file:
            reader = csv.reader(islice(file, self.first_line - 1, None), delimiter=self.sep)
            line, left = 0, row - len(self.above)
            for record in reader:
                if any(map(tidy, record)) and (left := left - 1) < 0:
                    break
                line = reader.line_num
        return self.first_line + line
