"""When chains have forgotten their start, and what to say when they have not."""

from collections.abc import Sequence

import numpy as np

from lacunar.errors import counted, listed
from lacunar.imputation import diagnostics
from lacunar.imputation.missingness import PREFIX
from lacunar.native import Array

# Where `iterations="auto"` looks, up to its cap.
CHECKPOINTS = (20, 32, 48, 72, 108, 160, 240, 360, 540, 800, 1200, 1800, 2700)
# Chains that drift together still differ between the halves that split R-hat compares.
R_HAT = 1.1
# Log odds that the data do not identify take small steps over a wide range, which only the prior bounds.
_SMALL_STEPS, _WIDE_RANGE = 0.93, 0.75
_SWEEPS_TO_SEE_WANDERING = 540


def _unsettled(names: Sequence[str], draws: Array, limit: float) -> list[str]:
    """The watched values whose R-hat is above the limit, worst first."""
    r_hat = diagnostics.r_hat(draws)
    return [names[place] for place in np.argsort(-r_hat) if r_hat[place] > limit]


def _wandering(names: Sequence[str], draws: Array) -> list[str]:
    """Such chains may agree in the end, on the prior. Only coefficients without units can be judged."""
    return [
        name
        for name, own in zip(names, draws, strict=True)
        if name.startswith(PREFIX)
        and (name.endswith("/Intercept") or "/latent[" in name)
        and own.std() > _WIDE_RANGE
        and 1 - np.diff(own).var() / (2 * own.var()) > _SMALL_STEPS
    ]


def is_enough(names: Sequence[str], draws: Array, sweeps: int) -> bool:
    hopeless = sweeps >= _SWEEPS_TO_SEE_WANDERING and _wandering(names, draws)
    return bool(hopeless) or not _unsettled(names, draws, R_HAT)


def complaint(names: Sequence[str], draws: Array, sweeps: int, limit: float = R_HAT) -> str | None:
    worst = list(dict.fromkeys([*_wandering(names, draws), *_unsettled(names, draws, limit)]))
    if not worst:
        return None
    message = f"After {counted(sweeps, 'sweep')}, the chains still disagree on {listed(worst, 6)}. "
    if any(name.startswith(PREFIX) for name in worst):
        return message + (
            "The missingness coefficients wander, so the data may not identify them. Hold them with "
            "lc.Missingness(..., fixed=...), and try a range of values with lc.sensitivity."
        )
    return message + (
        "Look at imps.diagnostics(), then run on with imps.extend(iterations=...) or simplify the model."
    )
