"""Finding the table among rows of cells: its header, its body, and what does not belong to it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lacunar.data.columns import Positions, Series
from lacunar.errors import DataError, counted, listed, warn
from lacunar.files.reading import surveys
from lacunar.files.reading.options import Options
from lacunar.remedies import arg

MISSING = frozenset(["NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "."])

_INVISIBLE = re.compile("[\x00\u200b\ufeff]")
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|sum|mean|average|summe|gesamt|totale|totaal)\s*(:|\(.*)?", re.I
)
_SAMPLE, _SURVEY_SAMPLE = 200, 50


class Row(NamedTuple):
    # Counted from 1, as an editor does.
    line: int
    cells: list[str]


class Texts(NamedTuple):
    """A column of cells: each distinct one, in order of appearance, and each row's place among those."""

    distinct: Sequence[str]
    codes: Positions

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Texts":
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        return cls(list(places), np.fromiter(map(places.__getitem__, cells), np.intp, len(cells)))

    @property
    def is_empty(self) -> bool:
        return not any(map(tidy, self.distinct))

    @property
    def counts_rows(self) -> bool:
        return len(self.distinct) == len(self.codes) and _counts_rows(self.distinct)


class Plain(NamedTuple):
    """A long column that has been read already, as it left nothing to judge but perhaps its decimal mark."""

    values: Series
    # For numbers: the decimal mark that they were read with, and enough cells to show if that was right.
    mark: str | None
    examples: Sequence[str]
    # Reads its cells again, in case it was not.
    texts: Callable[[], Texts]

    @property
    def is_empty(self) -> bool:
        return False

    @property
    def counts_rows(self) -> bool:
        values = self.values.to_numpy()
        is_whole = values.dtype.kind == "i" and values[0] in (0, 1)
        return is_whole and np.array_equal(values, values[0] + np.arange(len(values)))


class Grid(NamedTuple):
    columns: dict[str, Texts | Plain]
    # From a row's number to its line in the file; row -1 is the last.
    line_of: Callable[[int], int]


class Layout(NamedTuple):
    header: Row
    # A name for each column, which is empty if the header has none.
    names: list[str]
    # Each row has a cell for each name.
    body: list[Row]


def tidy(cell: str) -> str:
    """Removes the differences that nobody can see: outer spaces, invisible marks and Unicode forms."""
    if cell.isascii() and "\x00" not in cell:
        return cell.strip()
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).strip()


def find_table(rows: list[Row], options: Options, sep: str | None) -> Grid:
    """The named columns of cells, and each row's line in the file.

    `sep` is `None` for a worksheet, whose rows cannot be ragged.
    """
    header, names, body = arranged(rows, options, sep)
    columns = list(map(Texts.of, zip(*(row.cells for row in body), strict=True)))
    return Grid(named(names, columns, header.line), [row.line for row in body].__getitem__)


def arranged(rows: list[Row], options: Options, sep: str | None) -> Layout:
    """The header, and the rows of data."""
    wanted = [row for row in rows if row.line - 1 not in (options.skiprows or ())]
    rows = [row for row in wanted if any(map(tidy, row.cells))]
    rows = rows[: max(len(rows) - (options.skipfooter or 0), 0)]
    if not rows:
        raise DataError("There are no data: the file is empty. Check the export that produced it.")
    header, names, body = _under_questions(rows, options) or _under_names(rows, options)
    if not body:
        raise DataError(
            "There are column names but no rows of data. Check the export that produced the file."
        )
    names = list(options.names or names)
    if sep is None:
        if options.names and len(names) != len(body[0].cells):
            raise DataError(f"The sheet has {counted(len(body[0].cells), 'column')}. Give as many names.")
    elif sep != "," and _has_row_names(names, body):
        warn("The header is one name short, so the first column was taken as R's row numbers and left out.")
        names.insert(0, "")
    _check_more_headers(header, body)
    if options.skipfooter is None:
        _check_footer(body)
    body = _padded(body, names, options.fill, sep)
    if repeats := [row.line for row in body if row.cells == header.cells]:
        raise DataError(
            f"Line {repeats[0]} repeats the header, as when files are joined. Leave it out "
            "with " + arg.skiprows([line - 1 for line in repeats]) + "."
        )
    if len(names) == 1 and not options.skiprows:
        kept = {row.line for row in body}
        if blank := sum(body[0].line < row.line < body[-1].line and row.line not in kept for row in wanted):
            warn(f"Left out {counted(blank, 'empty line')} of the only column. Write NA for a missing value.")
    return Layout(header, names, body)


