"""Correlations, pooled on Fisher's scale z = atanh(r).

For Pearson's, var(z) is 1 / (n - 3). For Spearman's it is (1 + r² / 2) / (n - 3) (Bonett and Wright 2000).
With weights or clusters it comes from each row's influence on r, which for standardised columns is uv - r (u²
+ v²) / 2.
"""

from typing import Any

import numpy as np
import pandas as pd

from lacunar.analysis.describe import usual_columns
from lacunar.analysis.groups import as_list
from lacunar.analysis.source import Sample, for_each_table, samples_of, sampling_notes, unused_by
from lacunar.data.sampling import Survey
from lacunar.data.table import Completions
from lacunar.errors import DataError, ModelError, check_choice, counted, listed
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Basis, Category
from lacunar.imputation.completed import run_of
from lacunar.imputation.imputations import Imputations
from lacunar.models.base import stacks
from lacunar.models.base.data_sets import compiler_of
from lacunar.models.survival.risk_table import in_batches
from lacunar.native import Array, products
from lacunar.results import quantities
from lacunar.results.quantities import check_share
from lacunar.results.result_frame import ResultFrame


def correlations(
    source: Any,
    columns: Any = None,
    *,
    method: str = "pearson",
    level: float = 0.95,
    where: str | None = None,
    weights: Any = None,
    cluster: Any = None,
    sampling_strata: Any = None,
    lonely_psu: str = "fail",
) -> pd.DataFrame:
    """A row for each pair of columns, indexed by the `first` and the `second`.

    The columns are those of `table()`; `std_error` is that of Fisher's z, on which scale they are pooled.

    Args:
        source: Imputations, or a complete frame.
        columns: Columns of numbers, or expressions such as "log(x)". By default all the numbers, other than
            identifiers and the design's.
        method: "pearson"; or "spearman", which also takes ordered categories.
        level: The confidence level of the intervals.
        where, weights, cluster, sampling_strata, lonely_psu: As for `describe`.

    Example:
        imps = lc.impute(lc.datasets.load("airquality"), seed=1)
        print(lc.correlations(imps, ["Ozone", "Solar.R", "Wind"]))
    """
    check_choice("method", method, ("pearson", "spearman"))
    check_share("level", level)
    samples = samples_of(source, "correlations", where, Survey(weights, cluster, sampling_strata, lonely_psu))
    stacks.refuse(samples[0].completions.table.frame, samples[0].rows)
    notes = sampling_notes(samples, where)
    names = _usual(source, samples[0], notes) if columns is None else as_list(columns)
    if len(names) < 2:
        raise ModelError("A correlation needs two columns of numbers. Name them, as in ['age', 'bmi'].")
    features = for_each_table(samples, lambda own: [_number(own, name, method) for name in names])
    each = (_correlate(sample, own, names, method) for sample, own in zip(samples, features, strict=True))
    estimates, variances = map(np.array, zip(*each, strict=True))
    df = min(one.sampling.df(one.rows) if one.sampling else np.inf for one in samples)
    pooled = quantities.pooled(estimates, variances, df, "atanh")
    pairs = [np.array(names, dtype=object)[places] for places in np.triu_indices(len(names), 1)]
    index = pd.MultiIndex.from_arrays(pairs, names=["first", "second"])
    table = ResultFrame(quantities.table(index, pooled, pooled.limits(level)))
    if np.ptp(estimates, axis=0).any() and (unused := unused_by(source, map(str, names))):
        notes.append(
            f"The imputation did not use {listed(unused)}, so imputed values correlate too little with it."
        )
    how = f"; {len(samples)} imputations, pooled by Rubin's rules" if len(samples) > 1 else ""
    table.attrs = {
        "title": f"{method.title()}'s correlations (std_error is of Fisher's z){how}",
        "notes": notes,
    }
    return table


def _usual(source: Any, sample: Sample, notes: list[str]) -> list[str]:
    completions, run = sample.completions, run_of(source)
    taken = {
        *(sample.sampling.survey.names if sample.sampling else ()),
        *(() if run is None else run._setup.request.exclude),
    }
    table = completions.table
    kept: list[str] = []
    left_out: list[str] = []
    for name in usual_columns(table, taken, notes):
        if table[number := table.read(name)].kind != "category":
            values = completions.column(number, sample.which)[sample.rows]
            is_unusable = np.ptp(values) == 0 or (isinstance(source, Imputations) and np.isnan(values).any())
            (left_out if is_unusable else kept).append(name)
    if left_out:
        notes.append(f"Left out, being constant or having gaps that were not imputed: {listed(left_out)}.")
    return kept


def _number(completions: Completions, name: object, method: str) -> Expr:
    compiler = compiler_of(completions.table)
    factor = compiler.factor(tree := compiler.named(name))
    if isinstance(factor, Category) and (
        len(factor.levels) == 2 or (factor.ordered and method == "spearman")
    ):
        return factor.code
    if isinstance(factor, Category | Basis):
        raise DataError(
            f"{tree.label!r} is no single column of numbers. Leave it out; or make it an ordered category, "
            'and use method="spearman".'
        )
    return factor


def _correlate(sample: Sample, features: list[Expr], names: list[Any], method: str) -> tuple[Array, Array]:
    """Fisher's z of each pair in one data set, and its variance."""
    given, count = np.array(sample.evaluate(*features))[:, sample.rows], int(sample.rows.sum())
    if gapped := [name for name, values in zip(names, given, strict=True) if not np.isfinite(values).all()]:
        raise DataError(f"{listed(gapped)} has missing or undefined values. Impute them with lc.impute.")
    if count < 4:
        raise DataError(f"{counted(count, 'row')} cannot show a correlation. It takes four.")
    if constant := [name for name, values in zip(names, given, strict=True) if not np.ptp(values)]:
        raise DataError(f"{listed(constant)} is constant, so it has no correlation. Leave it out.")
    shares = sample.weights[sample.rows] / sample.weights[sample.rows].sum()
    values = np.array([_below(one, shares) for one in given]) if method == "spearman" else given
    values = values - (values * shares).sum(axis=1, keepdims=True)
    spreads = np.sqrt((values**2 * shares).sum(axis=1))
    values /= spreads[:, None]
    first, second = np.triu_indices(len(values), 1)
    r = products(values * shares, values)[first, second].clip(-1 + 1e-12, 1 - 1e-12)
    if sample.sampling is None:
        return np.arctanh(r), (1 + (method == "spearman") * r**2 / 2) / (count - 3)
    variances = np.zeros(len(r))
    for batch in in_batches(len(r), len(sample.rows)):
        u, v, own = values[first[batch]], values[second[batch]], r[batch, None]
        moves = u * v - own * (u**2 + v**2) / 2
        if method == "spearman":
            # A row also raises the rank of every row above it.
            for places, slopes in ((first[batch], v - own * u), (second[batch], u - own * v)):
                for move, place, slope in zip(moves, places, slopes, strict=True):
                    move += _below(-given[place], shares * slope) / spreads[place]
            moves -= (moves * shares).sum(axis=1, keepdims=True)
        influence = np.zeros((len(sample.rows), len(moves)))
        influence[sample.rows] = (moves * shares).T
        variances[batch] = sample.sampling.variances(influence)
    return np.arctanh(r), variances / (1 - r**2) ** 2


def _below(values: Array, terms: Array) -> Array:
    """Each row's sum of the terms of the rows with smaller values, and half those of its ties."""
    places = np.unique(values, return_inverse=True)[1]
    sums = np.bincount(places, terms)
    below: Array = (np.cumsum(sums) - sums / 2)[places]
    return below
