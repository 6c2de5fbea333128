"""The complete-data degrees of freedom of other packages' fits, counted as for lacunar's own."""

from typing import Any

import numpy as np
import pandas as pd


def statsmodels_rows(fit: Any) -> int | None:
    """The rows that were analysed. `remove_data` drops the arrays, and keeps their length."""
    model = getattr(fit, "model", None)
    # An ordinal or nominal GEE repeats each row for each level.
    if (given := getattr(model, "endog_orig", None)) is not None:
        return len(given)
    if (rows := getattr(model, "nobs", None) or getattr(fit, "nobs", None)) is not None:
        return int(rows)
    return None if (outcome := getattr(model, "endog", None)) is None else len(outcome)


def statsmodels_df(fit: Any, rows: int | None, coefficients: int) -> float:
    """The degrees of freedom of the fit's own t tests, or else its observations less its coefficients."""
    # Cluster-robust errors set this to one less than the number of clusters.
    if (df := getattr(fit, "df_resid_inference", None)) is not None:
        return float(df)
    if getattr(fit, "use_t", False) and (df := getattr(fit, "df_resid", None)) is not None:
        return float(df)
    model = getattr(fit, "model", None)
    # A survival model's observations are its events.
    if (events := getattr(model, "status", None)) is not None:
        groups = getattr(model, "groups", None)
        return float(np.sum(events)) - coefficients if groups is None else _of_clusters(groups)
    # A GLM's own count allows for frequency weights, aliased terms and constraints.
    if hasattr(model, "wnobs") and not hasattr(model, "endog_orig"):
        return float(fit.df_resid) + _further_trials(model)
    # A conditional likelihood spends one on each informative set.
    return (rows or np.inf) - getattr(model, "_n_groups", 0) - coefficients


def _further_trials(model: Any) -> float:
    """How many more trials than rows a binomial GLM has: a few rows can hold thousands."""
    if type(model.family).__name__ != "Binomial" or model.endog is None:
        return 0.0
    trials = np.asarray(getattr(model, "n_trials", 1))
    # Proportions have their trials as variance weights.
    if (trials == 1).all() and (model.endog % 1).any():
        trials = np.maximum(model.var_weights, 1)
    return float(np.sum((trials - 1) * model.freq_weights))


def lifelines_df(fit: Any, coefficients: int) -> float:
    """Events less coefficients. Weights are frequencies, unless robust errors make them sampling weights."""
    if getattr(fit, "cluster_col", None) and (clusters := getattr(fit, "_clusters", None)) is not None:
        return _of_clusters(clusters)
    events, weights = _had_the_event(fit), getattr(fit, "weights", None)
    if weights is None or getattr(fit, "robust", False):
        return float(events.sum()) - coefficients
    return float(events @ np.asarray(weights, dtype=float)) - coefficients


def _had_the_event(fit: Any) -> Any:
    """`event_observed` marks exact times only, but an event before a time or between two is one too."""
    exact = np.asarray(fit.event_observed, dtype=bool)
    match getattr(getattr(fit, "_censoring_type", None), "value", "right"):
        case "left":
            return np.ones_like(exact)
        case "interval":
            return np.isfinite(np.asarray(fit.upper_bound, dtype=float))
    return exact


def _of_clusters(labels: Any) -> float:
    return len(pd.unique(np.ravel(labels))) - 1.0
