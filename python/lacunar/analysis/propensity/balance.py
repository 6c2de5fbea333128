"""How alike the treated and the others are, before and after weighting."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lacunar.analysis.propensity import Weighted
from lacunar.analysis.propensity.scores import ESTIMANDS, Scores, effective_size
from lacunar.analysis.source import keep_labels
from lacunar.data.columns import whole
from lacunar.errors import DataError, ModelError, listed
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design, build_design
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Category
from lacunar.formula.terms import right_side
from lacunar.models.base.data_sets import compiler_of
from lacunar.native import Array
from lacunar.results.result_frame import ResultFrame

# The usual limit of a difference that does not matter (Austin 2009).
BALANCED = 0.1


def balance(weighted: Any, *, terms: str | None = None) -> pd.DataFrame:
    """A row for each term of the propensity model, with its standardised difference between the groups.

    `before` and `after` weighting, it is the treated's mean less the others', averaged over the imputations.
    `worst` is the largest size that `after` has in any of them. Both are in unweighted standard deviations:
    the treated's for "att", and otherwise the root of the groups' mean variance. A category with several
    levels has a row for each. `attrs["effective_size"]` has each group's effective number of rows.

    Args:
        weighted: What `weigh` returns.
        terms: More terms to compare, such as "I(age^2) + age:sex".

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ obstruct + age + nodes + differ"), seed=1)
        print(lc.balance(lc.weigh(imps, "obstruct ~ age + nodes + differ"), terms="I(age^2)"))
    """
    if not isinstance(weighted, Weighted) or not weighted._scores:
        raise ModelError("balance takes what lc.weigh returns, with the rows and weights that it gave.")
    names: list[str] = []
    each = []
    for which, scores in enumerate(weighted._scores):
        compiled, estimate = scores.fitted
        features = dict(_features(compiled.outcomes[0].design))
        values = dict(zip(features, estimate.evaluate(*features.values()), strict=True))
        values |= {} if terms is None else _others(weighted, which, terms)
        if not (names := list(values)):
            raise ModelError("The propensity model has no term to compare. Name some with terms=.")
        each.append(_differences(np.array(list(values.values())), scores))
    before, after = np.swapaxes(each, 0, 1)
    columns = {"before": before.mean(axis=0), "after": after.mean(axis=0), "worst": np.abs(after).max(axis=0)}
    # Overlap weights balance exactly, and what is left is rounding.
    table = ResultFrame(pd.DataFrame(columns, pd.Index(names, name="term")).round(12) + 0.0)

    sizes = [
        [(len(one.weights), effective_size(one.weights)) for one in scores.groups()]
        for scores in weighted._scores
    ]
    (treated, kept), (others, others_kept) = np.mean(sizes, axis=0).tolist()
    notes = [
        *weighted._notes,
        f"The {treated:,.0f} treated rows count as {kept:,.0f} after weighting, and the {others:,.0f} others "
        f"as {others_kept:,.0f}.",
    ]
    notes += imbalance(table)
    over = f", over {len(weighted)} imputations" if len(weighted) > 1 else ""
    table.attrs = {
        "title": f"Standardised differences by {compiled.left.label}{over}, for {ESTIMANDS[scores.estimand]}",
        "notes": notes,
        "effective_size": {"treated": kept, "untreated": others_kept},
    }
    keep_labels(table, compiled.table.frame)
    return table


def imbalance(table: pd.DataFrame) -> list[str]:
    if not len(apart := table.index[table["after"].abs() > BALANCED]):
        return []
    return [
        f"The groups still differ by more than {BALANCED:g} in {listed(apart)}. Add curves or products to "
        "the propensity model."
    ]


def _features(design: Design) -> Iterator[tuple[str, Expr]]:
    """Among several levels the reference has no coefficient, but may be the least balanced."""
    features = dict(design.items())
    for term, names in design.terms.items():
        factor = design.factors.get(term)
        if isinstance(factor, Category) and 1 < len(names) < len(factor.levels):
            code, level = factor.levels[factor.reference]
            yield f"{term}[{whole(level)}]", expr.equal(factor.code, code)
        yield from ((design.labels.get(name, name), features[name]) for name in names if name != INTERCEPT)


def _others(weighted: Weighted, which: int, terms: str) -> dict[str, Array]:
    table = weighted._data_sets.completions(which).table
    features = dict(_features(build_design(right_side(terms).terms(), compiler_of(table))))
    if gapped := [name for name, number in table.roles.items() if len(table[number].gaps)]:
        raise DataError(f"{listed(gapped)} has missing values that were not imputed. Impute with it too.")
    return dict(zip(features, table.evaluate(list(features.values())), strict=True))


def _differences(values: Array, scores: Scores) -> tuple[Array, Array]:
    """Each feature's standardised difference, before and after. `values` is features by rows."""
    values = values - values[:, :1]
    is_two_valued = ((values == values.min(axis=1)[:, None]) | (values == values.max(axis=1)[:, None])).all(
        axis=1
    )
    before, after, variances = [], [], []
    for rows in (scores.treated, ~scores.treated):
        own, shares = values[:, rows], scores.sampled[rows] / scores.sampled[rows].sum()
        before.append((own * shares).sum(axis=1))
        after.append((own * scores.weights[rows]).sum(axis=1) / scores.weights[rows].sum())
        # An indicator's variance is p (1 - p), with no correction for its mean.
        divisor = np.where(is_two_valued, 1.0, 1 - (shares**2).sum() or 1.0)
        variances.append(((own - before[-1][:, None]) ** 2 * shares).sum(axis=1) / divisor)
    variance = (variances[0] + variances[1]) / 2
    if scores.estimand == "att":
        variance = np.where(variances[0] > 1e-20 * variance, variances[0], variance)
    # A column that decides the treatment has no spread within the groups.
    spread = np.sqrt(np.where(variance > 1e-20 * values.var(axis=1), variance, values.var(axis=1)))
    spread[spread == 0] = 1.0
    return (before[0] - before[1]) / spread, (after[0] - after[1]) / spread
