"""Working columns that change as a chain runs, and the predictors that read them."""

from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from lacunar.data.subjects import Subjects
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.native import Array
from lacunar.records import Record
from lacunar.submodels.latent import Recentring
from lacunar.submodels.submodel import Submodel


class Hazard(Record):
    """A survival submodel's cumulative baseline hazard at each row's time."""

    submodel: Submodel
    into: int


class Total(Record):
    """On each row, the sum of `of` over the rows with its code in `by`."""

    of: Expr
    by: int
    into: int
    # Whether new rows of a cluster that the run saw get the run's sum, and not their own.
    is_kept: bool = True


class RandomIntercepts(Record):
    """An intercept for each code in `by`, which `regression` has as an offset."""

    into: int
    by: int
    # The column of their first values.
    start: int
    effects: Submodel
    regression: Submodel
    moves: tuple[Recentring, ...]


class Components(Record):
    """Noisy sums of many standardised features, which each sweep draws first; see `chains/components.rs`."""

    features: tuple[Expr, ...]
    # By feature, its mean and standard deviation.
    scales: tuple[tuple[float, float], ...]
    # These three are by component.
    loadings: tuple[tuple[float, ...], ...]
    noise: tuple[float, ...]
    into: tuple[int, ...]


Working: TypeAlias = Hazard | Total | RandomIntercepts


class Predictors(NamedTuple):
    """A design, and the working columns that it reads."""

    design: Design
    working: tuple[Working, ...] = ()

    def plus(self, other: "Predictors") -> "Predictors":
        return Predictors(self.design + other.design, self.working + other.working)


def stratum_levels(strata: Subjects, noun: str) -> Design:
    """A coefficient for each stratum but the first."""
    levels = (
        (f"{noun} {code + 1}", expr.equal(expr.column(strata.number), code)) for code in range(1, len(strata))
    )
    return Design.of(levels, strata.name)


def subject_means(subjects: Subjects, design: Design) -> Predictors:
    """Each feature's mean over the subject's rows, unless all subjects have the same."""
    table, found = subjects.table, Predictors(Design())
    for (name, feature), values in zip(design.items(), table.evaluate(design.features), strict=True):
        means = subjects.totals(values) / subjects.sizes
        if np.isnan(means).any() or any(table[number].expects_gaps for number in expr.columns(feature)):
            found = found.plus(changing_mean(subjects, name, feature))
        elif not np.allclose(means, means[0], rtol=1e-12, atol=0):
            mean = expr.column(subjects.derive("mean", partial(_means, feature), expr.columns(feature)))
            found = found.plus(Predictors(Design.of([(subjects.mean_of(name), mean)])))
    return found


def _means(feature: Expr, subjects: Subjects) -> Array:
    (values,) = subjects.table.evaluate([feature])
    return subjects.totals(values)[subjects.codes] / subjects.sizes[subjects.codes]


def subject_totals(subjects: Subjects, design: Design) -> Predictors:
    """Each feature's sum over the subject's rows."""
    totals = [Total(feature, subjects.number, subjects.table.derive("total")) for feature in design.features]
    named = (
        (f"total({name})", expr.column(total.into)) for name, total in zip(design.names, totals, strict=True)
    )
    return Predictors(Design.of(named), tuple(totals))


def changing_mean(subjects: Subjects, name: str, feature: Expr) -> Predictors:
    """The subject's mean of a feature that the chains change."""
    total = subjects.table.derive("total")
    mean = ("divide", expr.column(total), expr.column(subjects.size))
    return Predictors(Design.of([(subjects.mean_of(name), mean)]), (Total(feature, subjects.number, total),))
