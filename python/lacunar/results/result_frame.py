"""A frame of results that shows a reader the columns that matter."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd

from lacunar.results import display
from lacunar.results.rubin import JointTest

_ESSENTIALS = ["estimate", "std_error", "p_value", "conf_low", "conf_high"]
_DETAILS = ["statistic", "df", "riv", "mc_error"]
_MOST_ROWS, _WIDEST_CELL = 60, 44


class ResultFrame(pd.DataFrame):
    """Prints its intervals, and any `title` and `notes` in its `attrs`.

    On a terminal pandas leaves out a wide frame's middle columns, which is where the intervals are.
    """

    @property
    def _constructor(self) -> type["ResultFrame"]:
        return type(self)

    def _shown(self) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The columns to print, and how. A frame whose columns the user has picked keeps them all."""
        frame = pd.DataFrame(self)
        if {*_ESSENTIALS, "statistic", "df"} <= set(frame.columns):
            frame = frame.drop(columns=_DETAILS, errors="ignore")
            # That an average is not zero is no finding.
            if self.attrs.get("scale") == "mean":
                frame = frame.drop(columns="p_value")
        chances = frame.select_dtypes("float").columns.intersection(["p_value", "q_value"])
        formatters = dict.fromkeys(chances if frame.columns.is_unique else (), display.p_value) or None
        return frame, {"float_format": display.number, "formatters": formatters, "max_rows": _MOST_ROWS}

    def __repr__(self) -> str:
        frame, style = self._shown()
        table = frame.to_string(max_colwidth=_WIDEST_CELL, min_rows=_MOST_ROWS, **style)
        title = f"{self.attrs['title']}\n" if "title" in self.attrs else ""
        return f"{title}{table}\n\n{display.notes_as_text(self.attrs.get('notes', []))}".rstrip()

    def _repr_html_(self) -> str:
        frame, style = self._shown()
        title = f"<p><b>{escape(self.attrs['title'])}</b></p>" if "title" in self.attrs else ""
        return (
            f"<div>{title}{frame.to_html(**style)}{display.notes_as_html(self.attrs.get('notes', []))}</div>"
        )


def of_tests(tests: Mapping[str, JointTest], title: str, notes: Sequence[str]) -> ResultFrame:
    """A row for each F test. With an infinite `df_denom`, `statistic` times `df` is chi-squared."""
    rows = [(test.statistic, test.df_num, test.df_denom, test.p_value) for test in tests.values()]
    columns = {"statistic": float, "df": int, "df_denom": float, "p_value": float}
    table = ResultFrame(pd.DataFrame(rows, pd.Index(list(tests), name="term"), list(columns)).astype(columns))
    table.attrs = {"title": title, "notes": list(notes)}
    return table
