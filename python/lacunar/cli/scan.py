"""Test each of many markers in the model of a saved run."""

import argparse
import io
from pathlib import Path
from typing import Any

import pandas as pd

import lacunar
from lacunar.analysis.scan import genotype_files
from lacunar.atomic import replacing
from lacunar.cli import inputs, shell
from lacunar.cli.spelling import as_flags
from lacunar.errors import check_count, counted, require
from lacunar.files.exporting import check_destination, gwas_ssf, write_table

_SHOWN = ["estimate", "std_error", "conf_low", "conf_high", "p_value", "status"]
_PICTURES = (".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RUN MARKERS... [--id COLUMN] [--method score] [--out FILE] [options]"
    add = parser.add_argument
    add("saved", metavar="RUN", help="a file from lacunar impute --save, or lc.save")
    add(
        "markers",
        metavar="MARKERS",
        nargs="+",
        help="one or more .bed, .pgen or .bgen files; or a table with a column per marker",
    )
    add(
        "--id",
        metavar="COLUMN",
        help="the column that matches subjects to the markers' rows; a genotype file needs it",
    )
    add(
        "--method",
        choices=("wald", "score"),
        help="score is unbiased by the gaps, right for rare alleles and far faster; default: wald",
    )
    add("--refit", type=float, metavar="P", help="under score, refit markers with p below P; default: 1e-5")
    add("--out", metavar="FILE", help="write every marker's row as .csv, .tsv, .parquet, .dta, .sav or .xlsx")
    add("--gwas-ssf", metavar="FILE", help="write GWAS-SSF summary statistics, as .tsv or .tsv.gz")
    add("--qq", metavar="FILE", help="draw a QQ plot with the inflation factor, as .png, .pdf or .svg")
    add(
        "--top",
        type=int,
        metavar="N",
        help="print the N smallest p-values; default: 20, or every row with --json",
    )
    shell.add_common(parser)
    inputs.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Scans the markers, writes what is asked for, and prints the best."""
    top = None if arguments.top is None else check_count("--top", arguments.top, 0)
    outputs = shell.given(arguments, ["out", "gwas_ssf", "qq"])
    files = _genotype_files(arguments)
    beside = [companion for file in files for companion in (file, *genotype_files.companions(file))]
    shell.check_outputs(outputs, [arguments.saved, *arguments.markers, *map(str, beside)])
    _check_formats(outputs, has_map=bool(files))

    imps = lacunar.load(arguments.saved)
    if not isinstance(imps, lacunar.Imputations):
        raise lacunar.DataError(f"{arguments.saved!r} holds a Predictor. Give a saved run.")
    hits = _scanned(imps, files or inputs.read_file(arguments.markers[0], arguments), arguments)
    say = (lambda _: None) if arguments.quiet else shell.say
    statuses = ", ".join(f"{count:,} {status}" for status, count in hits["status"].value_counts().items())
    say(f"scanned {counted(len(hits), 'marker')}: {statuses}")
    for note in hits.attrs["notes"]:
        say(f"note: {as_flags(note)}")
    writers = {
        "out": lambda path: write_table(hits.reset_index(), path),
        "gwas_ssf": lambda path: gwas_ssf.write(hits, len(imps.data), path),
        "qq": lambda path: _draw_qq(hits, path),
    }
    for option, path in outputs.items():
        writers[option](path)
        say(f"wrote {path}")
    _print(hits, top, arguments.json)


def _genotype_files(arguments: argparse.Namespace) -> list[Path]:
    """Empty if the markers are one table."""
    if all(map(genotype_files.is_one, arguments.markers)):
        return genotype_files.expanded(arguments.markers)
    if len(arguments.markers) > 1:
        raise shell.UsageError("Give one table of markers, or any number of .bed, .pgen and .bgen files.")
    return []


def _check_formats(outputs: dict[str, str], has_map: bool) -> None:
    """Before the work starts, so that none is lost."""
    if "out" in outputs:
        check_destination(outputs["out"])
    if "gwas_ssf" in outputs:
        if not has_map:
            raise shell.UsageError(
                "--gwas-ssf needs positions and alleles. Scan a .bed, .pgen or .bgen file."
            )
        gwas_ssf.check_destination(outputs["gwas_ssf"])
    if "qq" in outputs:
        if Path(outputs["qq"]).suffix.lower() not in _PICTURES:
            raise shell.UsageError("End the name after --qq in .png, .pdf or .svg.")
        require("matplotlib", "plot")


def _scanned(imps: lacunar.Imputations, markers: Any, arguments: argparse.Namespace) -> pd.DataFrame:
    options = shell.given(arguments, ["id", "method", "refit", "threads"])
    if "refit" in options and arguments.method != "score":
        raise shell.UsageError("--refit needs --method score. The Wald scan fits every marker in full.")
    return lacunar.scan(imps, markers, progress=False if arguments.quiet else arguments.progress, **options)


def _draw_qq(hits: pd.DataFrame, path: str) -> None:
    # On a full disk, older versions of matplotlib hide the cause behind an error of their own.
    drawn = io.BytesIO()
    lacunar.plot.qq(hits).savefig(drawn, format=Path(path).suffix[1:].lower(), dpi=200)
    with replacing(path) as temporary:
        temporary.write_bytes(drawn.getvalue())


def _print(hits: pd.DataFrame, top: int | None, as_json: bool) -> None:
    # Ranked on the log scale, where p-values that underflow still differ.
    ranks = (-hits["neg_log10_p"].to_numpy()).argsort(kind="stable")
    best = hits.iloc[ranks[: 20 if top is None else top]]
    if as_json:
        table = shell.records(hits if top is None else best)
        shell.print_json({"markers": len(hits), "table": table, "notes": hits.attrs["notes"]})
    elif len(best):
        print(best[_SHOWN].reset_index().to_string(index=False, float_format="{:.4g}".format, na_rep="-"))
