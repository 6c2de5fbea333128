"""Numbers that stand for a category's many levels, as predictors of one column.

For a number, each level gets its mean residual, shrunk as a random intercept would be, and the mean of
the other predictors' part, which leaves their slopes to the rows within levels (Mundlak 1978). For a
category, the two columns' levels are placed by reciprocal averaging, which is correspondence analysis
(Hill 1973).
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from lacunar.data import correlations
from lacunar.data.columns import Column, Positions
from lacunar.data.table import Table
from lacunar.formula.expr import Expr
from lacunar.native import Array, evaluate, products

# For each of a few dimensions, a number for each level.
Scores: TypeAlias = tuple[tuple[float, ...], ...]

_MOST_ROWS, _DIMENSIONS, _ROUNDS = 100_000, 3, 8
# The excess of a statistic over its degrees of freedom, in its standard deviations, that is beyond chance.
_PLAIN = 3.0
# A level's own row would be much of its mean, so a level is always shrunk as if by this many rows at zero.
_FEWEST_PRIOR_ROWS = 3.0


def strongest(
    table: Table, target: Column, categories: list[Column], features: Sequence[Expr]
) -> list[tuple[str, Scores]]:
    """The categories that plainly go with the target, best first. `features` are its other predictors."""
    rows = np.flatnonzero(~np.isnan(target.as_measured))
    if len(rows) > _MOST_ROWS:
        rows = np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False)
    is_a_number = len(target.levels) < 3 or target.ordered
    others = np.zeros((0, len(rows)))
    if is_a_number and features:
        others = np.array(evaluate([column.as_measured[rows] for column in table.columns], features))
        others = np.where(np.isfinite(others), correlations.with_their_squares(others)[0], np.nan)
    found = []
    for category in categories:
        both = ~np.isnan(category.values[rows])
        codes, values = category.values[rows][both].astype(np.intp), target.as_measured[rows][both]
        if len(values) > 1 and np.ptp(values) and np.ptp(codes):
            sizes = np.bincount(codes, minlength=len(category.levels))
            evidence, scores = (
                _of_a_number(codes, sizes, values, others[:, both])
                if is_a_number
                else _of_a_category(codes, sizes, values.astype(np.intp))
            )
            if evidence > _PLAIN:
                found.append((-evidence, category.name, tuple(map(tuple, scores.tolist()))))
    return [(name, scores) for _, name, scores in sorted(found)]


def _sums(codes: Positions, values: Array, levels: int) -> Array:
    """Of each row of `values`, by level."""
    return np.array([np.bincount(codes, row, levels) for row in values], float).reshape(len(values), levels)


def _of_a_number(codes: Positions, sizes: Positions, values: Array, others: Array) -> tuple[float, Array]:
    """The other predictors' slopes are found within levels, so that the means take nothing from them."""
    # A gap takes its level's mean, and so says nothing of a slope within levels.
    others = np.where(np.isnan(others), correlations.cluster_means(others, codes), others)
    both, levels = np.vstack([values - values.mean(), others]), int(np.count_nonzero(sizes))
    within = both - (_sums(codes, both, len(sizes)) / np.maximum(sizes, 1))[:, codes]
    squares = products(within, within)
    slopes = np.linalg.solve(squares[1:, 1:] + np.eye(len(others)), squares[0, 1:])
    residuals = both[0] - (predicted := np.einsum("i,ij->j", slopes, others))
    totals = np.bincount(codes, residuals - residuals.mean(), len(sizes))
    between = float(np.sum(totals**2 / np.maximum(sizes, 1)))
    variance = max(residuals.var() * len(values) - between, 1e-12 * between) / max(len(values) - levels, 1)
    # The analysis of variance estimate of the variance between levels.
    excess = between / variance - (levels - 1) if between else 0.0
    prior_rows = (len(values) - np.sum(sizes**2.0) / len(values)) / max(excess, 1e-12)
    scores = [totals / (sizes + max(float(prior_rows), _FEWEST_PRIOR_ROWS))]
    if np.ptp(of_the_others := np.bincount(codes, predicted, len(sizes)) / np.maximum(sizes, 1)):
        scores.append(of_the_others)
    return excess / np.sqrt(2 * (levels - 1)), np.array(scores)


def _of_a_category(codes: Positions, sizes: Positions, classes: Positions) -> tuple[float, Array]:
    counts = np.bincount(classes)
    cells, together = np.unique(codes * len(counts) + classes, return_counts=True)
    expected = sizes[cells // len(counts)] * counts[cells % len(counts)] / len(codes)
    degrees = int((np.count_nonzero(sizes) - 1) * (np.count_nonzero(counts) - 1))
    pearson = np.sum(together**2 / expected) - len(codes)
    roots = np.sqrt(np.maximum(counts, 1))
    of_classes = np.random.default_rng(0).normal(
        size=(min(_DIMENSIONS, degrees, len(counts) - 1), len(counts))
    )
    for _ in range(_ROUNDS):
        of_classes -= (of_classes * counts).sum(axis=1, keepdims=True) / len(codes)
        of_classes = np.linalg.qr((of_classes * roots).T)[0].T / roots * np.sqrt(len(codes))
        scores = _sums(codes, of_classes[:, classes], len(sizes)) / (sizes + _FEWEST_PRIOR_ROWS)
        of_classes = _sums(classes, scores[:, codes], len(counts)) / np.maximum(counts, 1)
    return (pearson - degrees) / np.sqrt(2 * degrees), scores
