"""The distribution from which a column's gaps are drawn."""

import json
from typing import Any, NamedTuple

import numpy as np

from lacunar import _core
from lacunar.data.columns import Column
from lacunar.errors import DataError, ModelError, counted, listed
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Category
from lacunar.imputation.variables import MOST_LEVELS, Variable
from lacunar.models.compiled import Compiled
from lacunar.native import Array, Json

Bounds = tuple[float | None, float | None]

_WORDS = {
    "gaussian": "linear regression",
    "lognormal": "linear regression of its logarithm",
    "binomial": "logistic regression",
    "multinomial": "multinomial regression",
    "ordinal": "proportional odds regression",
    "poisson": "Poisson regression",
    "pmm": "predictive mean matching",
}


class Distribution(NamedTuple):
    name: str
    family: dict[str, Any]
    response: Expr
    support: Json

    @property
    def words(self) -> str:
        return ("truncated " if "bounds" in self.family else "") + _WORDS[self.name]

    def shifted_quantity(self, column: Column) -> str | None:
        """What `delta` adds to, where the order of the levels decides that."""
        if self.name not in ("binomial", "multinomial", "ordinal"):
            return None
        first, *others = (repr(column.label(level)) for level in self.support["levels"])
        raised = {"binomial": "".join(others), "multinomial": "each other level"}.get(self.name)
        return f"the log odds of {raised} against {first}" if raised else "the log odds of a higher level"

    @property
    def continuous(self) -> bool:
        return self.name in ("gaussian", "lognormal")


def choose(variable: Variable, values: Array, compiled: Compiled | None, method: str) -> Distribution:
    """`values` are the distinct ones observed on the rows that its model describes."""
    name = variable.conditional.family or _default(variable, values, compiled, method)
    if name == "pmm" and method == "smc":
        raise ModelError(
            f'pmm for {variable.name!r} is not compatible with a model. Use method="fcs", or another family.'
        )
    if name in ("binomial", "multinomial", "ordinal"):
        found = discrete(variable, name, values)
        return _towards_the_event(variable, found, compiled) if compiled else found
    if variable.column.kind in ("category", "boolean") and (name != "pmm" or not _has_order(variable)):
        raise ModelError(
            f"{variable.name!r} holds categories, so it cannot be {name}. Convert it to numbers."
        )
    if name == "pmm":
        _check_inside(variable, values)
        return Distribution(name, {"name": "gaussian"}, variable.value, "donors")
    if name == "poisson":
        return counts(variable, variable.value, values)
    response, floor = variable.value, None
    if name == "lognormal":
        response = _logarithm(variable, compiled) or ("log", response)
        if not np.isfinite(_evaluate(response, variable, values)).all():
            raise DataError(
                f"{variable.name!r} has values of zero or less, so it cannot be lognormal. Choose another "
                "family."
            )
    elif variable.conditional.bounds is None and _needs_no_negatives(variable, compiled):
        floor = 0.0
    return continuous(variable, name, response, values, floor)


def _towards_the_event(variable: Variable, found: Distribution, compiled: Compiled) -> Distribution:
    """Turned so that `delta` raises the model's outcome, whichever of its values sorts first."""
    response = compiled.outcomes[0].response
    if not variable.conditional.delta or compiled.outcome_columns != [variable.number]:
        return found
    levels = np.array(found.support["levels"])
    outcomes = _evaluate(response, variable, levels)
    if len(levels) == 2:
        return discrete(variable, found.name, levels[::-1]) if outcomes[0] > outcomes[1] else found
    if variable.role == "event":
        raise ModelError(
            f"delta shifts the log odds of an event, but {variable.name!r} does not take just two values. "
            "Compute the event as a 0/1 column."
        )
    return found


def _has_order(variable: Variable) -> bool:
    return variable.column.ordered or variable.column.is_two_valued


def _default(variable: Variable, values: Array, compiled: Compiled | None, method: str) -> str:
    column, bounded = variable.column, variable.conditional.bounds is not None
    if len(values) <= 2 and not bounded:
        return "binomial"
    factors = compiled.factors.values() if compiled else ()
    coded = any(isinstance(factor, Category) and factor.code == variable.value for factor in factors)
    if column.kind == "category" or coded or variable.role == "event":
        return "ordinal" if column.ordered else "multinomial"
    if method == "fcs" and not bounded and (compiled is None or compiled.allows_pmm):
        return "pmm"
    return "lognormal" if _logarithm(variable, compiled) else "gaussian"


def _operations(variable: Variable, compiled: Compiled | None) -> list[tuple[Any, ...]]:
    features = [feature for part in compiled.parts for feature in part.design.features] if compiled else []
    return [part for part in expr.parts(*features) if variable.number in expr.columns(part)]


