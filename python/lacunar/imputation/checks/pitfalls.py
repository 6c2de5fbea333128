"""Pitfalls: one small function for each, which warns or refuses and changes nothing.

A warning must be rare enough to be read, so each asks for a pattern that chance would all but never give.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np

from lacunar.data.columns import Column, whole
from lacunar.data.notes import about, warnings_by_kind
from lacunar.data.table import Table
from lacunar.errors import DataError, counted, listed, warn
from lacunar.formula import expr
from lacunar.formula.syntax import quote
from lacunar.imputation.checks import periods
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import Request
from lacunar.imputation.run import identifiability
from lacunar.native import Array
from lacunar.remedies import ModelName, Part, Stated, Step, arg, setting
from lacunar.submodels.families import Cox, Effects, Parametric
from lacunar.submodels.supports import Tree

_FEWEST_ROWS, _MOST_BANDS = 10, 10
# The share of rows that must follow on from another.
_CONTINUING = 0.1
# How a status says that there was no event; and the share of blanks that could be saying it instead.
_NO_EVENT = re.compile(
    r"censor|alive|living|surviv|lost|free|negative|\b(no|not|none|false)\b|^[0n]$", re.IGNORECASE
)
_MANY_BLANKS = 0.05


def check_data(table: Table) -> None:
    """What can be seen before anything is resolved."""
    _stacked_imputations(table)


@warnings_by_kind()
def check_model(model: ImputationModel, table: Table, request: Request) -> None:
    """What the imputation model shows beside the chains' table."""
    _serious_notes(model)
    _bootstrap_of_a_selected_outcome(model, table, request)
    _case_cohort(model, table)
    _rows_that_continue(model, table, request)
    _periods_at_risk(model, table, request)
    _binary_outcome_as_normal(model, table)
    # A column with a model of its own has had the user's thought.
    columns = [
        one for one in identifiability.imputed_columns(model, table) if one.name not in request.conditionals
    ]
    _tick_boxes(columns)
    varying = [column for column in columns if len(column.distinct) > 1]
    _blank_for_no_event(model, table, request, varying)
    _never_asked(model, table, varying)
    _never_together(model, table, varying)
    _beyond_the_donors(model, table, varying)
    if request.method == "smc":
        _bands(varying)


def _beyond_the_donors(model: ImputationModel, table: Table, columns: list[Column]) -> None:
    """A tree does not extrapolate a category, so such gaps copy the nearest observed rows."""
    names = {column.name for column in columns}
    for target in model.targets:
        name, support = table[target.column].name, target.support
        if name not in names or not (isinstance(support, Tree) and support.levels):
            continue
        if found := identifiability.beyond_the_observed(model, table, target):
            offer = Step("imps.skip_patterns() may have the condition", "give it its --conditional")
            text = (
                f"In {found[0]!r}, {found[1]:.0%} of the gaps of {name!r} lie beyond all its observed rows, "
                "and take the nearest ones as donors. If it does not apply to them, " + offer + ". "
                "To carry a trend on, give it a " + setting.family + "."
            )
            warn(about(text, [name]))


def _stacked_imputations(table: Table) -> None:
    """Every subject would count once for each imputation. Stata has the second pair of names."""
    for imputation, row in ((".imp", ".id"), ("_mj", "_mi")):
        if {imputation, row} <= set(table.frame.names) and len(table.frame.read(imputation).distinct) > 1:
            raise DataError(
                f"The columns {imputation!r} and {row!r} show that these are stacked imputations. Keep the "
                f"rows where {imputation!r} is 0 and drop both columns. To analyse them as they are, "
                "use "
                + Step("lc.Imputations.from_long")
                + ", or open a saved run with "
                + Step("lc.load")
                + "."
            )


def _serious_notes(model: ImputationModel) -> None:
    for note in model.notes:
        if note.kind in ("incompatible", "contradiction"):
            warn(about(note.text, note.columns))


def _bootstrap_of_a_selected_outcome(model: ImputationModel, table: Table, request: Request) -> None:
    for target in model.targets:
        name = table[target.column].name
        if model.draws == "bootstrap" and target.role == "outcome" and name in request.missingness:
            warn(
                "With " + arg.draws["bootstrap"] + f", the refits ignore why the outcome {name!r} is "
                "missing, and intervals come out too narrow. Use the default, " + arg.draws["posterior"] + "."
            )


