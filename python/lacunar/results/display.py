"""A result as a table for a terminal or a notebook."""

import textwrap
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from lacunar.results.layout import Layout, Section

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


def _p(value: float) -> str:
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
        cells.append(_p(row["p_value"]))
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
        alike = [row for other in page.grids if len(other[0]) == len(grid[0]) for row in other]
        widths = [max(map(len, column)) for column in zip(*alike, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in grid]
        blocks.append("\n".join([lines[0], "-" * len(lines[0]), *lines[1:]]))
    notes = [textwrap.fill(f"Note: {note}", 100, subsequent_indent="  ") for note in page.notes]
    return "\n\n".join([*blocks, "\n".join(notes)]).rstrip()


def grid_as_html(grid: Grid) -> str:
    """An HTML table whose first row and first column are headings."""

    def line(row: list[str], tag: str) -> str:
        cells = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row[1:])
        return f'<tr><th style="text-align:left">{escape(row[0])}</th>{cells}</tr>'

    body = "".join(line(row, "td") for row in grid[1:])
    return f"<table><thead>{line(grid[0], 'th')}</thead><tbody>{body}</tbody></table>"


def as_html(page: Page) -> str:
    """The page as an HTML fragment, with all its text escaped."""
    notes = "".join(f"<p><small>{escape(note)}</small></p>" for note in page.notes)
    grids = "".join(map(grid_as_html, page.grids))
    return f"<div><p><b>{escape(page.title)}</b><br>{escape(page.summary)}</p>{grids}{notes}</div>"
