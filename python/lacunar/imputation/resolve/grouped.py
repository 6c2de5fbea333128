"""A random intercept in a column's conditional, for values that resemble those of their subject or stratum.

Without it, a subject's other values of a repeated measurement would not inform its gaps, and its
coefficient would shrink.
"""

import numpy as np

from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.formula import expr
from lacunar.models.families import Effects, Gaussian, is_normal
from lacunar.models.latent import PRIOR_SHARE, recentring
from lacunar.models.submodel import Submodel
from lacunar.models.working import RandomIntercepts


def random_intercepts(table: Table, conditional: Submodel, groups: Subjects) -> RandomIntercepts:
    """Their `regression` is the conditional, with them as an offset."""
    values, normal = table.evaluate([conditional.response])[0], is_normal(conditional.family)
    seen = np.isfinite(values)
    spread = float(values[seen].std()) or 1.0
    # Intercepts that started at zero would hold their variance near zero for many sweeps.
    totals = groups.totals(np.where(seen, values - values[seen].mean(), 0))
    deviations = totals / groups.totals(seen).clip(min=1)
    start = table.derive("deviation", deviations[groups.codes] / (1.0 if normal else spread))
    number = table.derive(f"intercepts of {conditional.label}", np.nan)
    family = Effects((number,), ((PRIOR_SHARE * (spread**2 if normal else 4.0),),))
    effects = Submodel(f"the intercepts of {conditional.label}", family, 0.0, rows=expr.column(groups.first))
    # Only a linear regression has the flat prior that the move needs.
    flat_prior = isinstance(conditional.family, Gaussian)
    moves = recentring(effects, [expr.ONE], conditional.design, groups, []) if flat_prior else ()
    regression = conditional.shifted(expr.column(number))
    return RandomIntercepts(number, groups.number, start, effects, regression, moves)