def _logarithm(variable: Variable, compiled: Compiled | None) -> Expr | None:
    """The logarithm that the formula takes of it, such as `log(x + 1)`, or a plain one for `log(x / z)`."""
    for part in _operations(variable, compiled):
        if part[0] in ("log", "log1p") and expr.inverse(part, variable.number):
            if expr.columns(part) == [variable.number]:
                return part
            if variable.column.distinct[0] > 0:
                return ("log", variable.value)
    return None


def _needs_no_negatives(variable: Variable, compiled: Compiled | None) -> bool:
    def is_root(part: tuple[Any, ...]) -> bool:
        return part[0] in ("sqrt", "log") or (
            part[0] == "power" and isinstance(part[2], float) and part[2] % 1 > 0
        )

    return any(is_root(part) and part[1] == variable.value for part in _operations(variable, compiled))


def check_unbounded(variable: Variable, name: str) -> None:
    if variable.conditional.bounds is not None:
        raise ModelError(
            f"bounds= does not apply to {variable.name!r}, which is imputed as {name}. Leave it out."
        )


def discrete(variable: Variable, name: str, values: Array) -> Distribution:
    check_unbounded(variable, name)
    if len(values) > (2 if name == "binomial" else MOST_LEVELS):
        raise DataError(
            f"{variable.name!r} has {counted(len(values), 'distinct value')}, too many for the {name} "
            "family. Merge some, or choose another family."
        )
    if len(values) == 1 and len(variable.column.distinct) == 2:
        values = variable.column.distinct
    position = expr.total(
        *(expr.product(float(k), expr.equal(variable.value, v)) for k, v in enumerate(values) if k)
    )
    response = variable.value if np.array_equal(values, np.arange(len(values))) else position
    family = {"name": "binomial"} if len(values) <= 2 else {"name": name, "levels": len(values)}
    return Distribution(
        name if len(values) > 2 else "binomial", family, response, {"levels": values.tolist()}
    )


def counts(variable: Variable, response: Expr, values: Array) -> Distribution:
    if response != variable.value or ((values < 0) | (values != np.floor(values))).any():
        raise DataError(
            f"To be imputed as Poisson, {variable.name!r} must itself hold counts. Choose another family."
        )
    _check_inside(variable, values)
    bounds = variable.conditional.bounds
    family = {"name": "poisson"} if bounds is None else {"name": "truncated_poisson", "bounds": bounds}
    return Distribution("poisson", family, response, "counts")


def continuous(
    variable: Variable, name: str, response: Expr, values: Array, floor: float | None = None
) -> Distribution:
    """`response` is normal. Its transformation of the column must have an inverse."""
    inverse = expr.inverse(response, variable.number)
    if inverse is None or variable.column.kind == "boolean":
        raise ModelError(
            f"{variable.name!r} cannot be recovered from a normal draw of the outcome. Compute the outcome "
            "as a numeric column of its own."
        )
    _check_inside(variable, values)
    bounds = variable.conditional.bounds or (floor, None)
    bounds = (
        bounds if response == variable.value or bounds == (None, None) else _moved(bounds, response, variable)
    )
    family = (
        {"name": "gaussian"} if bounds == (None, None) else {"name": "truncated_gaussian", "bounds": bounds}
    )
    if isinstance(response, tuple) and response[0] == "sqrt" and bounds[0] is None:
        bounds = (0.0, bounds[1])
    interval = {"bounds": bounds, "inverse": None if response == variable.value else inverse}
    return Distribution(name, family, response, {"interval": interval})


def _check_inside(variable: Variable, values: Array) -> None:
    low, high = variable.conditional.bounds or (None, None)
    outside = (values < (-np.inf if low is None else low)) | (values > (np.inf if high is None else high))
    if outside.any():
        raise DataError(
            f"{variable.name!r} has observed values outside its bounds: "
            f"{listed(values[outside].tolist(), 4)}. Widen the bounds, or correct the values."
        )


def _evaluate(response: Expr, variable: Variable, values: Array) -> Array:
    return _core.evaluate([values], json.dumps([expr.substitute(response, variable.number, expr.column(0))]))[
        0
    ]


def _moved(bounds: Bounds, response: Expr, variable: Variable) -> Bounds:
    """The bounds on the response's scale. One outside the transformation's domain binds nothing."""
    if expr.columns(response) != [variable.number]:
        raise ModelError(
            f"bounds= for {variable.name!r} need an outcome that reads no other column. Compute it first."
        )
    ends = np.array([*(np.nan if end is None else end for end in bounds), *variable.column.distinct[[0, -1]]])
    low, high, first, last = (
        float(end) if np.isfinite(end) else None for end in _evaluate(response, variable, ends)
    )
    return (low, high) if first is None or last is None or first <= last else (high, low)
