"""The gaps that an identity fills from the rest of their rows."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lacunar.data.columns import Column, Mask
from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.deriving import recorded
from lacunar.imputation.model import Derivation
from lacunar.imputation.options import Conditional
from lacunar.imputation.resolve.identities.identity import Identity, arithmetic_error, step_of
from lacunar.native import Array, evaluate

FEW_VALUES = 12
_FEWEST_PLACEHOLDERS, _RARE = 5, 0.02
_PLAIN = Conditional()


def derivation(table: Table, identity: Identity) -> Derivation:
    """It is rounded as its observed values were, if they were."""
    column, errors = table[identity.column], np.abs(identity.errors(table))
    rounded = bool(((errors > arithmetic_error(column)) & (errors <= identity.tolerance)).any())
    step = None if column.kind == "category" else step_of(column)
    text, tolerance = identity.text, identity.tolerance
    return Derivation(identity.column, identity.value, text, identity.stated, tolerance, step, rounded)


@dataclass
class Deducer:
    """What is possible for a column is judged from the `given` table, also when deducing in new rows."""

    given: Table
    identities: list[Identity]
    # These results say nothing of their inputs.
    untrusted: set[int]
    conditionals: Mapping[str, Conditional]
    subjects: Subjects | None
    _steps: dict[int, tuple[float, float] | None] = field(default_factory=dict)

    @cached_property
    def _derivations(self) -> list[Derivation]:
        return [derivation(self.given, identity) for identity in self.identities]

    def deduce(self, table: Table, absent: Collection[int] = ()) -> None:
        """Completes those gaps in the table, by the identities that read no `absent` column."""
        working, subjects, changed = table.copy(), self.subjects and self.subjects.among(table), True
        while changed:
            changed = False
            for identity, derived in zip(self.identities, self._derivations, strict=True):
                if any(number in absent for number in (identity.column, *identity.inputs)):
                    continue
                results = recorded(working.evaluate([identity.value])[0], derived.step, derived.rounded)
                changed |= _fill(working, identity.column, results, subjects)
                if identity.column not in self.untrusted:
                    for number, values in self._inputs(working, identity):
                        changed |= _fill(working, number, values, subjects)
        for number, column in enumerate(working.columns):
            if column is not table[number]:
                table.complete(number, column.values)

    def _inputs(self, table: Table, identity: Identity) -> Iterator[tuple[int, Array]]:
        """Each input, with the only value that it can have on each row; NaN where there is no such value."""
        has_result = ~np.isnan(table[identity.column].values)
        for number in identity.inputs:
            column, stated = self.given[number], self.conditionals.get(table[number].name, _PLAIN)
            if not has_result[table[number].gaps].any() or stated.between:
                continue
            if len(identity.inputs) == 1 and (identity.is_lookup or column.kind in ("category", "boolean")):
                yield number, _looked_up(table, identity, column.distinct)
            elif (solution := solved(self.given, identity.value, number, identity.column)) is not None:
                if number not in self._steps:
                    self._steps[number] = step_of(column)
                values = recorded(table.evaluate([solution])[0], self._steps[number])
                is_possible = _is_possible(column, values, stated)
                if len(column.distinct) <= FEW_VALUES:
                    is_possible &= np.isin(values, column.distinct) & _gives(table, identity, number, values)
                yield number, np.where(is_possible, values, np.nan)


def _fill(table: Table, number: int, values: Array, subjects: Subjects | None) -> bool:
    """Puts the finite values in the column's gaps. Returns whether there were any."""
    column = table[number]
    is_new = np.isnan(column.values) & np.isfinite(values)
    if not is_new.any():
        return False
    if (
        subjects
        and subjects.is_constant(column.values)
        and subjects.totals(~np.isnan(column.values)).max() > 1
    ):
        # Rounding must not give one subject two heights.
        shared = subjects.any_observed(column.values)
        values = np.where(np.isnan(shared), subjects.any_observed(np.where(is_new, values, np.nan)), shared)
    table.columns[number] = replace(column, values=np.where(is_new, values, column.values))
    return True


