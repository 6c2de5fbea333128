"""What single and pooled fits have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lacunar.errors import ModelError, counted, listed, warn
from lacunar.native import Array
from lacunar.results import contrasts, display, hypotheses, quantities, rubin
from lacunar.results.layout import Layout, Predictor
from lacunar.results.quantities import Quantities, check_share
from lacunar.results.result_frame import ResultFrame, of_tests


class Result(ABC):
    notes: list[str]
    # The notes that fitting also gave as warnings.
    _warned: tuple[str, ...] = ()
    _layout: Layout
    _estimates: Array
    _covariance: Array
    _components: Array
    # If the covariance is the spread between clusters, the most coefficients that it can test together.
    _cluster_df: float | None = None
    # Only a single fit of a lacunar model has one.
    _predictor: Predictor | None = None

    @property
    @abstractmethod
    def _df(self) -> Array:
        """The degrees of freedom of each coefficient's test."""

    @abstractmethod
    def _summary(self) -> str: ...

    @abstractmethod
    def _joint(self, names: tuple[str, ...], contrasts: Array) -> rubin.JointTest:
        """Tests that each row's combination of the coefficients is zero."""

    @abstractmethod
    def _canonical(self, contrasts: Array) -> Array:
        """Rewrites a hypothesis so that its degrees of freedom do not depend on how it was written."""

    @abstractmethod
    def _predict(self, frames: list[Any], kind: str | None, times: Any) -> "tuple[pd.Index[Any], Quantities]":
        """The predictions' labels, and the predictions pooled over these completions of the same rows."""

    @abstractmethod
    def _combining(self, combinations: contrasts.Contrasts) -> "Result":
        """Returns the same kind of result, with these contrasts as its coefficients."""

    @abstractmethod
    def _contrast_df(self, contrasts: Array) -> Array | float:
        """The complete-data degrees of freedom of each row's combination of the coefficients.

        One number stands for all the rows.
        """

    @abstractmethod
    def _joint_df(self, contrasts: Array) -> float:
        """Returns the complete-data denominator degrees of freedom of the test that all rows are zero."""

    @property
    def _prediction_kinds(self) -> tuple[str, ...]:
        """The values of `kind` that `predict` takes. There are none if the result cannot predict."""
        return ()

    @property
    def _complete_data_covariance(self) -> Array:
        return self._covariance

    def _extras(self) -> dict[str, Array]:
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
        """Variances, correlations, cut-points, class shares and the Weibull baseline."""
        return pd.Series(self._components, list(self._layout.components), dtype=float, copy=True)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients.

        Example:
            fit = lc.GLM("Temp ~ Wind + C(Month)").fit(lc.datasets.load("airquality"))
            print(fit.cov_params())
        """
        return pd.DataFrame(self._covariance, self._index, self._index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence limits in columns 0 and 1, as in statsmodels.

        Args:
            alpha: One less the confidence level.

        Example:
            fit = lc.GLM("Temp ~ Wind + C(Month)").fit(lc.datasets.load("airquality"))
            print(fit.conf_int(0.1))
        """
        if check_share("alpha", alpha) > 0.5:
            warn(
                f"alpha={alpha:g} gives a {1 - alpha:.0%} interval. For {alpha:.0%}, use alpha={1 - alpha:g}."
            )
        return pd.DataFrame(np.column_stack(self._limits(1 - alpha)), self._index)

    def table(self, *, exp: bool = False, level: float = 0.95) -> pd.DataFrame:
        """A frame with a row per coefficient.

        Its columns are `estimate`, `std_error`, `statistic`, `df`, `p_value`, `conf_low` and `conf_high`. A
        pooled one also has `riv` and `fmi`, the relative increase in variance and the fraction of missing
        information, and `mc_error`, the estimate's Monte Carlo error.

        Args:
            exp: Turns the estimate and limits into ratios, and leaves the rest.
            level: The confidence level of the intervals.

        Example:
            colon = lc.datasets.load("colon")
            imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
            print(imps.fit().table(exp=True)[["estimate", "conf_low", "conf_high"]])
        """
        shown = np.exp if exp else np.asarray
        with np.errstate(all="ignore"):
            values = (self._estimates, *self._limits(check_share("level", level)))
            limits = dict(zip(("estimate", "conf_low", "conf_high"), map(shown, values), strict=True))
        tested = Quantities(self._estimates, np.diag(self._covariance), self._df, "identity", self._extras())
        return quantities.table(self._index, tested, limits)

    def summary(self) -> display.Summary:
        """What `print` shows, as text that a notebook displays as a table.

        Example:
            fit = lc.GLM("Temp ~ Wind + C(Month)").fit(lc.datasets.load("airquality"))
            print(fit.summary())
        """
        return display.Summary(self._page())

    def contrast(
        self, contrast: str | Iterable[str] | Mapping[str, str], *, exp: bool = False, level: float = 0.95
    ) -> pd.DataFrame:
        """Estimates a function of the coefficients, with the columns of `table`.

        One that is not a weighted sum gets its standard error from the delta method, in each data set.

        Args:
            contrast: Such as "age + 2 * age:sex", "a * b" or "-x / (2 * I(x^2))". It may use `exp`, `log`,
                `sqrt`, `expit` and `logit`. A list of such texts, or a dict from labels to them, gives a row
                for each.
            exp: Turns the estimate and limits into ratios.
            level: The confidence level of the intervals.

        Example:
            fit = lc.GLM("Temp ~ Wind + C(Month)").fit(lc.datasets.load("airquality"))
            print(fit.contrast({"July less June": "C(Month)[T.7] - C(Month)[T.6]"}))
        """
        combined = self._combining(contrasts.read(contrast, self._layout))
        return ResultFrame(combined.table(exp=exp, level=level).rename_axis("contrast"))

    def test(self, terms: str | Iterable[str]) -> rubin.JointTest:
        """Tests that some terms are all zero, by Wald's test, and returns a `JointTest`.

        Args:
            terms: A term or several. A categorical term or a spline counts with all its columns.

        Example:
            fit = lc.GLM("Temp ~ Wind + C(Month)").fit(lc.datasets.load("airquality"))
            print(fit.test("C(Month)"))
        """
        named = self._layout.coefficients(terms)
        places = [place for place in map(self._layout.names.index, named) if self._errors[place] > 0]
        if not places:
            raise ModelError(
                f"There is nothing to test in {listed(named) or terms!r}. Name an estimable term."
            )
        names = tuple(self._layout.names[place] for place in places)
        if self._cluster_df is not None and len(names) > self._cluster_df:
            raise ModelError(
                f"The clusters are too few to test {counted(len(names), 'coefficient')} together. Test at "
                f"most {self._cluster_df:g}."
            )
        title = f"Wald test of {', '.join(self._layout.printed[name] for name in names)}"
        return replace(self._joint(names, np.eye(len(self._estimates))[places]), _title=title)

    def anova(self) -> pd.DataFrame:
        """A Wald test of each term: its F `statistic`, `df`, `df_denom` and `p_value`.

        The tests are of type II, as in R's `car::Anova`: a term is tested after all others but the
        interactions that contain it, so none depends on a reference level. A pooled fit's are D1.

        Example:
            colon = lc.datasets.load("colon")
            imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx * sex + nodes + differ"), seed=1)
            print(imps.fit().anova())
        """
        tests, notes = {}, list(self.notes)
        for label, rows in hypotheses.of_type_two(
            self._layout, self._complete_data_covariance, self._errors > 0
        ):
            if 0 < len(rows) <= (self._cluster_df or np.inf):
                tests[label] = self._joint((label,), self._canonical(rows))
                continue
            tests[label] = rubin.JointTest((label,), np.nan, len(rows), np.nan, np.nan)
            why = "the clusters are too few for its coefficients" if len(rows) else "it is not estimable"
            notes.append(f"{label!r} has no test: {why}.")
        if not tests:
            raise ModelError("The model has no term to test. Add one to its formula.")
        return of_tests(tests, f"Type II Wald tests (F){self._pooled_by}. {self._layout.title}", notes)

    @property
    def _pooled_by(self) -> str:
        """How its joint tests are pooled, to follow their name."""
        return ""

    def predict(
        self, data: Any, *, kind: str | None = None, times: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The `estimate`, `conf_low` and `conf_high` for each row of `data`, and each time, level or class.

        Args:
            data: A table with the model's covariates, and no gaps in them. Or the result of `imps.apply`, and
                then the intervals allow for the gaps too.
            kind: "mean", "linear", "probability", "population", "survival", "risk", "incidence", "cured" or
                "class". Each model has a default, and some of these.
            times: When to predict survival, risk or incidence.
            level: The confidence level of the intervals.

        Example:
            colon = lc.datasets.load("colon")
            imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
            print(imps.fit().predict(colon.head(2), kind="survival", times=[365, 1825]))
        """
        # Imputations lie in a later layer than this.
        frames = data._to_predict() if hasattr(type(data), "_to_predict") else [data]
        with np.errstate(all="ignore"):
            labels, predicted = self._predict(frames, kind, times)
        if unknown := int(np.isnan(predicted.estimates).sum()):
            warn(
                f"The data cannot estimate {counted(unknown, 'prediction')} of the {len(labels):,}, for "
                "which the fit lacks a coefficient. Merge rare levels, or drop the terms that its notes name."
            )
        return pd.DataFrame(predicted.limits(level), labels)

    def _page(self) -> display.Page:
        return display.page(self._layout, self._summary(), self.table(), self.components, self.notes)

    def __repr__(self) -> str:
        return display.as_text(self._page())

    def _as_text(self, spell: Callable[[str], str]) -> str:
        return display.as_text(self._page()._replace(notes=list(map(spell, self.notes))))

    def _repr_html_(self) -> str:
        return display.as_html(self._page())
