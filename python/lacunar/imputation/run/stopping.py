"""When chains have forgotten their start, and what to say when they have not."""

from collections.abc import Sequence

import numpy as np

from lacunar.errors import counted, listed
from lacunar.imputation.run import diagnostics, forgetting, identifiability
from lacunar.imputation.run.chains import Chains
from lacunar.imputation.run.schedule import Schedule
from lacunar.imputation.run.steps import Watched
from lacunar.native import Array
from lacunar.remedies import Step, arg
from lacunar.submodels.computed_predictors import RandomIntercepts
from lacunar.submodels.supports import Tree

# Where `iterations="auto"` looks, up to its cap.
CHECKPOINTS = (8, 12, 16, 24, 32, 48, 72, 108, 160, 240, 360, 540, 800, 1200, 1800, 2700)
# A sweep of trees costs ten of any other, so they are looked at sooner, and given up sooner. What has not
# settled by then is a few rows that lack every one of some near copies.
_EARLY, _MOST_OF_TREES = (4, 6), 108
# A start that no pilot has brought near the target takes longer to judge.
_FEWEST_WITHOUT_A_PILOT = 16
# The random intercepts of a yes-or-no factor grow slowly from zero, too slowly for a short run to show it.
_FEWEST_WITH_A_HISTORY = 32
# An error's variance is held at first, and only its later steps show how slowly it moves.
_FEWEST_WITH_REPLICATES = 48
# A start is forgotten after this many times the sweeps in which it falls by a factor of e.
_FORGOTTEN, _MOST_FOR_OVERLAP = 3, 108
# What may be left of the start, in pooled standard errors.
REMAINDER = 0.1
# Chains that drift together still differ between the halves that split R-hat compares.
R_HAT = 1.1
# Log odds that the data do not identify take small steps over a wide range, which only the prior bounds.
_SMALL_STEPS, _WIDE_RANGE = 0.93, 0.75
# How long chains may disagree before the data are blamed. A latent variable is slow in any case.
PATIENCE, _PATIENCE_WITH_A_LATENT_VARIABLE = 32, 540
_OF_MISSINGNESS = ("missingness_slope", "missingness_log_odds")
_FIXED = Step("lc.Missingness(..., fixed=...)", arg.missingness("COLUMN ~ PREDICTORS; fixed[TERM]=VALUE"))


def checkpoints(schedule: Schedule) -> list[int]:
    model = schedule.model
    if any(target.start is not None for target in model.targets):
        return [sweeps for sweeps in CHECKPOINTS if sweeps >= _FEWEST_WITH_REPLICATES]
    is_slow = model.intercepts or model.latent or schedule.seldom_together
    if (
        schedule.has_a_pilot
        and not is_slow
        and any(isinstance(target.support, Tree) for target in model.targets)
    ):
        return [*_EARLY, *(sweeps for sweeps in CHECKPOINTS if sweeps <= _MOST_OF_TREES)]
    fewest = 0 if schedule.has_a_pilot else _FEWEST_WITHOUT_A_PILOT
    # So slow a drift is lost in the noise of a short run. With no row at all, nothing is there to settle on.
    unneeded = _unneeded(schedule)
    for pair, pace in schedule.seldom_together.items():
        if pace and unneeded.isdisjoint(pair):
            fewest = max(fewest, min(round(_FORGOTTEN / pace), _MOST_FOR_OVERLAP))
    for one in schedule.model.auxiliaries:
        is_a_history = (
            one.regression not in schedule.model.outcomes and one.regression.family.tag == "binomial"
        )
        if is_a_history and any(isinstance(working, RandomIntercepts) for working in one.working):
            fewest = max(fewest, _FEWEST_WITH_A_HISTORY)
    return [sweeps for sweeps in CHECKPOINTS if sweeps >= fewest]


def _unneeded(schedule: Schedule) -> set[int]:
    """The auxiliaries. What their drift does to the analysis shows in the analysis's own columns."""
    model = schedule.model
    return {target.column for target in model.targets if target.role == "auxiliary" and model.outcomes}


def unsettled(schedule: Schedule, chains: Chains, limit: float = R_HAT) -> list[Watched]:
    """The watched values that pass neither test of having forgotten the start, worst first.

    A missingness coefficient must pass R-hat. The data may hardly identify it, which only a long run shows.
    """
    of_missingness = np.array([value.kind in _OF_MISSINGNESS for value in chains.watched], dtype=bool)
    remainder = forgetting.remainder(
        chains.trace, np.array([value.standard_error for value in chains.watched])
    )
    unneeded = _unneeded(schedule)
    is_needed = np.array([value.column not in unneeded for value in chains.watched], dtype=bool)
    doubtful = np.flatnonzero(((remainder > REMAINDER) | of_missingness) & is_needed)
    if checkpoints(schedule)[0] <= chains.sweeps < CHECKPOINTS[0]:
        # R-hat cannot clear a value yet.
        return [chains.watched[place] for place in doubtful]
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


def patience(schedule: Schedule) -> int:
    if schedule.hopeless:
        return _EARLY[-1]
    return _PATIENCE_WITH_A_LATENT_VARIABLE if schedule.model.latent else PATIENCE


def _unidentified(schedule: Schedule, sweeps: int, worst: Sequence[Watched]) -> list[str]:
    """The patterns of gaps that would keep these values from ever settling."""
    model = schedule.model
    if sweeps < patience(schedule):
        return []
    columns = {value.column for value in worst}
    if None in columns:
        columns.update(number for number, column in enumerate(model.columns) if column.origin == "model")
    causes = identifiability.causes(model, schedule.table)
    return list(dict.fromkeys(cause for number, cause in causes.items() if number in columns))


def is_enough(schedule: Schedule, chains: Chains) -> bool:
    """Whether more sweeps are needless or hopeless."""
    if not (worst := unsettled(schedule, chains)):
        return True
    wanders = chains.sweeps >= _PATIENCE_WITH_A_LATENT_VARIABLE and _wandering(chains.watched, chains.settled)
    return bool(wanders or _unidentified(schedule, chains.sweeps, worst))


def complaint(schedule: Schedule, chains: Chains, limit: float = R_HAT) -> str | None:
    """The warning to give, with its remedy, or `None` if the chains agree."""
    worst = list(
        dict.fromkeys([*_wandering(chains.watched, chains.settled), *unsettled(schedule, chains, limit)])
    )
    if not worst:
        return None
    names = listed((value.name for value in worst), 6)
    message = f"After {counted(chains.sweeps, 'sweep')}, the chains still disagree on {names}. "
    if any(value.kind in _OF_MISSINGNESS for value in worst):
        return message + (
            "The missingness coefficients wander, so the data may not identify them. Hold them "
            "with " + _FIXED + ", and try a range of values with " + Step("lc.sensitivity") + "."
        )
    if causes := _unidentified(schedule, chains.sweeps, worst):
        return message + (
            f"More sweeps would not help, as the data cannot identify them: {'; '.join(causes[:3])}. Leave "
            "such a column out of the model, or put it in " + arg.exclude + ". To keep it, state its "
            "predictors with " + arg.conditionals + ", without the column that decides where it is seen."
        )
    look = Step("imps.diagnostics()", "the chains in --report")
    run_on = Step("then run on with imps.extend(iterations=...)", "then run longer with --iterations")
    return message + "Look at " + look + ", " + run_on + " or simplify the model."