def _case_cohort(model: ImputationModel, table: Table) -> None:
    """Cases outside the subcohort enter a moment before their event. That fits, but is no likelihood."""
    for outcome in model.outcomes[:1] if model.targets else ():
        if not isinstance(outcome.family, Cox) or outcome.family.entry is None:
            continue
        entry, time, event = table.evaluate([outcome.family.entry, outcome.family.time, outcome.response])
        if not (event == 0).any():
            continue
        at_risk = time - entry
        is_brief = (at_risk < 0.01 * np.median(at_risk[event == 0])) & (entry > entry.min())
        brief = at_risk[is_brief & (event == 1)]
        alike = np.count_nonzero(np.isclose(brief, np.median(brief), rtol=0.01, atol=0)) if len(brief) else 0
        if alike >= max(_FEWEST_ROWS, 0.2 * np.sum(event == 1), 10 * np.sum(is_brief & (event == 0))):
            warn(
                f"{counted(int(alike), 'row')} enter just before their event, as in a case-cohort sample. "
                "Such entry times are no likelihood, so they bias the imputation. Give the true entry, if "
                "any, and state the design with " + arg.subcohort + " and " + arg.cohort_size + "."
            )


def _rows_that_continue(model: ImputationModel, table: Table, request: Request) -> None:
    """A subject's intervals would get different baseline values, and those would predict the event."""
    family = model.outcomes[0].family if model.outcomes else None
    has_gaps = any(target.role in ("covariate", "auxiliary") for target in model.targets)
    if not (isinstance(family, Cox) and family.entry and has_gaps) or (
        request.model and request.model._subjects is not None
    ):
        return
    start, stop = table.evaluate([family.entry, family.time])
    if np.isin(start, stop).mean() < _CONTINUING:
        return
    # How often two rows picked at random would meet.
    chance = float(
        (np.searchsorted(np.sort(stop), start, "right") - np.searchsorted(np.sort(stop), start)).mean()
    ) / len(stop)
    for name, subjects in _possible_subjects(table):
        order = np.lexsort((start, subjects))
        pairs = np.diff(subjects[order]) == 0
        meet = np.count_nonzero(pairs & (start[order][1:] == stop[order][:-1]))
        if meet >= max(_FEWEST_ROWS, _CONTINUING * len(stop), 0.8 * np.count_nonzero(pairs)):
            warn(_continuing(arg.id(name)))
            return
    if np.count_nonzero(start[1:] == stop[:-1]) >= max(_FEWEST_ROWS, (_CONTINUING + 2 * chance) * len(stop)):
        warn(_continuing(arg.id + ", the column that says whose each row is"))


def _continuing(option: Part) -> str:
    return (
        "Many rows start where another stops, as a subject's intervals do. Imputed apart, they get different "
        "values of a baseline column, which biases the fit. Give the model " + option + "."
    )


def _periods_at_risk(model: ImputationModel, table: Table, request: Request) -> None:
    """Row by row, a subject gets several values. With `groups`, the number of its rows predicts them."""
    has_gaps = any(target.role == "covariate" for target in model.targets)
    if not (has_gaps and model.outcomes and request.model) or (request.model._subjects and not model.latent):
        return
    subjects = [*request.groups, request.model._subjects, request.model._survey.cluster]
    if periods.are_at_risk(model.outcomes[0], table, subjects):
        warn(periods.WARNING)


def _possible_subjects(table: Table) -> Iterator[tuple[str, Array]]:
    for name in dict.fromkeys(table.frame.names):
        with suppress(DataError):
            if not len((column := table.frame.read(name)).gaps):
                yield name, column.values


def _binary_outcome_as_normal(model: ImputationModel, table: Table) -> None:
    has_random_effects = model.latent and isinstance(model.latent.conditional.family, Effects)
    for target in model.targets if has_random_effects else ():
        if target.role == "outcome" and target.family == "gaussian" and table[target.column].is_two_valued:
            warn(
                f"The outcome {table[target.column].name!r} takes two values, but a linear mixed model "
                "imputes it as any number. Use " + ModelName("GLMM") + "."
            )


