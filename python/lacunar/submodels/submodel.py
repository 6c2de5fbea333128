"""The regressions from which both fits and chains are made."""

from dataclasses import field, replace

from lacunar import memory
from lacunar.errors import counted
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.native import Json
from lacunar.records import Record
from lacunar.submodels.families import Cox, Family, Multinomial, Parametric, Repeated, is_normal

# A fit holds its information matrix, that matrix's factor, and copies of both while it steps.
MATRICES_IN_A_FIT = 4


class Submodel(Record):
    """A regression that can draw its parameters and give a row's log-density."""

    # The name, which reads as part of a sentence: "the outcome model".
    label: str
    family: Family
    response: Expr
    design: Design = field(default_factory=Design)
    offset: Expr | None = None
    # A condition that holds on the rows that the regression describes.
    rows: Expr | None = None
    # A condition for the rows where its density is a factor of other columns' kernels, if those differ.
    counted: Expr | None = field(default=None, kw_only=True)
    # Starts the names of its coefficients.
    prefix: str = ""
    # Names its variances and covariances, unless it has only a residual one.
    variances: tuple[str, ...] = ()
    # Whether every sweep takes its point estimate in place of a draw.
    estimated: bool = False
    # The scale of its slopes' Cauchy prior in a chain, if its predictors are too many for the usual one.
    shrinkage: float | None = None
    # The logarithm of the response's derivative in the column that it stands for, if others change that.
    log_jacobian: Expr | None = None
    # Sampling weights. An analysis may have them; a chain never does.
    weights: Expr | None = None
    # If the response counts successes, the number of trials.
    trials: Expr | None = None
    # Names the cut-points or the overdispersion that follow its coefficients.
    shapes: tuple[str, ...] = ()
    # Names a multinomial's levels but the first, which are otherwise numbered from 2.
    levels: tuple[str, ...] = ()

    def __hash__(self) -> int:
        # Few submodels share both of these, and hashing a whole design matrix would be slow.
        return hash((self.label, self.prefix))

    @property
    def reads(self) -> list[int]:
        """The columns on which its density depends, the response aside."""
        return expr.columns(*self.design.features, self.offset, self.rows, self.counted)

    @property
    def spans_rows(self) -> bool:
        """Whether its density is a product over subjects, and not over rows."""
        return isinstance(self.family, Repeated)

    @property
    def timing(self) -> list[int]:
        """The columns of its follow-up, if it has any."""
        family = self.family
        if isinstance(family, Parametric):
            return expr.columns(family.log_time)
        return expr.columns(family.time, family.entry, family.stratum) if isinstance(family, Cox) else []

    @property
    def prefixes(self) -> list[str]:
        """A multinomial has its coefficients once for each level but the first."""
        if not isinstance(self.family, Multinomial):
            return [self.prefix]
        return [f"{self.prefix}{level}/" for level in self.levels or range(2, self.family.levels + 1)]

    @property
    def coefficient_names(self) -> list[str]:
        return [*(prefix + name for prefix in self.prefixes for name in self.design.names), *self.shapes]

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.prefixes) * len(self.design) + len(self.shapes)

    def check_memory(self, threads: int, kept: int = 0) -> None:
        """Refuses it if these threads could not fit it, while so many covariance matrices are `kept`."""
        what = f"With {counted(self.size, 'coefficient')}, {self.label}"
        size = 8.0 * (MATRICES_IN_A_FIT * threads + kept) * self.size**2
        memory.check(size, what, "Merge rare levels, or give it fewer predictors.")

    @property
    def signature(self) -> str:
        """Where this is the same, each of its parameters means the same."""
        return f"{self.label}: {self.family.tag} {self.coefficient_names}"

    @property
    def variance_names(self) -> list[str]:
        if self.variances:
            return list(self.variances)
        return [f"{self.prefix}residual_variance"] if is_normal(self.family) else []

    def on(self, rows: Expr | None) -> "Submodel":
        """Restricts the regression to those of its rows where the condition `rows` holds too."""
        both = expr.product(self.rows, rows)
        return replace(self, rows=None if both == expr.ONE else both)

    def within(self, rows: Expr, words: str) -> "Submodel":
        """The regression of one stratum, which is a factor only there. The `words` join its label."""
        counted = None if self.counted is None else expr.product(self.counted, rows)
        return replace(self.on(rows), label=f"{self.label} {words}", counted=counted)

    def shifted(self, offset: Expr | None) -> "Submodel":
        """Returns the regression with `offset` added to its linear predictor."""
        return replace(self, offset=expr.total(self.offset, offset) or None)

    def substituted(self, number: int, value: Expr) -> "Submodel":
        """Returns the regression with `value` in place of a column in its features, offset and rows."""
        if number not in self.reads:
            return self
        features = tuple(expr.substitute(feature, number, value) for feature in self.design.features)
        offset, rows, counted = (
            part and expr.substitute(part, number, value) for part in (self.offset, self.rows, self.counted)
        )
        design = replace(self.design, features=features)
        return replace(self, design=design, offset=offset, rows=rows, counted=counted)

    def for_core(self) -> Json:
        return {
            "label": self.label,
            "family": self.family.for_core(),
            "response": self.response,
            "features": self.design.features,
            "offset": self.offset,
            "rows": self.rows,
            "counted": self.counted,
            "shrinkage": self.shrinkage,
            "log_jacobian": self.log_jacobian,
            "weights": self.weights,
            "trials": self.trials,
        }


class Likelihood(Record):
    """A model as the core fits it, with any latent variable integrated out: a variant of its `Analysis`."""

    def for_core(self) -> Json:
        """Its submodels are always written out, even in a plan that refers to others by number."""

        def written(value: object) -> Json:
            if isinstance(value, tuple) and value and isinstance(value[0], Submodel):
                return [part.for_core() for part in value]
            return value.for_core() if isinstance(value, Submodel) else value

        return {name: written(value) for name, value in self.fields().items()}


class Separate(Likelihood):
    """Regressions that share no parameter: a single one, or a model's parts given its latent variable."""

    parts: tuple[Submodel, ...]


class WithinRows(Likelihood):
    """Another likelihood, on the rows where a condition holds in each data set."""

    model: Likelihood
    rows: Expr