def _looked_up(table: Table, identity: Identity, levels: Array) -> Array:
    (number,) = identity.inputs
    results = table[identity.column].values
    given = evaluate([levels], [expr.substitute(identity.value, number, expr.column(0))])[0]
    found = np.full(table.rows, np.nan)
    for level, result in zip(levels, given, strict=True):
        if np.count_nonzero(np.abs(given - result) <= identity.tolerance) == 1:
            found[np.abs(results - result) <= identity.tolerance] = level
    return found


def solved(table: Table, value: Expr, number: int, result: int) -> Expr | None:
    """One input in terms of the result and the others, if there is just one solution."""
    bases = [part[1] for part in expr.parts(value) if part[0] == "power" and number in expr.columns(part)]
    roots = not any((values < 0).any() for values in table.evaluate(bases))
    inverse = expr.inverse(value, number, roots)
    return None if inverse is None else expr.substitute(inverse, number, expr.column(result))


def _is_possible(column: Column, values: Array, stated: Conditional) -> Mask:
    """A mistyped result must not hand on a wild value, as if that had been observed."""
    least, most = column.distinct[[0, -1]]
    low, high = stated.bounds or (None, None)
    low = least - (most - least) if low is None else low
    keeps_sign = (values >= 0 if least == 0 else values > 0) | (least < 0)
    is_possible: Mask = (
        (values >= low) & (values <= (most + (most - least) if high is None else high)) & keeps_sign
    )
    return is_possible


def _gives(table: Table, identity: Identity, number: int, values: Array) -> Mask:
    trial = table.copy()
    trial.columns[number] = replace(table[number], values=values)
    return np.abs(identity.errors(trial)) <= identity.tolerance


def stand_in_for_gaps(table: Table, identity: Identity) -> str | None:
    """What a total was computed with in place of missing items, if it plainly was."""
    if not identity.is_linear or len(identity.inputs) < 2:
        return None
    items = np.array([table[number].values for number in identity.inputs])
    has_result, gaps = ~np.isnan(table[identity.column].values), np.isnan(items)
    partial, whole = has_result & gaps.any(axis=0) & ~gaps.all(axis=0), has_result & ~gaps.any(axis=0)
    if partial.sum() < 3 or not whole.any():
        return None
    # Whole rows lose an item each, which shows how often a stand-in is right by chance.
    hidden = gaps | (whole & (np.arange(table.rows) % len(items) == np.arange(len(items))[:, None]))
    means = np.where(hidden, 0, items).sum(axis=0) / np.maximum((~hidden).sum(axis=0), 1)
    step = step_of(table[identity.column])
    for words, stand_in, leeway in (
        ("zero", 0.0, 0.0),
        ("the mean of the others", means, step[0] / step[1] / 2 if step else 0.0),
    ):
        trial = table.copy()
        for number, values in zip(identity.inputs, np.where(hidden, stand_in, items), strict=True):
            trial.columns[number] = replace(table[number], values=values)
        agrees = np.abs(identity.errors(trial)) <= identity.tolerance + leeway
        by_chance = max(agrees[whole].mean(), 0.01)
        if (
            agrees[partial].mean() >= max(0.9, (1 + by_chance) / 2)
            and by_chance ** agrees[partial].sum() < 1e-4
        ):
            return words
    return None


def placeholder_rows(table: Table, identity: Identity) -> int:
    """How many gaps of the result have one set of inputs, which rows with a result hardly ever have.

    Shares that are all zero where their average is missing are such a code for missing.
    """
    inputs = np.array([table[number].values for number in identity.inputs]).T
    whole, has_result = ~np.isnan(inputs).any(axis=1), ~np.isnan(table[identity.column].values)
    if len(identity.inputs) < 2 or not (whole & ~has_result).any() or not (whole & has_result).any():
        return 0
    patterns, counts = np.unique(inputs[whole & ~has_result], axis=0, return_counts=True)
    is_ordinary = (inputs[has_result] == patterns[counts.argmax()]).all(axis=1).mean() > _RARE
    return (
        0 if is_ordinary or counts.max() < max(_FEWEST_PLACEHOLDERS, counts.sum() / 2) else int(counts.max())
    )
