"""A known frame, written in a random dialect, must be read back as it was and without a warning."""

import csv
import datetime
import gzip
import io
import random
from dataclasses import dataclass

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lacunar as lc

# Each batch is one test, with its own seed.
BATCHES = pytest.mark.parametrize("seed", range(4))

NAMES = [
    "id",
    "age",
    "Weight (kg)",
    "ph.ecog",
    "âge",
    "visit 2",
    "dose, mg",
    "a;b",
    "体重",
    'size "L"',
    "n/N",
    "%",
]
WORDS = [
    ["yes", "no"],
    ["None", "mild", "severe"],
    ["Lev+5FU", "Obs", "-", "#3"],
    ["Zürich", "Łódź", "東京"],
    ["Smith, J", "O'Brien; P", "a|b", "tab\there"],
    ['said "no"', '"quoted"', "5'11\""],
    ["first line\nsecond line", "one line"],
    ["I", "II", "III", "IV"],
    ["T1", "T2a", "E5", "1st"],
]


def random_values(draw, rows):
    """One column's Python values. Its first cell settles what the documentation calls ambiguous."""
    kind = draw.choice(
        ["count", "large", "rounded", "rounded", "exact", "words", "words", "truth", "date", "time"]
    )
    if kind == "count":
        return [draw.randint(-3, 120) for _ in range(rows)]
    if kind == "large":
        return [draw.randint(10**6, 10**12) for _ in range(rows)]
    if kind == "rounded":
        places, spread = draw.randint(1, 4), draw.choice([1, 100, 100_000])
        return [2.5, *(round(draw.gauss(0, spread), places) + 0.0 for _ in range(rows - 1))]
    if kind == "exact":
        return [
            2.5,
            *(float(f"{draw.gauss(0, 1) * 10 ** draw.randint(-12, 9):.15g}") for _ in range(rows - 1)),
        ]
    if kind == "words":
        return draw.choices(draw.choice(WORDS), k=rows)
    if kind == "truth":
        return draw.choices([True, False], k=rows)
    first = datetime.datetime(1990, 3, 25, 13, 5, 9) if kind == "time" else datetime.date(1990, 3, 25)
    return [
        first,
        *(first + datetime.timedelta(draw.uniform(-9000, 9000) // 0.125 / 8) for _ in range(rows - 1)),
    ]


def random_columns(draw):
    """Names to values, with None in gaps. No row is all gaps, since an empty row is left out."""
    rows, names = draw.choice([1, 2, 3, 8, 30, 250]), draw.sample(NAMES, draw.choice([1, 2, 2, 3, 4, 7]))
    columns = {name: random_values(draw, rows) for name in names}
    always = [draw.choice(names) for _ in range(rows)]
    for name, values in columns.items():
        share = draw.choice([0, 0, 0.2, 0.8])
        for row in range(1, rows):
            if always[row] != name and draw.random() < share:
                values[row] = None
    return columns


def expected_frame(columns):
    def series(values):
        if isinstance(values[0], datetime.date):
            return pd.Series(np.array(values, dtype="datetime64[us]"))
        if isinstance(values[0], bool):
            return pd.Series(values, dtype="boolean" if None in values else bool)
        return pd.Series([np.nan if value is None else value for value in values])

    return pd.DataFrame({name: series(values) for name, values in columns.items()})


@dataclass
class Dialect:
    sep: str
    decimal: str
    thousands: str
    gap: str
    truths: tuple[str, str]
    date: str
    clock: str
    quoting: int
    line_end: str
    encoding: str

    @classmethod
    def drawn(cls, draw):
        decimal = draw.choice("..,")
        return cls(
            draw.choice(",,;\t|"),
            decimal,
            draw.choice(["", "", "", " ", "'", "," if decimal == "." else "."]),
            draw.choice(["", "", "NA", "N/A", ".", "NaN", "NULL", "#N/A"]),
            draw.choice([("FALSE", "TRUE"), ("False", "True"), ("false", "true")]),
            draw.choice(["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y"]),
            draw.choice([" %H:%M:%S", "T%H:%M:%S", " %I:%M:%S %p"]),
            draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
            draw.choice(["\n", "\r\n"]),
            draw.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-32"]),
        )

    def cell(self, value):
        if value is None:
            return self.gap
        if isinstance(value, bool):
            return self.truths[value]
        if isinstance(value, datetime.datetime):
            return value.strftime(self.date + self.clock)
        if isinstance(value, datetime.date):
            return value.strftime(self.date)
        if isinstance(value, int | float):
            return f"{value:,}".translate({ord(","): self.thousands, ord("."): self.decimal})
        return value

    def text(self, rows):
        written = io.StringIO()
        writer = csv.writer(written, delimiter=self.sep, quoting=self.quoting, lineterminator=self.line_end)
        writer.writerows([self.cell(value) for value in row] for row in rows)
        return written.getvalue()


def random_rows(draw, columns):
    """The header and the data, sometimes after the row numbers that pandas and R write."""
    rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    if draw.random() < 0.15:
        first = draw.choice([0, 1])
        rows = [
            [number, *row]
            for number, row in zip(["", *range(first, first + len(rows) - 1)], rows, strict=True)
        ]
    return rows


def read_back(path, content, **options):
    try:
        return lc.read(path, **options)
    except (lc.LacunarError, lc.LacunarWarning) as refusal:
        refusal.add_note(f"{options} {content!r}")
        raise


@BATCHES
def test_delimited_text(tmp_path, seed):
    draw, path = random.Random(seed), tmp_path / "data.txt"
    for _ in range(150):
        columns, dialect = random_columns(draw), Dialect.drawn(draw)
        rows = random_rows(draw, columns)
        text = dialect.text(rows)
        # Where another separator is in half of the lines or more, the file itself may not say which it uses.
        lines = text.splitlines()
        others = set(",;\t|") - {dialect.sep}
        is_plain = not any(2 * sum(other in line for line in lines) >= len(lines) for other in others)
        options = {} if is_plain and len(rows[0]) > 1 else {"sep": dialect.sep}
        if draw.random() < 0.2:
            text = text.removesuffix(dialect.line_end)
        raw = text.encode(dialect.encoding)
        path.write_bytes(gzip.compress(raw) if draw.random() < 0.1 else raw)
        found = read_back(path, text[:600], **options)
        pd.testing.assert_frame_equal(found, expected_frame(columns), check_exact=True, obj=repr(text[:600]))


@BATCHES
def test_workbooks(tmp_path, seed):
    draw, path = random.Random(seed), tmp_path / "data.xlsx"
    for _ in range(30):
        columns = random_columns(draw)
        rows, book = random_rows(draw, columns), openpyxl.Workbook()
        book.iso_dates = draw.random() < 0.3
        sheet, top, left = book.active, draw.choice([0, 0, 3]), draw.choice([0, 0, 2])
        if top and len(columns) > 2:
            sheet.cell(1, 1, "Trial data, final")
        if draw.random() < 0.3:
            book.create_sheet("lookup", draw.choice([0, 1])).append(["code", 1])
            book["lookup"].sheet_state = "hidden"
            book.active = sheet
        gap = draw.choice([None, None, "NA", "#N/A", "."])
        for line, row in enumerate(rows, top + 1):
            for place, value in enumerate(row, left + 1):
                sheet.cell(line, place, gap if value is None else value)
        book.save(path)
        content = f"From row {top + 1}, column {left + 1}: {rows[:6]}"
        pd.testing.assert_frame_equal(
            read_back(path, content), expected_frame(columns), check_exact=True, obj=content
        )
