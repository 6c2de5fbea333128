"""The distribution from which a column's gaps are drawn."""

import math
from typing import Any, NamedTuple

import numpy as np

from lacunar.errors import DataError, ModelError, counted, listed
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Category
from lacunar.imputation.resolve import flexible, recording
from lacunar.imputation.resolve.roles import MOST_LEVELS
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.responses import REGRESSIONS
from lacunar.native import Array, evaluate
from lacunar.submodels.families import (
    UNBOUNDED,
    Binomial,
    Bounds,
    Family,
    Flexible,
    Gaussian,
    Multinomial,
    NegativeBinomial,
    Ordinal,
    Poisson,
    TruncatedGaussian,
    TruncatedPoisson,
)
from lacunar.submodels.supports import Counts, Donors, Interval, Levels, Recorded, Support

DISCRETE = ("binomial", "multinomial", "ordinal")


class Distribution(NamedTuple):
    # As `Conditional` names it.
    name: str
    family: Family
    response: Expr
    support: Support

    @property
    def levels(self) -> tuple[float, ...]:
        """The values that it can give, if they are few; otherwise none."""
        return self.support.values if isinstance(self.support, Levels) else ()

    @property
    def continuous(self) -> bool:
        return isinstance(self.support, Interval)

    @property
    def fractional(self) -> bool:
        """Whether it gives values between the whole numbers."""
        if isinstance(self.family, Flexible):
            return not self.family.recording.keeps_whole
        return self.continuous

    def possible(self, variable: Variable) -> tuple[Bounds, tuple[float, float] | None]:
        """The least and the most that it gives, and the step of which its values are multiples."""
        if isinstance(family := self.family, Flexible):
            (floor, ceiling), (origin, limit) = family.recording.ends, family.domain
            if floor is None and origin is not None:
                floor = math.nextafter(origin, math.inf)
            if ceiling is None and limit is not None:
                ceiling = math.nextafter(limit, -math.inf)
            return (floor, ceiling), family.recording.step
        low, high = variable.conditional.bounds or UNBOUNDED
        if isinstance(self.support, Counts):
            return (max(low or 0.0, 0.0), high), (1.0, 1.0)
        if isinstance(self.support, Interval) and self.response == variable.value:
            return self.support.bounds, None
        return (low, high), None


def matching(variables: Variables, variable: Variable, response: Expr, observed: Array) -> Distribution:
    """Predictive mean matching on the scale of `response`. If it was asked for, it keeps to the donors."""
    donors = Donors()
    if variables.defaults.residual_matching and variable.conditional.family != "pmm":
        inverse = None if response == variable.value else expr.inverse(response, variable.number)
        written = recording.for_matching(observed, formula_domain(variables, variable))
        donors = Donors(written, inverse, relative=len(expr.columns(response)) > 1)
    return Distribution("pmm", Gaussian(), response, donors)


def choose(variables: Variables, variable: Variable, observed: Array, for_numbers: str) -> Distribution:
    """The stated family, or the default: `for_numbers` is the method's for a column with many values.

    `observed` has its values on the rows that its conditional describes.
    """
    compiled, values = variables.compiled, np.unique(observed)
    name = variable.conditional.family or _default(variables, variable, observed, values, for_numbers)
    if name in DISCRETE:
        found = discrete(variable, name, values)
        return _towards_the_event(variable, found, compiled) if compiled else found
    if variable.column.kind in ("category", "boolean") and (name != "pmm" or not _has_order(variable)):
        raise ModelError(
            f"{variable.name!r} holds categories, so it cannot be {name}. Convert it to numbers."
        )
    if name == "pmm":
        _check_no_limits(variable, name)
        _check_inside(variable, values)
        return matching(variables, variable, variable.value, observed)
    # A column with one value gets that value, whatever its family.
    if name == "flexible" and len(values) > 1:
        _check_inside(variable, values)
        family = flexible.family(variables, variable, observed, formula_domain(variables, variable))
        return Distribution(name, family, variable.value, Recorded())
    if name in ("poisson", "negative_binomial"):
        return counts(variable, variable.value, values, name)
    if name == "lognormal":
        response = _logarithm(variable, compiled) or ("log", variable.value)
        if not np.isfinite(_evaluate(response, variable, values)).all():
            raise DataError(
                f"{variable.name!r} has values of zero or less, so it cannot be lognormal. Choose another "
                "family."
            )
        return continuous(variable, name, response, values)
    return continuous(variable, name, variable.value, values, formula_domain(variables, variable))


def normal_or_lognormal(variable: Variable, compiled: Compiled | None) -> str:
    """Lognormal where the formula takes the column's logarithm."""
    return "lognormal" if _logarithm(variable, compiled) else "gaussian"


def _towards_the_event(variable: Variable, found: Distribution, compiled: Compiled) -> Distribution:
    """Turned so that `delta` raises the model's outcome, whichever of its values sorts first."""
    response = compiled.outcomes[0].response
    if variable.delta is None or compiled.outcome_columns != [variable.number]:
        return found
    levels = np.array(found.levels)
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


