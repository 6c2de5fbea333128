"""Whether the data bear out the regressions of a compatible kernel: how much a trial's tests must show."""

from lacunar.imputation.checks.trial import Trial, Verdict
from lacunar.imputation.model import Misfit
from lacunar.imputation.options import Conditional
from lacunar.imputation.run.driver import Driver
from lacunar.imputation.setup import Setup

_SWEEPS = 6
# Chained equations are fitted to observed values, and need the trial only to fill their predictors.
_SWEEPS_OF_CHAINED = 1
# In many rows or with random effects, what is left of the start can pass for a misfit, unless that is plain.
_ROWS_THAT_SHOW_A_START, _LONGER, _PLAIN = 2500, 30, 1e-20
# The chance that true regressions fail any test: the outcome's, which do the most harm, and the others.
_OUTCOME_LEVEL, _COVARIATE_LEVEL, _LEVEL_FOR_A_WARNING = 0.025, 0.005, 0.001
# Once one has failed, each of the others has the first level. Values that a misfit made the kernel invent
# also hide that misfit, so where some stray the outcome has the second.
_LAXER_LEVEL, _LEVEL_WITH_STRAYS = 0.05, 0.2


def plain(setup: Setup, driver: Driver, columns: list[int]) -> tuple[Misfit, ...]:
    """For a warning, which must be rare. A family that was stated has a warning of its own."""
    trial, stated = Trial(setup, driver, columns), setup.request.conditionals
    verdict = trial.after(_SWEEPS)
    level = _LEVEL_FOR_A_WARNING / max(len(verdict.columns), 1)
    failed = [
        one for one in verdict.below(level, level) if not stated.get(one.column or "", Conditional())._method
    ]
    return tuple(failed) if failed and _bears_out(trial, verdict, level) else ()


def found(setup: Setup, driver: Driver, columns: list[int]) -> tuple[Misfit, ...]:
    """In the outcome's regressions, and in those of these columns. The answer depends on no seed."""
    trial, has_kernels = Trial(setup, driver, columns), setup.model.method == "smc"
    tested, _, strays, in_a_tail = first = trial.after(_SWEEPS if has_kernels else _SWEEPS_OF_CHAINED)
    outcomes = tested.count(None)
    strict = (_OUTCOME_LEVEL / max(outcomes, 1), _COVARIATE_LEVEL / max(len(tested) - outcomes, 1))
    lax = (_LEVEL_WITH_STRAYS / max(outcomes, 1) if strays else _LAXER_LEVEL, _LAXER_LEVEL)
    if not first.below(*(strict if has_kernels and not strays else lax)):
        return ()
    if has_kernels and not _bears_out(trial, first, min(strict)):
        return ()
    failed = first.below(*lax)
    of_the_outcome = [misfit for misfit in failed if misfit.column is None]
    failed += [
        Misfit(name, f"the model for {name!r} gives values far beyond the observed ones")
        for name in strays
        if name not in (misfit.column for misfit in failed)
    ]
    # A true outcome model reaches a tail that no donor has, which outweighs the covariate's own misfit.
    return tuple(of_the_outcome[:1] or (misfit for misfit in failed if misfit.column not in in_a_tail))


def _bears_out(trial: Trial, first: Verdict, level: float) -> bool:
    """Whether a misfit at this level outlasts the chain's start, where that may still show."""
    model = trial.setup.model
    is_slow = model.latent or model.intercepts or trial.setup.table.rows > _ROWS_THAT_SHOW_A_START
    if not is_slow or first.below(_PLAIN, _PLAIN):
        return True
    later = trial.after(_LONGER)
    is_hidden = later.strays and first.below(level**2, level**2)
    return bool(later.below(_LAXER_LEVEL, _LAXER_LEVEL) or is_hidden)
