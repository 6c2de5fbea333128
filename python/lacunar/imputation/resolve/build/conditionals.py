"""One column's regression: its rows, its offset, and the predictors that it can bear."""

from dataclasses import replace

import numpy as np

from lacunar.data.table import Table
from lacunar.errors import DataError, counted, listed
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.formula.expr import Expr
from lacunar.imputation.column_method import METHODS, Distribution
from lacunar.imputation.model import Part
from lacunar.imputation.resolve.choose import predictors as choose
from lacunar.imputation.resolve.options import shifts
from lacunar.imputation.resolve.variables import ColumnModel, Regressand, Variable, Variables
from lacunar.submodels.families import Gaussian, is_linear
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import Donors


def regression(
    variables: Variables, regressand: Regressand, distribution: Distribution, design: Design, known_only: bool
) -> Submodel:
    """The column's conditional, fitted to its known values only or to the imputed ones too."""
    variable, design = regressand.variable, distribution.method.design(variables, regressand, design)
    if is_linear(distribution.family):
        design = _within_its_rows(variables, regressand, design)
    found = Submodel(f"the model for {variable.name!r}", distribution.family, distribution.response, design)
    if shifts.after_the_draw(variables, variable, distribution) is None:
        found = found.shifted(shifts.offset(variable))
    found = found.on(variables.fit_rows(variable, known_only))
    if variable.fit_where and variable.where and not known_only:
        # A skipped gap holds `otherwise`, which is no draw from this model.
        found = found.on(("less", 0.0, expr.total(variable.known, variable.where)))
    found = estimable(variables, variable, found)
    as_imputed = replace(variable, fit_where=None)
    if variable.parents:
        # As a factor it must not weigh a value that exists only while `where` holds.
        return replace(found, counted=variables.fit_rows(as_imputed, True))
    if variable.fit_where:
        return replace(found, counted=variables.fit_rows(as_imputed, known_only) or expr.ONE)
    return found


def constant(model: ColumnModel) -> ColumnModel:
    """For a column with one observed value: every donor has it."""
    label, rows, variable = model.conditional.label, model.conditional.rows, model.variable
    mean = Submodel(label, Gaussian(), 0.0, Design.intercept(), rows=rows).on(variable.known)
    donors = Distribution(METHODS["pmm"], Gaussian(), model.distribution.response, Donors())
    return ColumnModel(variable, donors, (Part(mean),))


def estimable(variables: Variables, variable: Variable, submodel: Submodel) -> Submodel:
    """A feature that a condition holds constant would get its coefficient from the prior alone."""
    if (condition := variable.fit_where or variable.where) is None:
        return submodel
    holds, *features = variables.table.as_measured([condition, *submodel.design.features])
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


def distinct_on(table: Table, design: Design, rows: Expr) -> Design:
    """Without the features of given columns that are constant on these rows, or repeat another there."""
    holds, *values = table.as_measured([rows, *design.features])
    given, seen, repeated = set(table.numbers.values()), set(), []
    for (name, feature), own in zip(design.items(), values, strict=True):
        if name != INTERCEPT and (given | set(table.groupings)).issuperset(expr.columns(feature)):
            own = own[holds == 1] + 0.0
            if not np.fmin.reduce(own) < np.fmax.reduce(own) or own.tobytes() in seen:
                repeated.append(name)
            seen.add(own.tobytes())
    return design.without(*repeated)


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


def shrunk(variables: Variables, regressand: Regressand, conditional: Submodel) -> Submodel:
    """With a prior that holds weak slopes near zero, if a linear regression needs one."""
    if not is_linear(conditional.family):
        return conditional
    if (
        scale := variables.chooser.ask(choose.shrinkage, regressand.key, regressand, conditional.design)
    ) is None:
        return conditional
    name = regressand.variable.name
    text = f"{name!r} is observed on few rows for its predictors, so its weaker slopes are shrunk."
    variables.table.note(text, "shrinkage", name)
    return replace(conditional, shrinkage=scale)


def _within_its_rows(variables: Variables, regressand: Regressand, design: Design) -> Design:
    """With only the predictors that are most correlated with the column, if it has a handful of values."""
    if (kept := variables.chooser.ask(choose.most_slopes, regressand.key, regressand, design)) is None:
        return design
    variable, rows = regressand.variable, counted(regressand.observed, "row")
    if variable.predictors is not None:
        raise DataError(
            f"{variable.name!r} is observed on {rows}, too few for {counted(len(design), 'coefficient')}. "
            "Give its conditional fewer predictors."
        )
    strengths = {}
    for name, values in zip(design.names[1:], variables.table.as_measured(design.features[1:]), strict=True):
        both = np.isfinite(values + variable.column.values)
        with np.errstate(all="ignore"):
            r = np.corrcoef(values[both], variable.column.values[both])[0, 1] if both.sum() > 2 else 0.0
        strengths[name] = np.nan_to_num(abs(r))
    variables.table.note(
        f"{variable.name!r} is observed on only {rows}, so its model keeps the {counted(kept, 'predictor')} "
        "most correlated with it.",
        "predictors",
        variable.name,
    )
    return design.without(*sorted(strengths, key=lambda name: -strengths[name])[kept:])
