"""Tables of results, for a manuscript or a spreadsheet."""

from html import escape
from pathlib import Path

import pandas as pd

from lacunar.results import display
from lacunar.results.description import Description
from lacunar.results.result import Result
from lacunar.results.result_frame import ResultFrame

_STYLE = (
    "body { font: 11pt sans-serif } table { border-collapse: collapse; margin: 1em 0 } "
    "th, td { padding: 2pt 8pt; text-align: right } tbody th { font-weight: normal } "
    "thead th { border-bottom: 1px solid }"
)
_HEADINGS = {
    "estimate": "Estimate",
    "std_error": "SE",
    "p_value": "p",
    "conf_low": "Lower limit",
    "conf_high": "Upper limit",
    "fmi": "FMI",
}


def as_columns(table: Result | pd.DataFrame) -> pd.DataFrame:
    """Returns the table as a frame, with any labels of its rows as the first columns."""
    frame = table.table() if isinstance(table, Result) else pd.DataFrame(table)
    is_labelled = any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu"
    frame = frame.reset_index(drop=not is_labelled, allow_duplicates=True)
    # Levels of several types, as Table 1 has, fit only in a column of text.
    for place, dtype in enumerate(frame.dtypes):
        if pd.api.types.is_object_dtype(dtype):
            frame.isetitem(place, frame.iloc[:, place].map(str, na_action="ignore").array)
    return frame


def write_html(table: Result | pd.DataFrame, path: Path) -> None:
    """Writes the table as it prints, in a file that a word processor or a spreadsheet can open."""
    if isinstance(table, Result) or (isinstance(table, Description) and table._is_whole()):
        page = table._page()
    else:
        frame = as_columns(table._shown()[0] if isinstance(table, ResultFrame) else table)
        headings = _HEADINGS if isinstance(table, ResultFrame) else {}
        columns = [
            [headings.get(str(name), str(name)), *(_text(name, value) for value in column)]
            for name, column in frame.items()
        ]
        page = display.Page(
            table.attrs.get("title", "") if isinstance(table, ResultFrame) else "",
            "",
            [list(map(list, zip(*columns, strict=True)))],
            table.attrs.get("notes", []),
        )
    head = f'<meta charset="utf-8"><title>{escape(page.title or "Table")}</title><style>{_STYLE}</style>'
    text = (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>{display.as_html(page)}</body></html>\n'
    )
    path.write_bytes(text.encode("utf-8", "replace"))


def _text(column: object, value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if column == "p_value":
        return display.p_value(value)
    return f"{value:.0f}" if value.is_integer() and column != "estimate" else display.number(value)
