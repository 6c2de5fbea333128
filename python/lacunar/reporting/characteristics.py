"""The report's Table 1, and how the complete cases differ from the other rows."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lacunar.analysis.describe import coded_columns, describe, usual_columns
from lacunar.analysis.source import imputed_for
from lacunar.data.table import Table
from lacunar.errors import LacunarError, collected_warnings, counted
from lacunar.formula.syntax import quote
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.model import Model
from lacunar.plot.access import Run
from lacunar.plot.patterns import gap_mask
from lacunar.reporting import markup
from lacunar.reporting.markup import Html
from lacunar.results.description import Description
from lacunar.results.display import Grid

_MOST_COLUMNS = 60


class Characteristics:
    """Describes the columns that the imputation or the analysis used, weighted as the analysis is."""

    def __init__(self, run: Run, model: Model | None) -> None:
        self.run = run
        survey = model._survey if model and model._survey.names else imputed_for(run.imps)
        self.survey: dict[str, Any] = survey._asdict()
        compiled = _compiled(run, model)
        # The columns in which a complete case has no gap, and the numbers that stand for levels.
        self.needed = run.used if compiled is None else list(compiled.table.numbers)
        self.coded = coded_columns(compiled)
        self.is_own = model == run.request.model
        used = {*run.used, *self.needed}.difference(survey.names)
        self.columns = usual_columns(Table(run.frame), set(run.frame.names) - used, [])
        self.left_out = len(self.columns[_MOST_COLUMNS:])
        # The analysis's own columns come first, if there are too many.
        kept = sorted(self.columns, key=lambda name: name not in self.needed)[:_MOST_COLUMNS]
        self.columns = [name for name in self.columns if name in kept]

    def _describe(self, source: Any, by: Any, where: str | None = None) -> Description:
        visit = self.run.trial.timetable.name if where and self.run.trial else None
        names = [name for name in self.columns if name not in (by, visit)]
        columns = [f"C({quote(name)})" if name in self.coded else name for name in names]
        with collected_warnings():
            return describe(source, by=by, columns=columns, where=where, **self.survey)

    @property
    def _after_imputing(self) -> Any:
        """One imputation cannot be pooled, but it is a complete table."""
        return self.run.imps if len(self.run.imps) > 1 else self.run.imps[0]

    def table_one(self, by: Any) -> Iterator[Html]:
        yield from shown(lambda: self._describe(self._after_imputing, by, self.run.first_visit), by)
        if self.left_out:
            yield markup.aside(
                f"It leaves out {counted(self.left_out, 'more column')}. lc.describe has them all."
            )

    def complete_cases(self) -> Iterator[Html]:
        frame = self.run.frame
        is_incomplete = gap_mask(frame, self.needed).any(axis=1)
        complete = int(np.count_nonzero(~is_incomplete))
        if complete in (0, frame.rows):
            yield markup.tag("p", f"{'Every' if complete else 'No'} row is complete in the columns analysed.")
            return
        flag = "incomplete" + "_" * max(map(len, frame.names))
        try:
            observed = self._describe(frame.with_numbers(flag, is_incomplete.astype(float)), flag)
            imputed = self._describe(self._after_imputing, None)
        except LacunarError as error:
            yield markup.warning(f"The complete cases could not be compared. {error}")
            return
        kept = f"{complete:,} of {counted(frame.rows, 'row')}"
        if self.is_own and self.run.lacks_only_repeated_outcomes:
            verdict = (
                f"The outcome is observed on {kept}. The model's fit to those is valid if the others are "
                "missing at random, given its covariates and the observed outcomes."
            )
        else:
            verdict = (
                f"A complete-case analysis would keep {kept}. Where the rows that it drops differ from those "
                "that it keeps, the gaps are not completely at random, and it may be biased."
            )
        yield markup.tag("p", verdict)
        if len(observed.attrs["headings"]) == 2:
            yield markup.table(_side_by_side(observed, imputed))


def shown(described: Callable[[], Description], by: Any) -> Iterator[Html]:
    """Table 1, or why there is none. Groups that the user named must work."""
    try:
        with collected_warnings():
            page = described()._page()
    except LacunarError as error:
        if by is not None:
            raise
        yield markup.warning(f"There is no Table 1. {error}")
        return
    yield markup.tag("p", f"{page.summary}.")
    yield markup.table(page.grids[0])
    yield from map(markup.aside, page.notes)


def _compiled(run: Run, model: Model | None) -> Compiled | None:
    """Compiles the model on the first completed data set, or returns `None` if that fails."""
    if model is None:
        return None
    try:
        with collected_warnings():
            return model._compile(Table(run.imps[0]))
    except LacunarError:
        return None


def _side_by_side(observed: Description, imputed: Description) -> Grid:
    """Joins two tables by the labels of each line and its column, as imputing can add or change lines."""

    def keyed(table: Description) -> Iterator[tuple[tuple[str, str], list[str]]]:
        for block in table._blocks():
            for label, *cells, _ in block:
                yield (block[0][0], label), cells

    after = dict(keyed(imputed))
    lines = ([key[1], *cells, *after.get(key, ["-"])] for key, cells in keyed(observed))
    return [["", "Complete cases", "Other rows, as observed", "All rows, imputed"], *lines]
