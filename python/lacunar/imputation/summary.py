"""A row for each imputed column: how it was imputed, and how its imputed values compare."""

import numpy as np
import pandas as pd

from lacunar.data.table import Completions
from lacunar.formula import expr
from lacunar.imputation.model import ImputationModel, Target
from lacunar.results.result_frame import ResultFrame

_COLUMNS = ["missing", "family", "predictors", "level", "observed_mean", "imputed_mean"]


def summary(model: ImputationModel, completions: Completions) -> pd.DataFrame:
    """What `Imputations.summary` returns."""
    table, rows = completions.table, {}
    for number, (family, predictors) in _how(model).items():
        column, imputed = table[number], completions.imputed(number)
        if not len(column.gaps):
            continue
        observed, level = column.as_measured[~np.isnan(column.as_measured)], None
        if column.kind == "category":
            commonest = np.bincount((observed if len(observed) else imputed).astype(int).ravel()).argmax()
            observed, imputed, level = observed == commonest, imputed == commonest, column.levels[commonest]
        # New rows may have no observed value.
        means = (observed.mean() if len(observed) else np.nan, imputed.mean())
        rows[column.name] = [len(column.gaps), family, predictors, level, *means]
    names = pd.Index([name for name in table.frame.names if name in rows], name="column")
    frame = pd.DataFrame([rows[name] for name in names], names, _COLUMNS, dtype=object)
    return ResultFrame(frame.astype({"missing": int, "observed_mean": float, "imputed_mean": float}))


def _how(model: ImputationModel) -> dict[int, tuple[str, list[str]]]:
    """Each filled column's family and predictors. What a derived one reads stands for its predictors."""
    how: dict[int, tuple[str, list[str]]] = {one.column: ("deduced", []) for one in model.deductions}
    how |= {target.column: (target.family, _predictors(model, target)) for target in model.targets}
    for one in model.derivations:
        how[one.column] = ("derived", [model.columns[number].name for number in expr.columns(one.value)])
    return how


def _predictors(model: ImputationModel, target: Target) -> list[str]:
    if target.parts:
        return target.parts[0].conditional.design.predictors
    modelled = [variable.column for variable in model.joint.variables] if model.joint else []
    if model.joint is None or target.column not in modelled:
        return []
    others = [model.columns[number].name for number in modelled if number != target.column]
    return others + model.joint.predictors.predictors
