"""A random intercept in a column's conditional, for values that resemble those of their subject or stratum.

Without it, a subject's other values of a repeated measurement would not inform its gaps, and its
coefficient would shrink.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.models.families import Effects, Flexible, Gaussian, is_normal
from lacunar.models.latent import PRIOR_SHARE, recentring
from lacunar.models.submodel import Submodel
from lacunar.models.working import RandomIntercepts
from lacunar.native import Array


def random_intercepts(table: Table, conditional: Submodel, groups: Subjects) -> RandomIntercepts:
    """Their `regression` is the conditional, with them as an offset."""
    if isinstance(conditional.family, Flexible):
        return _standardised(table, conditional, groups)
    values, normal = table.evaluate([conditional.response])[0], is_normal(conditional.family)
    spread = float(values[np.isfinite(values)].std()) or 1.0
    deviations = _deviations(values, groups)
    start = table.derive("deviation", deviations[groups.codes] / (1.0 if normal else spread))
    number = table.derive(f"intercepts of {conditional.label}", np.nan)
    family = Effects((number,), ((PRIOR_SHARE * (spread**2 if normal else 4.0),),))
    effects = _effects(conditional, family, groups)
    # Only a linear regression has the flat prior that the move needs.
    flat_prior = isinstance(conditional.family, Gaussian) and conditional.shrinkage is None
    moves = recentring(effects, [expr.ONE], conditional.design, groups, []) if flat_prior else ()
    regression = conditional.shifted(expr.column(number))
    return RandomIntercepts(number, groups.number, start, effects, regression, moves)


def _standardised(table: Table, conditional: Submodel, groups: Subjects) -> RandomIntercepts:
    """Standard normal intercepts, whose coefficient is their standard deviation.

    As an offset they would pin the scale of the transformation, which could then only creep.
    """
    ranks = pd.Series(table.evaluate([conditional.response])[0]).rank().to_numpy().astype(float)
    deviations = _deviations(ranks, groups)
    start = table.derive("deviation", deviations[groups.codes] / (deviations.std() or 1.0))
    number = table.derive(f"intercepts of {conditional.label}", np.nan)
    effects = _effects(conditional, Effects((number,), ((1.0,),), known=True), groups)
    # It is no term of the design, so it is not listed among the predictors.
    design = conditional.design + Design(("the random intercept",), (expr.column(number),))
    return RandomIntercepts(number, groups.number, start, effects, replace(conditional, design=design), ())


def _deviations(values: Array, groups: Subjects) -> Array:
    """Each group's from the mean. Intercepts that started at zero would stay near it for many sweeps."""
    seen = np.isfinite(values)
    totals = groups.totals(np.where(seen, values - values[seen].mean(), 0))
    return totals / np.maximum(groups.totals(seen), 1.0)


def _effects(conditional: Submodel, family: Effects, groups: Subjects) -> Submodel:
    return Submodel(f"the intercepts of {conditional.label}", family, 0.0, rows=expr.column(groups.first))
