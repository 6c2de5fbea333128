"""The defaults that differ between releases.

A file of format version 1 has a request and no imputation model, so it is resolved when it is opened. That
must give the model that it was made with. A run of any format is resolved again for new rows, under its own
defaults. So whatever changes a resolved model gets a switch here.
"""

from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Defaults:
    # Normal draws stay within the domain of any root or logarithm in the formula, under every method.
    whole_domain: bool
    # Under `smc`, numbers get the flexible family.
    flexible: bool
    # A regression with few rows for its predictors is shrunk, and keeps them all.
    shrinkage: bool
    # Under matching, a gap far from every donor takes a residual, and `delta` is added afterwards.
    residual_matching: bool
    # An outcome that is an expression is imputed with all its columns as predictors.
    outcome_parts: bool
    # A conditional with a stated curve in an incomplete column is a factor of that column.
    stated_curves: bool
    # Columns that restate others are found, and derived.
    identities: bool
    # A column of numbers can be an identifier, and is then no predictor.
    numeric_identifiers: bool
    # A row-level column's conditional has the cluster means of its row-level predictors.
    cluster_means: bool
    # Under `fcs`, columns that nearly restate each other are drawn as a block.
    blocks: bool
    # Under `fcs`, a power or spline of an imputed column stops growing far beyond the observed values.
    held_curves: bool
    # Under a Cox model of one cause, the status's other values get hazard models too.
    competing_causes: bool
    # Imputed values far beyond the observed ones get a note.
    extreme_notes: bool

    @property
    def names(self) -> tuple[str, ...]:
        """Of the switches that are on."""
        return tuple(one.name for one in fields(self) if getattr(self, one.name))

    @classmethod
    def of(cls, names: tuple[str, ...]) -> "Defaults":
        return cls(*(one.name in names for one in fields(cls)))


TODAY = Defaults(*(True for _ in fields(Defaults)))
VERSION_1 = Defaults(*(False for _ in fields(Defaults)))
