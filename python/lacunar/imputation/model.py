"""The imputation model: a plain statement of which model imputes which column.

Every default has been decided by the time it exists. It holds no arrays: columns are numbers in a table.
"""

from typing import Literal, TypeAlias

from lacunar.data.columns import Kind
from lacunar.data.notes import Note
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.records import Record
from lacunar.submodels.computed_predictors import Components, RandomIntercepts, Working
from lacunar.submodels.latent import Alignment, Move
from lacunar.submodels.submodel import Likelihood, Submodel
from lacunar.submodels.supports import Source, Support

Role: TypeAlias = Literal["covariate", "outcome", "event", "auxiliary"]


class TableColumn(Record):
    """One column of the chains' table."""

    name: str
    kind: Kind
    # The frame's columns are those that the analysis model reads, and others. Working columns are ours.
    origin: Literal["model", "other", "working"]
    # How many, if it is a category.
    levels: int = 0


class Part(Record):
    """A column's conditional, and the gaps that it draws: all of them, or those where `rows` holds."""

    conditional: Submodel
    rows: Expr | None = None


class SubjectValue(Record):
    """Where `known` holds, a gap takes its subject's observed value, which `column` repeats."""

    column: int
    known: Expr


class Target(Record):
    """An incomplete column. Its kernel is its conditional times its factors."""

    column: int
    role: Role
    # The name of its `ColumnMethod`.
    family: str
    support: Support
    # The rows from which its first values are picked.
    pool: Expr
    # One; or one for each class of a mixture, or place in a matched set; or none under a joint model. In a
    # block, those after the first do without the later members that are missing.
    parts: tuple[Part, ...] = ()
    factors: tuple[Submodel, ...] = ()
    # What its conditional reads.
    working: tuple[Working, ...] = ()
    # Its level: rows with the same code in this column share a value.
    by: int | None = None
    subject_value: SubjectValue | None = None
    # Whether it gets values between the whole numbers.
    fractional: bool = False
    # The columns of each gap's lower and upper limits, on the scale of its conditional's response.
    between: tuple[int, int] | None = None
    # What a matched value becomes once `delta` is added.
    shifted: Expr | None = None
    # The columns that are drawn together with it, itself included, in their order.
    block: tuple[int, ...] = ()
    has_cluster_means: bool = False
    # Whether values far beyond the observed ones get a note.
    checks_range: bool = False
    # Its first values, in place of picks from `pool`.
    start: Expr | None = None


class Auxiliary(Record):
    """A regression that is a factor of columns that it reads, such as an auxiliary's, and what it needs."""

    regression: Submodel
    working: tuple[Working, ...]


class Skip(Record):
    """The gaps of `column` where `rows` holds were never asked for, and get `otherwise`."""

    column: int
    rows: Expr
    otherwise: float
    # "fixed": `rows` reads only complete columns. "follows": it reads imputed ones. "masked": it does, and
    # their kernels need the answer that would have been given. So all gaps are drawn, and submodels read
    # `otherwise` in their place.
    timing: Literal["fixed", "follows", "masked"]


class Derivation(Record):
    """A column that is computed from others on the way out. Submodels read its expression in its place."""

    column: int
    value: Expr
    # The expression for people, and whether the user wrote it.
    text: str
    stated: bool
    # How far an observed value may be from `value`.
    tolerance: float
    # Its recording step. Unless it is `rounded`, only the error of arithmetic is taken off.
    step: tuple[float, float] | None
    rounded: bool
    fractional: bool = False


class Deduction(Record):
    """Some gaps of `column` follow from the rest of their rows. The chains see `known` in its place."""

    column: int
    known: int


class Share(Record):
    """Draws an input by matching, given its observed result, on `rows` where another makes up the rest."""

    column: int
    conditional: Submodel
    working: tuple[Working, ...]
    rows: Expr
    by: int | None


class Remainder(Record):
    """What an input must be, on `rows`, for its result to be the observed one."""

    column: int
    rows: Expr
    value: Expr


class Split(Record):
    """How a result is met where it is observed and several of its inputs are not."""

    shares: tuple[Share, ...]
    remainders: tuple[Remainder, ...]


class LatentModel(Record):
    """How the analysis model's latent variable is drawn."""

    description: str
    terms: tuple[str, ...]
    columns: tuple[int, ...]
    conditional: Submodel
    # Those that read it, besides the outcome's.
    factors: tuple[Submodel, ...]
    support: Support
    source: Source
    # Of its conditional and the outcome, with it integrated out.
    likelihood: Likelihood
    moves: tuple[Move, ...]
    alignment: Alignment | None
    # Whether each row has its own, even if the rows lie in clusters.
    by_row: bool = False
    # Holds where an imputed value decides that it is one, as an event rules out a cure.
    certain: Expr | None = None