def _tick_boxes(columns: list[Column]) -> None:
    """A blank often means no. A constant with the odd gap is no cause for worry."""
    single = [one for one in columns if len(one.distinct) == 1 and one.distinct[0] % 1 == 0]
    ticked = [one for one in single if len(one.gaps) >= 0.1 * len(one.values)]
    if ticked:
        text = (
            f"There is one value or nothing in {listed(one.name for one in ticked)}, so every gap gets that "
            "value. If a blank means no, as in a tick box, fill the blanks first. Otherwise "
            "use " + arg.exclude + "."
        )
        warn(about(text, (one.name for one in ticked)))


def _blank_for_no_event(
    model: ImputationModel, table: Table, request: Request, columns: list[Column]
) -> None:
    """A cause of death is blank for the living. Imputed, it would give every one of them a cause."""
    if not (model.outcomes and isinstance(model.outcomes[0].family, Cox | Parametric)):
        return
    event = model.outcomes[0].response
    status = [table[number].name for number in expr.columns(event)]
    for column in columns:
        if status != [column.name] or len(column.gaps) < _MANY_BLANKS * len(column.values):
            continue
        labels = [whole(column.label(value)) for value in column.distinct]
        stated = str(request.model and request.model._censored)
        names_censoring = any(str(label) == stated or _NO_EVENT.search(str(label)) for label in labels)
        # In R's coding, 1 is censored and 2 is the event.
        first_is_an_event = table.evaluate([event])[0][column.values == column.distinct[0]].any()
        if not (names_censoring or (labels == [1, 2] and not first_is_an_event)):
            warn(
                f"{column.name!r} is blank on {counted(len(column.gaps), 'row')}, and each is given one of "
                f"{listed(labels, 4)}. If a blank means that there was no event, fill the blanks first, as "
                "with 'censored'. If the outcome is unknown there, give it " + Stated({}) + " to say so."
            )


def _bands(columns: list[Column]) -> None:
    """Chained equations draw such a pair as a block. `smc` would let the two contradict each other."""
    few = [one for one in columns if len(one.distinct) <= _MOST_BANDS]
    numbers = [one for one in columns if one.kind != "category" and len(one.distinct) > 2 * _MOST_BANDS]
    for banded, number in product(few, numbers):
        both_missing = np.count_nonzero(np.isnan(banded.values[number.gaps]))
        if both_missing >= _FEWEST_ROWS and _are_bands(banded.values, number.values):
            warn(
                f"{banded.name!r} seems to be bands of {number.name!r}, but each is imputed by itself, so "
                "they will disagree. State it, with your "
                "breaks: " + arg.derived({banded.name: f"cut({quote(number.name)}, [...])"}) + "."
            )


def _are_bands(codes: Array, values: Array) -> bool:
    """Whether each code is one unbroken stretch of the sorted values, with two of them well filled."""
    seen = ~np.isnan(codes + values)
    in_order = codes[seen][np.argsort(values[seen])]
    counts = np.unique(in_order, return_counts=True)[1]
    changes = np.count_nonzero(np.diff(in_order))
    return bool(np.count_nonzero(counts >= _FEWEST_ROWS) >= 2 and changes == len(counts) - 1)


def _never_asked(model: ImputationModel, table: Table, columns: list[Column]) -> None:
    if not (found := identifiability.never_asked(model, table, columns)):
        return
    (condition, names), *others = sorted(found.items(), key=lambda item: -len(item[1]))
    text = (
        f"Only the rows where {condition} show {listed(names)}, so the others are imputed from no data "
        "of their own. If it does not apply to them, give "
        "it " + Stated({"where": condition, "otherwise": ...}) + ". If it does, give "
        "it " + Stated({}) + " to say so."
    )
    if more := [name for _, some in others for name in some]:
        offer = Step("imps.skip_patterns() has them, to pass as conditionals=", "give each its --conditional")
        text += f" Other conditions leave out {listed(more)}: " + offer + "."
    warn(about(text, [*names, *more]))


def _never_together(model: ImputationModel, table: Table, columns: list[Column]) -> None:
    if found := identifiability.never_together(model, table, columns):
        pairs = [f"{a!r} and {b!r}" for a, b in found[:3]]
        more = f", or {counted(len(found) - 3, 'more such pair')}" if len(found) > 3 else ""
        text = (
            f"No row has both {', or '.join(pairs)}{more}. Nothing shows how they relate, so an analysis "
            "of both reports only what was assumed. Put one in " + arg.exclude + ", or leave each out of the "
            "other's predictors with " + arg.conditionals + "."
        )
        warn(about(text, (name for pair in found for name in pair)))
