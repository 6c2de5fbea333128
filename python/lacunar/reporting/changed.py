"""The report's sections for a run whose data sets were changed by `map` or `weigh`."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from lacunar import plot
from lacunar.analysis.describe import describe
from lacunar.analysis.propensity import Weighted
from lacunar.analysis.propensity.balance import balance, imbalance
from lacunar.errors import LacunarError
from lacunar.imputation.completed import Completed
from lacunar.reporting import markup
from lacunar.reporting.characteristics import shown
from lacunar.reporting.markup import Html
from lacunar.results.display import number


def sections(imps: Completed, by: Any) -> dict[str, Iterator[Html]]:
    has_scores = isinstance(imps, Weighted) and imps._scores
    return {"Table 1": shown(lambda: describe(imps, by=by), by)} | (
        {"Balance": _balance(imps)} if has_scores else {}
    )


def in_words(imps: Completed) -> str:
    """For the methods paragraph. The first note says what the weights are, and any others give advice."""
    return " ".join(["The completed data sets were each changed before the analysis.", *imps._notes[:1]])


def concerns(imps: Completed) -> Iterator[str]:
    yield from imps._warned
    with suppress(LacunarError):
        yield from imbalance(balance(imps))


def _balance(imps: Completed) -> Iterator[Html]:
    try:
        table = balance(imps)
    except LacunarError as error:
        yield markup.aside(str(error))
        return
    yield markup.tag("p", f"{table.attrs['title']}.")
    yield markup.image(plot.balance(table), "Standardised differences before and after weighting")
    rows = ([str(term), *map(number, row)] for term, row in table.iterrows())
    yield markup.table([["Term", "Before", "After", "Worst"], *rows])
    yield from map(markup.aside, table.attrs["notes"])
