"""The log-rank test, pooled by D1 on each group's observed less expected events."""

from dataclasses import replace
from typing import Any

import numpy as np

from lacunar.analysis.follow_up import Cohorts
from lacunar.analysis.groups import as_list
from lacunar.analysis.risk_sets import RiskSets, with_events
from lacunar.analysis.source import Sample
from lacunar.data.sampling import Survey
from lacunar.errors import DataError, ModelError, listed
from lacunar.native import Array, products
from lacunar.results import rubin


def log_rank(
    source: Any,
    formula: str,
    *,
    strata: Any = None,
    entry: Any = None,
    where: str | None = None,
    weights: Any = None,
    cluster: Any = None,
    sampling_strata: Any = None,
    lonely_psu: str = "fail",
) -> rubin.JointTest:
    """Tests whether groups have the same survival curve, and returns a `JointTest`.

    On complete data, `statistic` times `df_num` is the chi-squared of R's `survdiff`. With weights or
    clusters, the variance is a sandwich.

    Args:
        source: Imputations, or a complete frame. Events, groups and times may all be imputed.
        formula: Such as "Surv(time, status) ~ arm".
        strata: A column, or several, within whose values the groups are compared.
        entry, where, weights, cluster, sampling_strata, lonely_psu: As for `kaplan_meier`.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        print(lc.log_rank(imps, "Surv(time, status) ~ differ"))
    """
    survey = Survey(weights, cluster, sampling_strata, lonely_psu)
    cohorts = Cohorts(source, "log_rank", formula, entry, where, survey)
    groups, samples = cohorts.groups, cohorts.samples
    if len(groups) < 2:
        raise ModelError('A log-rank test compares two groups or more, as in "Surv(time, status) ~ arm".')
    each = (_score(cohorts, which, as_list(strata)) for which in range(len(samples)))
    scores, variances = map(np.array, zip(*each, strict=True))
    sampling = samples[0].sampling
    df = np.inf if sampling is None else sampling.df(samples[0].rows)
    test = rubin.joint_test_of_any_rank(
        tuple(groups.names), scores, variances, df, bool(sampling and sampling.clusters)
    )
    if np.isnan(test.p_value):
        raise DataError(
            f"The groups of {listed(groups.names)} cannot be compared: no event has two of them at risk, or "
            "the clusters are too few. Check the event's coding, and any strata."
        )
    within = f" within {', '.join(map(str, as_list(strata)))}" if as_list(strata) else ""
    pooled = f", pooled over {len(samples)} imputations by D1" if len(samples) > 1 else ""
    return replace(
        test, _title=f"Log-rank test of {', '.join(groups.names)}{within}{pooled}", _notes=cohorts.notes
    )


def _score(cohorts: Cohorts, which: int, strata: list[Any]) -> tuple[Array, Array]:
    """Each group's observed less expected events in one data set, and their covariance."""
    sample, (entry, exit, event, _) = cohorts.samples[which], cohorts.each[which]
    x = np.zeros((len(exit), len(cohorts.groups)))
    for group, rows in enumerate(cohorts.groups.rows(which)):
        x[rows, group] = 1.0
    score, variance, influence = np.zeros(x.shape[1]), np.zeros((x.shape[1],) * 2), np.zeros_like(x)
    members = np.flatnonzero(x.any(axis=1))
    for rows in with_events(members, _strata(sample, strata)[members], event):
        sets = RiskSets(
            (entry[rows], exit[rows], event[rows]), x[rows], sample.weights[rows], np.ones(len(rows)), False
        )
        score += sets.score(ones := np.ones(len(sets.ties)))
        if sample.sampling is None:
            # Tied events are drawn without replacement, so their variance is hypergeometric.
            variance += sets.information((sets.at_risk - sets.ties) / np.maximum(sets.at_risk - 1, 1))
        else:
            influence[rows] = sets.residuals(ones)
    if sample.sampling is not None:
        totals = sample.sampling.totals(influence).T
        variance = products(totals, totals)
    # A group that is never at risk beside another has only the error of arithmetic.
    is_compared = np.diag(variance) > 1e-11 * (sample.weights[members] ** 2).mean()
    return score * is_compared, variance * np.outer(is_compared, is_compared)


def _strata(sample: Sample, names: list[Any]) -> Array:
    completions = sample.completions
    columns = [completions.column(completions.table.read(name), sample.which) for name in names]
    if gapped := [name for name, values in zip(names, columns, strict=True) if np.isnan(values).any()]:
        raise DataError(f"The strata {listed(gapped)} have missing values. Impute them, or drop those rows.")
    if not columns:
        return np.zeros(len(sample.rows))
    return np.unique(np.array(columns).T, axis=0, return_inverse=True)[1].ravel().astype(float)
