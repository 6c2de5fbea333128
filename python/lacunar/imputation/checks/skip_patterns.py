"""The questions that were put to only some rows, as `Conditional`s that say so."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lacunar.data.columns import NOT_ASKED, Column, Mask, whole
from lacunar.data.table import Table
from lacunar.formula import expr
from lacunar.formula.syntax import literal, quote
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import Conditional, Request
from lacunar.imputation.run import identifiability

_BY_CHANCE, _FEWEST_ROWS, _MOST_LEVELS, _MOST_CONDITIONS = 1e-8, 10, 20, 3
# A condition must explain this share of the gaps that earlier ones leave.
_EXPLAINS = 0.1


class _Condition(NamedTuple):
    """It holds on every row that answered, unless its column has a gap there."""

    text: str
    fails: Mask
    # How many ways there were to leave out those rows.
    tries: int


def found(model: ImputationModel, table: Table, request: Request) -> dict[str, Conditional]:
    columns = [
        one for one in identifiability.imputed_columns(model, table) if one.name not in request.conditionals
    ]
    of_outcomes = {
        table[target.column].name for target in model.targets if target.role in ("outcome", "event")
    }
    derived = {derivation.column for derivation in model.derivations}
    inputs = {table[number].name for number in expr.columns(*(one.value for one in model.derivations))}
    identifiers = {name for note in model.notes if note.kind == "identifier" for name in note.columns}
    clusters = None if model.subjects is None else table[model.subjects].name
    filters = [
        identifiability.on_the_frame(table, table[number])
        for name, number in table.numbers.items()
        if name not in {clusters, *of_outcomes, *identifiers} and number not in derived
    ]
    conditionals: dict[str, Conditional] = {}
    # A question comes after those with fewer gaps, so the patterns form no cycle.
    for column in sorted(columns, key=lambda one: len(one.gaps)):
        earlier = [other for other in filters if len(other.gaps) < len(column.gaps)]
        per_unit = identifiability.rows_per_unit(model, table, np.isnan(column.values))
        if column.name not in {*of_outcomes, *inputs} and (
            texts := list(_explaining(column, earlier, per_unit))
        ):
            where = " & ".join(f"({text})" for text in texts) if texts[1:] else texts[0]
            otherwise = {"category": NOT_ASKED, "boolean": False}.get(column.kind, 0)
            if column.kind != "category" or column.declared or isinstance(column.levels[0], str):
                conditionals[column.name] = Conditional(where=where, otherwise=otherwise)
    return conditionals


def _explaining(column: Column, filters: list[Column], per_unit: float) -> Iterator[str]:
    """Conditions in turn, each the one that explains most of the gaps that are left."""
    is_gap = np.isnan(column.values)
    conditions = [condition for other in filters for condition in _conditions(other, ~is_gap)]
    asked = np.ones(len(is_gap), dtype=bool)
    for _ in range(_MOST_CONDITIONS if conditions else 0):
        best = max(conditions, key=lambda condition: np.count_nonzero(condition.fails & asked))
        size, rest = np.count_nonzero(best.fails & asked), asked & ~best.fails
        is_large = size >= max(_FEWEST_ROWS * per_unit, _EXPLAINS * np.count_nonzero(is_gap & asked))
        if not is_large or best.tries * is_gap[rest].mean() ** (size / per_unit) > _BY_CHANCE:
            return
        yield best.text
        asked = rest


def _conditions(other: Column, answered: Mask) -> Iterator[_Condition]:
    seen, name = other.values[answered], quote(other.name)
    # A filter is known for nearly all who answered. Where it is not, they would be imputed as unasked.
    if np.isnan(seen).mean() > _EXPLAINS or other.kind in ("date", "duration"):
        return
    if other.kind in ("category", "boolean") or len(other.distinct) <= 2:
        if len(other.distinct) <= _MOST_LEVELS and len(shown := np.unique(seen[~np.isnan(seen)])) < len(
            other.distinct
        ):
            labels = [literal(whole(other.label(value))) for value in shown]
            text = f"{name} in [{', '.join(labels)}]" if labels[1:] else f"{name} == {labels[0]}"
            yield _Condition(
                text, ~(np.isin(other.values, shown) | np.isnan(other.values)), 2 ** len(other.distinct)
            )
    elif not len(other.gaps) and not (other.distinct % 1).any():
        low, high = seen.min(), seen.max()
        yield _Condition(f"{name} >= {whole(float(low))!r}", other.values < low, 1)
        yield _Condition(f"{name} <= {whole(float(high))!r}", other.values > high, 1)
