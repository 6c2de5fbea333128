"""Doubly robust pseudo-outcomes, which keep a marker's signal where imputations would lose it.

On a row whose outcome needed examining, `d = p + examined * (y - p) / chance`. Here `p` is the fitted
outcome, and `chance` that of being examined, from the same predictors. If either model is right, `d` has the
mean of `y`.
"""

from typing import NamedTuple

import numpy as np

from lacunar import _core
from lacunar.data.table import Completions
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Compiler
from lacunar.imputation.model import ImputationModel, Target
from lacunar.imputation.options import Conditional
from lacunar.imputation.setup import Setup
from lacunar.models.base.compiled import Compiled
from lacunar.native import Array, worded_failures
from lacunar.records import core_json
from lacunar.submodels.families import Binomial, Family, Gaussian, Multinomial
from lacunar.submodels.submodel import Submodel

# The least probability of being examined, which caps the inverse-probability weights at twenty.
_LEAST_CHANCE = 0.05


def regress(
    family: Family, y: Array, predictors: list[Array], offset: Array | None = None
) -> tuple[Array, Array]:
    """Fits to the rows where `y` is known. Gives every row's mean, and its slope in the linear predictor."""
    columns = [y, np.isfinite(y).astype(float), np.zeros(len(y)) if offset is None else offset, *predictors]
    design = Design.intercept() + Design.of((str(k), expr.column(k)) for k in range(3, len(columns)))
    model = Submodel(
        "a working model of the scan", family, expr.column(0), design, expr.column(2), expr.column(1)
    )
    return fitted(columns, model)


def fitted(columns: list[Array], model: Submodel) -> tuple[Array, Array]:
    with worded_failures():
        return _core.fitted([np.ascontiguousarray(column) for column in columns], core_json(model))


class Examination(NamedTuple):
    """How an outcome with gaps came to be observed."""

    column: int
    family: Family
    predictors: tuple[Expr, ...]
    offset: Expr
    # Holds on the rows that needed examining.
    needed: Expr

    @classmethod
    def of(cls, setup: Setup, compiled: Compiled) -> "Examination | None":
        """`None` unless one column of the outcome has gaps that are taken to be missing at random."""
        targets = [target for target in setup.model.targets if target.role in ("outcome", "event")]
        if len(targets) != 1 or targets[0].column not in compiled.outcome_columns or not targets[0].parts:
            return None
        (target,), outcome = targets, compiled.outcomes[0]
        stated = setup.request.conditionals.get(compiled.table[target.column].name, Conditional())
        if stated.delta or stated.between or stated.fit_where:
            return None
        needed = Compiler(compiled.table).condition(stated.where) if stated.where else expr.ONE
        predictors = _predictors(setup.model, target)
        if target.role == "event":
            return cls(target.column, Binomial(), predictors, 0.0, needed)
        return cls(target.column, outcome.family, predictors, outcome.offset or 0.0, needed)

    def pseudo_outcomes(self, y: Array, completions: Completions, which: int) -> tuple[Array, Array]:
        """Returns the pseudo-outcomes of one completed outcome, and each row's `surplus` of information.

        That is `(examined / chance - 1) * var(y)`, whose expected sum is zero if the chances are right.
        """
        holds, offset, *predictors = completions.evaluate([self.needed, self.offset, *self.predictors], which)
        needed = holds == 1
        examined = ~np.isnan(completions.table[self.column].values[needed])
        pseudo, surplus = y.copy(), np.zeros(len(y))
        if examined.all():
            return pseudo, surplus
        # A working column that only the chains hold is no predictor here.
        predictors = [values[needed] for values in predictors if np.isfinite(values[needed]).all()]
        p, variance = regress(self.family, np.where(examined, y[needed], np.nan), predictors, offset[needed])
        if isinstance(self.family, Gaussian):
            variance *= np.mean((y[needed] - p)[examined] ** 2)
        chance = np.maximum(regress(Binomial(), examined.astype(float), predictors)[0], _LEAST_CHANCE)
        pseudo[needed] = p + examined * (y[needed] - p) / chance
        surplus[needed] = (examined / chance - 1) * variance
        return pseudo, surplus


def _predictors(model: ImputationModel, target: Target) -> tuple[Expr, ...]:
    """Lists the features of the outcome's conditional model, and the auxiliaries regressed on the outcome."""
    features = list(target.parts[0].conditional.design.features)
    for regression in (auxiliary.regression for auxiliary in model.auxiliaries):
        if target.column not in regression.reads:
            continue
        if isinstance(regression.family, Multinomial):
            features += [expr.equal(regression.response, k) for k in range(1, regression.family.levels)]
        else:
            features.append(regression.response)
    return tuple(term for term in features if term != expr.ONE and target.column not in expr.columns(term))
