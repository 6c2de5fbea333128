"""The predictors that are functions of the column that a marginal effect sets, and so must move with it.

An imputation knows the columns that it derived. It never looks at complete ones, and a frame has no history,
so the analysed rows are also searched for the usual functions: a polynomial, a logarithm, a root, a product.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from lacunar.analysis.marginal.settings import Settings
from lacunar.data.table import Table
from lacunar.errors import ModelError, listed, warn
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.models.base.data_sets import observed_rows
from lacunar.models.base.fitted import Fitted
from lacunar.native import Array, aligned, evaluate

_MOST_ROWS = 2_000
# What a function may leave unexplained, as a share of a column's standard deviation; and if it was rounded.
_EXACT, _ROUNDING = 1e-6, 2e-3


def followers_of(fits: Sequence[Fitted], settings: Settings) -> tuple[dict[int, Expr], list[str]]:
    """Returns each follower's expression, in an order in which they can be computed; and notes."""
    compiled, number = fits[0].compiled, settings.number
    table = compiled.table
    followers: dict[int, Expr] = {}
    for column, value in compiled.derived.items():
        if column != number and {number, *followers}.intersection(expr.columns(value)):
            followers[column] = value
    search = _Search(fits[0], number, list(followers))
    # A polynomial comes close to any smooth curve, so exact relations are sought first.
    followers |= search.functions(_EXACT) | search.functions(_ROUNDING)
    name, moved = table[number].name, [column for column in followers if column in compiled.predictors]
    if settings.values is None and (steps := [one for one in moved if _is_a_step(followers, one, number)]):
        raise ModelError(
            f"{listed(table[one].name for one in steps)} is a step in {name!r}, which has no slope. Say "
            "which values to set it to, with at=."
        )
    notes = []
    if moved:
        notes.append(
            f"{listed(table[one].name for one in moved)} is a function of {name!r}, and moved with it."
        )
    inputs = set(expr.columns(compiled.derived.get(number))).intersection(compiled.predictors)
    if tied := sorted({*inputs, *search.tied()}.difference(followers)):
        notes.append(
            f"{listed(table[one].name for one in tied)} is tied to {name!r} in the data, but was held fixed "
            "while that moved, so this effect may mean nothing. Write the relation in the formula, as in "
            "I(x^2), x:z or I(x > 0)."
        )
        warn(notes[-1])
    return followers, notes


def _is_a_step(followers: dict[int, Expr], follower: int, number: int) -> bool:
    moving = {number, *followers}
    steps = (part for part in expr.parts(followers[follower]) if part[0] in ("less", "equal", "round"))
    return any(moving.intersection(expr.columns(step)) for step in steps)