class Continuous(Record):
    # Gives the column from its coordinate, read as the column.
    inverse: Expr


class Rounded(Record):
    """The levels' indicators are normal, and are rounded adaptively."""

    levels: tuple[float, ...]


class Thresholded(Record):
    """The level is the first if all its latent coordinates are negative, or else that of the largest."""

    levels: tuple[float, ...]


class Coordinates(Record):
    """One column's part of a multivariate normal vector."""

    column: int
    coding: Continuous | Rounded | Thresholded
    features: tuple[Expr, ...]


class JointModel(Record):
    """One multivariate normal regression on complete predictors."""

    variables: tuple[Coordinates, ...]
    predictors: Design
    # Codes of the sets that share a random effect.
    sets: int | None


class Places(Record):
    """Each member's place in its matched set: those in `ordered`, shuffled within the groups of `by`."""

    column: int
    ordered: int
    by: int


class Misfit(Record):
    """Why a regression is not to be believed: that of a column, or with none the outcome's."""

    column: str | None
    # A clause, such as "the outcome model has skewed residuals".
    finding: str


class ImputationModel(Record):
    """Saved runs hold this, and everything that describes a run is read from it."""

    method: str
    draws: str
    columns: tuple[TableColumn, ...]
    # In the order of a sweep.
    targets: tuple[Target, ...]
    # The column that numbers the independent units, unless those are the rows.
    subjects: int | None = None
    # The analysis model's regressions of the outcome, on the rows to which the chains fit them.
    outcomes: tuple[Submodel, ...] = ()
    auxiliaries: tuple[Auxiliary, ...] = ()
    # A column comes after those that its condition reads.
    skips: tuple[Skip, ...] = ()
    latent: LatentModel | None = None
    missingness: tuple[Submodel, ...] = ()
    joint: JointModel | None = None
    places: Places | None = None
    # About the analysis model, so they belong under its fits too; and about imputing.
    model_notes: tuple[Note, ...] = ()
    notes: tuple[Note, ...] = ()
    # Each comes after those that it reads.
    derivations: tuple[Derivation, ...] = ()
    deductions: tuple[Deduction, ...] = ()
    splits: tuple[Split, ...] = ()
    # What led to guided donors, where they were not asked for.
    misfits: tuple[Misfit, ...] = ()
    # If subjects are followed over time: the columns of their codes, and of each row's place in turn.
    sequence: tuple[int, int] | None = None
    # In a wide table, what carries the columns that a regression leaves out.
    components: Components | None = None
    # What kernels have in place of `outcomes`, if those are doubted.
    wider_outcomes: tuple[Submodel, ...] = ()

    @property
    def likelihoods(self) -> set[Submodel]:
        """The regressions through which the outcome may be a factor of a kernel."""
        return {*self.outcomes, *self.wider_outcomes}

    @property
    def latent_by(self) -> int | None:
        """The column of the units that share a value of the latent variable."""
        return None if self.latent is None or self.latent.by_row else self.subjects

    @property
    def working(self) -> list[Working]:
        """The working columns that change as a chain runs. One that several read is there several times."""
        shares = (share for split in self.splits for share in split.shares)
        readers: list[Auxiliary | Target | Share] = [*self.auxiliaries, *self.targets, *shares]
        return [column for reader in readers for column in reader.working]

    @property
    def intercepts(self) -> list[RandomIntercepts]:
        """The random intercepts in the columns' conditionals."""
        return list(
            {column.into: column for column in self.working if isinstance(column, RandomIntercepts)}.values()
        )

    @property
    def gapped(self) -> tuple[int, ...]:
        """The columns that a chain fills, in the order of its cells."""
        places = [self.places.column] if self.places else []
        intercepts = [effects.into for effects in self.intercepts]
        latent = self.latent.columns if self.latent else ()
        return (*places, *intercepts, *(target.column for target in self.targets), *latent)

    @property
    def modelled(self) -> list[str]:
        """The names of the columns that have a model of their own."""
        factors = (other.regression for other in self.auxiliaries if other.regression not in self.likelihoods)
        numbers = [*(target.column for target in self.targets), *expr.columns(*(f.response for f in factors))]
        return [self.columns[number].name for number in dict.fromkeys(numbers)]

    @property
    def imputed_by_unit(self) -> list[str]:
        """The names of the columns that are imputed once for each subject or cluster."""
        return [self.columns[target.column].name for target in self.targets if target.by is not None]

    @property
    def spans_rows(self) -> bool:
        """Whether the outcome's density is no product over the rows."""
        return any(outcome.spans_rows for outcome in self.outcomes)

    @property
    def fractional(self) -> set[int]:
        """The columns that get values between the whole numbers."""
        filled: list[Target | Derivation] = [*self.targets, *self.derivations]
        return {filling.column for filling in filled if filling.fractional}
