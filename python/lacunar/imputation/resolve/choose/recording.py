"""What a numeric column's values show of where it stops: its floor and its ceiling."""

from lacunar.data.steps import End, Seen, last_on_grid, step_of
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.variables import Variable
from lacunar.native import Array
from lacunar.submodels.families import Bounds, Recording


def is_heaped(seen: Seen, side: int) -> bool:
    """Whether the values stop abruptly at their lowest (`side` -1) or their highest (1).

    They do if the next value out, at the rate at which they thin, should have been seen three times.
    """
    if len(seen.values) < 2:
        return False
    last, inner = seen.counts[::-side][:2]
    return bool(last * last / (last + inner) >= 3 and last >= 0.005 * seen.counts.sum())


def sign_limit(seen: Seen) -> End | None:
    """A column with no negative value is taken to have none, nor any zero unless it shows one."""
    return End(0.0, reached=bool(seen.values[0] == 0)) if seen.values[0] >= 0 else None


def outermost(
    seen: Seen, step: tuple[float, float] | None, end: End | None, side: int, heaped: bool
) -> float | None:
    """The floor (`side` -1) or the ceiling (1): a value that stands for everything beyond it too."""
    extreme = float(seen.values[::-side][0])
    if heaped:
        return extreme
    if end is None:
        return None
    if step is None:
        return extreme if extreme == end.value else None
    furthest = last_on_grid(end, step, side)
    # A value once stored in 32 bits may lie a little off the grid.
    return extreme if abs(furthest - extreme) < step[0] / step[1] / 2 else furthest


@question("recording of residual matches", None)
def for_residuals(variable: Variable, observed: Array, domain: Bounds) -> Recording | None:
    """How a value that is made from a donor's residual is written. `domain` is where the formula exists.

    Matching that was asked for by name has none, and so gives observed values only.
    """
    if variable.stated_method:
        return None
    seen = Seen.of(observed)
    step, low = step_of(seen), sign_limit(seen)
    floor = outermost(seen, step, low, -1, is_heaped(seen, -1))
    if (low and floor is None) or domain[0] is not None:
        floor = float(seen.values[0])
    return Recording(
        step, (floor, outermost(seen, step, None, 1, is_heaped(seen, 1) or domain[1] is not None))
    )
