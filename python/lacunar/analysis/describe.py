"""Table 1: each column's mean or shares, before and after imputing."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lacunar.analysis import differences
from lacunar.analysis.groups import Groups, as_list, level_positions
from lacunar.analysis.source import Sample, for_each_table, groups_of, samples_of, unused_by
from lacunar.data.columns import MOST_LEVELS, Positions, whole
from lacunar.data.sampling import Sampling, Survey
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, ModelError, counted, listed
from lacunar.formula import expr
from lacunar.formula.design import source as values_of
from lacunar.formula.factors import Basis, Category, Factor
from lacunar.imputation.completed import Completed, run_of
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.resolve.choose.roles import has_too_many_levels, numbers_things
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.data_sets import DataSet, compiler_of, distinct_values, observed_rows
from lacunar.native import Array
from lacunar.results import rubin
from lacunar.results.description import COLUMNS, TESTS, Description


def describe(
    source: Any,
    *,
    by: Any = None,
    columns: Any = None,
    where: str | None = None,
    weights: Any = None,
    cluster: Any = None,
    sampling_strata: Any = None,
    lonely_psu: str = "fail",
    tests: bool = False,
) -> Description:
    """Table 1, as a tidy frame that prints as a manuscript's table.

    There is a row for each `column`, `level` and `group`. `observed` and `estimate` are the mean or the share
    before and after imputing, and `std_error` is the pooled one of `estimate`. Numbers also have their `sd`,
    `median`, `q1` and `q3`. A column of 0 and 1 has one row, for the share of 1. `missing` counts the gaps.
    The printed table calls a column by its entry in the data's `attrs["labels"]`, if it has one.

    Args:
        source: Imputations, or a frame. A column whose gaps were not imputed is described by its observed
            values.
        by: Columns or conditions that form the groups. They may be imputed.
        columns: Columns or expressions, such as "C(grade)" for numbers that are levels, unless the
            imputation's model says so already. By default all the columns but identifiers, dates, and those
            of the groups and the design.
        where: The subgroup to describe.
        weights, cluster, sampling_strata: The columns of a survey's design. They default to those of the
            imputation's model, and `False` leaves one out.
        lonely_psu: As in `GLM`. Unless it is given, it is that of the imputation's model.
        tests: Adds two numbers that compare the groups, on every row of a column. `smd` is the size of the
            standardised difference, averaged over pairs of groups. `p_value` is that of Welch's test or
            Pearson's chi-squared, pooled by D1; with weights or clusters, of a Wald test.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        print(lc.describe(imps, by="rx", columns=["age", "nodes", "differ"]))
    """
    samples = samples_of(source, "describe", where, Survey(weights, cluster, sampling_strata, lonely_psu))
    table, sampling, run = samples[0].completions.table, samples[0].sampling, run_of(source)
    groups = groups_of(samples, as_list(by))
    if tests and len(groups) < 2:
        raise ModelError("tests=True compares groups, and there is only one. Name them with by=.")
    notes = [] if where is None else [f"These are the rows where {where}."]
    if columns is None:
        taken = {*groups.reads, *(sampling.survey.names if sampling else ())}
        taken.update(() if run is None else run._setup.request.exclude)
        taken.update(source._survey.names if isinstance(source, Completed) and source._survey else ())
        columns = usual_columns(table, taken, notes)
    if not as_list(columns):
        raise ModelError("There is no column to describe. Name some with columns=.")

    describer = _Describer(
        samples, groups, coded_columns(None if run is None else run._setup.compiled), tests
    )
    rows = [row for name in as_list(columns) for row in describer.rows(name)]
    names = [*COLUMNS, *(TESTS if tests else ())]
    frame = pd.DataFrame(rows, columns=names, dtype=object)
    types = {"missing": int} | dict.fromkeys(names[4:], float)
    described = Description(frame.astype(types).assign(group=frame["group"].infer_objects()))
    if describer.unfilled:
        notes.append(
            f"Gaps in {listed(describer.unfilled)} were not imputed, so only observed values are shown."
        )
    if describer.imputed and (unused := unused_by(source, groups.reads)):
        notes.append(
            f"The imputation did not use {listed(unused)}, so imputed values differ too little between "
            "groups."
        )
    if describer.untraced:
        notes.append(
            f"The data sets differ in their rows, so no gaps are counted in {listed(describer.untraced)}."
        )
    notes += _repeated_rows(source, samples[0], describer.members[0])
    if tests:
        kind = (
            "Wald tests that take the weights as known"
            if sampling and sampling.survey.weights is not None
            else "Wald tests with sandwich errors"
            if sampling
            else "Welch's test and Pearson's chi-squared"
        )
        pooled = ", pooled by D1" if len(samples) > 1 else ""
        notes.append(f"SMD is the standardised difference. The p-values are from {kind}{pooled}.")
    described.attrs = {
        "headings": [_heading(groups, label) for label in groups.labels],
        "rows": np.mean([list(map(len, rows)) for rows in describer.members], axis=0).tolist(),
        "labels": describer.labels,
        "weighted": sampling is not None and sampling.survey.weights is not None,
        "imputed": describer.imputed,
        "summary": _summary(len(samples), groups, sampling),
        "notes": notes,
        "length": len(rows),
    }
    return described


def _repeated_rows(source: Any, sample: Sample, groups: list[Positions]) -> list[str]:
    """A note, if the counts are of visits or intervals and could be taken for those of subjects."""
    model = source.model if isinstance(source, Imputations) else None
    if model is None or (name := model._subjects) is None or name not in sample.completions.table.frame.names:
        return []
    rows = np.concatenate(groups)
    subjects = len(np.unique(sample.completions.table.frame.read(name).values[rows]))
    if subjects == len(rows):
        return []
    return [
        f"These are {counted(len(rows), 'row')} from {subjects:,} values of {name!r}. To count each once, "
        "pick one row of each, such as a visit, with where=."
    ]


def usual_columns(table: Table, taken: set[str], notes: list[str]) -> list[str]:
    """The columns worth describing, other than those `taken`. Those that are not go into `notes`."""
    kept: list[str] = []
    left_out: list[str] = []
    empty: list[str] = []
    for name in dict.fromkeys(table.frame.names):
        if name in taken:
            continue
        try:
            column = table[table.read(name)]
        except DataError:
            (empty if _is_empty(table, name) else left_out).append(name)
            continue
        is_unfit = column.kind == "date" or has_too_many_levels(column) or numbers_things(column)
        (left_out if is_unfit else kept).append(name)
    if left_out:
        notes.append(f"Left out, as identifiers, dates or unreadable: {listed(left_out)}.")
    if empty:
        notes.append(f"Left out, having no observed value: {listed(empty)}.")
    return kept


def _is_empty(table: Table, name: str) -> bool:
    try:
        return len(table.frame.read(name).gaps) == table.rows
    except DataError:
        return False


def coded_columns(compiled: Compiled | None) -> list[str]:
    """The columns of numbers that a model takes as levels, as in C(stage), if they are few enough."""
    if compiled is None:
        return []
    found = []
    for factor in compiled.factors.values():
        if isinstance(factor, Category) and 2 < len(factor.levels) <= MOST_LEVELS:
            number = expr.bare_column(factor.code)
            if number is not None and compiled.table[number].kind != "category":
                found.append(compiled.table[number].name)
    return found


def _heading(groups: Groups, label: tuple[object, ...]) -> str:
    """Text can stand alone, and so can a condition. A number needs its column's name."""
    if all(isinstance(value, str) for value in label):
        return ", ".join(map(str, label)) or "All"
    if len(label) == 1 and isinstance(label[0], bool) and set(groups.names[0]) & set("<>="):
        return groups.names[0] if label[0] else f"not ({groups.names[0]})"
    return groups.in_words(label)


