"""The gaps that an identity fills from the rest of their rows."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lacunar.data.columns import Column, Mask
from lacunar.data.steps import column_step
from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.deriving import recorded
from lacunar.imputation.model import Derivation
from lacunar.imputation.options import Conditional
from lacunar.imputation.resolve.identity import Derived, Identity
from lacunar.native import Array, evaluate

_PLAIN = Conditional()


@dataclass
class Deducer:
    """What is possible for a column is judged from the `given` table, also when deducing in new rows."""

    given: Table
    derived: Derived
    # One for each identity.
    derivations: list[Derivation]
    conditionals: Mapping[str, Conditional]
    subjects: Subjects | None
    _steps: dict[int, tuple[float, float] | None] = field(default_factory=dict)

    def deduce(self, table: Table, absent: Collection[int] = ()) -> None:
        """Completes those gaps in the table, by the identities that read no `absent` column."""
        working, subjects, changed = table.copy(), self.subjects and self.subjects.among(table), True
        while changed:
            changed = False
            for identity, derivation in zip(self.derived.identities, self.derivations, strict=True):
                if any(number in absent for number in (identity.column, *identity.inputs)):
                    continue
                results = recorded(working.evaluate([identity.value])[0], derivation.step, derivation.rounded)
                changed |= _fill(working, identity.column, results, subjects)
                if identity.column not in self.derived.untrusted:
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
                    self._steps[number] = column_step(column)
                values = recorded(table.evaluate([solution])[0], self._steps[number])
                is_possible = _is_possible(column, values, stated)
                if number in self.derived.few_valued:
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
