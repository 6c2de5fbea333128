"""Pitfalls: one small function for each, which warns or refuses and changes nothing.

A warning must be rare enough to be read, so each asks for a pattern that chance would all but never give.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.table import Table
from lacunar.errors import DataError, counted, listed, warn
from lacunar.formula.syntax import quote
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import Request
from lacunar.models.families import Cox
from lacunar.native import Array

# Patterns are looked for on about this many rows, and confirmed on all.
_SCREENED_ROWS = 4000
_BY_CHANCE, _FEWEST_ROWS, _MOST_GROUPS = 1e-8, 10, 20


def check_data(table: Table) -> None:
    """What can be seen before anything is resolved."""
    _stacked_imputations(table)


def check_model(model: ImputationModel, table: Table, request: Request) -> None:
    """What the imputation model shows beside the chains' table."""
    _serious_notes(model)
    _bootstrap_of_a_selected_outcome(model, table, request)
    _case_cohort(model, table)
    # A column with a model of its own has had the user's thought.
    targets = (table[target.column] for target in model.targets)
    columns = [_on_the_frame(table, one) for one in targets if one.name not in request.conditionals]
    columns = [column for column in columns if len(column.gaps)]
    _tick_boxes(columns)
    varying = [column for column in columns if len(column.distinct) > 1]
    _never_asked(model, table, varying)
    _never_together(model, table, varying)


def _on_the_frame(table: Table, column: Column) -> Column:
    """Without the rows that were added to matched sets."""
    rows = table.frame.rows
    return column if table.rows == rows else replace(column, values=column.values[:rows])


def _stacked_imputations(table: Table) -> None:
    """Every subject would count once for each imputation. Stata has the second pair of names."""
    for imputation, row in ((".imp", ".id"), ("_mj", "_mi")):
        if {imputation, row} <= set(table.frame.names) and len(table.frame.read(imputation).distinct) > 1:
            raise DataError(
                f"The columns {imputation!r} and {row!r} show that these are stacked imputations. Keep the "
                f"rows where {imputation!r} is 0 and drop both columns, or open a saved run with lc.load."
            )


def _serious_notes(model: ImputationModel) -> None:
    for note in model.notes:
        if note.kind in ("incompatible", "contradiction"):
            warn(note.text)


def _bootstrap_of_a_selected_outcome(model: ImputationModel, table: Table, request: Request) -> None:
    for target in model.targets:
        name = table[target.column].name
        if model.draws == "bootstrap" and target.role == "outcome" and name in request.missingness:
            warn(
                f'With draws="bootstrap", the refits ignore why the outcome {name!r} is missing, and '
                'intervals come out too narrow. Use the default, draws="posterior".'
            )


def _case_cohort(model: ImputationModel, table: Table) -> None:
    """Cases outside the subcohort enter a moment before their event. That fits, but is no likelihood."""
    for outcome in model.outcomes if model.targets else ():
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
                "Such entry times are no likelihood, so they bias the imputation. Impute the whole cohort, "
                "without entry=; or else the sample, by a logistic model of the event. Then fit this model."
            )


def _tick_boxes(columns: list[Column]) -> None:
    """A blank often means no. A constant with the odd gap is no cause for worry."""
    single = [one for one in columns if len(one.distinct) == 1 and one.distinct[0] % 1 == 0]
    ticked = [one for one in single if len(one.gaps) >= 0.1 * len(one.values)]
    if ticked:
        warn(
            f"There is one value or nothing in {listed(one.name for one in ticked)}, so every gap gets that "
            "value. If a blank means no, as in a tick box, fill the blanks first. Otherwise use exclude=."
        )


def _screened(table: Table, columns: list[Column]) -> Array:
    """Columns by some of the rows."""
    rows = np.linspace(0, table.frame.rows - 1, min(table.frame.rows, _SCREENED_ROWS)).astype(int)
    return np.array([column.values[rows] for column in columns])


def _rows_per_subject(model: ImputationModel, table: Table) -> float:
    """A subject's rows are often missing together, so they count as one."""
    return 1.0 if model.subjects is None else table.frame.rows / len(table[model.subjects].distinct)


def _never_asked(model: ImputationModel, table: Table, columns: list[Column]) -> None:
    if not columns:
        return
    clusters = None if model.subjects is None else table[model.subjects].name
    given = (_on_the_frame(table, table[number]) for number in table.numbers.values())
    groupers = [one for one in given if one.name != clusters and _has_few_values(one)]
    groups = [(place, value) for place, one in enumerate(groupers) for value in one.distinct]
    if not groups:
        return
    values = _screened(table, groupers)
    members = np.array([values[place] == value for place, value in groups], dtype=np.float32)
    answers = members @ np.isfinite(_screened(table, columns)).T.astype(np.float32)
    found: dict[str, list[str]] = defaultdict(list)
    for which, column in enumerate(columns):
        sizes = {}
        for place, value in (groups[k] for k in np.flatnonzero(answers[:, which] == 0)):
            grouper = groupers[place]
            inside, is_gap = grouper.values == value, np.isnan(column.values)
            size = inside.sum() / _rows_per_subject(model, table)
            if is_gap[inside].all() and size >= _FEWEST_ROWS and is_gap[~inside].mean() ** size < _BY_CHANCE:
                label = grouper.label(value)
                sizes[
                    f"{quote(grouper.name)} != {f'{label:g}' if isinstance(label, float) else repr(label)}"
                ] = size
        if sizes:
            found[max(sizes, key=sizes.__getitem__)].append(column.name)
    for condition, names in found.items():
        warn(
            f"Only the rows where {condition} show {listed(names)}, so the others are imputed from no data "
            f"of their own. If it does not apply to them, give it lc.Conditional(where={condition!r}, "
            "otherwise=...). If it does, give it lc.Conditional() to say so."
        )


def _has_few_values(column: Column) -> bool:
    return (
        len(np.unique(column.values[:100])) <= _MOST_GROUPS + 1 and 1 < len(column.distinct) <= _MOST_GROUPS
    )


def _never_together(model: ImputationModel, table: Table, columns: list[Column]) -> None:
    if len(columns) < 2:
        return
    seen = np.isfinite(_screened(table, columns)).astype(np.float32)
    pairs = []
    for first, second in np.argwhere(np.triu(seen @ seen.T == 0, 1)):
        a, b = (np.isfinite(columns[place].values) for place in (first, second))
        expected = a.sum() * b.mean() / _rows_per_subject(model, table)
        if not (a & b).any() and np.exp(-expected) < 1e3 * _BY_CHANCE:
            pairs.append(f"{columns[first].name!r} and {columns[second].name!r}")
    if pairs:
        more = f", or {counted(len(pairs) - 3, 'more such pair')}" if len(pairs) > 3 else ""
        warn(
            f"No row has both {', or '.join(pairs[:3])}{more}. Nothing shows how they relate, so an analysis "
            "of both reports only what was assumed. Put one in exclude=, or leave each out of the other's "
            "predictors with conditionals=."
        )
