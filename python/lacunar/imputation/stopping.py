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


def unsettled(names: Sequence[str], draws: Array, limit: float = R_HAT) -> list[str]:
    """The watched values whose R-hat is above the limit, worst first."""
    r_hat = diagnostics.r_hat(draws)
    return [names[place] for place in np.argsort(-r_hat) if r_hat[place] > limit]


def complaint(names: Sequence[str], draws: Array, sweeps: int, limit: float) -> str | None:
    if not (worst := unsettled(names, draws, limit)):
        return None
    message = f"After {counted(sweeps, 'sweep')}, the chains still disagree on {listed(worst, 6)}. "
    if any(name.startswith(PREFIX) for name in worst):
        return message + (
            "The missingness coefficients wander, so the data may not identify them. Hold them with "
            "lc.Missingness(..., fixed=...), and try a range of values with lc.sensitivity."
        )
    return (
        message
        + "Look at imps.diagnostics(), then run on with imps.extend(iterations=...) or simplify the model."
    )