def _summary(m: int, groups: Groups, sampling: Sampling | None) -> str:
    parts = [f"by {listed(groups.names)}"] if groups.names else []
    if sampling and sampling.survey.weights is not None:
        parts.append(f"weighted by {sampling.survey.weights!r}")
    return "; ".join([f"Averaged over {counted(m, 'imputation')}" if m > 1 else "As observed", *parts])


class _Summary(NamedTuple):
    """Of one group in one data set. The arrays have an entry for each level, or one for a number."""

    means: Array
    variances: Array
    # The variance of the values, their median and their quartiles.
    spread: Array


class _Describer:
    """The columns in `coded` are numbers that stand for levels."""

    def __init__(self, samples: list[Sample], groups: Groups, coded: list[str], tests: bool) -> None:
        self.samples, self.groups, self.coded, self.tests = samples, groups, coded, tests
        self.table = samples[0].completions.table
        # By data set and group.
        self.members = [groups.rows(which) for which in range(len(samples))]
        # Whether every data set has the same rows in each group, with the same weights.
        self.is_fixed = all(np.array_equal(one.weights, samples[0].weights) for one in samples) and all(
            np.array_equal(a, b) for rows in self.members for a, b in zip(rows, self.members[0], strict=True)
        )
        self.is_fixed &= not isinstance(self.table, DataSet) or self.table.siblings.have_the_same_rows
        self.has_a_group = observed_rows(self.table, [self.table.read(name) for name in groups.reads])
        # The columns described so far that had gaps.
        self.imputed: list[str] = []
        self.unfilled: list[str] = []
        self.untraced: list[str] = []
        # What to print in place of a column's name, or of C() around it.
        self.labels: dict[str, str] = {}
        self.variable_labels = self.table.frame.variable_labels

    def _factor(self, completions: Completions, given: object) -> tuple[str, Factor, list[int]]:
        """Its label, its values or levels, and the places of the levels to show."""
        compiler = compiler_of(completions.table)
        factor = compiler.factor(tree := compiler.named(given))
        if isinstance(factor, Basis):
            raise ModelError(f"{tree.label!r} is several columns. Describe the column itself.")
        if tree.label in self.coded and len(distinct_values(compiler, values_of(factor))) <= MOST_LEVELS:
            factor = compiler.category(tree)
        if not isinstance(factor, Category):
            seen, numbers = distinct_values(compiler, factor), expr.columns(factor)
            others = (completions.evaluate([factor], k)[0] for k in range(len(completions)))
            is_imputed = not set(numbers).isdisjoint(completions.gapped)
            if len(seen) != 2 or (
                is_imputed and not all(np.isin(one[~np.isnan(one)], seen).all() for one in others)
            ):
                return tree.label, factor, []
            return tree.label, compiler.category(tree), [1] if seen.tolist() == [0, 1] else [0, 1]
        if len(factor.levels) > MOST_LEVELS:
            raise DataError(
                f"{tree.label!r} has {counted(len(factor.levels), 'level')}, too many to list. Leave it out."
            )
        return tree.label, factor.in_natural_order(), list(range(len(factor.levels)))

    def rows(self, given: object) -> Iterator[tuple[object, ...]]:
        """One column's, by level and then by group."""
        samples = self.samples
        compiled = for_each_table(samples, lambda completions: self._factor(completions, given))
        (label, factor, shown), factors = compiled[0], [one[1] for one in compiled]
        numbers = expr.columns(values_of(factor))
        if (bare := expr.bare_column(values_of(factor))) is not None:
            column = self.table[bare].name
            self.labels[label] = self.variable_labels.get(column, column)
        observed = [
            observed_rows(sample.completions.table, expr.columns(values_of(own)))
            for sample, own in zip(samples, factors, strict=True)
        ]
        is_complete = all(one.all() for one in observed)
        if not is_complete:
            (self.unfilled if samples[0].completions.unfilled(numbers) else self.imputed).append(label)
        if isinstance(self.table, DataSet) and not all(
            self.table.siblings.imputed(self.table[n].name) for n in numbers
        ):
            self.untraced.append(label)
            is_complete = False

        def values(which: int) -> Array:
            """Rows by levels; NaN in gaps."""
            sample, own = samples[which], factors[which]
            if not isinstance(own, Category):
                return sample.evaluate(values_of(own))[0][:, None]
            places = level_positions(sample.completions, sample.which, label, own)[:, None]
            return np.where(places < 0, np.nan, places == np.array(shown))

        m = 1 if self.is_fixed and is_complete else len(samples)
        each = [
            [_summarise(samples[k], of_rows, rows) for rows in self.members[k]]
            for k, of_rows in enumerate(map(values, range(m)))
        ]
        # Data sets by groups by levels.
        means, variances, spreads = (
            np.array([[one[part] for one in found] for found in each]) for part in range(3)
        )
        variance = variances[0] if m == 1 else rubin.combine(means, variances, np.inf).variance
        first, before = values(0), observed[0] & self.has_a_group
        seen = [_summarise(samples[0], first, rows[before[rows]]).means for rows in self.members[0]]
        missing = np.mean(
            [
                [np.count_nonzero(~own[one]) for one in rows]
                for own, rows in zip(observed, self.members, strict=True)
            ],
            axis=0,
        )
        # Where the groups are imputed these are averages. Rounding their running total keeps their sum.
        missing = np.diff(np.rint(np.cumsum(missing)), prepend=0)
        levels = (
            [whole(factor.levels[place][1]) for place in shown] if isinstance(factor, Category) else [None]
        )
        compared: tuple[float, ...] = ()
        if self.tests:
            is_a_number = not isinstance(factor, Category)
            compared = (
                differences.standardised(
                    means.mean(axis=0), spreads[..., 0].mean(axis=0) if is_a_number else None
                ),
                differences.p_value(samples[:m], list(map(values, range(m))), self.members[:m], is_a_number),
            )
        for place, level in enumerate(levels):
            for group, name in enumerate(self.groups.flat_labels):
                spread, *quartiles = spreads[:, group].mean(axis=0) if level is None else [np.nan] * 4
                estimate, error = means[:, group, place].mean(), np.sqrt(variance[group, place])
                counts = (round(missing[group]), seen[group][place])
                yield (label, level, name, *counts, estimate, error, np.sqrt(spread), *quartiles, *compared)


