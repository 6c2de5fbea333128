"""Other packages' fits, read by their attributes so that none of them need be installed."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from lacunar.errors import ModelError, listed
from lacunar.native import Array
from lacunar.results.degrees import ByCoefficient
from lacunar.results.description import Description
from lacunar.results.fit import Fit
from lacunar.results.foreign_degrees import lifelines_df, statsmodels_df, statsmodels_rows
from lacunar.results.layout import SCALES, Layout, Section
from lacunar.results.result_frame import ResultFrame
from lacunar.results.size import Size

_P_VALUE = re.compile(r"p|(\w*_)?p[_.]?val(ue)?s?", re.IGNORECASE)
_STANDARD_ERROR = re.compile(r"b?se|sem|std_?err(or)?|standard_error", re.IGNORECASE)
# The columns that label the rows of `describe` and `kaplan_meier`.
_LABELS = ("column", "level", "group", "time")
_TABLE_SCALES = {
    "identity": "",
    "log": "The estimates are the logarithms of the table's ratios.",
    "atanh": "The estimates are Fisher's z of the table's correlations.",
}
_GIVE_A_PAIR = (
    "Return the estimate and its variance (the squared standard error), or fit the comparison as a model, "
    "such as lc.GLM('y ~ group'), and use the pooled fit's test(). For chi-squared statistics, use "
    "lc.pool_tests."
)


def as_fit(fit: Any) -> Fit:
    """A lacunar, statsmodels or lifelines fit, or a `(params, cov)` pair, in the form that is pooled."""
    if isinstance(fit, Fit):
        return fit
    if isinstance(fit, pd.DataFrame):
        return _from_table(fit)
    if hasattr(fit, "params") and hasattr(fit, "cov_params"):
        return _from_statsmodels(fit)
    if hasattr(fit, "variance_matrix_"):
        return _from_lifelines(fit)
    if _is_test(fit):
        raise ModelError(
            f"This {type(fit).__name__} is the result of a test, and Rubin's rules cannot pool a statistic "
            f"and its p-value. {_GIVE_A_PAIR}"
        )
    if isinstance(fit, tuple | list) and len(fit) == 2:
        _check_fields(fit)
        return _from_pair("Pooled estimates", fit[0], fit[1])
    raise ModelError(
        f"Cannot pool a {type(fit).__name__}. Give a fitted lacunar, statsmodels or lifelines model "
        "(did you call .fit()?), or a (params, cov) pair."
    )


def row_labels(table: "pd.DataFrame | pd.Series[Any]") -> tuple[str, ...]:
    """A name for each row of a table of results, from its index or the columns that stand for one."""
    labels = [name for name in _LABELS if isinstance(table, pd.DataFrame) and name in table]
    names = tuple(
        "/".join(str(part) for part in key if not pd.isna(part)) if isinstance(key, tuple) else str(key)
        for key in (table.set_index(labels) if labels else table).index
    )
    if len(set(names)) < len(names):
        raise ModelError("The analysis returns several estimates with one label. Give each its own.")
    return names


def _from_table(table: pd.DataFrame) -> Fit:
    """A ratio's standard error is that of its logarithm, and a correlation's that of Fisher's z.

    The table's test statistic shows which. It has no covariances, so they are unknown.
    """
    if not {"estimate", "std_error"} <= set(table):
        raise ModelError(
            "A table can be pooled only if it has the columns 'estimate' and 'std_error'. Give the "
            "imputations themselves to the function that made it, or return a fit."
        )
    estimates, errors = (table[name].to_numpy(dtype=float) for name in ("estimate", "std_error"))
    scale = "identity" if isinstance(table, Description) else _scale_of(table, estimates, errors)
    names, blank = row_labels(table), np.where(np.eye(len(table), dtype=bool), 0.0, np.nan)
    df = table["df"].to_numpy(dtype=float) if "df" in table else np.full(len(table), np.inf)
    sections = (Section(ratio="Ratio" if scale == "log" else None),)
    return Fit(
        Layout(table.attrs.get("title", "Pooled estimates"), names, sections=sections),
        SCALES[scale].to(estimates),
        np.diag(errors**2) + blank,
        ByCoefficient(np.nan_to_num(df, nan=np.inf, posinf=np.inf)),
        notes=[*table.attrs.get("notes", ()), *filter(None, [_TABLE_SCALES[scale]])],
    )


def _scale_of(table: pd.DataFrame, estimates: Array, errors: Array) -> str:
    if "statistic" not in table:
        is_plain = not isinstance(table, ResultFrame) or table.attrs.get("scale") in ("difference", "mean")
        found = ["identity"] if is_plain else []
    else:
        with np.errstate(all="ignore"):
            tested = table["statistic"].to_numpy(dtype=float) * errors
            known = np.isfinite(tested)
            found = [
                scale
                for scale in _TABLE_SCALES
                if np.allclose(SCALES[scale].to(estimates)[known], tested[known], rtol=1e-9, atol=1e-14)
            ]
    if not found:
        raise ModelError(
            "It is not clear which scale this table's standard errors are on. Return the whole table, "
            "unrounded, or a pair of estimates and their covariance."
        )
    return found[0]


def _is_test(result: Any) -> bool:
    if not isinstance(result, tuple | list):
        return hasattr(result, "pvalue") or hasattr(result, "p_value")
    # A first field named p may be a proportion.
    if any(map(_P_VALUE.fullmatch, getattr(result, "_fields", ())[1:])):
        return True
    return len(result) == 2 and _is_z_test(*result)


def _is_z_test(first: object, second: object) -> bool:
    """Whether `second` is the normal p-value of `first`: statsmodels' z-tests return a plain pair.

    A variance would have to agree with it to nine digits.
    """
    if not (isinstance(first, float) and isinstance(second, float)):
        return False
    # At the centre and far out in the tails, a p-value is a round number, as a variance may be.
    if first == 0 or not 0 < second < 1 - 1e-6:
        return False
    tail = math.erfc(abs(first) / math.sqrt(2)) / 2
    return any(math.isclose(second, p_value, rel_tol=1e-9) for p_value in (2 * tail, tail, 1 - tail))


def _check_fields(pair: Any) -> None:
    """Refuses a named pair whose second field is known not to be a variance."""
    if not hasattr(pair, "_fields"):
        return
    first, second = pair._fields
    # These return many pairs, such as confidence limits, or a slope and an intercept.
    from_library = type(pair).__module__.partition(".")[0] in ("scipy", "statsmodels")
    if _STANDARD_ERROR.fullmatch(second) or (from_library and not second.startswith(("var", "cov"))):
        raise ModelError(
            f"This {type(pair).__name__} holds {first!r} and {second!r}, which are not an estimate and its "
            f"variance. {_GIVE_A_PAIR}"
        )


def _from_pair(title: str, params: Any, cov: Any, df: float = np.inf, rows: int | None = None) -> Fit:
    """Makes a fit from estimates and their covariance. `df` is the complete-data degrees of freedom."""
    try:
        params = params if isinstance(params, pd.Series | dict) else np.atleast_1d(params)
        params = pd.Series(params, dtype=float)
        if isinstance(cov, pd.DataFrame) and set(cov.index) == set(cov.columns) == set(params.index):
            cov = cov.loc[params.index, params.index]
        covariance = np.array(cov, dtype=float).reshape(len(params), len(params))
    except (TypeError, ValueError):
        raise ModelError(
            "Each pair needs a vector of estimates and their square covariance matrix."
        ) from None
    names = tuple("/".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in params.index)
    variances = np.diag(covariance)
    if (unusable := ~(np.isfinite(params.to_numpy() + variances) & (variances >= 0))).any():
        raise ModelError(
            f"A fit has no finite estimate and variance for {listed(np.array(names)[unusable].tolist())}. "
            "Simplify the model, or leave those terms out."
        )
    terms: dict[str, tuple[str, ...]] = {}
    for name in names:
        term = re.sub(r"\[[^\[\]]*\](?=:|$)", "", name)
        for key in {term, term.partition("/")[2] or term}:
            terms[key] = (*terms.get(key, ()), name)
    size: Size = () if rows is None else ((rows, "row"),)
    df = max(df, 1)
    return Fit(Layout(title, names, terms), params.to_numpy(copy=True), covariance, df, _size=size, nobs=rows)


def _from_statsmodels(fit: Any) -> Fit:
    model = getattr(fit, "model", None)
    try:
        params, cov = fit.params, np.asarray(fit.cov_params())
    except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
        raise ModelError(
            f"This {type(fit).__name__} gives no covariance matrix. If you call remove_data(), first call "
            "cov_params(), which statsmodels then remembers."
        ) from error
    rows = statsmodels_rows(fit)
    names = list(getattr(model, "exog_names", None) or ())
    if hasattr(fit, "fe_params"):
        # A variance is not pooled on its own scale, so a mixed model gives its fixed effects alone.
        params = fit.fe_params
        cov = cov[: len(params), : len(params)]
    if np.ndim(params) == 2:
        labels = getattr(model, "_ynames_map", {})
        levels = [labels.get(level, level) for level in range(1, params.shape[1] + 1)]
        params = pd.Series(np.ravel(params, order="F"), pd.MultiIndex.from_product([levels, names]))
    elif not isinstance(params, pd.Series) and len(names) == len(params):
        params = pd.Series(params, names)
    df = statsmodels_df(fit, rows, np.size(params))
    return _from_pair(type(model).__name__ if model is not None else "Fit", params, cov, df, rows)


def _from_lifelines(fit: Any) -> Fit:
    summary, cov = fit.summary, np.asarray(fit.variance_matrix_, dtype=float)
    params = summary["coef"]
    if isinstance(fit.variance_matrix_, pd.DataFrame):
        params = params.loc[fit.variance_matrix_.index]
    robust_ratio = summary["se(coef)"].loc[params.index].to_numpy() / np.sqrt(np.diag(cov))
    events = np.asarray(fit.event_observed)
    cov = cov * np.outer(robust_ratio, robust_ratio)
    converted = _from_pair(type(fit).__name__, params, cov, lifelines_df(fit, len(params)), len(events))
    if not np.allclose(robust_ratio, 1):
        converted.notes.append(
            "lifelines keeps robust standard errors but not their correlations, so joint tests use the "
            "model-based ones."
        )
    return converted
