"""The fit of a model to one complete data set."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lacunar.errors import ModelError
from lacunar.native import Array
from lacunar.results import quantities, rubin
from lacunar.results.contrasts import Contrasts
from lacunar.results.degrees import ByContrast
from lacunar.results.layout import Layout, Prediction, Predictor
from lacunar.results.quantities import Quantities
from lacunar.results.result import Result
from lacunar.results.size import Size, in_words


@dataclass(eq=False, repr=False)
class Fit(Result):
    """What `model.fit(data)` returns. It is not made directly.

    Attributes:
        loglik: The log-likelihood.
        nobs: The number of rows.
        seed: That of the bootstrap, if there was one.
        notes: What was decided for you, and what is unusual about the fit.

    Example:
        fit = lc.GLM("Temp ~ Wind + C(Month)").fit(lc.datasets.load("airquality"))
        print(fit.params, fit.bse, fit.pvalues, fit.components, sep="\\n")
        print(fit.loglik, fit.nobs)
    """

    _layout: Layout
    _estimates: Array
    _covariance: Array
    # The complete-data degrees of freedom, for pooling. The fit's own tests use them only if `_student`.
    _df_complete: float | ByContrast
    _student: bool = False
    _components: Array = field(default_factory=lambda: np.zeros(0))
    _size: Size = ()
    _predictor: Predictor | None = None
    # Bootstrap replicates, when intervals are their percentiles.
    _replicates: Array | None = None
    _: KW_ONLY
    _cluster_df: float | None = None
    # The coefficients with no finite estimate.
    _diverging: tuple[str, ...] = ()
    _warned: tuple[str, ...] = ()
    loglik: float = float("nan")
    nobs: int | None = None
    seed: int | None = None
    notes: list[str] = field(default_factory=list)

    @cached_property
    def _df(self) -> Array:
        size = len(self._estimates)
        return np.full(size, self._contrast_df(np.eye(size)) if self._student else np.inf)

    def _contrast_df(self, contrasts: Array) -> Array | float:
        df = self._df_complete
        return df.each(contrasts) if isinstance(df, ByContrast) else df

    def _joint_df(self, contrasts: Array) -> float:
        df = self._df_complete
        return df.joint(contrasts) if isinstance(df, ByContrast) else df

    def _joint_scale(self, contrasts: Array) -> float:
        df = self._df_complete
        return df.scale(contrasts) if isinstance(df, ByContrast) else 1.0

    def _summary(self) -> str:
        size = in_words([self._size])
        return f"{size}; log-likelihood {self.loglik:.2f}" if np.isfinite(self.loglik) else size

    def _limits(self, level: float) -> tuple[Array, Array]:
        if self._replicates is None:
            return super()._limits(level)
        low, high = np.quantile(self._replicates, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return low, high

    def _joint(self, names: tuple[str, ...], contrasts: Array) -> rubin.JointTest:
        estimates, covariance = rubin.transformed(contrasts, self._estimates[None], self._covariance[None])
        df = self._joint_df(contrasts) if self._student else np.inf
        scale = self._joint_scale(contrasts)
        return rubin.joint_test(names, estimates, covariance, df, bool(self._cluster_df), scale)

    def _canonical(self, contrasts: Array) -> Array:
        df = self._df_complete
        return df.canonical(contrasts) if isinstance(df, ByContrast) else contrasts

    def _combining(self, combinations: Contrasts) -> "Fit":
        df, names = self._df_complete, self._layout.names
        values, gradients = (
            combinations.of(names, self._estimates),
            combinations.gradients(names, self._estimates),
        )
        covariance = rubin.transformed(gradients, self._estimates, self._covariance, is_joint=False)[1]
        return Fit(
            Layout(self._layout.title, combinations.labels),
            values,
            covariance + 0 * values + 0 * values[:, None],
            df.of(gradients) if isinstance(df, ByContrast) else df,
            self._student,
            _replicates=None if self._replicates is None else combinations.of(names, self._replicates),
        )

    @property
    def _prediction_kinds(self) -> tuple[str, ...]:
        return () if self._predictor is None else self._predictor.kinds

    def _prediction(self, data: Any, kind: str | None, times: Any) -> Prediction:
        if self._predictor is None:
            raise ModelError(
                "This fit cannot predict. Fit a lacunar model with model.fit(data) or imps.fit(model)."
            )
        return self._predictor(data, kind, times)

    def _predict(self, frames: list[Any], kind: str | None, times: Any) -> "tuple[pd.Index[Any], Quantities]":
        each = [self._prediction(frame, kind, times) for frame in frames]
        df = self._contrast_df(each[0].gradients) if self._student else np.inf
        estimates, variances = np.array([(one.estimates, one.variances) for one in each]).swapaxes(0, 1)
        return each[0].labels, quantities.pooled(estimates, variances, df, each[0].scale)
