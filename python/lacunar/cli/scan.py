"""Test each of many markers in the Cox model of a saved run."""

import argparse
from pathlib import Path

import lacunar
from lacunar.cli import inputs, shell
from lacunar.errors import DataError, ModelError, check_count, counted
from lacunar.files.exporting import check_destination, write_table

_SHOWN = ["estimate", "std_error", "conf_low", "conf_high", "p_value", "status"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RUN MARKERS [--id COLUMN] [--out FILE] [options]"
    add = parser.add_argument
    add("saved", metavar="RUN", help="a file from lacunar impute --save, or lc.save")
    add("markers", metavar="MARKERS", help="a PLINK .bed file, or a table with a column per marker")
    add(
        "--id",
        metavar="COLUMN",
        help="the column that matches subjects to the markers' rows; a .bed file needs it",
    )
    add("--out", metavar="FILE", help="write every marker's row as .csv, .tsv, .parquet, .dta or .xlsx")
    add(
        "--top",
        type=int,
        metavar="N",
        help="print the N smallest p-values; default: 20, or every row with --json",
    )
    shell.add_common(parser)
    inputs.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Scans the markers, writes every row if asked, and prints the best."""
    top = None if arguments.top is None else check_count("--top", arguments.top, 0)
    is_plink = Path(arguments.markers).suffix.lower() == ".bed"
    beside = [str(Path(arguments.markers).with_suffix(suffix)) for suffix in (".bim", ".fam") if is_plink]
    shell.check_outputs(shell.given(arguments, ["out"]), [arguments.saved, arguments.markers, *beside])
    if arguments.out is not None:
        check_destination(arguments.out)
    imps = lacunar.load(arguments.saved)
    markers = arguments.markers if is_plink else inputs.read_file(arguments.markers, arguments)
    progress = False if arguments.quiet else arguments.progress
    try:
        hits = lacunar.scan(imps, markers, id=arguments.id, threads=arguments.threads, progress=progress)
    except (DataError, ModelError) as error:
        raise type(error)(str(error).replace(" id=", " --id")) from None
    if arguments.out is not None:
        write_table(hits.reset_index(), arguments.out)
    if not arguments.quiet:
        statuses = ", ".join(
            f"{count:,} {status}" for status, count in hits["status"].value_counts().items() if count
        )
        shell.say(f"scanned {counted(len(hits), 'marker')}: {statuses}")
        if arguments.out is not None:
            shell.say(f"wrote {arguments.out}")
    # Ranked on the log scale, where p-values that underflow still differ.
    best = hits.sort_values("neg_log10_p", ascending=False, kind="stable").head(20 if top is None else top)
    if arguments.json:
        shell.print_json({"markers": len(hits), "table": shell.records(hits if top is None else best)})
    elif len(best):
        print(best[_SHOWN].reset_index().to_string(index=False, float_format="{:.4g}".format, na_rep="-"))
