"""Which predictors a column's regression has, in what form, and how many its rows can bear."""

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.subjects import Subjects, is_nested
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.choose import donors
from lacunar.imputation.resolve.variables import Regressand, Variable, Variables
from lacunar.native import Array

_ROWS_PER_SLOPE, _FEWEST_TO_SHRINK = 4, 10
# The Cauchy scales of all slopes add up to this, in residual standard deviations for a typical contrast.
_TOTAL_EFFECT, _WEAKEST_PRIOR = 8.0, 2.5
_SKEWED, _ROWS_PER_LOGARITHM = 1.0, 10
# Clusters beyond the cluster-level coefficients, from which to tell the intercepts' variance.
_SPARE_CLUSTERS = 3
_REACH, _LARGE_CLUSTER, _MANY_CLUSTERS = 0.5, 15, 100
# A variance between studies takes two that measured it. And a few rows may all be missing by chance.
_FEWEST_MEASURING, _FEWEST_IN_A_STUDY, _BY_CHANCE = 2, 10, 1e-6


@question("curves", ())
def followed_curves(variables: Variables, read: Variable, readers: list[Variable]) -> tuple[str, ...]:
    """Which of the `readers`, whose stated conditionals curve in an incomplete column, are factors of it."""
    followed = []
    for reader in readers:
        first, second = sorted((read.name, reader.name))
        if read.predictors and reader.number in read.predictors.columns:
            text = (
                f"The conditionals of {first!r} and {second!r} name each other, so both are used as stated."
            )
        elif read.stated_method and not read.stated_method.has_density:
            words = read.stated_method.words
            text = f"{read.name!r} is imputed by {words}, which ignores the curve stated for {reader.name!r}."
        else:
            followed.append(reader.name)
            continue
        variables.table.note(text, "approximate", first, second)
    return tuple(followed)


@question("reach of curves", None)
def reach() -> float | None:
    """How far beyond a predictor's observed values a steep curve is followed, in widths of their range.

    Chained equations have no joint model behind them, so one far imputation could feed a farther one.
    """
    return _REACH


@question("cluster-level coefficients", None)
def room_for_means(clusters: Subjects) -> int | None:
    """How many cluster-level coefficients a regression may have and still get cluster means, if any may."""
    return len(clusters) - _SPARE_CLUSTERS


@question("unmeasured in", ())
def grouping_with_unmeasured(variable: Variable, groupings: dict[str, Array]) -> tuple[str, ...]:
    """The first of these columns of codes that has such a level, if any has."""
    is_gap = np.isnan(variable.column.values)
    for name, values in groupings.items():
        codes = np.unique(values, return_inverse=True)[1]
        sizes, seen = np.bincount(codes), np.bincount(codes, ~is_gap)
        is_of_a_study = seen.sum() > 2 * len(seen) and is_nested(
            codes[~is_gap], variable.column.values[~is_gap]
        )
        if is_of_a_study and not seen.all():
            return (name,)
        unmeasured = (seen == 0) & (sizes >= _FEWEST_IN_A_STUDY)
        if unmeasured.any() and np.count_nonzero(seen) >= _FEWEST_MEASURING:
            elsewhere = is_gap[seen[codes] > 0].mean()
            return (name,) if elsewhere ** sizes[unmeasured].max() < _BY_CHANCE else ()
    return ()


@question("limit restates", True)
def restates_it(variable: Variable, limit: Variable) -> bool:
    """Whether a column of its limits says something else on its gaps than where it is observed.

    A file may repeat each observed value there. A true limit, such as a date of admission, is a predictor.
    """
    values, limits = variable.column.values, limit.column.values
    seen = ~np.isnan(values)
    return bool(np.mean(values[seen] == limits[seen]) > 0.5 or np.ptp(np.nan_to_num(limits[seen])) == 0)


@question("small clusters", False)
def are_small(groups: Subjects, members: int) -> bool:
    """Whether a tree reads the mean of a cluster's other rows.

    In large clusters that would mix slowly. And with few, the other predictors would give away a cluster's
    total, and so a donor's own value.
    """
    return members < _LARGE_CLUSTER * len(groups) and len(groups) >= _MANY_CLUSTERS


@question("intercepts by level", False)
def intercepts_by_level() -> bool:
    """Whether each level of an unordered category has its own random intercept."""
    return True


@question("terms of the model", False)
def has_the_models_terms(variables: Variables, variable: Variable) -> bool:
    """Whether its regression must allow for the products and curves that the analysis looks for.

    One that has the outcome as a predictor would otherwise pull the outcome away from them. And a visit's
    value needs arm by visit.
    """
    is_of_a_visit = (
        variables.subjects is not None and not variable.level and variables.request.method == "smc"
    )
    return variable.role == "auxiliary" or is_of_a_visit or donors.is_free_of_the_model(variables, variable)


@question("logarithms", ())
def logarithms(variables: Variables, regressand: Regressand, design: Design) -> tuple[tuple[str, float], ...]:
    """The skewed predictors that get a logarithm too, each with what is added to it first."""
    shifts = {}
    for name, feature in design.items():
        predictor = variables.by_number.get(expr.bare_column(feature))  # type: ignore[arg-type]
        if predictor and (shift := _shift_if_skewed(predictor.column)) is not None:
            if not shift and predictor.conditional.otherwise == 0:
                # The rows that skip it will hold a zero, which the observed values do not show.
                shift = float(predictor.column.distinct[0])
            shifts[name] = shift
    has_room = regressand.observed >= _ROWS_PER_LOGARITHM * (len(design) + len(shifts))
    return tuple(shifts.items()) if has_room else ()


def _shift_if_skewed(column: Column) -> float | None:
    """What its logarithm needs added, if it has many values, none negative, and a long upper tail."""
    distinct = column.distinct
    if len(distinct) <= 5 or distinct[0] < 0 or column.proxy is not None:
        return None
    centred = np.delete(column.values, column.gaps) / distinct[-1]
    centred -= centred.mean()
    if np.mean(centred * centred * centred) <= _SKEWED * np.mean(centred * centred) ** 1.5:
        return None
    return 0.0 if distinct[0] > 0 else float(distinct[1])


@question("most slopes", None)
def most_slopes(regressand: Regressand, design: Design) -> int | None:
    """How many a linear regression keeps, if a handful of rows would leave none to tell the noise by."""
    observed = regressand.observed
    if observed >= _FEWEST_TO_SHRINK or len(design) <= max(observed - 3, 1):
        return None
    return max(observed - 2, 0) // 2


@question("shrinkage", None)
def shrinkage(regressand: Regressand, design: Design) -> float | None:
    """The scale of a prior that holds weak slopes near zero, if too few rows tell them from noise."""
    slopes = len(design) - 1
    if regressand.observed >= _ROWS_PER_SLOPE * slopes:
        return None
    return min(_TOTAL_EFFECT / slopes, _WEAKEST_PRIOR)
