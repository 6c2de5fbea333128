"""Fits to several completed data sets, pooled."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import whole
from lacunar.errors import ModelError, check_count, check_number, listed
from lacunar.native import Array
from lacunar.results import quantities, rubin
from lacunar.results.contrasts import Contrasts
from lacunar.results.degrees import ByContrast
from lacunar.results.fit import Fit
from lacunar.results.foreign import as_fit
from lacunar.results.layout import SCALES
from lacunar.results.quantities import Quantities
from lacunar.results.result import Result
from lacunar.results.size import in_words


class Pooled(Result):
    """What `imps.fit()` and `pool` return. It is not made directly.

    Attributes:
        m: The number of imputations.
        fits: The `Fit` to each.
        df_complete: The degrees of freedom that complete data would give. Where those differ between
            coefficients, as in a mixed model, each uses its own and this is the smallest.
        notes: What was decided for you, and what is unusual about the fits.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        pooled = imps.fit()
        print(pooled.params, pooled.bse, pooled.pvalues, pooled.components, sep="\\n")
        print(pooled.m, pooled.fits[0])
    """

    def __init__(self, fits: Sequence[Fit], df_complete: float | None = None) -> None:
        self.fits, self.m = tuple(fits), len(fits)
        if self.m < 2:
            raise ModelError(f"Pooling needs at least two fits, not {self.m}. Impute with m=2 or more.")
        self._layout = fits[0]._layout
        # The complete-data degrees of freedom that all contrasts share, or None if each has its own.
        self._common_df = df_complete or _smallest_count(fits)
        self._cluster_df = min((fit._cluster_df for fit in fits if fit._cluster_df), default=None)
        self.notes = list(dict.fromkeys(note for fit in fits for note in fit.notes))
        self._warned = tuple({note for fit in fits for note in fit._warned})
        self._per_fit, self._within = _aligned(fits)
        coefficient_df = self._contrast_df(np.eye(len(self._layout.names)))
        self.df_complete = self._common_df or float(np.min(coefficient_df, initial=np.inf))
        self._combined = rubin.combine(self._per_fit, np.einsum("kii->ki", self._within), coefficient_df)
        self._estimates = self._combined.estimate
        distances = self._per_fit - self._estimates
        self._covariance = (
            self._within.mean(axis=0) + (1 + 1 / self.m) / (self.m - 1) * distances.T @ distances
        )
        self._components = self._pooled_components()

    @property
    def _df(self) -> Array:
        return self._combined.df

    def _contrast_df(self, contrasts: Array) -> Array | float:
        return self._common_df or _harmonic_mean(
            fit._contrast_df(rows) for fit, rows in self._for_each_fit(contrasts)
        )

    def _joint_df(self, contrasts: Array) -> float:
        return self._common_df or float(
            _harmonic_mean(fit._joint_df(rows) for fit, rows in self._for_each_fit(contrasts))
        )

    def _for_each_fit(self, contrasts: Array) -> Iterator[tuple[Fit, Array]]:
        """Each fit, and the contrasts with their columns in the order of its coefficients."""
        places = {name: place for place, name in enumerate(self._layout.names)}
        for fit in self.fits:
            yield fit, contrasts[:, [places[name] for name in fit._layout.names]]

    def _pooled_components(self) -> Array:
        scales = list(self._layout.components.values())
        by_component = np.array([fit._components for fit in self.fits]).T
        pooled = np.zeros(len(scales))
        for place, (scale, values) in enumerate(zip(scales, by_component, strict=True)):
            with np.errstate(all="ignore"):
                linked = SCALES[scale].to(values)
                # A single variance of zero would otherwise decide the pooled one.
                inside = np.isfinite(linked).all() and (scale != "log" or values.min() > 1e-6 * values.max())
                pooled[place] = SCALES[scale].back(linked.mean()) if inside else values.mean()
        shares = np.array([scale == "logit" for scale in scales], dtype=bool)
        if shares.sum() > 1:
            pooled[shares] /= pooled[shares].sum()
        return pooled

    def imputations_needed(self, cv: float = 0.05) -> int:
        """How many imputations would keep every standard error steady from seed to seed.

        Args:
            cv: How much a standard error may vary, as a share of itself.

        Example:
            colon = lc.datasets.load("colon")
            imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
            print(imps.fit().imputations_needed(0.02))
        """
        if check_number("cv", cv) <= 0:
            raise ModelError(f"cv must be positive, not {cv!r}.")
        return rubin.imputations_needed(self._combined.riv / (1 + self._combined.riv), self.m, cv)

    def _summary(self) -> str:
        imputations = f"{self.m} imputations"
        if (needed := self.imputations_needed()) > self.m:
            imputations += f" (about {needed} would hold the standard errors steady to 5%)"
        size = in_words([fit._size for fit in self.fits])
        return f"{size}; {imputations}" if size else imputations

    def _extras(self) -> dict[str, Array]:
        return self._combined.extras

    @property
    def _complete_data_covariance(self) -> Array:
        return np.asarray(self._within.mean(axis=0))

    def _joint(self, names: tuple[str, ...], contrasts: Array) -> rubin.JointTest:
        estimates, within = rubin.transformed(contrasts, self._per_fit, self._within)
        # A scale belongs with the fits' own degrees of freedom, and not with any that the user gave.
        scales = (fit._joint_scale(rows) for fit, rows in self._for_each_fit(contrasts))
        df, scale = self._joint_df(contrasts), 1.0 if self._common_df else sum(scales) / self.m
        return rubin.joint_test(names, estimates, within, df, bool(self._cluster_df), scale)

    @property
    def _pooled_by(self) -> str:
        return f", pooled over {self.m} imputations by D1"

    def _canonical(self, contrasts: Array) -> Array:
        return self.fits[0]._canonical(contrasts)

    def _combining(self, combinations: Contrasts) -> "Pooled":
        return Pooled([fit._combining(combinations) for fit in self.fits], self._common_df)

    @property
    def _prediction_kinds(self) -> tuple[str, ...]:
        return self.fits[0]._prediction_kinds

    def _predict(self, frames: list[Any], kind: str | None, times: Any) -> "tuple[pd.Index[Any], Quantities]":
        estimates, variances, df = [], [], []
        first = self.fits[0]._prediction(frames[0], kind, times)
        # Each fit goes with the completion that its own chain drew.
        for which in range(math.lcm(self.m, len(frames))):
            fit = self.fits[which % self.m]
            prediction = fit._prediction(frames[which % len(frames)], kind, times) if which else first
            if not prediction.labels.equals(first.labels):
                raise ModelError("The fits have different event times. Say which to predict at with times=.")
            estimates.append(prediction.estimates)
            variances.append(prediction.variances)
            df.append(fit._contrast_df(prediction.gradients))
        df_complete = self._common_df or _harmonic_mean(df)
        return first.labels, quantities.pooled(
            np.array(estimates), np.array(variances), df_complete, first.scale
        )


def _smallest_count(fits: Sequence[Fit]) -> float | None:
    """The fewest degrees of freedom of any fit, or None unless each fit has one number for all contrasts."""
    counts = [fit._df_complete for fit in fits if not isinstance(fit._df_complete, ByContrast)]
    return min(counts) if len(counts) == len(fits) else None


def _harmonic_mean(each_fits_df: Iterable[Array | float]) -> Array:
    """Averages the fits' relative variances of the squared standard error, which are 2 / df.

    A fit on the boundary can have a hundred times the others' df, and would decide an ordinary mean.
    """
    with np.errstate(divide="ignore"):
        mean: Array = 1 / np.mean(1 / np.array(np.broadcast_arrays(*each_fits_df)), axis=0)
    return mean


def _aligned(fits: Sequence[Fit]) -> tuple[Array, Array]:
    """The estimates and covariances, all in the first fit's order."""
    names = fits[0]._layout.names
    estimates, covariances = [], []
    for number, fit in enumerate(fits, 1):
        its_names = fit._layout.names
        if differing := set(its_names) ^ set(names):
            raise ModelError(
                f"Fits 1 and {number} differ in the terms {listed(sorted(differing))}. Fit the same model "
                "to each data set; give a rare level a categorical dtype, or merge it with another."
            )
        order = slice(None) if its_names == names else [its_names.index(name) for name in names]
        estimates.append(fit._estimates[order])
        covariances.append(fit._covariance[order][:, order])
    return np.array(estimates), np.array(covariances)


