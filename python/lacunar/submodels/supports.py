"""The values that a column's gaps can take, and where their first values come from."""

from typing import TypeAlias

from lacunar.formula.expr import Expr
from lacunar.native import Json
from lacunar.records import Record
from lacunar.submodels.families import UNBOUNDED, Bounds, Recording
from lacunar.submodels.submodel import Submodel


class Levels(Record):
    """The column's value at each level of its conditional."""

    values: tuple[float, ...]


class Interval(Record):
    """The conditional's response lies within `bounds`."""

    bounds: Bounds = UNBOUNDED
    # Gives the column from the response, read as the column, unless they are the same.
    inverse: Expr | None = None


class Recorded(Record):
    """Whatever its flexible conditional can record."""


class Counts(Record):
    pass


class Donors(Record):
    """The values observed on the conditional's rows."""

    # With this, a gap that is far from every donor takes a donor's residual, and is then recorded so.
    recording: Recording | None = None
    # As in `Interval`.
    inverse: Expr | None = None
    # The response reads other columns too, as a change score does. It is then what a donor gives.
    relative: bool = False


class Tilt(Record):
    """`delta` is added to the log odds of a higher level, or with no order of any level but the first."""

    delta: Expr
    ordered: bool


class Tree(Record):
    """The values observed on the conditional's rows, by the leaves of a tree. The factors only guide it."""

    # A category's values; empty for a number.
    levels: tuple[float, ...] = ()
    tilt: Tilt | None = None
    # Both are as in `Donors`.
    recording: Recording | None = None
    inverse: Expr | None = None


class External(Record):
    """What the user's own function gives, which must be possible. A saved run keeps only its `name`."""

    name: str
    # A category's values; empty for a number.
    levels: tuple[float, ...] = ()
    bounds: Bounds = UNBOUNDED


STRATEGIES = {
    "jump": "jump to reference",
    "copy": "copy reference",
    "increments": "copy increments in reference",
}


class Departure(Record):
    """What becomes of the subjects in `picked`, from the visit in `event` or after their last one."""

    # One of `STRATEGIES`; or "own", if `picked` has each subject's place among them, from one.
    strategy: str
    picked: int
    # The outcome's regression with everyone in the control arm.
    as_control: Submodel
    # Which covariance is that arm's, if it has its own.
    control: int | None
    event: int | None = None

    def for_core(self) -> Json:
        return self.fields() | {"strategies": list(STRATEGIES) if self.strategy == "own" else [self.strategy]}


class OverVisits(Record):
    """Any number, drawn given the subject's other visits under a `Repeated` conditional."""

    # As in `Interval`.
    inverse: Expr | None
    # Added to each missing outcome, once all of the subject's are drawn.
    delta: Expr | None
    departure: Departure | None
    # Whether each gap gets its conditional mean in place of a draw.
    as_mean: bool = False


# The supports of a kernel: a conditional's density times some factors. Each of the others names an imputer.
OfAKernel: TypeAlias = Levels | Interval | Recorded | Counts
Support: TypeAlias = OfAKernel | Donors | Tree | External | OverVisits


class ObservedValues(Record):
    """Random picks among the column's values on the rows where this holds."""

    rows: Expr


class Among(Record):
    """Random picks among these."""

    values: tuple[float, ...]


class AnyLevel(Record):
    levels: int


class Constant(Record):
    value: float


class Shuffled(Record):
    """Another column's values, shuffled within groups. A chain keeps them for good."""

    column: int


Source: TypeAlias = ObservedValues | Among | AnyLevel | Constant | Shuffled
