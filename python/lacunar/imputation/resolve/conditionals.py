"""One column's conditional: its rows, its offset, and the predictors that it can bear."""

from dataclasses import dataclass, replace

import numpy as np

from lacunar.data.table import Table
from lacunar.errors import DataError, counted, listed
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.formula.expr import Expr
from lacunar.imputation.model import Part
from lacunar.imputation.resolve import censoring, shifts, skips
from lacunar.imputation.resolve.families import Distribution
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.native import Array
from lacunar.submodels.computed_predictors import Working
from lacunar.submodels.families import Flexible, Gaussian, Ordinal, is_linear
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import Donors

_ROWS_PER_SLOPE, _FEWEST_TO_SHRINK = 4, 10
# The Cauchy scales of all slopes add up to this, in residual standard deviations for a typical contrast.
_TOTAL_EFFECT = 8.0


@dataclass(frozen=True)
class ColumnModel:
    """A column's conditional, before the factors of its kernel are known."""

    variable: Variable
    distribution: Distribution
    parts: tuple[Part, ...]
    working: tuple[Working, ...] = ()

    def __post_init__(self) -> None:
        if self.variable.role in ("outcome", "event") and self.distribution.name == "binomial":
            skips.check_is_a_code(self.variable, self.distribution.levels)

    @property
    def conditional(self) -> Submodel:
        return self.parts[0].conditional

    def constant(self) -> "ColumnModel":
        """For a column with one observed value: every donor has it."""
        label, rows = self.conditional.label, self.conditional.rows
        mean = Submodel(label, Gaussian(), 0.0, Design.intercept(), rows=rows).on(self.variable.known)
        donors = Distribution("pmm", Gaussian(), self.distribution.response, Donors())
        return ColumnModel(self.variable, donors, (Part(mean),))


def fit_rows(variables: Variables, variable: Variable, known_only: bool) -> Expr | None:
    """Holds on the rows that its conditional is fitted to; `None` for all.

    A gap counts as known if a limit or a derived column says where it lies. Without those rows, the observed
    ones could be a truncated sample.
    """
    first = expr.column(variables.subjects.first) if variables.subjects and variable.per_subject else None
    known = variable.known if known_only and variable.incomplete else None
    if known is not None and (variable.limits or variable.agreements):
        narrowed = [censoring.limited(variable), *(agreement.rows for agreement in variable.agreements)]
        known = ("less", 0.0, expr.total(known, *narrowed))
    rows = expr.product(variable.fit_where or variable.where, first, known)
    return None if rows == expr.ONE else rows


def fitted_values(variables: Variables, variable: Variable) -> Array:
    """Its observed values on the rows that its model describes."""
    values = variable.column.values
    if variables.subjects and variable.per_subject:
        values = variables.table[variables.subjects.shared(variable.number)].values
    if (rows := fit_rows(variables, variable, False)) is not None:
        values = values[variables.table.evaluate([rows])[0] == 1]
    values = values[~np.isnan(values)]
    if not len(values):
        condition = variable.conditional.fit_where or variable.conditional.where
        raise DataError(
            f"{variable.name!r} is never observed where {condition!r}, so there is nothing to fit its model "
            "to. Check the condition, or fit on other rows with fit_where=."
        )
    return values


def regression(
    variables: Variables, variable: Variable, distribution: Distribution, design: Design, known_only: bool
) -> Submodel:
    """The column's conditional, fitted to its known values only or to the imputed ones too."""
    if isinstance(distribution.family, Ordinal):
        design = design.without(INTERCEPT)
    if isinstance(distribution.family, Flexible):
        design = Design.intercept() + design
    found = Submodel(f"the model for {variable.name!r}", distribution.family, distribution.response, design)
    if shifts.after_matching(variables, variable, distribution) is None:
        found = found.shifted(shifts.offset(variable))
    found = found.on(fit_rows(variables, variable, known_only))
    if variable.fit_where and variable.where and not known_only:
        # A skipped gap holds `otherwise`, which is no draw from this model.
        found = found.on(("less", 0.0, expr.total(variable.known, variable.where)))
    found = estimable(variables, variable, found)
    as_imputed = replace(variable, fit_where=None)
    if variable.parents:
        # As a factor it must not weigh a value that exists only while `where` holds.
        return replace(found, counted=fit_rows(variables, as_imputed, True))
    if variable.fit_where:
        return replace(found, counted=fit_rows(variables, as_imputed, known_only) or expr.ONE)
    return found


