"""How much one column of Table 1 differs between its groups, and a test that it does not.

Each data set gives the differences of the groups' means or shares from the first group's, with their
covariance, and D1 pools those. On complete data that is Welch's test for a number and, with the covariance
that holds under the null hypothesis, Pearson's chi-squared for a category.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from lacunar.analysis.propensity.scores import EstimatedWeights
from lacunar.analysis.source import Sample
from lacunar.data.columns import Positions
from lacunar.native import Array, products
from lacunar.results import rubin


def standardised(means: Array, variances: Array | None) -> float:
    """The mean over pairs of groups of the difference's size, in standard deviations.

    `means` is groups by levels. A category has no `variances`, and gets the Mahalanobis distance of its
    shares (Yang and Dalton 2012).
    """
    spreads = [np.diag(p) - np.outer(p, p) for p in means] if variances is None else variances[:, None, None]
    distances = []
    for first, second in combinations(np.flatnonzero(np.isfinite(means[:, 0])), 2):
        difference, spread = means[first] - means[second], (spreads[first] + spreads[second]) / 2
        if not np.isfinite(spread).all():
            continue
        solved = np.linalg.pinv(spread, 1e-10, hermitian=True) @ difference
        # Groups that share no value are infinitely far apart.
        rounding = 1e-8 * np.abs(difference).max() + 1e-12 * np.abs(means[first]).max()
        is_finite = np.allclose(spread @ solved, difference, atol=rounding)
        distances.append(np.sqrt(max(difference @ solved, 0.0)) if is_finite else np.inf)
    return float(np.mean(distances)) if distances else np.nan


def p_value(
    samples: Sequence[Sample], values: Sequence[Array], members: Sequence[list[Positions]], is_a_number: bool
) -> float:
    """`values` is rows by levels, with NaN in gaps, and `members` has each group's rows; both by data set."""
    seen = [
        [rows[~np.isnan(own[rows, 0])] for rows in groups]
        for own, groups in zip(values, members, strict=True)
    ]
    counts = np.array([list(map(len, groups)) for groups in seen])
    if len(kept := np.flatnonzero(counts.min(axis=0) > is_a_number)) < 2:
        return np.nan
    each = (
        _means(sample, own, [groups[k] for k in kept], is_a_number)
        for sample, own, groups in zip(samples, values, seen, strict=False)
    )
    means, covariances = map(np.array, zip(*each, strict=True))
    identity = np.eye(len(kept))
    contrasts = np.kron(identity[1:] - identity[0], np.eye(values[0].shape[1]))
    differences, within = rubin.transformed(contrasts, means, covariances)
    sampling, df = samples[0].sampling, np.inf
    if sampling is not None:
        df = sampling.df(np.concatenate(seen[0]))
    elif is_a_number:
        df, inflation = _welch(np.diag(covariances.mean(axis=0)), counts[:, kept].mean(axis=0))
        within = within * inflation
    return rubin.joint_test_of_any_rank(
        (), differences, within, df, bool(sampling and sampling.clusters)
    ).p_value


def _means(sample: Sample, values: Array, groups: list[Positions], is_a_number: bool) -> tuple[Array, Array]:
    """The means or shares, by group and then by level, and their covariance."""
    weights, everyone, size = sample.weights, np.concatenate(groups), values.shape[1]
    values = values - (values[everyone[0]] if is_a_number else 0.0)
    overall = np.average(values[everyone], axis=0, weights=weights[everyone])
    means = np.array([np.average(values[rows], axis=0, weights=weights[rows]) for rows in groups])
    if (sampling := sample.sampling) is None:
        if is_a_number:
            return means.ravel(), np.diag([values[rows].var(ddof=1) / len(rows) for rows in groups])
        null = np.diag(overall) - np.outer(overall, overall)
        return means.ravel(), np.asarray(np.kron(np.diag([1 / len(rows) for rows in groups]), null), float)
    influence = np.zeros((len(values), len(groups), size))
    for group, rows in enumerate(groups):
        # A level that one group lacks has no variance about that group's own share.
        centre = means[group] if is_a_number else overall
        influence[rows, group] = (weights[rows] / weights[rows].sum())[:, None] * (values[rows] - centre)
    # Weights that were estimated to remove a difference leave it no variance to be judged by.
    known = sampling.known if isinstance(sampling, EstimatedWeights) else sampling
    totals = known.totals(influence.reshape(len(values), -1)).T
    return means.ravel(), products(totals, totals)


def _welch(variances: Array, counts: Array) -> tuple[float, float]:
    """Welch's (1951) degrees of freedom for means with these variances, and his divisor of the statistic."""
    if not variances.any():
        return np.inf, 1.0
    precisions, k = variances.max() / variances.clip(min=1e-15 * variances.max()), len(counts)
    spread = float(((1 - precisions / precisions.sum()) ** 2 / (counts - 1)).sum()) / (k**2 - 1)
    return 1 / (3 * spread), 1 + 2 * (k - 2) * spread
