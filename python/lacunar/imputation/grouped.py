"""A random intercept in a column's own model, for values that resemble those of their subject or stratum.

Without it, a subject's other values of a repeated measurement would not inform its gaps, and its
coefficient would shrink.
"""

import numpy as np

from lacunar.data.subjects import Subjects
from lacunar.formula import expr
from lacunar.imputation.plan import Plan
from lacunar.models.submodel import PRIOR_SHARE, TRIES, Step, Submodel, recentring


def with_intercepts(plan: Plan, own: Submodel, groups: Subjects) -> tuple[Submodel, tuple[Step, ...]]:
    """The model with the intercepts as an offset, and the steps that must precede its draw."""
    table, gaussian = plan.table, own.family["name"].endswith("gaussian")
    values = table.evaluate([own.response])[0]
    seen = np.isfinite(values)
    spread = float(values[seen].std()) or 1.0
    # Intercepts that started at zero would hold their variance near zero for many sweeps.
    deviations = groups.totals(np.where(seen, values - values[seen].mean(), 0)) / groups.totals(seen).clip(
        min=1
    )
    first = table.derive("deviation", deviations[groups.codes] / (1.0 if gaussian else spread))
    number = table.derive(f"intercepts of {own.label}", np.nan)
    plan.fill(number, {"constant": 0.0}, groups.number)
    plan.start.append({"set": {"column": number, "rows": expr.ONE, "value": expr.column(first)}})
    family = {
        "name": "effects",
        "columns": [number],
        "prior": [[PRIOR_SHARE * (spread**2 if gaussian else 4.0)]],
    }
    effects = Submodel(f"the intercepts of {own.label}", family, 0.0, rows=expr.column(groups.first))
    own = own.shifted(expr.column(number))
    support = {"interval": {"bounds": (None, None), "inverse": None}}
    draw = {"columns": [number], "own": effects, "factors": [own], "support": support}
    # Only a linear regression has the flat prior that the move needs.
    moves = (
        recentring(effects, [expr.ONE], own.design, groups, []) if own.family["name"] == "gaussian" else []
    )
    return own, (*moves, {"impute": draw | {"by": groups.number, "rows": None, "tries": TRIES}})
