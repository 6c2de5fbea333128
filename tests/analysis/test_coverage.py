"""Short runs of the simulations in `benches/after.py`."""

from functools import partial

import numpy as np
import pytest

import after
from support import assert_within


def simulated(design, replicates):
    return after.summary([after.replicate(design, number) for number in range(replicates)])


def assert_nominal(coverage, replicates):
    assert_within(coverage, 0.95, np.sqrt(0.95 * 0.05 / replicates))


@pytest.mark.parametrize("design", [partial(after.logistic, rows=400), partial(after.survival, rows=300)])
def test_intervals_and_tests_are_nominal_under_imputation(design):
    assert_nominal(simulated(design, 80)["coverage"], 80)


@pytest.mark.slow
def test_the_bootstrap_covers_where_rubins_rules_do_not():
    coverage = simulated(partial(after.uneven, rows=800, replicates=100), 500)["coverage"]
    assert_nominal(coverage["bootstrap"], 500)
    assert_within(coverage["Rubin's rules, robust errors"], 0.77, np.sqrt(0.77 * 0.23 / 500))