def _under_questions(rows: list[Row], options: Options) -> Layout | None:
    """Divides a survey whose header has two rows. Either may be the wider, so this is tried first."""
    if isinstance(options.header, int):
        rows = [row for row in rows if row.line > options.header]
    elif options.header is None or options.names:
        return None
    found = surveys.find_header([[tidy(cell) for cell in row.cells] for row in rows[:_SURVEY_SAMPLE]])
    if found is None or (found[0] and options.header != "infer"):
        return None
    at, names = found
    return Layout(rows[at], names, rows[at + 2 :])


def _under_names(rows: list[Row], options: Options) -> Layout:
    header, body = _divide(rows, options)
    return Layout(header, list(map(tidy, header.cells)), body)


def _check_more_headers(header: Row, body: list[Row]) -> None:
    """Qualtrics writes each question, and then its identifier, under the names."""
    for last, following in pairwise(body[:4]):
        if any(cell.lstrip().startswith('{"ImportId"') for cell in last.cells):
            lines = list(range(body[0].line - 1, following.line - 1))
            raise DataError(
                f"The rows under the column names on line {header.line} describe a survey's questions, and "
                "are not answers. Leave them out with " + arg.skiprows(lines) + "."
            )


def _divide(rows: list[Row], options: Options) -> tuple[Row, list[Row]]:
    """The header, and the rows below it."""
    if options.header is None or (options.names and options.header == "infer"):
        return Row(0, [f"column{n + 1}" for n in range(len(rows[0].cells))]), rows
    if isinstance(options.header, int):
        rows = [row for row in rows if row.line > options.header]
        if not rows:
            raise DataError(
                arg.header(options.header) + " is past the last row. It counts the lines above the names."
            )
        return rows[0], rows[1:]
    sample = [[tidy(cell) for cell in row.cells] for row in rows[:_SAMPLE]]
    numeric = _numeric_places(sample)
    at = _header_place(sample, numeric)
    names, line = sample[at], rows[at].line
    over_numbers = [names[place] for place in numeric if place < len(names)]
    if any(map(_NUMBER.fullmatch, over_numbers)) and not any(map(_is_word, over_numbers)):
        # Names that are too few for their rows: the complaint about that says more.
        if at and 1 < len(sample[at - 1]) < len(names) and all(map(_is_word, sample[at - 1])):
            return rows[at - 1], rows[at:]
        raise DataError(
            f"Line {line} holds numbers where column names were expected: {listed(names, 5)}. If the file "
            "has no header, pass " + arg.header(None) + "; if these are the names, "
            "pass " + arg.header(line - 1) + "."
        )
    if any(sum(map(bool, cells)) > 2 for cells in sample[:at]):
        warn(
            f"The column names were taken from line {line}, and what is above it was left out. Confirm that "
            "with " + arg.header(line - 1) + "."
        )
    return rows[at], rows[at + 1 :]


def _is_word(cell: str) -> bool:
    return bool(cell) and cell not in MISSING and not _NUMBER.fullmatch(cell)