def _default(
    variables: Variables, variable: Variable, observed: Array, values: Array, for_numbers: str
) -> str:
    """A column with few values has the same family under any method."""
    column, bounded = variable.column, (variable.conditional.bounds or variable.limits) is not None
    if len(values) <= 2 and not bounded:
        return "binomial"
    factors = variables.compiled.factors.values() if variables.compiled else ()
    coded = any(isinstance(factor, Category) and factor.code == variable.value for factor in factors)
    results = [one for one in variables.derived.identities if variable.number in one.inputs]
    if column.kind == "category" or coded or (variable.role == "event" and not results):
        return "ordinal" if column.ordered else "multinomial"
    if any(one.is_lookup for one in results):
        return "ordinal"
    if for_numbers == "flexible" and not bounded and flexible.are_set_values(values, observed):
        return "ordinal"
    if for_numbers == "flexible" and variable.conditional.bounds == tuple(values):
        return "gaussian"
    return for_numbers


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


def formula_domain(variables: Variables, variable: Variable) -> Bounds:
    """The values for which the formula's roots and logarithms of this column alone exist."""
    lows, highs, observed = [], [], variable.column.distinct
    for operation, argument, *rest in _operations(variable, variables.compiled):
        fractional_power = operation == "power" and isinstance(rest[0], float) and rest[0] % 1 > 0
        if operation == "log1p":
            argument = ("add", argument, 1.0)
        elif operation not in ("sqrt", "log") and not fractional_power:
            continue
        linear = variables.defaults.whole_domain and expr.is_affine(argument)
        if argument == variable.value or (linear and expr.columns(argument) == [variable.number]):
            at_zero, at_one = _evaluate(argument, variable, np.array([0.0, 1.0])).tolist()
            # Rounding must not put an observed value outside.
            if at_one > at_zero:
                lows.append(min(0.0 - at_zero / (at_one - at_zero), float(observed[0])))
            elif at_one < at_zero:
                highs.append(max(at_zero / (at_zero - at_one), float(observed[-1])))
    return max(lows, default=None), min(highs, default=None)


def domain_in_words(bounds: Bounds) -> str:
    """Such as "at zero or more"."""
    low, high = (None if end is None else "zero" if end == 0 else f"{end:g}" for end in bounds)
    if low and high:
        return f"between {low} and {high}"
    return f"at {low} or more" if low else f"at {high} or less"


def check_unbounded(variable: Variable, name: str) -> None:
    if variable.conditional.bounds is not None:
        raise ModelError(
            f"bounds= does not apply to {variable.name!r}, which is imputed as {name}. Leave it out."
        )
    _check_no_limits(variable, name)


def _check_no_limits(variable: Variable, name: str) -> None:
    if variable.limits:
        raise ModelError(
            f"As {name}, {variable.name!r} gets only values that were observed, so between= does not apply. "
            'Leave it out, or use family="flexible".'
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
    # A skipped gap may hold a value that is no level, which the position counts as the first.
    is_position = np.array_equal(values, np.arange(len(values))) and variable.conditional.otherwise is None
    response, support = variable.value if is_position else position, Levels(tuple(values.tolist()))
    if len(values) <= 2:
        return Distribution("binomial", Binomial(), response, support)
    family = Ordinal(len(values)) if name == "ordinal" else Multinomial(len(values))
    return Distribution(name, family, response, support)


def counts(variable: Variable, response: Expr, values: Array, name: str = "poisson") -> Distribution:
    """As "poisson" or "negative_binomial", or as "binomial" for events among a row's trials."""
    if response != variable.value or ((values < 0) | (values != np.floor(values))).any():
        raise DataError(
            f"To be imputed as {REGRESSIONS[name]}, {variable.name!r} must itself hold counts. Choose "
            "another family."
        )
    if name != "poisson":
        if variable.conditional.bounds or variable.limits:
            raise ModelError(f"As {name}, {variable.name!r} takes no bounds= or between=. Leave them out.")
        return Distribution(
            name, Binomial() if name == "binomial" else NegativeBinomial(), response, Counts()
        )
    _check_inside(variable, values)
    bounds = variable.conditional.bounds
    family = Poisson() if bounds is None else TruncatedPoisson(bounds)
    return Distribution("poisson", family, response, Counts())


def continuous(
    variable: Variable, name: str, response: Expr, values: Array, domain: Bounds = UNBOUNDED
) -> Distribution:
    """`response` is normal. Its transformation of the column must have an inverse.

    `domain` bounds it unless its conditional does.
    """
    inverse = expr.inverse(response, variable.number)
    if inverse is None or variable.column.kind == "boolean":
        raise ModelError(
            f"{variable.name!r} cannot be recovered from a normal draw of the outcome. Compute the outcome "
            "as a numeric column of its own."
        )
    _check_inside(variable, values)
    bounds = variable.conditional.bounds or domain
    if response != variable.value and bounds != UNBOUNDED:
        bounds = _moved(bounds, response, variable)
    family = Gaussian() if bounds == UNBOUNDED else TruncatedGaussian(bounds)
    if isinstance(response, tuple) and response[0] == "sqrt" and bounds[0] is None:
        bounds = (0.0, bounds[1])
    support = Interval(bounds, None if response == variable.value else inverse)
    return Distribution(name, family, response, support)


def _check_inside(variable: Variable, values: Array) -> None:
    low, high = variable.conditional.bounds or (None, None)
    outside = (values < (-np.inf if low is None else low)) | (values > (np.inf if high is None else high))
    if outside.any():
        raise DataError(
            f"{variable.name!r} has observed values outside its bounds: "
            f"{listed(values[outside].tolist(), 4)}. Widen the bounds, or correct the values."
        )


def _evaluate(response: Expr, variable: Variable, values: Array) -> Array:
    return evaluate([values], [expr.substitute(response, variable.number, expr.column(0))])[0]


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
