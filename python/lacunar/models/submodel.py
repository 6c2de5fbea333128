"""The parts from which both fits and chains are made."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lacunar.data.subjects import Subjects
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.native import Json

# As the Rust core reads it, but with submodels in place of their numbers.
Step: TypeAlias = dict[str, dict[str, Any]]

# Rejections before a cell takes a slice step from its current value.
TRIES = 64
# The chains' prior guess at random effects' variance, as a share of the response's.
PRIOR_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Submodel:
    """A regression that can draw its parameters and give a row's log-density."""

    # Reads as part of a sentence: "the outcome model".
    label: str
    family: dict[str, Any]
    response: Expr
    design: Design = field(default_factory=Design)
    offset: Expr | None = None
    # Holds on the rows that it describes.
    rows: Expr | None = None
    # Holds on the rows where it is a factor of other columns, if those differ.
    counted: Expr | None = field(default=None, kw_only=True)
    # Starts the names of its coefficients.
    prefix: str = ""
    # Names its variances and covariances, unless it has only a residual one.
    variances: tuple[str, ...] = ()
    # Takes its estimate in every sweep, where others draw.
    estimated: bool = False

    @property
    def reads(self) -> list[int]:
        """The columns on which its density depends, the response aside."""
        return expr.columns(*self.design.features, self.offset, self.rows, self.counted)

    @property
    def prefixes(self) -> list[str]:
        """A multinomial has its coefficients once for each level but the first."""
        if self.family["name"] != "multinomial":
            return [self.prefix]
        return [f"{self.prefix}{level}/" for level in range(2, self.family["levels"] + 1)]

    @property
    def coefficient_names(self) -> list[str]:
        return [prefix + name for prefix in self.prefixes for name in self.design.names]

    @property
    def variance_names(self) -> list[str]:
        gaussian = self.family["name"].endswith("gaussian")
        return list(self.variances or [f"{self.prefix}residual_variance"] * gaussian)

    def on(self, rows: Expr | None) -> "Submodel":
        both = expr.product(self.rows, rows)
        return replace(self, rows=None if both == expr.ONE else both)

    def shifted(self, offset: Expr | None) -> "Submodel":
        return replace(self, offset=expr.total(self.offset, offset) or None)

    def substituted(self, number: int, value: Expr) -> "Submodel":
        """With `value` wherever a predictor, the offset or the rows read that column."""
        if number not in self.reads:
            return self
        features = tuple(expr.substitute(feature, number, value) for feature in self.design.features)
        conditions = {name: getattr(self, name) for name in ("offset", "rows", "counted")}
        changed: dict[str, Any] = {
            name: part and expr.substitute(part, number, value) for name, part in conditions.items()
        }
        return replace(self, design=replace(self.design, features=features), **changed)

    def json(self) -> Json:
        fields = {
            name: getattr(self, name) for name in ("label", "family", "response", "offset", "rows", "counted")
        }
        return fields | {"features": self.design.features}


class Predictors(NamedTuple):
    """A design, and the steps that write any derived columns which it reads."""

    design: Design
    steps: tuple[Step, ...] = ()

    def plus(self, other: "Predictors") -> "Predictors":
        return Predictors(self.design + other.design, self.steps + other.steps)


def subject_means(subjects: Subjects, design: Design) -> Predictors:
    """Each feature's mean over the subject's rows, unless all subjects have the same."""
    table, found = subjects.table, Predictors(Design())
    for (name, feature), values in zip(design.items(), table.evaluate(design.features), strict=True):
        means = subjects.totals(values) / subjects.sizes
        steps: tuple[Step, ...] = ()
        if np.isnan(means).any():
            total = table.derive("total")
            mean: Expr = ("divide", expr.column(total), expr.column(subjects.size))
            steps = ({"total": {"of": feature, "by": subjects.number, "into": total}},)
        elif np.allclose(means, means[0], rtol=1e-12, atol=0):
            continue
        else:
            mean = expr.column(table.derive("mean", means[subjects.codes]))
        found = found.plus(Predictors(Design.of([(f"mean({name})", mean)]), steps))
    return found


def recentring(
    effects: Submodel, random: Sequence[Expr], fixed: Design, subjects: Subjects, factors: Sequence[Submodel]
) -> list[Step]:
    """The move along each fixed feature that is a random one times a subject-level value."""
    directions = []
    for position, slope in enumerate(random):
        wanted = Counter(expr.factors(slope))
        for present in (Counter(expr.factors(feature)) for feature in fixed.features):
            rest = expr.product(*(present - wanted).elements())
            if wanted <= present and all(subjects.stays_constant(number) for number in expr.columns(rest)):
                directions.append((position, rest))
    step = {"effects": effects, "directions": directions, "factors": list(factors), "by": subjects.number}
    return [{"recentre": step}] if directions else []


@dataclass(frozen=True)
class Latent:
    """The latent variable: one more incomplete column, or several that are drawn together."""

    description: str
    # By the names that a missingness formula uses.
    columns: dict[str, int]
    own: Submodel
    support: Json
    # Where each column's first values come from.
    source: Json
    # Its columns as predictors.
    design: Design
    # Steps for the end of each sweep.
    last: tuple[Step, ...] = ()
