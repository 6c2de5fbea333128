"""Score tests of one regression: for curves, products, uneven spread, the errors' shape and dispersion."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lacunar.data.columns import Positions
from lacunar.formula import expr
from lacunar.imputation.run.driver import Residuals
from lacunar.native import Array, products
from lacunar.submodels.families import Flexible, Gaussian, NegativeBinomial, Ordinal, Poisson
from lacunar.submodels.submodel import Submodel

MOST_IN_PRODUCTS = 12


class Test(NamedTuple):
    """Standard normal, if the regression is right."""

    statistic: float
    fault: str


def tests(
    regression: Submodel, residuals: Residuals, needs_its_shape: bool, wanted: dict[str, Array]
) -> Iterator[Test]:
    """`wanted` has the analysis model's own products and curves, on the same rows."""
    family, (features, eta, scores, information, _, responses, shapes) = regression.family, residuals
    if scores.shape[1] < 2 * len(features) + 20 or not np.isfinite(scores).all():
        return
    inputs = dict(inputs_of(regression, features))
    further = [(values - values.mean(), f"misses the term {name}") for name, values in wanted.items()]
    for fitted, score, weight in zip(eta, scores, information.clip(0), strict=True):
        along = {"the fitted value": _normal_scores(fitted), **inputs}
        yield from of_further_terms([*_curves_and_products(along), *further], features, score, weight)
        if isinstance(family, Gaussian | Flexible):
            residual = (score - score.mean()) / score.std()
            yield from _of_the_spread(along, residual)
            # A flexible regression fits its own shape, and matching has that of its donors.
            yield from _of_the_shape(residual) if isinstance(family, Gaussian) and needs_its_shape else ()
        elif isinstance(family, Ordinal):
            cuts = np.array([-np.inf, *shapes, np.inf])[:, None]
            yield from _of_proportional_odds(along, score, np.diff(1 / (1 + np.exp(fitted - cuts)), axis=0))
        elif isinstance(family, NegativeBinomial):
            residual = _quantile_residuals(responses, np.exp(fitted), shapes[0])
            yield from _of_the_spread(along, residual)
            yield from _of_the_shape(residual)
        elif isinstance(family, Poisson) or regression.trials is not None:
            excess = score**2 - weight
            variance = max((excess**2).sum(), (2 * weight**2 + weight).sum())
            how = "less" if excess.sum() > 0 else "more"
            yield Test(excess.sum() / np.sqrt(variance), f"expects {how} variation than the counts have")
            # A few wild counts swell that variance as much as its sum. Cut short, they cannot.
            excess = np.minimum(excess / (weight + 1), 6.0)
            variance = max((excess**2).sum(), ((2 * weight**2 + weight) / (weight + 1) ** 2).sum())
            statistic = excess.sum() / np.sqrt(variance)
            yield Test(max(statistic, 0.0), "expects less variation than the counts have")


def of_clusters(residuals: Residuals, codes: Positions, along: Array, fault: str) -> Test:
    """Whether the scores of a cluster's rows, each times its value of `along`, go together."""
    weighted = residuals.scores[0] * along[residuals.rows]
    sums, squares = (np.bincount(codes[residuals.rows], weighted**power) for power in (1, 2))
    cross = sums**2 - squares
    return Test(max(cross.sum() / np.sqrt((cross**2).sum()), 0.0), fault)


def inputs_of(regression: Submodel, features: Array) -> Iterator[tuple[str, Array]]:
    """The normal scores of each column that it reads, or of each level of a category."""
    # A random intercept is no term, and is not tested.
    seen, listed = set(), {name for names in regression.design.terms.values() for name in names}
    for (name, feature), values in zip(regression.design.items(), features, strict=False):
        read = expr.columns(feature)
        is_a_level = isinstance(feature, tuple) and feature[0] == "equal"
        if name in listed and len(read) == 1 and (is_a_level or read[0] not in seen):
            seen.add(read[0])
            # No test depends on a term's scale, so an indicator's scores need no sorting.
            yield name, values - values.mean() if is_a_level else _normal_scores(values)


def _normal_scores(values: Array) -> Array:
    from scipy.special import ndtri

    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    scores: Array = ndtri((counts.cumsum() - counts / 2) / len(values))[places]
    scores -= scores.mean()
    return scores


