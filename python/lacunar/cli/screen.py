"""Impute, fit and pool a model once for each of many exposures or outcomes."""

import argparse
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

import lacunar
from lacunar.atomic import replacing
from lacunar.cli import inputs, shell, specifications
from lacunar.errors import check_count, require
from lacunar.files.exporting import check_destination, write_table
from lacunar.results.result_frame import ResultFrame

_SHOWN = ["estimate", "std_error", "p_value", "q_value", "missing", "status"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE --model MODEL --formula FORMULA --exposures A,B [options]"
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, xlsx, Parquet, dta, sav, sas7bdat or xpt")
    specifications.add_arguments(parser)
    add = parser.add_argument_group("the screen").add_argument
    for word in ("exposure", "outcome"):
        text = f'the columns that stand for the word {word}: names, or patterns such as "met_*"'
        add(f"--{word}s", action="append", metavar="A,B", help=text)
    add(
        "--limits",
        metavar="FILE",
        help="gaps lie below a detection limit: the word minimum; or a table with a column of limits for "
        "each, in one row, or in a row for each batch after a first column named as the data's batches are",
    )
    add("--auxiliary", action="append", default=[], metavar="A,B", help="further predictors of the gaps")
    add("-m", type=int, metavar="N", help="imputations for each column; default: 20")
    add("--seed", type=int, metavar="N", help="default: a fresh one, which is printed")
    add("--checkpoint", metavar="FILE", help="keep finished columns here, and resume from it")
    add = parser.add_argument_group("the results").add_argument
    add("--out", metavar="FILE", help="write every row as .csv, .tsv, .parquet, .dta, .sav or .xlsx")
    add("--volcano", metavar="FILE", help="draw a volcano plot, as .png, .pdf or .svg")
    add("--top", type=int, metavar="N", help="print the N smallest p-values; default: 20, or all with --json")
    shell.add_common(parser)
    inputs.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Screens the columns, writes what is asked for, and prints the best."""
    model, named = specifications.model(arguments), shell.given(arguments, ["exposures", "outcomes"])
    if model is None or len(named) != 1:
        raise shell.UsageError("Give --model with its formula, and either --exposures or --outcomes.")
    top = None if arguments.top is None else check_count("--top", arguments.top, 0)
    outputs = shell.given(arguments, ["out", "volcano", "checkpoint"])
    shell.check_outputs(outputs, filter(None, [arguments.file, arguments.catalog, arguments.limits]))
    if "out" in outputs:
        check_destination(outputs["out"])
    if "volcano" in outputs:
        if Path(outputs["volcano"]).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise shell.UsageError("End the name after --volcano in .png, .pdf or .svg.")
        require("matplotlib", "plot")

    data = inputs.read_file(arguments.file, arguments)
    columns: dict[str, Any] = {option: _matching(typed, data) for option, typed in named.items()}
    found = lacunar.screen(
        data,
        model,
        limits=_limits(arguments.limits, next(iter(columns.values()))),
        auxiliary=shell.column_names(arguments.auxiliary, data.columns),
        progress=False if arguments.quiet else arguments.progress,
        **columns,
        **shell.given(arguments, ["m", "seed", "threads", "checkpoint", "groups"]),
    )

    say = (lambda _: None) if arguments.quiet else shell.say
    say(f"screened {found.attrs['title']}, seed {found.attrs['seed']}")
    if "out" in outputs:
        write_table(found.reset_index(), outputs["out"])
        say(f"wrote {outputs['out']}")
    if "volcano" in outputs:
        with replacing(outputs["volcano"]) as temporary:
            lacunar.plot.volcano(found).savefig(temporary, dpi=200)
        say(f"wrote {outputs['volcano']}")
    ranked = found.sort_values("p_value", kind="stable")
    if arguments.json:
        rows = shell.records(found if top is None else ranked[:top])
        shell.print_json({"seed": found.attrs["seed"], "warnings": found.attrs["warnings"], "table": rows})
    else:
        best = ResultFrame(ranked[_SHOWN][: 20 if top is None else top])
        best.attrs = {}
        print(best)


def _matching(typed: list[str], data: pd.DataFrame) -> list[str]:
    """A name that matches nothing stays, so that the library can suggest another."""
    names = list(map(str, data.columns))
    found = (
        [text] if text in names else [name for name in names if fnmatchcase(name, text)] or [text]
        for text in shell.column_names(typed, names)
    )
    return list(dict.fromkeys(name for some in found for name in some))


def _limits(typed: str | None, screened: list[str]) -> Any:
    if typed in (None, "minimum"):
        return typed
    table = lacunar.read(typed)
    first = table.columns[0]
    if len(table) == 1 and first in screened:
        return table.iloc[0]
    # The batches are in the first column, unless that has limits.
    texts = table.select_dtypes(exclude="number").columns
    others = (name for name in (first, *texts, *table.columns) if name not in screened)
    return table.set_index(next(others, first))
