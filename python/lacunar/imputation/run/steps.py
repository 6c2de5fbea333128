"""What the core does in a sweep, and what it records after one. Each is a variant of one of its enums."""

from typing import Literal, TypeAlias

from lacunar.formula.expr import Expr
from lacunar.imputation.model import Coordinates
from lacunar.native import Json
from lacunar.records import Record
from lacunar.submodels.computed_predictors import Components, Hazard, Total
from lacunar.submodels.latent import Alignment, Interweaving, Recentring
from lacunar.submodels.submodel import Likelihood, Submodel
from lacunar.submodels.supports import OfAKernel, Source, Support, Tree


class Fill(Record):
    """Gives a column's gaps their first values, one for each code in `by` if there is one."""

    column: int
    source: Source
    by: int | None = None


class Draw(Record):
    """Sets a submodel's parameters: from their "posterior", a "bootstrap" refit, or their "mode"."""

    submodel: Submodel
    draw: str


class Refit(Record):
    """Sets the parameters of `submodels` from a fit with the latent variable integrated out."""

    likelihood: Likelihood
    submodels: tuple[Submodel, ...]
    draw: str


class Impute(Record):
    """Redraws gaps: from the conditional times the factors, or by the imputer that `support` names."""

    # Several only for a subject's random effects, which are drawn together.
    columns: tuple[int, ...]
    conditional: Submodel
    factors: tuple[Submodel, ...]
    support: Support
    by: int | None = None
    rows: Expr | None = None
    between: tuple[int, int] | None = None
    # Rejections before a cell takes a slice step from its current value.
    tries: int = 64

    def for_core(self) -> Json:
        step = self.fields()
        kernel = {name: step.pop(name) for name in ("factors", "support", "between", "tries")}
        if isinstance(self.support, Tree):
            covariates = {number for factor in self.factors for number in factor.design.columns}
            downstream = [number for number in self.conditional.design.columns if number not in covariates]
            return step | {
                "imputer": self.support.for_core() | {"factors": self.factors, "downstream": downstream}
            }
        return step | {
            "imputer": {"type": "kernel", **kernel} if isinstance(self.support, OfAKernel) else self.support
        }


class Assign(Record):
    """Writes `value` into the gaps of `column` on which `rows` holds."""

    column: int
    rows: Expr
    value: Expr


class Joint(Record):
    """One pass of the Gibbs sampler of a multivariate normal model."""

    variables: tuple[Coordinates, ...]
    predictors: tuple[Expr, ...]
    sets: int | None


Step: TypeAlias = (
    Draw
    | Refit
    | Impute
    | Assign
    | Joint
    | Recentring
    | Interweaving
    | Alignment
    | Hazard
    | Total
    | Components
)


class Coefficients(Record):
    submodel: Submodel


class Variances(Record):
    submodel: Submodel


class Mean(Record):
    """Of `of`, over the gaps of `column`."""

    column: int
    of: Expr


class JointSummary(Record):
    """Places in the joint sampler's summary, which has three values for each coordinate."""

    places: tuple[int, ...]


Monitor: TypeAlias = Coefficients | Variances | Mean | JointSummary


class Watched(Record):
    """One value that the monitors record."""

    name: str
    # The last two are a missingness model's coefficients: with a predictor's units, and with none.
    kind: Literal["parameter", "mean", "missingness_slope", "missingness_log_odds"] = "parameter"
    # The imputed column that it describes, if it is of one.
    column: int | None = None
    # For a mean over gaps: how much it must change to move the whole column's mean by a standard error.
    standard_error: float = 0.0
