"""The report's sections on the imputation: the gaps, the plan, the chains and the imputed values."""

from collections.abc import Iterator

import numpy as np

from lacunar import plot
from lacunar.errors import counted
from lacunar.imputation.run.stopping import R_HAT, REMAINDER
from lacunar.native import Array
from lacunar.plot import chains, distributions
from lacunar.plot.access import Filled, Run
from lacunar.plot.patterns import gap_mask, percent
from lacunar.reporting import markup
from lacunar.reporting.markup import Html
from lacunar.results.display import interval, number

_MOST_TRACES, _MOST_DISTRIBUTIONS = 9, 24
_FORGOTTEN = f"less than {REMAINDER} standard deviations of the start is left, so no more sweeps are needed"


def gaps(run: Run) -> Iterator[Html]:
    rows, mask = run.frame.rows, gap_mask(run.frame, run.used)
    used = f"the {counted(len(run.used), 'column')} used"
    if incomplete := int(mask.any(axis=1).sum()):
        yield markup.tag(
            "p",
            f"{incomplete:,} of {counted(rows, 'row')} ({percent(incomplete, rows)}) lack a value in {used}.",
        )
        yield markup.image(plot.missing(run.imps), "The commonest patterns of missing values")
        counts = zip(run.used, mask.sum(axis=0), strict=True)
        grid = [[name, f"{rows - count:,}", f"{count:,}", percent(count, rows)] for name, count in counts]
        yield markup.folded(
            "Counts for every column", markup.table([["Column", "Observed", "Missing", "Share"], *grid])
        )
    else:
        yield markup.tag("p", f"Nothing is missing in {used}.")
    others = [name for name in run.frame.names if name not in run.used and run.frame.names.count(name) == 1]
    if left := [name for name in others if run.frame.has_gaps(name)]:
        yield markup.aside(
            f"These columns took no part in the imputation, and keep their gaps: {', '.join(left)}."
        )


def plan(run: Run) -> Iterator[Html]:
    yield markup.aside("Which model imputes which column, in the order of a sweep.")
    yield markup.items(run.imps.plan.splitlines(), "ol")


def notes(run: Run) -> Iterator[Html]:
    lines = run.imps.notes
    yield markup.items(lines) if lines else markup.tag("p", "Nothing had to be decided or repaired.")


def _length(run: Run) -> str:
    return f"{counted(len(run.imps), 'chain')} of {counted(run.imps.iterations, 'sweep')}"


def not_converged(run: Run) -> str | None:
    """Says so, unless the chains can be seen to have forgotten their start."""
    remedy = "Run on with imps.extend(iterations=...) before relying on these results."
    if unsettled := run.unsettled:
        worst = f"{run.imps.diagnostics()['r_hat'][unsettled].max():.3f} for {unsettled[0]}"
        count = counted(len(unsettled), "unsettled parameter")
        return (
            f"Not converged, with {_length(run)}: R-hat is above {R_HAT} for {count}, and {worst}. {remedy}"
        )
    if not run.imps.converged:
        return f"The run is too short to judge convergence: {_length(run)}. {remedy}"
    return None


def convergence(run: Run) -> Iterator[Html]:
    imps = run.imps
    if not run.needs_sweeps:
        yield markup.tag("p", "No draw depends on an earlier sweep, so there is nothing to converge.")
        return
    table = imps.diagnostics()
    r_hat, length = table["r_hat"], _length(run)
    if complaint := not_converged(run):
        yield markup.warning(complaint)
    elif r_hat.isna().all() and (table["sd"] > 0).any():
        yield markup.tag("p", f"Converged, with {length}: {_FORGOTTEN}. So short a run has no R-hat.")
    elif r_hat.isna().all():
        yield markup.tag("p", f"Nothing that is watched varies in {length}.")
    elif r_hat.max() > R_HAT:
        yield markup.tag(
            "p",
            f"Converged, with {length}: {_FORGOTTEN}. R-hat is up to {r_hat.max():.3f}, as is usual in a "
            "short run. It nears 1 only once each chain has explored the whole distribution, which an "
            "imputation does not need.",
        )
    else:
        largest = f"the largest R-hat is {r_hat.max():.3f}, for {r_hat.idxmax()}, against a limit of {R_HAT}"
        yield markup.tag("p", f"Converged, with {length}: {largest}.")
    if len(imps) == 1:
        yield markup.aside("With one chain, R-hat can only compare its earlier and later sweeps.")
    if len(table):
        shown = chains.least_settled(r_hat, _MOST_TRACES)
        yield markup.image(plot.trace(imps, shown), "Each chain's draws, sweep by sweep")
        if len(shown) < len(table):
            yield markup.aside(
                f"These are the {len(shown)} of {len(table)} watched parameters with the largest R-hat."
            )
        values = table[["mean", "sd", "r_hat", "ess"]].to_numpy()
        grid = [
            [name, *map(number, row[:3]), "-" if np.isnan(row[3]) else f"{row[3]:,.0f}"]
            for name, row in zip(table.index, values, strict=True)
        ]
        head = ["Parameter", "Mean", "SD", "R-hat", "Effective size"]
        yield markup.folded("Diagnostics over the second half of the sweeps", markup.table([head, *grid]))


def _median_and_range(filled: Filled, values: Array) -> str:
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    if filled.column.kind == "date":
        return "{} ({} to {})".format(
            *(np.datetime64(int(np.floor(day)), "D") for day in (middle, low, high))
        )
    return interval(middle, low, high)


def _summaries(name: str, filled: Filled) -> Iterator[list[str]]:
    both = (filled.observed, filled.draws.ravel())
    if not distributions.is_discrete(filled):
        yield [f"{name}, median (range)", *(_median_and_range(filled, values) for values in both)]
        return
    for level in np.union1d(*both):
        shares = (percent(int((values == level).sum()), len(values)) for values in both)
        yield [f"{name} = {distributions.level_name(filled, level)}", *shares]


def values(run: Run) -> Iterator[Html]:
    yield markup.aside(
        "Imputed values are taken from all imputations together. They should be plausible, but need not "
        "match the observed ones: rows with gaps may well differ from the rest."
    )
    shown = distributions.most_missing(run, _MOST_DISTRIBUTIONS)
    yield markup.image(plot.imputed(run.imps, shown), "The distributions of observed and imputed values")
    if len(shown) < len(run.filled):
        yield markup.aside(
            f"These are the {len(shown)} of {len(run.filled)} imputed columns with the most gaps."
        )
    grid = [row for name, filled in run.filled.items() for row in _summaries(name, filled)]
    yield markup.folded(
        "Summaries for every imputed column", markup.table([["Column", "Observed", "Imputed"], *grid])
    )