def _summarise(sample: Sample, values: Array, rows: Positions) -> _Summary:
    rows = rows[~np.isnan(values[rows, 0])]
    count, unknown = len(rows), np.full(values.shape[1], np.nan)
    if not count:
        return _Summary(unknown, unknown, np.full(4, np.nan))
    own, weights = values[rows], sample.weights[rows]
    shares = weights / weights.sum()
    means = own[0] + shares @ (own - own[0])
    spread = shares @ (own - means) ** 2 * count / (count - 1) if count > 1 else unknown
    variances = spread / count
    if sampling := sample.sampling:
        influence = np.zeros_like(values)
        influence[rows] = shares[:, None] * (own - means)
        variances = sampling.variances(influence) if sampling.count(rows)[0] > 1 else unknown
    return _Summary(means, variances, np.append(spread[0], _quartiles(own[:, 0], shares)))


def _quartiles(values: Array, shares: Array) -> Array:
    """The median, then the lower and the upper. Weighted ones are values that occur, as in R's `survey`."""
    wanted = np.array([0.5, 0.25, 0.75])
    if np.ptp(shares) == 0:
        return np.asarray(np.quantile(values, wanted))
    order = np.argsort(values)
    found: Array = values[order][np.searchsorted(np.cumsum(shares[order]), wanted - 1e-12)]
    return found
