"""What the commands share: parsing, messages, JSON and the protection of input files."""

import argparse
import json
import math
import os
import sys
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import pandas as pd

from lacunar.atomic import check_writable
from lacunar.errors import LacunarError


class UsageError(LacunarError):
    """The command line itself is wrong."""


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation in someone's script would break when a later release adds an option.
        super().__init__(**settings, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message[:1].upper()}{message[1:]}. See {self.prog} --help.")


def say(message: str) -> None:
    """Prints a message on standard error."""
    print(f"lacunar: {message}", file=sys.stderr)


def flag(option: str) -> str:
    """The flag for a keyword: `--use-latent` for `use_latent`."""
    return "--" + option.replace("_", "-")


def given(arguments: argparse.Namespace, options: Iterable[str]) -> dict[str, Any]:
    """The options that were typed. The rest keep the library's defaults."""
    return {name: value for name in options if (value := getattr(arguments, name)) is not None}


def column_names(typed: Iterable[str], known: Iterable[object] = ()) -> list[str]:
    """Names from a repeated or comma-separated option. A known name may itself hold a comma."""
    whole = set(known)
    return [name.strip() for text in typed for name in ([text] if text in whole else text.split(","))]


def add_common(parser: argparse.ArgumentParser) -> None:
    """Adds the flags for threads, progress and output that every long command has."""
    group = parser.add_argument_group("running")
    group.add_argument("--threads", type=int, metavar="N", help="default: every core")
    group.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal, once a run is long"
    )
    group.add_argument("--json", action="store_true", help="print JSON in place of the table")
    group.add_argument(
        "-q", "--quiet", action="store_true", help="only warnings and errors on standard error"
    )


def check_outputs(outputs: Mapping[str, str], inputs: Iterable[str]) -> None:
    """Before the work starts: each output can be written, and replaces no input or other output."""
    taken = dict.fromkeys(inputs, "an input file")
    for option, path in outputs.items():
        for other, role in taken.items():
            if _same_file(path, other):
                raise UsageError(f"{flag(option)} {path} would replace {role}. Choose another name.")
        check_writable(path)
        taken[path] = f"the file of {flag(option)}"


def _same_file(one: str, other: str) -> bool:
    one, other = (os.path.normcase(os.path.realpath(os.path.expanduser(path))) for path in (one, other))
    return one == other or (os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other))


def records(table: pd.DataFrame) -> list[Any]:
    """A dict for each row, with the index among its keys."""
    return table.reset_index().to_dict("records")


def print_json(document: object) -> None:
    """Prints strict JSON, with null for NaN and infinity."""
    print(json.dumps(_finite(document), indent=2, default=str))


def _finite(value: object) -> object:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