def estimable(variables: Variables, variable: Variable, submodel: Submodel) -> Submodel:
    """A feature that a condition holds constant would get its coefficient from the prior alone."""
    if (condition := variable.fit_where or variable.where) is None:
        return submodel
    holds, *features = variables.table.evaluate([condition, *submodel.design.features])
    held = np.array(features).reshape(-1, len(holds))[:, holds == 1]
    varies = np.fmin.reduce(held, axis=1, initial=np.inf) < np.fmax.reduce(held, axis=1, initial=-np.inf)
    # Working columns have no values yet.
    constant = [
        name
        for (name, feature), varied in zip(submodel.design.items(), varies, strict=True)
        if name != INTERCEPT and not varied and all(map(variables.is_given, expr.columns(feature)))
    ]
    if constant:
        variables.table.note(
            f"{listed(constant)} is constant where {submodel.label} is fitted, and is left out of it.",
            "predictors",
            variable.name,
        )
    return replace(submodel, design=submodel.design.without(*constant))


def held(table: Table, feature: Expr, numbers: list[int], reach: float) -> Expr:
    """Flat in each of these columns that is imputed, from `reach` widths beyond its observed range."""
    for number in numbers:
        if (column := table[number]).incomplete and len(column.distinct) > 1:
            low, high = column.distinct[[0, -1]].tolist()
            margin = reach * (high - low)
            feature = expr.substitute(
                feature, number, expr.clipped(expr.column(number), low - margin, high + margin)
            )
    return feature


def shrunk(variables: Variables, variable: Variable, conditional: Submodel, observed: int) -> Submodel:
    """With a prior that holds weak slopes near zero, if the rows are too few to tell them from noise."""
    slopes = len(conditional.design) - 1
    if not (
        variables.defaults.shrinkage and is_linear(conditional.family) and observed < _ROWS_PER_SLOPE * slopes
    ):
        return conditional
    variables.table.note(
        f"{variable.name!r} is observed on few rows for its predictors, so its weaker slopes are shrunk.",
        "shrinkage",
        variable.name,
    )
    return replace(conditional, shrinkage=min(_TOTAL_EFFECT / slopes, 2.5))


def within_means(variables: Variables, variable: Variable, design: Design, observed: int) -> Design:
    """A handful of rows cannot tell the noise unless some are to spare. Keeps the strongest predictors."""
    can_shrink = variables.defaults.shrinkage and observed >= _FEWEST_TO_SHRINK
    if can_shrink or len(design) <= max(observed - 3, 1):
        return design
    if variable.predictors is not None:
        raise DataError(
            f"{variable.name!r} is observed on {counted(observed, 'row')}, too few for "
            f"{counted(len(design), 'coefficient')}. Give its conditional fewer predictors."
        )
    strengths = {}
    for name, values in zip(design.names[1:], variables.table.evaluate(design.features[1:]), strict=True):
        both = np.isfinite(values + variable.column.values)
        with np.errstate(all="ignore"):
            r = np.corrcoef(values[both], variable.column.values[both])[0, 1] if both.sum() > 2 else 0.0
        strengths[name] = np.nan_to_num(abs(r))
    kept = max(observed - 2, 0) // 2
    variables.table.note(
        f"{variable.name!r} is observed on only {counted(observed, 'row')}, so its model keeps the "
        f"{counted(kept, 'predictor')} most correlated with it.",
        "predictors",
        variable.name,
    )
    return design.without(*sorted(strengths, key=lambda name: -strengths[name])[kept:])
