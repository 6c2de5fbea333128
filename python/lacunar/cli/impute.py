"""Impute a data file, fit the model and pool."""

import argparse
import sys
from collections.abc import Callable
from functools import partial

import lacunar
from lacunar.cli import inputs, shell, specifications
from lacunar.cli.spelling import as_flags
from lacunar.files.exporting import check_destination, export
from lacunar.imputation.imputations import Imputations
from lacunar.results.pooled import Pooled, check_df_complete


def _sweeps(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected auto or a whole number, not {text!r}")
    return text if text == "auto" else int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [--model MODEL --formula FORMULA] [options]"
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, xlsx, Parquet, dta, sav, sas7bdat or xpt")
    specifications.add_arguments(parser)
    add = parser.add_argument_group("the imputation").add_argument
    add(
        "--method",
        metavar="NAME",
        help="smc, fcs, normal or latent_normal; default: smc where it applies, else fcs",
    )
    add(
        "--missingness",
        action="append",
        default=[],
        metavar="SPEC",
        help='"COLUMN ~ PREDICTORS", then any of "; dropout=COLUMN" and "; fixed[TERM]=VALUE"; repeatable',
    )
    add(
        "--conditional",
        action="append",
        default=[],
        metavar="SPEC",
        help='"COLUMN" or "COLUMN ~ PREDICTORS", then any "; SETTING=VALUE" of family, bounds, where, '
        "between, otherwise, fit_where, delta and replicates; repeatable",
    )
    add(
        "--auxiliary",
        action="append",
        default=[],
        metavar="A,B",
        help="further predictors of the gaps, or auto",
    )
    add(
        "--derived",
        action="append",
        default=[],
        metavar="SPEC",
        help='"COLUMN = EXPRESSION", for a column that is computed from others; repeatable',
    )
    add("--no-derived", action="store_true", help="do not look for columns that restate others")
    add("--exclude", action="append", default=[], metavar="A,B", help="columns neither used nor filled")
    add("--impute-by", metavar="COLUMN", help="impute each level of this complete column apart")
    add("--max-predictors", type=int, metavar="N", help="the most that predict any one column")
    add(
        "--reference",
        metavar="SPEC",
        help='for mmrm or glm: "ARM; control=LABEL", then any "; SETTING=VALUE" of strategy, where and event',
    )
    add("-m", type=int, metavar="N", help="imputations; default: 20")
    add("--iterations", type=_sweeps, metavar="N", help="sweeps per chain; default: auto")
    add("--draws", metavar="NAME", help="posterior (default) or bootstrap")
    add("--seed", type=int, metavar="N", help="default: a fresh one, which is printed")
    add("--checkpoint", metavar="FILE", help="keep the chains here, and resume from it")

    add = parser.add_argument_group("the results").add_argument
    add("--where", metavar="CONDITION", help='fit the model to a subgroup, such as "age >= 65"')
    add("--bootstrap", type=int, metavar="B", help="bootstrap standard errors from B resamples for each fit")
    add(
        "--use-latent",
        action="store_true",
        default=None,
        help="treat the imputed latent variable as observed",
    )
    add(
        "--df-complete",
        type=float,
        metavar="DF",
        help="complete-data degrees of freedom, or inf; default: what the fits imply",
    )
    add("--out", metavar="FILE", help="write the long form as .csv, .tsv, .parquet, .dta, .sav or .xlsx")
    add("--save", metavar="FILE", help="save the run, for lacunar scan or lc.load")
    add("--report", metavar="FILE", help="write an HTML report")
    add("--by", metavar="COLUMN", help="the groups of the report's Table 1")
    shell.add_common(parser)
    inputs.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Imputes, writes the files that were asked for, and prints the pooled fit or else the plan."""
    model = specifications.model(arguments)
    fitting = shell.given(arguments, ("where", "bootstrap", "use_latent", "df_complete"))
    if fitting and model is None:
        raise shell.UsageError(f"{shell.flag(next(iter(fitting)))} applies to the fit, so it needs --model.")
    if arguments.by is not None and arguments.report is None:
        raise shell.UsageError("--by gives the groups of the report's Table 1, so it needs --report.")
    check_df_complete(arguments.df_complete)
    outputs = shell.given(arguments, ("save", "out", "report"))
    shell.check_outputs(
        outputs | shell.given(arguments, ["checkpoint"]), filter(None, [arguments.file, arguments.catalog])
    )
    if "out" in outputs:
        check_destination(outputs["out"])
    data, progress = (
        inputs.read_file(arguments.file, arguments),
        False if arguments.quiet else arguments.progress,
    )
    imps = lacunar.impute(
        data,
        model,
        missingness=specifications.missingness(arguments.missingness),
        conditionals=specifications.conditionals(arguments.conditional, data),
        auxiliary=shell.column_names(arguments.auxiliary, data.columns),
        derived=specifications.derived(arguments.derived, arguments.no_derived),
        exclude=shell.column_names(arguments.exclude, data.columns),
        groups=arguments.groups,
        by=arguments.impute_by,
        reference=specifications.reference(arguments.reference),
        progress=progress,
        checkpoint=arguments.checkpoint,
        **shell.given(arguments, ("method", "m", "iterations", "draws", "max_predictors", "seed", "threads")),
    )
    has_table = model is not None and len(imps) > 1
    if not arguments.quiet and (has_table or arguments.json):
        print(imps._as_text(as_flags), file=sys.stderr)
    # Before the fit, so that a long run is kept even if its model cannot be fitted.
    writers: dict[str, Callable[[Imputations, str], None]] = {
        "save": lacunar.save,
        "out": partial(export, progress=progress),
        "report": partial(lacunar.report, by=arguments.by),
    }
    for option, path in outputs.items():
        writers[option](imps, path)
        if not arguments.quiet:
            shell.say(f"wrote {path}")
    pooled = imps.fit(**fitting) if has_table else None
    if arguments.json:
        shell.print_json(_document(imps, pooled))
    else:
        print((imps if pooled is None else pooled)._as_text(as_flags))


def _document(imps: Imputations, pooled: Pooled | None) -> dict[str, object]:
    return {
        "m": len(imps),
        "iterations": imps.iterations,
        "seed": imps.seed,
        "converged": bool(imps.converged),
        "plan": imps.plan.splitlines(),
        "notes": list(dict.fromkeys([*imps.notes, *(pooled.notes if pooled else ())])),
        "table": shell.records(pooled.table()) if pooled else [],
        "components": pooled.components.to_dict() if pooled else {},
    }