class _Search:
    """Looks among the model's other numeric predictors, on their observed rows if those are enough."""

    def __init__(self, fitted: Fitted, number: int, known: list[int]) -> None:
        compiled, self.number = fitted.compiled, number
        self.table: Table = compiled.table
        # A column that only repeats others has no coefficient, and its fit has said so.
        estimable = (
            one for one, flag in zip(compiled.features, fitted.estimate.aliased, strict=False) if not flag
        )
        read = set(expr.columns(*estimable)) & set(self.table.numbers.values())
        self.others = [one for one in compiled.covariates if one in read and one not in (number, *known)]
        self.open = [one for one in self.others if self.table[one].kind != "category"]
        observed = observed_rows(self.table, [number, *self.others])[fitted.analysed]
        rows = np.flatnonzero(observed) if observed.sum() >= 30 else np.arange(len(observed))
        rows = rows[:: -(-len(rows) // _MOST_ROWS)]
        self.arrays = [aligned(array[rows]) for array in fitted.rows.arrays]
        self.x = self.arrays[number]

    def functions(self, tolerance: float) -> dict[int, Expr]:
        """Those of the column alone come first, and then its products with each column that stays."""
        found: dict[int, Expr] = {}
        curves = [self._main_effect(self.number)]
        for curve in self._curves():
            if matched := self._explained(curve, tolerance):
                found |= matched
                curves.append(curve)
        for other in (one for one in self.others if one in self.open or self.table[one].kind == "category"):
            partner = self._main_effect(other)
            for curve in curves if other not in found else ():
                products = [expr.product(one, factor) for one in curve for factor in partner]
                found |= self._explained([*curve, *partner, *products], tolerance, [*curve, *partner], other)
        return found

    def _main_effect(self, number: int) -> list[Expr]:
        value, values = expr.column(number), self.arrays[number]
        if self.table[number].kind == "category":
            return [expr.equal(value, code) for code in np.unique(values)[1:30].tolist()]
        return [("divide", ("subtract", value, float(values.mean())), float(values.std()) or 1.0)]

    def _curves(self) -> Iterator[list[Expr]]:
        if self.table[self.number].kind == "category":
            return
        value, (centred,) = expr.column(self.number), self._main_effect(self.number)
        powers = [expr.product(*[centred] * degree) for degree in (1, 2, 3, 4)]
        yield from (powers[:degree] for degree in (2, 3, 4))
        if self.x.min() > 0:
            yield [("log", value)]
            yield [("sqrt", value)]
            yield [("divide", 1.0, value)]
        if self.x.min() >= 0:
            yield [("log1p", value)]

    def _explained(
        self, basis: list[Expr], tolerance: float, simpler: Sequence[Expr] = (), but: int = -1
    ) -> dict[int, Expr]:
        """Takes from the open columns those that are combinations of the basis, and not of the `simpler`."""
        if not (columns := [one for one in self.open if one != but]):
            return {}
        y = np.array([self.arrays[one] for one in columns]).T
        x = np.array(evaluate(self.arrays, [expr.ONE, *basis])).T
        coefficients, left = _regressed(x, y)
        if not (is_close := left < tolerance).any():
            return {}
        # Over a narrow range any curve is nearly a line, so it must also do far better than one.
        plain = _regressed(x[:, : 1 + len(simpler)] if simpler else np.column_stack([x[:, 0], self.x]), y)[1]
        found = {
            columns[place]: expr.total(
                *map(expr.product, coefficients[:, place].tolist(), [expr.ONE, *basis])
            )
            for place in np.flatnonzero(is_close & (left < plain / 20) & (len(x) > 2 * x.shape[1]))
        }
        self.open = [one for one in self.open if one not in found]
        return found

    def tied(self) -> Iterator[int]:
        """The columns left that are some other function of it: a step, a spline's curve or a ratio."""
        order = np.argsort(self.x, kind="stable")
        is_a_tie = np.diff(self.x[order]) == 0
        is_a_number = self.table[self.number].kind != "category"
        for one in self.others if is_a_number and np.count_nonzero(~is_a_tie) >= 10 else ():
            steps = np.diff(values := self.arrays[one][order])
            if self.table[one].kind == "category" or self.table[one].is_two_valued:
                # Each band is one run of rows.
                is_tied = np.count_nonzero(steps) == len(np.unique(values)) - 1 <= len(values) / 20
            else:
                turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
                is_tied = turns <= min(2, len(steps) / 20) and np.count_nonzero(steps) >= 10
            if is_tied and steps.any() and not steps[is_a_tie].any() and len(values) >= 30:
                yield one
        yield from self._ratios()

    def _ratios(self) -> Iterator[int]:
        """In x = a z^b / w^c, the data cannot say which of the others follows x."""
        positive = [one for one in self.open if self.arrays[one].min() > 0 and np.ptp(self.arrays[one])]
        if len(positive) < 2 or self.x.min() <= 0 or len(self.x) <= 3 * len(positive):
            return
        logs = np.log([self.arrays[one] for one in positive]).T
        powers, left = _regressed(np.column_stack([np.ones(len(logs)), logs]), np.log(self.x)[:, None])
        if left[0] < 10 * _ROUNDING:
            yield from (one for one, power in zip(positive, powers[1:, 0], strict=True) if abs(power) > 0.1)


def _regressed(x: Array, y: Array) -> tuple[Array, Array]:
    """The coefficients, and each residual's standard deviation as a share of its column's."""
    units = np.abs(x).max(axis=0).clip(min=1e-300)
    coefficients = np.linalg.lstsq(x / units, y, rcond=1e-12)[0] / units[:, None]
    spread = y.std(axis=0)
    return coefficients, np.divide(
        (y - x @ coefficients).std(axis=0), spread, out=np.ones(len(spread)), where=spread > 0
    )