def _numeric_places(sample: list[list[str]]) -> list[int]:
    """The columns that hold more numbers than words in the lower half of the sample."""
    balance: Counter[int] = Counter()
    for cells in sample[len(sample) // 2 :]:
        for place, cell in enumerate(cells):
            if _is_word(cell):
                balance[place] -= 1
            elif _NUMBER.fullmatch(cell):
                balance[place] += 1
    return [place for place, lead in balance.items() if lead > 0]


def _header_place(sample: list[list[str]], numeric: list[int]) -> int:
    """Titles, export details and group names are all narrower than the row that names the columns."""
    filled = [sum(map(bool, cells)) for cells in sample]
    widest = max(filled)
    # A table need not start in a sheet's first column.
    left = min(place for cells in sample for place, cell in enumerate(cells) if cell)
    # One name beside the row numbers, as pandas writes a Series, is as narrow as a title.
    if widest == 2 and len(sample) > 1 and all(len(cells) > left + 1 for cells in sample):
        corner, name = sample[0][left : left + 2]
        if not corner and _is_word(name) and _counts_rows([cells[left] for cells in sample[1:]]):
            return 0

    def could_name(at: int) -> bool:
        cells = sample[at]
        # The first column may hold row numbers, under no name.
        needed = [place for place in numeric if place != left or any(cells[left : left + 1])]
        named = (place < len(cells) and _is_word(cells[place]) for place in needed)
        return 2 * filled[at] > widest and all(named)

    usual = Counter(map(len, sample)).most_common(1)[0][0]
    first = next(
        at for at, count in enumerate(filled) if 2 * count > widest or 1 < len(sample[at]) == usual == count
    )
    for at in range(first, min(first + 30, len(sample))):
        # Without a column of numbers, only the number of cells tells a header from a row of data.
        telling = bool(numeric) or all(len(cells) < len(sample[at]) == usual for cells in sample[:at])
        if at > first and telling and could_name(at) and filled[at] > max(filled[:at]):
            return at
        if 2 * filled[at] > widest and any(_NUMBER.fullmatch(cell) for cell in sample[at][2:]):
            break
    return first


def _counts_rows(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0 or from 1."""
    first = cells[0].strip()
    return first in ("0", "1") and all(cell.strip() == str(n) for n, cell in enumerate(cells, int(first)))


def _has_row_names(names: list[str], body: list[Row]) -> bool:
    longer = all(len(row.cells) == len(names) + 1 for row in body) and any(
        row.cells[-1].strip() for row in body
    )
    return longer and _counts_rows([row.cells[0] for row in body])


def _check_footer(body: list[Row]) -> None:
    for back in range(min(3, len(body) - 1), 0, -1):
        row, above = body[-back], body[:-back]
        place, label = next((place, tidy(cell)) for place, cell in enumerate(row.cells) if tidy(cell))
        is_summary = place < 2 and _SUMMARY.fullmatch(label)
        is_note = (
            back == 1 and place == 0 and " " in label and len(above[0].cells) > 2 and not any(row.cells[1:])
        )
        if is_note:
            is_note = not any(" " in other.cells[0].strip() for other in above)
        if (is_summary or is_note) and not any(label in other.cells for other in above):
            raise DataError(
                f"Line {row.line} looks like a total or a note, not data: it starts with {label[:60]!r}. "
                "Leave it out with " + arg.skipfooter(back) + ", or keep it with " + arg.skipfooter(0) + "."
            )


def _padded(body: list[Row], names: list[str], fill: bool, sep: str | None) -> list[Row]:
    """Returns the rows with a cell for each name, or refuses those that are ragged."""
    width = len(names)
    named = max((place + 1 for place, name in enumerate(names) if name), default=0)
    # A separator that ends every row is harmless. On one row, it may be a cell that was split in two.
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    padded, ragged = [], []
    for row in body:
        size = len(row.cells)
        if size == width:
            padded.append(row)
        elif not any(map(tidy, row.cells[width:])) and (fill or named <= size <= max(width, usual)):
            padded.append(Row(row.line, row.cells[:width] + [""] * (width - size)))
        else:
            ragged.append(row)
    if not ragged:
        return padded
    line, cells = ragged[0]
    if any(map(tidy, cells[width:])):
        remedy = f"Put quotation marks around any cell that contains {sep!r}"
    else:
        remedy = (
            "If the cells that differ are empty ones at the end, pass " + arg.fill(True) + ". Otherwise "
            "repair it"
        )
    others = ""
    if len(ragged) > 1:
        others = f", and so {'does' if len(ragged) == 2 else 'do'} {counted(len(ragged) - 1, 'other line')}"
    raise DataError(
        f"Line {line} has {counted(len(cells), 'cell')} where the header has {width}{others}: "
        f"{(sep or ',').join(cells)[:80]!r}. " + remedy + ", or leave it out "
        "with " + arg.skiprows([line - 1]) + "."
    )


def named(names: list[str], columns: Sequence[Texts | Plain], line: int) -> dict[str, Texts | Plain]:
    """The columns that hold data, by name. `line` is the header's."""
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise DataError(
            f"Several columns share the name {listed(repeated)}. Rename them, or give every column a name "
            "with " + arg.names([...]) + " and " + arg.header(max(line - 1, 0)) + ". If the names are on the "
            "next line, pass " + arg.header(line) + "."
        )
    left = next((place for place, cells in enumerate(columns) if names[place] or not cells.is_empty), 0)
    found: dict[str, Texts | Plain] = {}
    for place, (name, cells) in enumerate(zip(names, columns, strict=True)):
        if not name:
            # pandas and R write their row numbers under no name.
            if cells.is_empty or (place == left and cells.counts_rows):
                continue
            name = f"column{place + 1}"
            while name in names:
                name += "_"
            warn(f"Column {place + 1} has no name, and is called {name!r}. Give it one in the header.")
        found[name] = cells
    return found
