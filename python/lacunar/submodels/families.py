"""The distributions that a submodel can have. Each is a variant of the core's `Family`."""

from typing import TypeAlias

from lacunar.formula.expr import Expr
from lacunar.records import Record

# `None` is an open end.
Bounds: TypeAlias = tuple[float | None, float | None]
UNBOUNDED: Bounds = (None, None)


class Gaussian(Record):
    # A prior guess at the variance, worth one observation, that keeps it off zero.
    prior_variance: float | None = None


class TruncatedGaussian(Record):
    bounds: Bounds


class Replicates(Record):
    """Noisy measurements of the offset: how many each row has, and their squares about their mean."""

    count: Expr
    squares: Expr
    # One where the true value was observed.
    known: Expr


class Recording(Record):
    """How a numeric column was written down."""

    # A numerator and a denominator: (1, 10) for tenths.
    step: tuple[float, float] | None = None
    # The floor and the ceiling. Each stands for everything beyond it too.
    ends: Bounds = UNBOUNDED

    @property
    def keeps_whole(self) -> bool:
        """Whether it gives whole numbers only."""
        return self.step is not None and self.step[1] == 1


class Flexible(Record):
    """A normal transformation model. The transformation is learnt, and is linear between `knots`.

    It is linear in the logarithm of the distance from each finite end of `domain`.
    """

    recording: Recording
    domain: Bounds
    knots: tuple[float, ...]
    # Whether the last segment lies beyond every observed value.
    extrapolates: bool = False


class Binomial(Record):
    pass


class Poisson(Record):
    pass


class TruncatedPoisson(Record):
    bounds: Bounds


class NegativeBinomial(Record):
    """Its overdispersion, 1 / theta, follows the coefficients."""


class Matched(Record):
    """Case status, by the conditional likelihood. Its factor is exp(eta) for a case, one for a control."""

    # The column of the sets' codes.
    sets: int


class Weibull(Record):
    """The response is the event, and the last feature is log time."""


class Parametric(Record):
    """The response is the event. Its log scale, or its spline's coefficients, follow the others."""

    # "extreme_value", "logistic" or "normal".
    errors: str
    log_time: Expr
    has_scale: bool
    # Each function of log time with its derivative; or none, for an accelerated failure time.
    spline: tuple[tuple[Expr, Expr], ...]


class Cox(Record):
    """The response is the event."""

    time: Expr
    ties: str = "breslow"
    entry: Expr | None = None
    # Codes from zero up.
    stratum: Expr | None = None
    # For Fine and Gray's model: one on the rows with a competing event, which stay in the risk sets.
    competing: Expr | None = None
    # In a sample of a cohort, how many of it each row stands for in a risk set.
    stands_for: Expr | None = None


class Multinomial(Record):
    """The response is a level's position, from zero up."""

    levels: int


class Ordinal(Record):
    """Proportional odds. Its thresholds take the place of an intercept."""

    levels: int


class Visits(Record):
    """The columns of codes for the subject, the visit and any arm, and how many visits and arms there are."""

    subjects: int
    visit: int
    count: int
    arm: int | None
    arms: int
    structure: str


class Repeated(Record):
    """A linear regression whose residuals are multivariate normal over a subject's visits."""

    visits: Visits


class Effects(Record):
    """The normal distribution of the random effects in `columns`, with a row for each subject."""

    columns: tuple[int, ...]
    # The scale matrix of its inverse Wishart prior.
    prior: tuple[tuple[float, ...], ...]
    # The covariance is that matrix and is not learnt, because a coefficient scales the effects.
    known: bool = False


Family: TypeAlias = (
    Gaussian
    | TruncatedGaussian
    | Replicates
    | Flexible
    | Binomial
    | Poisson
    | TruncatedPoisson
    | NegativeBinomial
    | Matched
    | Weibull
    | Parametric
    | Cox
    | Multinomial
    | Ordinal
    | Repeated
    | Effects
)

# By the names that `GLM` and `Mixture` take.
CANONICAL: dict[str, Family] = {"gaussian": Gaussian(), "binomial": Binomial(), "poisson": Poisson()}


def is_normal(family: Family) -> bool:
    """Whether it has a residual variance."""
    return isinstance(family, Gaussian | TruncatedGaussian | Repeated | Replicates)


def is_linear(family: Family) -> bool:
    """Whether it is a linear regression of the response, or of a transformation of it."""
    return is_normal(family) or isinstance(family, Flexible)
