"""A model's latent variable, and the moves that help a sampler of it to mix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from lacunar.data.subjects import Subjects
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.records import Record
from lacunar.submodels.families import Gaussian
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import Source, Support

# The chains' prior guess at random effects' variance, as a share of the response's.
PRIOR_SHARE = 0.05


class Recentring(Record):
    """Trades all subjects' random effects against the fixed effects that can absorb them."""

    effects: Submodel
    # An effect's position, and a subject-level value whose product with its feature is a fixed feature.
    directions: tuple[tuple[int, Expr], ...]
    # The submodels other than the outcome's that read the effects.
    factors: tuple[Submodel, ...]
    by: int
    # An outcome that is not linear. The step draws its coefficients first, and moves those of these features.
    outcome: Submodel | None = None
    features: tuple[int, ...] = ()


class Interweaving(Record):
    """Rescales the random effects with their covariance (Yu and Meng 2011)."""

    effects: Submodel
    factors: tuple[Submodel, ...]
    by: int
    outcome: Submodel
    # The feature that each effect multiplies.
    random: tuple[Expr, ...]


class Alignment(Record):
    """Renumbers the classes in `column` to agree with the `reference` columns of probabilities."""

    column: int
    reference: tuple[int, ...]


Move: TypeAlias = Recentring | Interweaving


@dataclass(frozen=True)
class Latent:
    """The latent variable: one more incomplete column, or several that are drawn together."""

    description: str
    # The columns' numbers, by the names that a missingness formula uses.
    columns: dict[str, int]
    # Its distribution before the outcome is seen.
    conditional: Submodel
    support: Support
    # Where each column's first values come from.
    source: Source
    # Its columns as a design matrix, to predict other columns.
    design: Design
    alignment: Alignment | None = None


def absorbing(random: Sequence[Expr], fixed: Design, subjects: Subjects) -> list[tuple[int, int, Expr]]:
    """Finds fixed features that are a random one times a subject-level value: both places and the value."""
    found = []
    for position, slope in enumerate(random):
        wanted = expr.factors(slope)
        for place, feature in enumerate(fixed.features):
            rest = _without(expr.factors(feature), wanted)
            if rest is not None and all(map(subjects.stays_constant, expr.columns(*rest))):
                found.append((place, position, expr.product(*rest)))
    return found


def _without(factors: Sequence[Expr], wanted: Sequence[Expr]) -> list[Expr] | None:
    """The factors that are left, if each of the wanted ones is among them."""
    rest = list(factors)
    for factor in wanted:
        if factor not in rest:
            return None
        rest.remove(factor)
    return rest


def recentring(
    effects: Submodel,
    random: Sequence[Expr],
    outcome: Submodel,
    subjects: Subjects,
    factors: Sequence[Submodel],
) -> tuple[Recentring, ...]:
    """Makes the move along every `absorbing` feature, or none if there is no such feature."""
    if not (found := absorbing(random, outcome.design, subjects)):
        return ()
    move = Recentring(
        effects, tuple((position, rest) for _, position, rest in found), tuple(factors), subjects.number
    )
    if isinstance(outcome.family, Gaussian):
        return (move,)
    return (replace(move, outcome=outcome, features=tuple(place for place, _, _ in found)),)
