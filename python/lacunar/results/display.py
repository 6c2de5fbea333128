"""A result as a table for a terminal or a notebook."""

import re
import textwrap
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from lacunar.results.layout import Layout, Section

# What a spreadsheet would run, or try to: it starts as a formula does, and is no plain number.
_LIKE_A_FORMULA = re.compile(r"\s*(?:[=@]|[-+](?!$|[\d.]+(?:e[-+]?\d+)?$))")
_WORD_JOINER = "\u2060"
# Excel's and LibreOffice's marks for a cell of text, which stop "1-2" from becoming a date and "007" a
# number.
_AS_TEXT = 'style="mso-number-format:\'\\@\'{}" sdnum="1033;0;@"'

# The first row holds the headings.
Grid = list[list[str]]


class Page(NamedTuple):
    title: str
    summary: str
    grids: list[Grid]
    notes: list[str]


def number(value: float) -> str:
    """Three decimals, or three significant digits for the very small and very large; a dash for NaN."""
    if np.isnan(value):
        return "-"
    return f"{value:.3f}" if value == 0 or 0.01 <= abs(value) < 1e5 else f"{value:#.3g}"


def interval(estimate: float, low: float, high: float) -> str:
    return f"{number(estimate)} ({number(low)} to {number(high)})"


def p_value(value: float) -> str:
    return "-" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _grid(section: Section, table: pd.DataFrame) -> Grid:
    """The rows of `table` that belong to one section, below their headings."""
    pooled = "fmi" in table
    headings = [section.heading, "Estimate", "SE"]
    if section.ratio:
        headings.append(section.ratio)
    headings += ["95% CI", "p"]
    if pooled:
        headings.append("FMI")
    grid = [headings]
    for label, row in table.iterrows():
        if not str(label).startswith(section.prefix):
            continue
        limits = row[["estimate", "conf_low", "conf_high"]].to_numpy()
        with np.errstate(over="ignore"):
            centre, low, high = map(number, np.exp(limits) if section.ratio else limits)
        cells = [str(label).removeprefix(section.prefix), number(row["estimate"]), number(row["std_error"])]
        if section.ratio:
            cells.append(centre)
        cells.append("not estimable" if np.isnan(row["estimate"]) else f"{low} to {high}")
        cells.append(p_value(row["p_value"]))
        if pooled:
            cells.append("-" if np.isnan(row["fmi"]) else f"{row['fmi']:.2f}")
        grid.append(cells)
    return grid


def page(
    layout: Layout, summary: str, table: pd.DataFrame, components: "pd.Series[float]", notes: list[str]
) -> Page:
    """A result's `table()` and components as text: a grid for each section that has any rows."""
    table = table.rename(index=layout.printed)
    grids = [_grid(section, table) for section in layout.sections]
    grids.append(
        [["Component", "Estimate"], *([str(name), number(value)] for name, value in components.items())]
    )
    return Page(layout.title, summary, [grid for grid in grids if len(grid) > 1], notes)


def as_text(page: Page) -> str:
    """The page for a terminal. Grids with as many columns line up with each other."""
    blocks = [f"{page.title}\n{page.summary}"]
    for grid in page.grids:
        aligned = [row for other in page.grids if len(other[0]) == len(grid[0]) for row in other]
        widths = [max(map(len, column)) for column in zip(*aligned, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in grid]
        blocks.append("\n".join([lines[0], "-" * len(lines[0]), *map(str.rstrip, lines[1:])]))
    return "\n\n".join([*blocks, notes_as_text(page.notes)]).rstrip()


def notes_as_text(notes: Sequence[str]) -> str:
    return "\n".join(textwrap.fill(f"Note: {note}", 100, subsequent_indent="  ") for note in notes)


def notes_as_html(notes: Sequence[str]) -> str:
    return "".join(f"<p><small>{escape(note)}</small></p>" for note in notes)


def _cell(tag: str, text: str, scope: str = "", is_first: bool = False) -> str:
    """Makes an HTML cell. An invisible first character keeps a formula as text however it is pasted."""
    attributes = f' scope="{scope}"' if scope else ""
    if scope or not re.fullmatch(r"-?[\d.,]+(e[-+]\d+)?", text):
        attributes += " " + _AS_TEXT.format(";text-align:left" if is_first else "")
    # Leading spaces indent a category's levels. A tab or a line break would start a new cell.
    words = " ".join(text.split())
    indent = "\N{NO-BREAK SPACE}" * (len(text) - len(text.lstrip(" ")))
    guard = _WORD_JOINER if _LIKE_A_FORMULA.match(words) else ""
    return f"<{tag}{attributes}>{guard}{indent}{escape(words)}</{tag}>"


def grid_as_html(grid: Sequence[Sequence[str]]) -> str:
    """A plain HTML table, with no merged cells, whose first row and first column are headings."""
    head = "".join(_cell("th", text, "col", place == 0) for place, text in enumerate(grid[0]))
    rows = (
        _cell("th", name, "row", True) + "".join(_cell("td", text) for text in row) for name, *row in grid[1:]
    )
    body = "".join(f"<tr>{row}</tr>\n" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead>\n<tbody>{body}</tbody></table>"


def as_html(page: Page) -> str:
    """The page as an HTML fragment, with all its text escaped."""
    grids = "".join(map(grid_as_html, page.grids))
    heading = f"<p><b>{escape(page.title)}</b><br>{escape(page.summary)}</p>" if page.title else ""
    return f"<div>{heading}{grids}{notes_as_html(page.notes)}</div>"


class Summary(str):
    """A result as text. A notebook shows it as a table."""

    _page: Page

    def __new__(cls, page: Page) -> "Summary":
        summary = super().__new__(cls, as_text(page))
        summary._page = page
        return summary

    def __getnewargs__(self) -> tuple[Page]:  # type: ignore[override]
        return (self._page,)

    def as_text(self) -> str:
        return as_text(self._page)

    def as_html(self) -> str:
        return as_html(self._page)

    __repr__ = __str__ = as_text
    _repr_html_ = as_html
