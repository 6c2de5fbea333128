"""The report's section on the analysis: pooled and complete-case results side by side."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from lacunar import plot
from lacunar.models.base.model import Model
from lacunar.plot import access
from lacunar.plot.access import Run
from lacunar.reporting import effects, fits, markup
from lacunar.reporting.markup import Html
from lacunar.results.display import interval, number, p_value
from lacunar.results.layout import Section
from lacunar.results.result import Result


def section(run: Run, model: Model, attempts: Mapping[str, fits.Attempt]) -> Iterator[Html]:
    done = {label: attempt.fit for label, attempt in attempts.items() if attempt.fit is not None}
    pages = {label: access.page(fit) for label, fit in done.items()}
    if pages:
        yield markup.tag("p", next(iter(pages.values())).title)
        yield markup.items(f"{label}: {page.summary}" for label, page in pages.items())
    for label, attempt in attempts.items():
        yield from map(markup.warning, fits.problems(label, attempt))
    if not done:
        return
    tables = {label: fit.table().rename(index=access.layout(fit).printed) for label, fit in done.items()}
    if len({frozenset(table.index) for table in tables.values()}) > 1:
        yield markup.warning(
            "The complete cases give other coefficients, as when they lack a level. Check that both analyses "
            "have the same reference levels before comparing them."
        )
    main_label, main = next(iter(done.items()))
    if run.trial and run.trial.model == model:
        yield from effects.by_visit(run, done)
    yield from _forest(done, tables)
    yield from effects.curves(main_label, main)
    for part in access.layout(main).sections:
        if len(grid := _coefficients(part, tables)) > 1:
            yield markup.tag(
                "h3", ": ".join(filter(None, [part.heading, f"{part.ratio or 'Estimate'} (95% CI)"]))
            )
            yield markup.table(grid)
    if fits.POOLED in done:
        yield markup.aside(
            "FMI is the fraction of the information about a coefficient that the gaps have cost. "
            "With few rows or clusters, a small-sample term keeps it above zero."
        )
    yield from _components(done)
    warned = {problem for attempt in attempts.values() for problem in attempt.problems}
    for label, fit in done.items():
        notes = [note for note in fit.notes if note not in warned and note not in fit._warned]
        yield from (markup.aside(f"{label}: {note}") for note in notes)


def _forest(done: Mapping[str, Result], tables: Mapping[str, pd.DataFrame]) -> Iterator[Html]:
    """Draws the forest plot. A spline's coefficients mean little one by one, and are left out."""
    names = dict.fromkeys(name for table in tables.values() for name in table.index)
    bases = access.bases(next(iter(done.values())))
    plain = [name for name in names if not any(label in name for label in bases)]
    slopes = [name for name in plain if name.rpartition("/")[2] != "Intercept"]
    if slopes or (names and not bases):
        figure = plot.forest(done, slopes or None)
        yield markup.image(figure, "Estimates with their 95% confidence intervals")


def _cells(table: pd.DataFrame, name: str, ratio: bool) -> list[str]:
    width = 2 + ("fmi" in table)
    if name not in table.index or np.isnan(table["estimate"][name]):
        return ["not estimable", *["-"] * (width - 1)]
    row = {column: float(table[column][name]) for column in table}
    with np.errstate(over="ignore"):
        values = np.array([row["estimate"], row["conf_low"], row["conf_high"]])
        shown = interval(*(np.exp(values) if ratio else values))
    return [shown, p_value(row["p_value"]), f"{row.get('fmi', np.nan):.2f}".replace("nan", "-")][:width]


def _coefficients(part: Section, tables: Mapping[str, pd.DataFrame]) -> list[list[str]]:
    # The complete cases may lack a level, and so have other coefficients.
    names = dict.fromkeys(
        name for table in tables.values() for name in table.index if name.startswith(part.prefix)
    )
    headings = (cell for label, table in tables.items() for cell in [label, "p", *["FMI"] * ("fmi" in table)])
    grid = [["Term", *headings]]
    for name in names:
        cells = (cell for table in tables.values() for cell in _cells(table, name, bool(part.ratio)))
        grid.append([name.removeprefix(part.prefix), *cells])
    return grid


def _components(done: Mapping[str, Result]) -> Iterator[Html]:
    frame = pd.DataFrame({label: fit.components for label, fit in done.items()})
    if len(frame):
        yield markup.tag("h3", "Other parameters")
        yield markup.table(
            [["Parameter", *done], *([str(name), *map(number, row)] for name, row in frame.iterrows())]
        )
