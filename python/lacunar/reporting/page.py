"""Putting the page together."""

from collections.abc import Iterable
from typing import Any

from lacunar import __version__
from lacunar.atomic import PathLike, check_writable, replacing
from lacunar.errors import ModelError, counted, require
from lacunar.imputation import literature
from lacunar.imputation.completed import Completed
from lacunar.imputation.imputations import Imputations
from lacunar.models.base.model import Model
from lacunar.plot.access import Run
from lacunar.reporting import attention, changed, fits, imputation, markup, methods, results
from lacunar.reporting.characteristics import Characteristics
from lacunar.reporting.markup import Html, tag


def report(
    imps: Imputations,
    path: PathLike,
    *,
    model: Model | None = None,
    title: str = "Imputation report",
    by: Any = None,
    where: str | None = None,
) -> None:
    """Writes one self-contained HTML page about the imputation, with a methods paragraph for a manuscript.

    It opens with what needs attention. A fit that fails or warns is reported there, and not to the caller.

    Args:
        imps: The imputations. After `map` or `weigh`, Table 1 and the results are of the changed data sets.
        path: The page. An earlier file is replaced only once the new one is whole.
        model: The model whose pooled and complete-case fits are compared; by default the imputation's own.
            With neither, the page has no results.
        title: The page's heading.
        by: The groups of Table 1, as for `describe`.
        where: The rows that the model is fitted to, as in `imps.fit`; such as a trial's last visit.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        lc.report(imps, "report.html", title="Recurrence of colon cancer", by="rx")
    """
    source = imps if isinstance(imps, Completed) and imps._run is not None else None
    run = Run(imps if source is None else source._run)
    if model is not None and not isinstance(model, Model):
        raise ModelError("model= must be one of lacunar's, such as lc.GLM('y ~ x'), or None.")
    check_writable(path)
    require("matplotlib.figure", "plot")
    page = _page(run, imps.model if model is None else model, str(title), by, source, where)
    with replacing(path) as temporary:
        # A name read from a damaged file can hold a lone surrogate.
        temporary.write_bytes(page.encode("utf-8", "replace"))


def _page(
    run: Run, model: Model | None, title: str, by: Any, source: Completed | None, where: str | None
) -> str:
    """`source` has the data sets to analyse, if they are not the run's own."""
    imps, attempts = run.imps, {} if model is None else fits.attempts(run, model, source, where)
    sections: dict[str, Iterable[Html]] = {
        "Attention": attention.section(run, attempts, source),
        "Missing values": imputation.gaps(run),
    }
    if run.filled:
        sections["Plan"] = imputation.plan(run)
    sections["Notes"] = imputation.notes(run)
    if run.filled:
        sections |= {
            "Convergence": imputation.convergence(run),
            "Observed and imputed": imputation.values(run),
        }
    if source is not None:
        sections |= changed.sections(source, by)
    elif (characteristics := Characteristics(run, model)).columns:
        sections["Table 1"] = characteristics.table_one(by)
        if run.filled:
            sections["Complete cases"] = characteristics.complete_cases()
    if model is not None:
        sections["Results"] = results.section(run, model, attempts)
    changes = [] if source is None else [changed.in_words(source)]
    changes += [f"The analysis was of the rows where {where}."] if model and where else []
    paragraph = methods.paragraph(run, model, attempts, changes)
    references = (
        [tag("h3", "References"), markup.items(cited)] if (cited := literature.cited(paragraph)) else []
    )
    sections["Methods"] = [tag("p", paragraph), *references]

    anchors = {heading: heading.lower().replace(" ", "-") for heading in sections}
    summary = (
        f"{counted(len(imps), 'imputation')} of {counted(run.frame.rows, 'row')} by {run.request.method}, "
        f"{counted(imps.iterations, 'sweep')} each, seed {imps.seed}. Made with lacunar {__version__}."
    )
    links = tag("nav", *(tag("a", heading, href=f"#{anchor}") for heading, anchor in anchors.items()))
    body = (
        tag("section", tag("h2", heading), *parts, id=anchors[heading]) for heading, parts in sections.items()
    )
    return markup.document(
        title, tag("header", tag("h1", title), markup.aside(summary), links), tag("main", *body)
    )