def pool(fits: Iterable[Any], *, df_complete: float | None = None) -> Pooled:
    """Pools fits to completed data sets by Rubin's rules, and returns the `Pooled` result.

    Args:
        fits: lacunar, statsmodels or lifelines fits; tables such as `marginal` gives; or pairs of estimates
            and their variance or covariance matrix.
        df_complete: The degrees of freedom that complete data would give. It defaults to what the fits imply,
            and to infinity for pairs.

    Example:
        imps = lc.impute(lc.datasets.load("airquality"), seed=1)
        print(lc.pool([(frame["Ozone"].mean(), frame["Ozone"].sem() ** 2) for frame in imps]))
    """
    if not isinstance(fits, Iterable):
        raise ModelError("pool needs a list of fits, one for each completed data set, not a single fit.")
    check_df_complete(df_complete)
    return Pooled([as_fit(fit) for fit in fits], df_complete)


def pool_tests(statistics: Iterable[float], df: int) -> rubin.JointTest:
    """Pools a chi-squared statistic from each completed data set by D2, and returns a `JointTest`.

    It is rougher than a test that pools estimates, such as `fit.test`: use it where there is only a
    statistic.

    Args:
        statistics: One for each data set. Square a z or t statistic, and multiply an F by its `df`.
        df: Their degrees of freedom.

    Example:
        import pandas as pd
        from scipy.stats import chi2_contingency

        imps = lc.impute(lc.datasets.load("colon"), seed=1)
        each = [chi2_contingency(pd.crosstab(d["differ"], d["rx"])).statistic for d in imps]
        print(lc.pool_tests(each, 4))
    """
    is_a_list = isinstance(statistics, Iterable) and not isinstance(statistics, str)
    values = np.array([check_number("Each statistic", one) for one in statistics] if is_a_list else [])
    if len(values) < 2:
        raise ModelError("pool_tests needs a list of statistics, one from each of at least two imputations.")
    if values.min() < 0:
        raise ModelError(
            f"A chi-squared statistic cannot be {values.min():g}. Square a z or t statistic, and give df=1."
        )
    test = rubin.of_chi_squared((), values, check_count("df", whole(df), 1))
    return replace(test, _title=f"Chi-squared tests of {len(values)} imputations, pooled by D2")


def check_df_complete(df_complete: float | None) -> None:
    """Refuses anything but None, a positive number or infinity."""
    if df_complete is not None and df_complete != np.inf and check_number("df_complete", df_complete) <= 0:
        raise ModelError(f"df_complete must be positive, not {df_complete!r}.")
