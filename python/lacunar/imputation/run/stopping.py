"""When chains have forgotten their start, and what to say when they have not."""

from collections.abc import Sequence

import numpy as np

from lacunar.errors import counted, listed
from lacunar.imputation.run import diagnostics, forgetting
from lacunar.imputation.run.chains import Chains
from lacunar.imputation.steps import Watched
from lacunar.native import Array

# Where `iterations="auto"` looks, up to its cap.
CHECKPOINTS = (16, 24, 32, 48, 72, 108, 160, 240, 360, 540, 800, 1200, 1800, 2700)
# What may be left of the start, in a value's standard deviations.
REMAINDER = 0.1
# Chains that drift together still differ between the halves that split R-hat compares.
R_HAT = 1.1
# Log odds that the data do not identify take small steps over a wide range, which only the prior bounds.
_SMALL_STEPS, _WIDE_RANGE = 0.93, 0.75
_SWEEPS_TO_SEE_WANDERING = 540
_OF_MISSINGNESS = ("missingness_slope", "missingness_log_odds")


def unsettled(chains: Chains, limit: float = R_HAT) -> list[Watched]:
    """The watched values that pass neither test of having forgotten the start, worst first.

    A missingness coefficient must pass R-hat. The data may hardly identify it, which only a long run shows.
    """
    of_missingness = np.array([value.kind in _OF_MISSINGNESS for value in chains.watched], dtype=bool)
    doubtful = np.flatnonzero((forgetting.remainder(chains.trace) > REMAINDER) | of_missingness)
    r_hat = diagnostics.r_hat(chains.settled[doubtful])
    return [chains.watched[doubtful[place]] for place in np.argsort(-r_hat) if r_hat[place] > limit]


def _wandering(watched: Sequence[Watched], draws: Array) -> list[Watched]:
    """Such chains may agree in the end, on the prior. Only coefficients without units can be judged."""
    found = []
    for value, chains in zip(watched, draws, strict=True):
        if value.kind == "missingness_log_odds" and chains.std() > _WIDE_RANGE:
            autocorrelation = 1 - np.diff(chains).var() / (2 * chains.var())
            if autocorrelation > _SMALL_STEPS:
                found.append(value)
    return found


def is_enough(chains: Chains) -> bool:
    """Whether more sweeps are needless or hopeless."""
    hopeless = chains.sweeps >= _SWEEPS_TO_SEE_WANDERING and _wandering(chains.watched, chains.settled)
    return bool(hopeless) or not unsettled(chains)


def complaint(chains: Chains, limit: float = R_HAT) -> str | None:
    """The warning to give, with its remedy, or `None` if the chains agree."""
    worst = list(dict.fromkeys([*_wandering(chains.watched, chains.settled), *unsettled(chains, limit)]))
    if not worst:
        return None
    names = listed((value.name for value in worst), 6)
    message = f"After {counted(chains.sweeps, 'sweep')}, the chains still disagree on {names}. "
    if any(value.kind in _OF_MISSINGNESS for value in worst):
        return message + (
            "The missingness coefficients wander, so the data may not identify them. Hold them with "
            "lc.Missingness(..., fixed=...), and try a range of values with lc.sensitivity."
        )
    return message + (
        "Look at imps.diagnostics(), then run on with imps.extend(iterations=...) or simplify the model."
    )
