"""From delimited text to rows of cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from lacunar.errors import DataError, listed, warn
from lacunar.files.reading.layout import Row
from lacunar.files.reading.options import Options
from lacunar.remedies import arg

_SEPARATORS = (",", ";", "\t", "|")
_SAMPLE = 500


def split(text: str, options: Options) -> tuple[list[Row], str]:
    """The rows, and the separator that divided them."""
    sep = options.sep
    # Excel's own hint. Its line stays, empty, so that line numbers are those of the file.
    if hint := re.match(r'"?sep=([^"\n])"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        sep, text = sep or hint[1], text[hint.end() :]
    if text.startswith("```"):
        text = re.sub(r"(?m)^```\w*$", "", text)
    lines = io.StringIO(text).readlines()
    # Blanked before parsing, so that a stray quote on a skipped line does no harm.
    above = options.header if isinstance(options.header, int) else 0
    lines = ["\n" if n < above or n in (options.skiprows or ()) else line for n, line in enumerate(lines)]
    sep = sep or _separator(lines)
    if sep == " ":
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    try:
        return _rows(lines, sep), sep
    except DataError:
        # Spaces after a closing quotation mark are harmless, but the strict parser refuses them.
        between = re.escape(sep)
        padded = re.compile(rf'(?m)((?:^|(?<={between})) *"(?:[^"]|"")*") *(?={between}|$)')
        return _rows(io.StringIO(padded.sub(r"\1", "".join(lines))).readlines(), sep), sep


def _rows(lines: list[str], sep: str) -> list[Row]:
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=True)
    rows, swallowing, line = [], [], 1
    try:
        for cells in reader:
            rows.append(Row(line, cells))
            if reader.line_num > line and any(
                "\n" in c and c.count(sep) >= len(cells) - 1 > 1 for c in cells
            ):
                swallowing.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"A quotation mark on line {line} is not closed where its cell ends: "
            f"{lines[line - 1].strip()[:80]!r}. Close it, double a quotation mark inside a cell, or leave "
            "the line out with " + arg.skiprows([line - 1]) + "."
        ) from None
    if swallowing:
        warn(
            f"A quoted cell that starts on line {swallowing[0]} seems to hold whole rows. Check its "
            "quotation marks."
        )
    return rows


def _separator(lines: list[str]) -> str:
    """The character that divides the most lines into the same number of cells."""
    sample = [line[:100_000] for line in islice((line for line in lines if line.strip()), _SAMPLE)]
    # One column of decimal commas is not two columns.
    if sample and not set(sample[0]) & set(_SEPARATORS) and all(map(_is_one_number, sample[1:])):
        return ";" if any("," in line for line in sample) else ","
    agreeing = {}
    for sep in _SEPARATORS:
        try:
            widths = [len(cells) for cells in csv.reader(sample, delimiter=sep, skipinitialspace=True)]
        except csv.Error:
            widths = [line.count(sep) + 1 for line in sample]
        for width, count in Counter(width for width in widths if width > 1).most_common(1):
            if 2 * count >= len(widths) or width in (widths[0], widths[-1]):
                agreeing[sep] = count
    best = [sep for sep, count in agreeing.items() if count == max(agreeing.values())]
    if len(best) > 1:
        raise DataError(
            f"The lines divide equally well at {listed(best)}. Say which, as in " + arg.sep(best[-1]) + "."
        )
    if best:
        return best[0]
    words = {len(line.split()) for line in sample[1:]}
    if len(words) == 1 and min(words) > 1 and re.search(r"\s-?\d", sample[-1]):
        raise DataError(
            "The file has no commas, semicolons or tabs between its cells. If spaces divide them, "
            "pass " + arg.sep(" ") + "; if it has one column, pass " + arg.sep(",") + "."
        )
    return ","


def _is_one_number(line: str) -> bool:
    return re.fullmatch(r"[-+]?[\d.]*,?\d*|NA", line.strip()) is not None
