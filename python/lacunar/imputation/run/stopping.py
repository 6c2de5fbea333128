"""When chains have forgotten their start, and what to say when they have not."""

from collections.abc import Sequence

import numpy as np

from lacunar.errors import counted, listed
from lacunar.imputation.run import diagnostics
from lacunar.imputation.steps import Watched
from lacunar.native import Array

# Where `iterations="auto"` looks, up to its cap.
CHECKPOINTS = (20, 32, 48, 72, 108, 160, 240, 360, 540, 800, 1200, 1800, 2700)
# Chains that drift together still differ between the halves that split R-hat compares.
R_HAT = 1.1
# Log odds that the data do not identify take small steps over a wide range, which only the prior bounds.
_SMALL_STEPS, _WIDE_RANGE = 0.93, 0.75
_SWEEPS_TO_SEE_WANDERING = 540


def _unsettled(watched: Sequence[Watched], draws: Array, limit: float) -> list[Watched]:
    """The watched values whose R-hat is above the limit, worst first."""
    r_hat = diagnostics.r_hat(draws)
    return [watched[place] for place in np.argsort(-r_hat) if r_hat[place] > limit]


def _wandering(watched: Sequence[Watched], draws: Array) -> list[Watched]:
    """Such chains may agree in the end, on the prior. Only coefficients without units can be judged."""
    found = []
    for value, chains in zip(watched, draws, strict=True):
        if value.kind == "missingness_log_odds" and chains.std() > _WIDE_RANGE:
            autocorrelation = 1 - np.diff(chains).var() / (2 * chains.var())
            if autocorrelation > _SMALL_STEPS:
                found.append(value)
    return found


def is_enough(watched: Sequence[Watched], draws: Array, sweeps: int) -> bool:
    """Whether more sweeps are needless or hopeless. `draws` is watched values by chains by sweeps."""
    hopeless = sweeps >= _SWEEPS_TO_SEE_WANDERING and _wandering(watched, draws)
    return bool(hopeless) or not _unsettled(watched, draws, R_HAT)


def complaint(watched: Sequence[Watched], draws: Array, sweeps: int, limit: float = R_HAT) -> str | None:
    """The warning to give, with its remedy, or `None` if the chains agree."""
    worst = list(dict.fromkeys([*_wandering(watched, draws), *_unsettled(watched, draws, limit)]))
    if not worst:
        return None
    names = listed((value.name for value in worst), 6)
    message = f"After {counted(sweeps, 'sweep')}, the chains still disagree on {names}. "
    if any(value.kind in ("missingness_slope", "missingness_log_odds") for value in worst):
        return message + (
            "The missingness coefficients wander, so the data may not identify them. Hold them with "
            "lc.Missingness(..., fixed=...), and try a range of values with lc.sensitivity."
        )
    return message + (
        "Look at imps.diagnostics(), then run on with imps.extend(iterations=...) or simplify the model."
    )
