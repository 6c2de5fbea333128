"""Pooling when the data were resampled first and imputed afterwards (von Hippel and Bartlett 2021).

The estimates from B resamples, each imputed m times, are a one-way layout. With MSB and MSW the mean squares
between and within resamples, (MSB - MSW) / m estimates the sampling variance, and the variance of the grand
mean is

    (1 + 1 / B) (MSB - MSW) / m  +  MSW / (B m)

The degrees of freedom are Satterthwaite's for that difference of mean squares, joined with those of complete
data.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lacunar.errors import ModelError, check_choice
from lacunar.native import Array
from lacunar.results import rubin
from lacunar.results.contrasts import Contrasts, read
from lacunar.results.layout import Layout
from lacunar.results.quantities import Quantities
from lacunar.results.result import Result
from lacunar.results.result_frame import ResultFrame


class Bootstrapped(Result):
    """What `bootstrap` returns. It is not made directly.

    It rests on `replicates` resamples with `m` imputations each, and `seed` reproduces it.
    """

    def __init__(
        self,
        layout: Layout,
        each: Array,
        df_complete: float,
        inflation: float,
        seed: int,
        notes: list[str],
    ) -> None:
        """`each` is resamples by imputations by coefficients.

        Resampling n units shows (n - 1) / n of their variance, which `inflation` makes up.
        """
        self._layout, self._each, self._df_complete, self._inflation = layout, each, df_complete, inflation
        self.seed, self.notes, self._components = seed, notes, np.zeros(0)
        self.replicates, self.m, size = each.shape
        self._estimates, known = each.mean(axis=(0, 1)), np.nan_to_num(each)
        means = known.mean(axis=1)
        between, within = means - means.mean(axis=0), (known - means[:, None]).reshape(-1, size)
        self._between = self.m * between.T @ between / (self.replicates - 1)
        self._within = within.T @ within / (self.replicates * (self.m - 1))
        sampling = inflation * _positive_difference(self._between, self._within) / self.m
        blank = 0 * self._estimates
        of_the_mean = (1 + 1 / self.replicates) * sampling + self._within / (self.replicates * self.m)
        self._covariance = of_the_mean + blank + blank[:, None]

    @property
    def _df(self) -> Array:
        return self._contrast_df(np.eye(len(self._estimates)))

    def _contrast_df(self, contrasts: Array) -> Array:
        matrices = (self._between, self._within, np.nan_to_num(self._covariance))
        between, within, variance = ((contrasts @ matrix * contrasts).sum(axis=1) for matrix in matrices)
        count, m = self.replicates, self.m
        of_between = ((count + 1) / (count * m) * between) ** 2 / (count - 1)
        of_within = (within / m) ** 2 / (count * (m - 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            inverse = (of_between + of_within) * self._inflation**2 / variance**2 + 1 / self._df_complete
            df: Array = np.fmax(1 / inverse, 1.0)
        return df

    def _joint_df(self, contrasts: Array) -> float:
        return float(self._contrast_df(contrasts).min())

    def _joint(self, names: tuple[str, ...], contrasts: Array) -> rubin.JointTest:
        df = self._joint_df(contrasts)
        if df < 2 * len(contrasts):
            raise ModelError(
                f"The bootstrap is too uncertain to test {len(contrasts)} coefficients together. Raise "
                "replicates=."
            )
        estimates, covariance = rubin.transformed(contrasts, self._estimates[None], self._covariance[None])
        return rubin.joint_test(names, estimates, covariance, df, of_clusters=True)

    def _canonical(self, contrasts: Array) -> Array:
        """The directions in which the imputations' noise is the least and the most of the variance."""
        white = np.linalg.solve(
            np.linalg.cholesky(contrasts @ np.nan_to_num(self._covariance) @ contrasts.T), contrasts
        )
        found: Array = np.linalg.eigh(white @ self._within @ white.T).eigenvectors.T @ white
        return found

    def table(self, *, exp: bool = False, level: float = 0.95, interval: str = "t") -> pd.DataFrame:
        """As a fit's table. With `interval="percentile"`, the limits are quantiles of the samples' means.

        Those follow a skewed estimate. They include the noise of `m` imputations, so they are a little wide.
        """
        check_choice("interval", interval, ("t", "percentile"))
        table = super().table(exp=exp, level=level)
        if interval == "percentile":
            tail = (1 - level) / 2
            if tail * (self.replicates + 1) < 1:
                raise ModelError(
                    f"{self.replicates:,} samples cannot show the ends of a {100 * level:g}% interval. "
                    f"Use replicates={round(25 / tail)}."
                )
            # The k-th of B draws has, on average, k / (B + 1) of the distribution below it.
            limits = np.quantile(self._each.mean(axis=1), [tail, 1 - tail], axis=0, method="weibull")
            limits = self._estimates + np.sqrt(self._inflation) * (limits - self._estimates)
            table["conf_low"], table["conf_high"] = np.exp(limits) if exp else limits
        return table

    def contrast(
        self,
        contrast: str | Iterable[str] | Mapping[str, str],
        *,
        exp: bool = False,
        level: float = 0.95,
        interval: str = "t",
    ) -> pd.DataFrame:
        """As a fit's contrasts, each worked out in every sample. `interval` is as in `table`."""
        table = self._combining(read(contrast, self._layout)).table(exp=exp, level=level, interval=interval)
        return ResultFrame(table.rename_axis("contrast"))

    def _combining(self, combinations: Contrasts) -> "Bootstrapped":
        layout = Layout(self._layout.title, combinations.labels)
        return Bootstrapped(
            layout,
            combinations.of(self._layout.names, self._each),
            self._df_complete,
            self._inflation,
            self.seed,
            [],
        )

    def _extras(self) -> dict[str, Array]:
        return {
            "mc_error": np.sqrt(np.diag(self._between) / (self.replicates * self.m)) + 0 * self._estimates
        }

    def _summary(self) -> str:
        return f"{self.replicates:,} bootstrap samples, each imputed {self.m} times; seed {self.seed}"

    def _predict(self, frames: list[Any], kind: str | None, times: Any) -> "tuple[pd.Index[Any], Quantities]":
        raise ModelError(
            "A bootstrap keeps only its analysis's estimates. For predictions, give lc.bootstrap a function "
            "that returns them, as analysis=."
        )


def _positive_difference(between: Array, within: Array) -> Array:
    """Returns between - within, with any direction in which chance has made it negative set to zero."""
    total = between + within
    units = np.sqrt(np.diag(total)).clip(min=1e-300)
    sizes, directions = np.linalg.eigh(total / units / units[:, None])
    kept = sizes > 1e-13
    root = directions[:, kept] * np.sqrt(sizes[kept])
    whitening = directions[:, kept] / np.sqrt(sizes[kept]) / units[:, None]
    values, vectors = np.linalg.eigh(whitening.T @ (between - within) @ whitening)
    back = units[:, None] * (root @ vectors)
    excess: Array = between - within - (back * np.minimum(values, 0)) @ back.T
    return excess
