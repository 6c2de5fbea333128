"""The score test of each marker, against the residuals of one fit without it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lacunar import _core
from lacunar.analysis.scan.blocks import Block
from lacunar.analysis.scan.pseudo import regress
from lacunar.analysis.scan.residuals import Residuals
from lacunar.analysis.scan.results import OK, RARE, Summaries
from lacunar.data.columns import Positions
from lacunar.errors import DataError
from lacunar.native import Array, aligned, thread_count
from lacunar.submodels.families import Poisson

BLOCK_CALLS = 2**28
# With fewer copies of the minor allele, a score takes too few values for any approximation to its tail.
FEWEST_COPIES = 10
_MOST_GROUPS, _ROWS_PER_GROUP = 8, 250
_FEWEST_SPARE_ROWS, _LEAST_KEPT = 10, 0.02
# Below this ratio of the outcomes among carriers to those expected, the logarithm runs on as a straight line.
_LEAST_RATIO = 0.25
# An estimate is rough if it shifts the linear predictor by more than this, in root mean square over the rows
# as they bear on it. Short of that, it is within a tenth of the full fit's, or a quarter of a standard error.
_LONGEST_SHIFT = 0.6
_Z_95 = 1.959963984540054


@dataclass(frozen=True)
class Scanner:
    # A row each for the residuals, their slopes and their variances, and then the covariates' basis.
    null: Array
    groups: NDArray[np.uint32]
    strata_ends: NDArray[np.uint32]
    curvature: float | None
    threads: int | None

    @classmethod
    def of(cls, residuals: Residuals, order: Positions, threads: int | None) -> "Scanner":
        """Makes a scanner for blocks whose rows are in this order, which keeps each stratum together."""
        sizes, rows = np.bincount(residuals.strata), len(order)
        spare = rows - len(sizes) - len(residuals.basis)
        if spare < _FEWEST_SPARE_ROWS or not residuals.values.any() or not residuals.kept > _LEAST_KEPT:
            raise DataError(
                "The covariates and the gaps leave next to nothing of the outcome for a marker to explain. "
                "Use fewer terms, or more rows with a known outcome."
            )
        variances, groups = _residual_variances(residuals)
        slopes = residuals.kept * residuals.slopes
        if len(sizes) > 1:
            # Centring a marker in its stratum takes off a share that the slopes have lost already.
            slopes /= np.average(1 - 1 / sizes[residuals.strata], weights=slopes)
        null = np.vstack([residuals.values, slopes, variances * rows / spare, residuals.basis])
        ends = np.cumsum(sizes if len(sizes) > 1 else []).astype(np.uint32)
        return cls(
            null.take(order, axis=1), groups[order].astype(np.uint32), ends, residuals.curvature, threads
        )

    def __call__(self, block: Block) -> tuple[Summaries, Array]:
        null = aligned(self.null), aligned(self.groups), aligned(self.strata_ends)
        with block.for_core() as genotypes:
            raw = _core.score_scan(*null, genotypes, thread_count(self.threads))
        summaries, scores = Summaries.split(raw.reshape(-1, 11), len(self.groups))
        summaries.status[summaries.rarer_than(FEWEST_COPIES)] = RARE
        step, null_error, asymmetry, reach, *tails = np.where(summaries.status == OK, scores, np.nan)
        summaries.rough[:] = (self.curvature is not None) & (step**2 * reach > _LONGEST_SHIFT**2)
        return summaries, _tests(step, null_error, (self.curvature or 0.0) * asymmetry, *tails)


def _tests(step: Array, null_error: Array, bend: Array, upper: Array, lower: Array) -> Array:
    """Makes the table's columns from the scores. Intervals agree with p-values, as meta-analyses expect."""
    from scipy.special import log_ndtr, ndtri_exp

    with np.errstate(invalid="ignore"):
        log_p = np.minimum(np.logaddexp(log_ndtr(-upper), log_ndtr(-lower)), 0.0)
    deviate = np.where(upper == lower, upper, -ndtri_exp(log_p - np.log(2)))
    correction = _step_correction(bend * step)
    estimate = step * correction
    error = np.divide(np.abs(estimate), deviate, out=null_error * correction, where=upper != lower)
    unknown = np.full(len(step), np.nan)
    df = np.where(np.isnan(step), np.nan, np.inf)
    test = [estimate, error, np.copysign(deviate, step), df, np.exp(log_p)]
    interval = [estimate - _Z_95 * error, estimate + _Z_95 * error]
    return np.array([*test, *interval, unknown, unknown, unknown, np.abs(log_p) / np.log(10)])


def _step_correction(excess: Array) -> Array:
    """Returns log(1 + x) / x, to take a Newton step near the full fit. For a rare allele x = ratio - 1."""
    bent = np.maximum(excess, _LEAST_RATIO - 1)
    logarithm = np.log1p(bent) + (excess - bent) / _LEAST_RATIO
    correction: Array = np.divide(logarithm, excess, out=np.ones(len(excess)), where=excess != 0)
    return correction


def _residual_variances(residuals: Residuals) -> tuple[Array, Positions]:
    """Returns the mean squared residual given the covariates, and groups of rows in which it is similar.

    An allele that is common where events are common has a wider score than its frequency alone implies.
    """
    squares, rows = residuals.values**2, len(residuals.values)
    typical = squares.mean()
    variances = typical * regress(Poisson(), squares / typical, list(residuals.basis))[0]

    def rescaled(codes: Positions, prior: float) -> Array:
        """Rescales the variances so that each code's rows add up to their own sum of squares."""
        ratios = (np.bincount(codes, squares) + prior) / (np.bincount(codes, variances) + prior)
        scaled: Array = variances * ratios[codes]
        return scaled

    variances = rescaled(residuals.strata, typical)
    # Groups are finer where the variance is large, as those rows make most of a score. Ties stay together.
    levels, level_of, counts = np.unique(
        variances.astype(np.float32), return_inverse=True, return_counts=True
    )
    sizes = counts * np.sqrt(levels, dtype=float)
    wanted = np.clip(rows // _ROWS_PER_GROUP, 1, _MOST_GROUPS)
    bands = (wanted * (np.cumsum(sizes) - sizes / 2) / sizes.sum()).astype(int)
    groups = np.unique(bands, return_inverse=True)[1][level_of]
    return rescaled(groups, 1e-12 * typical), groups
