"""R's answers, and comparisons whose tolerances come from Monte Carlo error."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import chdtri, ndtr

REFERENCE = Path(__file__).parent / "reference"
# The suite makes about a thousand such comparisons, so chance alone fails one run in a hundred.
ERRORS = 4.4
# For tests of the kernel by name, on data that no simple model fits.
SMC_MAY_MISFIT = pytest.mark.filterwarnings("ignore:.*takes its regressions to be true")
# For tests of the Wald scan's arithmetic, on data where it rightly recommends the other.
WALD_LIMITS = pytest.mark.filterwarnings('ignore:.*Use method="score":lacunar.LacunarWarning')


@cache
def answers(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def stored(name):
    return pd.read_csv(REFERENCE / "data" / f"{name}.csv")


def assert_fit(fit, answer, tolerance=1e-6, order=slice(None)):
    np.testing.assert_allclose(
        fit.params.to_numpy()[order], answer["estimate"], rtol=tolerance, atol=tolerance / 100
    )
    np.testing.assert_allclose(fit.bse.to_numpy()[order], answer["se"], rtol=tolerance)
    np.testing.assert_allclose(fit.loglik, answer["loglik"], rtol=1e-9)


def sampled(data):
    """With the design that `after.R` gives the same rows."""
    row = np.arange(len(data))
    return data.reset_index(drop=True).assign(w=0.5 + (row % 7) ** 2 / 4, psu=row % 24, stratum=row % 24 % 5)


DESIGN = {"weights": "w", "cluster": "psu", "sampling_strata": "stratum"}


def assert_table(table, answer, tolerance=1e-6, link=np.asarray):
    np.testing.assert_allclose(link(table["estimate"]), answer["estimate"], rtol=tolerance, atol=1e-12)
    np.testing.assert_allclose(table["std_error"], answer["se"], rtol=tolerance)


def derivatives(estimates, weights, step=1e-5):
    """Each row's influence by brute force: the estimates' derivatives in the logarithm of its weight."""
    moved = (weights * (1 + sign * step * np.eye(len(weights))) for sign in (1, -1))
    above, below = (np.array([estimates(one) for one in each]) for each in moved)
    return (above - below) / (2 * step)


def assert_within(values, expected, error):
    z = (np.asarray(values, dtype=float) - np.asarray(expected, dtype=float)) / np.asarray(error)
    assert np.all(np.abs(z) < ERRORS), f"{np.round(z, 1)} standard errors from {expected}: {values}"


def assert_recovers(fit, truth, *, rather_than=None, complete=None, gapped=None):
    """The true values lie within sampling error of the estimates, and that error is small enough to matter.

    Say how small in one of two ways. `rather_than` is a wrong answer, which the standard error must be able
    to tell from the truth. Or `complete` is the fit to the data before they became `gapped`, and imputing
    may cost no more precision than losing every incomplete row at random would.
    """
    assert (rather_than is None) != (complete is None), "Give rather_than=, or complete= and gapped=."
    truth = pd.Series(truth, dtype=float)
    if complete is None:
        largest = (truth - pd.Series(rather_than, truth.index)).abs() / ERRORS
    else:
        largest = complete.bse[truth.index] * largest_inflation(gapped.isna().any(axis=1).mean(), fit.m)
    errors = fit.bse[truth.index]
    assert (errors <= largest).all(), f"Standard errors {errors.to_dict()} exceed {largest.to_dict()}"
    assert_within(fit.params[truth.index], truth, errors)


def largest_inflation(share, m):
    """How many times the complete-data standard error a pooled one may be, with this share of rows lost.

    The variance between imputations is then share / (1 - share) of that within. Its estimate is a
    chi-squared variable on m - 1 degrees of freedom, taken here at the suite's level of chance.
    """
    by_chance = chdtri(m - 1, ndtr(-ERRORS)) / (m - 1)
    return np.sqrt(1 + (1 + 1 / m) * by_chance * share / (1 - share))


def assert_biased(fit, term, truth):
    assert abs(fit.params[term] - truth) > ERRORS * fit.bse[term]


def se_error(pooled):
    """The Monte Carlo error of each pooled standard error."""
    each, within = (np.array([getattr(fit, part) for fit in pooled.fits]) for part in ("params", "bse"))
    parts = within**2 + (pooled.m + 1) / (pooled.m - 1) * (each - each.mean(axis=0)) ** 2
    return parts.std(axis=0, ddof=1) / np.sqrt(pooled.m) / (2 * pooled.bse.to_numpy())


def assert_agrees(pooled, peer):
    assert_within(
        pooled.params, peer["estimate"], np.hypot(pooled.table()["mc_error"], peer["estimate_error"])
    )
    assert_within(pooled.bse, peer["se"], np.hypot(se_error(pooled), peer["se_error"]))


def assert_covers(summary):
    """For a table from `lc.study`."""
    assert not summary["failures"].any()
    assert_within(summary["coverage"], 0.95, np.sqrt(0.95 * 0.05 / summary["replicates"]))


def expit(x):
    return 1 / (1 + np.exp(-x))


def punched(frame, rng, **shares):
    """With each named column missing with that probability, which may vary by row."""
    return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < p) for name, p in shares.items()})


def assert_completes(data, completed, filled=None):
    """The rule: gaps are filled, and everything else comes back as it was."""
    filled = data.columns if filled is None else filled
    assert completed.index.equals(data.index)
    assert completed.columns.equals(data.columns)
    for name in data.columns:
        seen = data[name].notna().to_numpy()
        assert completed[name][seen].tolist() == data[name][seen].tolist()
        assert completed[name].notna().tolist() == (seen | (name in filled)).tolist()
        widened = data[name].dtype.kind in "iu" and completed[name].dtype.kind == "f"
        assert widened or completed[name].dtype == data[name].dtype


def assert_as_if_complete(pooled, whole, terms=slice(None)):
    """With proper imputations, the two estimates differ with the variance that the gaps add."""
    table = pooled.table().loc[terms]
    # That variance is itself estimated from few imputations, so its share has a floor.
    assert_within(
        table["estimate"], whole.params[terms], table["std_error"] * np.sqrt(table["fmi"].clip(0.1))
    )
