"""Table 1: a tidy frame that prints as a manuscript's table."""

from collections.abc import Iterator
from copy import deepcopy
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from lacunar.results import display

COLUMNS = (
    "column",
    "level",
    "group",
    "missing",
    "observed",
    "estimate",
    "std_error",
    "sd",
    "median",
    "q1",
    "q3",
)
TESTS = ("smd", "p_value")


class Description(pd.DataFrame):
    """What `describe` returns. Anything that is made from it, other than a copy, is a plain frame.

    `attrs` has each group's heading and number of rows, the columns' `labels`, whether it is `weighted`,
    a `summary` and the `notes`.
    """

    def copy(self, deep: bool = True) -> "Description":  # type: ignore[misc]
        copied = Description(super().copy(deep))
        copied.attrs = deepcopy(self.attrs)
        return copied

    def _blocks(self) -> Iterator[display.Grid]:
        """Yields the printed lines in blocks: first the numbers of rows, and then one for each column."""
        sizes, blanks = self.attrs["rows"], [""] * (1 + len(self.columns) - len(COLUMNS))
        yield [["Rows", *(f"{size:,.0f}" for size in sizes), *blanks]]
        for name, rows in pd.DataFrame(self).groupby("column", sort=False):
            count = int(rows["missing"].iloc[: len(sizes)].sum())
            missing = f"{count:,} ({100 * count / sum(sizes):.1f}%)" if count else "0"
            label = self.attrs["labels"].get(name, str(name))
            if rows["level"].isna().all():
                lines = list(_of_numbers(label, rows))
            else:
                lines = list(self._of_levels(label, rows, name in self.attrs["imputed"]))
            last = [missing]
            if "smd" in rows:
                last += [
                    f"{rows['smd'].iloc[0]:.3f}".replace("nan", "-"),
                    display.p_value(rows["p_value"].iloc[0]),
                ]
            yield [[*line, *(blanks if place else last)] for place, line in enumerate(lines)]

    def _page(self) -> display.Page:
        tests = ["SMD", "p"] if "smd" in self else []
        grid = [["", *self.attrs["headings"], "Missing", *tests], *chain.from_iterable(self._blocks())]
        return display.Page("Characteristics of the rows", self.attrs["summary"], [grid], self.attrs["notes"])

    def _of_levels(self, name: str, rows: pd.DataFrame, is_imputed: bool) -> Iterator[list[str]]:
        """Yields a category's lines. A weighted share is of the population, so it has no count."""
        sizes, is_weighted = np.array(self.attrs["rows"]), self.attrs["weighted"]
        if not is_imputed:
            sizes = sizes - rows["missing"].to_numpy()[: len(sizes)]

        def cells(shares: Any) -> list[str]:
            both = zip(shares * sizes, 100 * shares, strict=True)
            form = "{1:.1f}" if is_weighted else "{0:,.0f} ({1:.1f})"
            return ["-" if np.isnan(share) else form.format(count, share) for count, share in both]

        unit, shares = "%" if is_weighted else "n (%)", rows["estimate"].to_numpy().reshape(-1, len(sizes))
        levels = rows["level"].iloc[:: len(sizes)].tolist()
        if len(levels) == 1 and not isinstance(levels[0], str):
            yield [
                f"{name}, {unit}" if levels[0] is True else f"{name} = {levels[0]}, {unit}",
                *cells(shares[0]),
            ]
            return
        yield [f"{name}, {unit}", *[""] * len(sizes)]
        for level, of_level in zip(levels, shares, strict=True):
            yield [f"  {level}", *cells(of_level)]

    def _is_whole(self) -> bool:
        """Whether the table is still as it was made, and has not been changed in place."""
        return tuple(self.columns) in (COLUMNS, COLUMNS + TESTS) and self.index.equals(
            pd.RangeIndex(self.attrs.get("length", -1))
        )

    def __repr__(self) -> str:
        return display.as_text(self._page()) if self._is_whole() else super().__repr__()

    def _repr_html_(self) -> str:
        return display.as_html(self._page()) if self._is_whole() else pd.DataFrame(self).to_html()


def _of_numbers(name: str, rows: pd.DataFrame) -> Iterator[list[str]]:
    # Enough decimals for two or three digits of the spread.
    spread = float(np.fmax.reduce(rows["sd"].to_numpy(), initial=0.0)) or float(
        np.fmax.reduce(rows["estimate"].abs().to_numpy(), initial=0.0)
    )
    decimals = max(1 - int(np.floor(np.log10(spread or 1.0))), int(spread < 100))

    # A year has no comma.
    comma = "," if np.fmax.reduce(rows["q3"].abs().to_numpy(), initial=0.0) >= 10_000 else ""

    def cells(form: str, *columns: str) -> list[str]:
        each = (
            [f"{value:z{comma}.{decimals}f}".replace("nan", "-") for value in row]
            for row in rows[list(columns)].to_numpy()
        )
        return ["-" if texts[0] == "-" else form.format(*texts) for texts in each]

    yield [f"{name}, mean (SD)", *cells("{} ({})", "estimate", "sd")]
    yield ["  median (quartiles)", *cells("{} ({} to {})", "median", "q1", "q3")]
