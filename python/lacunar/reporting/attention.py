"""The report's first section: what may make the results wrong."""

from collections.abc import Iterator, Mapping

from lacunar.imputation.checks.congeniality import UNFORESEEN
from lacunar.imputation.completed import Completed
from lacunar.plot.access import Run
from lacunar.reporting import changed, fits, imputation, markup
from lacunar.reporting.markup import Html


def section(
    run: Run, attempts: Mapping[str, fits.Attempt], source: Completed | None = None
) -> Iterator[Html]:
    concerns = dict.fromkeys(filter(None, _concerns(run, attempts, source)))
    yield from map(markup.warning, concerns)
    if not concerns:
        yield markup.tag("p", "Nothing needs attention: lacunar's checks found no fault.")
    if run.filled:
        yield markup.aside("No check can show whether the assumptions about why values are missing hold.")


def _concerns(
    run: Run, attempts: Mapping[str, fits.Attempt], source: Completed | None
) -> Iterator[str | None]:
    if run.filled:
        yield imputation.not_converged(run)
    yield from run.warnings
    yield from run.doubtful_values
    yield from () if source is None else changed.concerns(source)
    # The complete cases are there only for comparison.
    for label in attempts.keys() & {fits.POOLED, fits.WHOLE}:
        yield from fits.problems(label, attempts[label])
        if (fit := attempts[label].fit) is not None:
            unforeseen = [note for note in fit.notes if note.startswith(UNFORESEEN)]
            yield from run.unforeseen(fit) if source is None else unforeseen