def _quantile_residuals(counts: Array, means: Array, overdispersion: float) -> Array:
    """Dunn and Smyth's (1996), which are normal if the counts are negative binomial."""
    from scipy.special import betainc, ndtri

    size = 1 / max(overdispersion, 1e-6)
    below, up_to = (np.nan_to_num(betainc(size, counts + k, size / (size + means))) for k in (0, 1))
    below[counts == 0] = 0
    found = ndtri(np.random.default_rng(0).uniform(below, np.maximum(below, up_to)).clip(1e-12, 1 - 1e-12))
    standardised: Array = (found - found.mean()) / found.std()
    return standardised


def _curves_and_products(along: dict[str, Array]) -> list[tuple[Array, str]]:
    terms = [(z**power, f"misses a curve in {name}") for name, z in along.items() for power in (1, 2)]
    pairs = combinations(list(along.items())[1 : 1 + MOST_IN_PRODUCTS], 2)
    return terms + [(y * z, f"misses a product of {first} and {second}") for (first, y), (second, z) in pairs]


def of_further_terms(
    terms: list[tuple[Array, str]], features: Array, score: Array, weight: Array
) -> Iterator[Test]:
    """Each with its fault, and tested for what it adds to the regression's own features."""
    added = np.array([term for term, _ in terms])
    spread = features.std(axis=1, keepdims=True)
    own = (features - features.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, np.inf)
    own = np.vstack([np.ones(len(score)), own])
    slopes = np.linalg.lstsq(products(own * weight, own), products(own * weight, added), rcond=1e-10)[0]
    new = added - products(np.ascontiguousarray(slopes.T), np.ascontiguousarray(own.T))
    expected = np.einsum("ij,j->i", new**2, weight)
    # The larger of two variances keeps the level where events are rare, or residuals have heavy tails.
    variance = np.maximum(expected, np.einsum("ij,j->i", new**2, score**2))
    is_new = expected > 1e-6 * np.einsum("ij,j->i", added**2, weight)
    statistics = np.einsum("ij,j->i", new, score) / np.sqrt(variance)
    yield from (Test(statistics[place], terms[place][1]) for place in np.flatnonzero(is_new))


def _of_the_spread(along: dict[str, Array], residual: Array) -> Iterator[Test]:
    excess = residual**2 - 1
    for name, z in along.items():
        variance = max(((z * excess) ** 2).sum(), 2 * (z**2).sum())
        yield Test((z * excess).sum() / np.sqrt(variance), f"misses that the spread changes with {name}")


def _of_proportional_odds(along: dict[str, Array], score: Array, probabilities: Array) -> Iterator[Test]:
    """Whether a predictor does more than shift the levels, as when it favours both ends over the middle.

    The score of level k is u = P(Y < k) - P(Y > k). What u² and u³ add to it, row by row, are the
    contrasts of spread and of skewness, which the model expects to be unrelated to every predictor.
    """
    by_level = 2 * probabilities.cumsum(axis=0) - probabilities - 1
    # The last row of each contrast is its observed value.
    scores, earlier = np.vstack([by_level, score]), [np.ones((len(by_level) + 1, len(score)))]

    def expected(values: Array) -> Array:
        found: Array = (probabilities * values[:-1]).sum(axis=0)
        return found

    for power in range(1, min(len(probabilities), 4)):
        contrast = scores**power
        for other in earlier:
            contrast = contrast - other * expected(contrast * other) / expected(other**2).clip(1e-12)
        earlier.append(contrast)
    for contrast in earlier[2:]:
        weight, seen = expected(contrast**2), contrast[-1]
        for name, z in along.items():
            centred = z - np.average(z, weights=weight + 1e-12)
            variance = max((centred**2 * weight).sum(), ((centred * seen) ** 2).sum())
            yield Test((centred * seen).sum() / np.sqrt(variance), f"has no proportional odds in {name}")


def _of_the_shape(residual: Array) -> Iterator[Test]:
    count = len(residual)
    # The factor allows for the long tails that a small sample's skewness has.
    yield Test((residual**3).mean() / np.sqrt(6 / count * (1 + 40 / count)), "has skewed residuals")
    # Geary's ratio is nearly normal in samples where the kurtosis is far from it.
    shortfall = (np.sqrt(2 / np.pi) - np.abs(residual).mean()) / np.sqrt((1 - 3 / np.pi) / count)
    yield Test(shortfall, f"has residuals with {'heavy' if shortfall > 0 else 'short'} tails")
