"""The method for a column that was given none, and what keeps its values possible."""

import numpy as np

from lacunar.data.steps import Seen, step_of
from lacunar.formula.factors import Category
from lacunar.imputation.resolve import transformations
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.models.base.compiled import Compiled
from lacunar.native import Array
from lacunar.submodels.families import UNBOUNDED, Bounds, Family, Multinomial, Ordinal

_MOST_SET_VALUES, _ROWS_PER_SET_VALUE, _RAREST_SET_VALUE = 12, 10, 3
_MOST_CODES = 6
# Fewer observed values than this say little about a column's range.
_FEWEST_FOR_A_RANGE = 20


@question("method", "gaussian")
def method(variables: Variables, variable: Variable, observed: Array, is_weighed: bool) -> str:
    """A column with few values has the same method in any run. It `is_weighed` if its kernel has a curve."""
    column, values = variable.column, np.unique(observed)
    is_bounded = (variable.conditional.bounds or variable.limits) is not None
    if column.proxy is not None:
        # Noisy measurements hardly show the shape of the truth.
        return "lognormal" if transformations.logarithm(variable, variables.compiled) else "gaussian"
    if len(values) <= 2 and not is_bounded:
        return "binomial"
    results = [identity for identity in variables.derived.identities if variable.number in identity.inputs]
    if holds_levels(variable, variables.compiled) or (variable.role == "event" and not results):
        return "ordinal" if column.ordered else "multinomial"
    if any(identity.is_lookup for identity in results):
        # A few codes may have no order.
        return "multinomial" if len(values) <= _MOST_CODES else "ordinal"
    name = _for_numbers(variables, variable, is_weighed)
    if name == "flexible" and not is_bounded and _are_set_values(values, observed):
        return "ordinal"
    return "gaussian" if name == "flexible" and variable.conditional.bounds == tuple(values) else name


def holds_levels(variable: Variable, compiled: Compiled | None) -> bool:
    """Whether the column is a category, or the formula takes it as one."""
    factors = compiled.factors.values() if compiled else ()
    is_coded = any(isinstance(factor, Category) and factor.code == variable.value for factor in factors)
    return is_coded or variable.column.kind == "category"


def family_as_the_outcome(variables: Variables, variable: Variable) -> Family | None:
    compiled = variables.compiled
    return compiled.outcomes[0].family if compiled and variable.role == "outcome" else None


def takes_levels(variables: Variables, variable: Variable, observed: Array) -> bool:
    """Whether a method that suits any column must keep to this one's observed values."""
    is_the_outcome = isinstance(family_as_the_outcome(variables, variable), Ordinal | Multinomial)
    return is_the_outcome or holds_levels(variable, variables.compiled) or len(np.unique(observed)) <= 2


def _for_numbers(variables: Variables, variable: Variable, is_weighed: bool) -> str:
    compiled, method = variables.compiled, variables.request.method
    # A donor's value cannot be held to limits, or weighed by a factor.
    needs_a_density = method == "smc" or bool(is_weighed or variable.limits or variable.agreements)
    # `delta` is in the units of a normal model, so a column that has one keeps that model.
    if method in ("smc", "fcs") and needs_a_density and variable.delta is None:
        return "flexible"
    can_match = variable.conditional.bounds is None and (compiled is None or compiled.allows_pmm)
    if method == "fcs" and can_match and not needs_a_density:
        return "pmm"
    return "lognormal" if transformations.logarithm(variable, compiled) else "gaussian"


def _are_set_values(distinct: Array, observed: Array) -> bool:
    """Whether the column takes a few values only, with none between them, as doses of 0, 10 and 25 do."""
    if len(distinct) > _MOST_SET_VALUES or len(observed) < _ROWS_PER_SET_VALUE * len(distinct):
        return False
    seen = Seen.of(observed)
    if seen.counts.min() < _RAREST_SET_VALUE:
        return False
    step = step_of(seen)
    return step is None or np.diff(seen.values).max() > 1.5 * step[0] / step[1]


@question("domain", UNBOUNDED)
def domain(variable: Variable, compiled: Compiled | None) -> Bounds:
    """The values for which the formula's roots and logarithms of this column alone exist."""
    return transformations.domain(variable, transformations.non_negative(variable, compiled))


@question("delta after matching", False)
def shifts_the_value(variable: Variable) -> bool:
    """Whether `delta` is added to a donor's value. Added to the prediction, it only picks other donors.

    That is all it can do for a category, which has no value between or beyond its levels.
    """
    return variable.column.kind not in ("category", "boolean")


@question("range check", False)
def has_a_known_range(variable: Variable) -> bool:
    """Whether imputed values far beyond the observed ones deserve a note.

    The outcome's do not: they follow the analysis model, which bounds would change.
    """
    column, stated = variable.column, variable.conditional
    is_free = (
        variable.role != "outcome"
        and column.proxy is None
        and stated.bounds is None
        and stated.between is None
    )
    observed = len(column.values) - len(column.gaps)
    return is_free and column.kind in ("number", "integer") and observed >= _FEWEST_FOR_A_RANGE
