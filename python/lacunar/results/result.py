"""What single and pooled fits have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from lacunar.errors import ModelError, check_number, listed, warn
from lacunar.native import Array
from lacunar.results import display, rubin
from lacunar.results.layout import SCALES, Layout, Prediction


class Result(ABC):
    notes: list[str]
    _layout: Layout
    _estimates: Array
    _covariance: Array
    _components: Array

    @property
    @abstractmethod
    def _df(self) -> Array:
        """The degrees of freedom of each coefficient's test."""

    @abstractmethod
    def _summary(self) -> str: ...

    @abstractmethod
    def _joint(self, names: tuple[str, ...], places: list[int]) -> rubin.JointTest: ...

    @abstractmethod
    def _predict(self, data: Any, kind: str | None, times: Any) -> tuple[Prediction, Array | float]:
        """The predictions and their degrees of freedom."""

    @abstractmethod
    def _contrast_df(self, contrasts: Array) -> Array | float:
        """The complete-data degrees of freedom of each row's combination of the coefficients.

        One number stands for all the rows.
        """

    @abstractmethod
    def _joint_df(self, contrasts: Array) -> float:
        """The complete-data denominator degrees of freedom of the test that all the rows' are zero."""

    def _extra_columns(self) -> dict[str, Array]:
        return {}

    @property
    def _index(self) -> "pd.Index[str]":
        return pd.Index(self._layout.names, name="term")

    @property
    def _errors(self) -> Array:
        return np.sqrt(np.diag(self._covariance))

    def _limits(self, level: float) -> tuple[Array, Array]:
        half = rubin.half_width(self._errors, self._df, level)
        return self._estimates - half, self._estimates + half

    @property
    def params(self) -> "pd.Series[float]":
        """The coefficients. One that is not estimable is NaN, and is named in `notes`."""
        return pd.Series(self._estimates, self._index, copy=True)

    @property
    def bse(self) -> "pd.Series[float]":
        """Standard errors."""
        return pd.Series(self._errors, self._index)

    @property
    def pvalues(self) -> "pd.Series[float]":
        """Two-sided p-values."""
        return self.table()["p_value"].rename(None)

    @property
    def components(self) -> "pd.Series[float]":
        """Variances, correlations, class shares and the Weibull baseline."""
        return pd.Series(self._components, list(self._layout.components), dtype=float, copy=True)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients."""
        return pd.DataFrame(self._covariance, self._index, self._index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence limits in columns 0 and 1, as in statsmodels."""
        if check_share("alpha", alpha) > 0.5:
            warn(
                f"alpha={alpha:g} gives a {1 - alpha:.0%} interval. For {alpha:.0%}, use alpha={1 - alpha:g}."
            )
        return pd.DataFrame(np.column_stack(self._limits(1 - alpha)), self._index)

    def table(self, *, exp: bool = False, level: float = 0.95) -> pd.DataFrame:
        """A row per coefficient. `exp` turns the estimate and limits into ratios, and leaves the rest."""
        shown = np.exp if exp else np.asarray
        with np.errstate(all="ignore"):
            statistic = self._estimates / self._errors
            low, high = map(shown, self._limits(check_share("level", level)))
            columns = {
                "estimate": shown(self._estimates),
                "std_error": self._errors,
                "statistic": statistic,
                "df": self._df,
                "p_value": rubin.p_value(statistic, self._df),
                "conf_low": low,
                "conf_high": high,
            } | self._extra_columns()
        return pd.DataFrame(
            np.column_stack(list(columns.values())), self._index, _cached_labels(tuple(columns)).view()
        )

    def test(self, terms: str | Iterable[str]) -> rubin.JointTest:
        """Tests that these terms are all zero. A categorical term or a spline counts with all its columns."""
        named = self._layout.coefficients(terms)
        places = [place for place in map(self._layout.names.index, named) if self._errors[place] > 0]
        if not places:
            raise ModelError(
                f"There is nothing to test in {listed(named) or terms!r}. Name an estimable term."
            )
        names = tuple(self._layout.names[place] for place in places)
        return replace(self._joint(names, places), _labels=[self._layout.printed[name] for name in names])

    def predict(
        self, data: Any, *, kind: str | None = None, times: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Predictions with confidence limits for each row of `data`, and each time or class.

        `kind` is "mean", "linear", "survival", "cured" or "class"; each model has a default.
        """
        with np.errstate(all="ignore"):
            prediction, df = self._predict(data, kind, times)
            centre, back = prediction.estimates, SCALES[prediction.scale].back
            half = rubin.half_width(
                np.sqrt(prediction.variances.clip(min=0)), df, check_share("level", level)
            )
            # A survival of exactly one or zero has no uncertainty on its own scale.
            half = np.where(np.isinf(centre), 0.0, half)
            ends = np.sort([back(centre - half), back(centre + half)], axis=0)
            columns = {"estimate": back(centre), "conf_low": ends[0], "conf_high": ends[1]}
        return pd.DataFrame(columns, prediction.labels)

    def _page(self) -> display.Page:
        return display.page(self._layout, self._summary(), self.table(), self.components, self.notes)

    def __repr__(self) -> str:
        return display.as_text(self._page())

    def _repr_html_(self) -> str:
        return display.as_html(self._page())


@cache
def _cached_labels(names: tuple[str, ...]) -> "pd.Index[str]":
    return pd.Index(names)


def check_share(option: str, value: float) -> float:
    """`value` as a float, if it lies strictly between 0 and 1."""
    if not 0 < check_number(option, value) < 1:
        raise ModelError(f"{option} must lie between 0 and 1, not {value!r}.")
    return float(value)
