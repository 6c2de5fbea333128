"""The stopping rule on autoregressive chains, whose distance from their start is known."""

import numpy as np
import pytest

from lacunar.imputation.run import forgetting, stopping
from support import ERRORS

RUNS = 200


def autoregression(rng, chains, sweeps, persistence, start):
    """Runs by chains by sweeps, with a standard normal limit."""
    values = np.empty((RUNS, chains, sweeps))
    values[..., 0] = start
    for sweep in range(1, sweeps):
        values[..., sweep] = rng.normal(persistence * values[..., sweep - 1], np.sqrt(1 - persistence**2))
    return values


def stops(trace):
    enough = (
        n for n in stopping.CHECKPOINTS if forgetting.remainder(trace[:, :n, None]) <= stopping.REMAINDER
    )
    return next(enough, trace.shape[1])


@pytest.mark.parametrize("chains", [5, 20])
@pytest.mark.parametrize(("persistence", "start"), [(0.3, 30), (0.7, 5), (0.9, 0), (0.9, 5), (0.97, 30)])
def test_it_stops_once_the_start_is_forgotten_and_not_long_after(rng, chains, persistence, start):
    lengths = np.array([stops(trace) for trace in autoregression(rng, chains, 1200, persistence, start)])
    left = max(start, 1) * persistence ** (lengths - 1)
    assert left.mean() < stopping.REMAINDER + ERRORS * left.std() / np.sqrt(RUNS)
    needed = np.log(stopping.REMAINDER / max(start, 1)) / np.log(persistence)
    assert np.median(lengths) <= max(3 * needed, 32)


def test_a_drift_under_noise_and_chains_in_two_modes_do_not_pass(rng):
    noise = rng.normal(size=(20, 48, 2))
    noise[:, :, 0] += np.arange(48) / 12
    noise[:10, :, 1] += 4
    assert (forgetting.remainder(noise) > stopping.REMAINDER).all()


def test_constants_pass_and_small_runs_do_not(rng):
    assert forgetting.remainder(np.ones((20, 16, 1))) == 0
    assert forgetting.remainder(rng.normal(size=(3, 99, 1))) == np.inf
    assert forgetting.remainder(rng.normal(size=(20, 3, 1))) == np.inf
