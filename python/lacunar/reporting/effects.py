"""The report's results that no one coefficient gives: a spline's curve, and a trial's effect by visit."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from lacunar import plot
from lacunar.analysis.marginal import marginal
from lacunar.errors import LacunarError, collected_warnings
from lacunar.plot import access
from lacunar.plot.access import Run
from lacunar.reporting import markup
from lacunar.reporting.markup import Html
from lacunar.results.display import interval, p_value
from lacunar.results.result import Result


def curves(label: str, fit: Result) -> Iterator[Html]:
    """A figure for each column that enters by a spline or a polynomial, if the model can draw it."""
    for column in dict.fromkeys(access.bases(fit).values()):
        try:
            with collected_warnings():
                figure = plot.marginal(fit, column)
        except LacunarError:
            continue
        yield markup.tag("h3", f"{label}: the curve for {column}")
        yield markup.image(figure, f"The average prediction at each value of {column}")


def by_visit(run: Run, done: Mapping[str, Result]) -> Iterator[Html]:
    """Shows the effect of the arm at each visit, for a trial whose arm can be told from its model."""
    if run.trial is None or (arm := run.arm) is None:
        return
    try:
        with collected_warnings():
            tables = {label: marginal(fit, arm, by=run.trial.timetable.name) for label, fit in done.items()}
    except LacunarError:
        # The formula need not have the arm.
        return
    first = next(iter(tables.values()))
    grid = [[", ".join(map(str, first.index.names)), *(cell for label in tables for cell in (label, "p"))]]
    for key in first.index:
        cells = [", ".join(map(str, key))]
        for table in tables.values():
            row = table.reindex([key]).iloc[0]
            cells += [interval(row["estimate"], row["conf_low"], row["conf_high"]), p_value(row["p_value"])]
        grid.append(cells)
    yield markup.tag("h3", f"{first.attrs['title']} (95% CI)")
    yield markup.table(grid)
    # The figure needs visits that have an order, and few arms.
    with suppress(LacunarError):
        yield markup.image(plot.visits(run.imps, arm), "Each arm's mean outcome at each visit")
