"""The options of `read` as flags."""

import argparse
from typing import Any

import pandas as pd

from lacunar.cli.shell import UsageError, column_names, flag, given
from lacunar.files.reading import read

_AS_TYPED = (
    "sep",
    "decimal",
    "encoding",
    "skipfooter",
    "fill",
    "sheet",
    "keep_default_na",
    "dayfirst",
    "catalog",
)
_COLUMNS = ("names", "text", "numeric")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds a flag for each option of `read`."""
    add = parser.add_argument_group(
        "reading the file", "Needed only when a message asks for them."
    ).add_argument
    add("--sep", metavar="CHAR", help="the separator; also tab or space")
    add("--decimal", metavar="MARK", help="the decimal mark, a point or a comma")
    add("--encoding", metavar="NAME", help="the code page, such as cp1252")
    add("--header", metavar="N", help="how many lines lie above the column names, or none")
    add("--names", action="append", metavar="A,B", help="names for the columns")
    add("--skiprows", metavar="N|I,J,", help="how many lines to leave out; with a comma, which ones, from 0")
    add("--skipfooter", type=int, metavar="N", help="how many rows to leave out at the end")
    add("--fill", action="store_true", default=None, help="rows that end early have missing values")
    add("--sheet", metavar="NAME", help="a worksheet's name, or its position from 0")
    add("--na-values", action="append", metavar="VALUE", help="another value that means missing; repeatable")
    add("--na-values-in", action="append", metavar="COLUMN=VALUE", help="the same for one column; repeatable")
    add(
        "--keep-default-na", action=argparse.BooleanOptionalAction, help="whether NA, NULL and . mean missing"
    )
    add("--text", action="append", metavar="A,B", help="columns to keep as text")
    add("--numeric", action="append", metavar="A,B", help="columns to read as numbers")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02/2024 is in February")
    add(
        "--date-format", action="append", metavar="COLUMN=FORMAT", help="such as seen=%%d/%%m/%%y; repeatable"
    )
    add("--catalog", metavar="FILE", help="the sas7bcat file with the value labels")


def read_file(path: str, arguments: argparse.Namespace) -> pd.DataFrame:
    return read(path, **_keywords(arguments))


def _keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    keywords = given(arguments, _AS_TYPED)
    keywords |= {option: column_names(typed) for option, typed in given(arguments, _COLUMNS).items()}
    try:
        if (header := arguments.header) is not None:
            keywords["header"] = None if header.lower() == "none" else int(header)
        if (rows := arguments.skiprows) is not None:
            keywords["skiprows"] = [int(row) for row in rows.split(",") if row] if "," in rows else int(rows)
    except ValueError:
        raise UsageError(
            "--header and --skiprows take whole numbers, as in --header 2 or --skiprows 3,4."
        ) from None
    if arguments.date_format:
        keywords["date_format"] = dict(_pairs("date_format", arguments.date_format))
    missing: dict[str | None, list[str]] = {None: arguments.na_values or []}
    for name, value in _pairs("na_values_in", arguments.na_values_in or []):
        missing.setdefault(name, []).append(value)
    return keywords | {"na_values": missing}


def _pairs(option: str, typed: list[str]) -> list[tuple[str, str]]:
    if bare := [text for text in typed if "=" not in text]:
        raise UsageError(f"{flag(option)} takes a column, an equals sign and a value, not {bare[0]!r}.")
    return [(name.strip(), value) for name, _, value in (text.partition("=") for text in typed)]
