"""lacunar alone, with pytest-benchmark: whole analyses, and how a sweep grows with the data."""

import pytest

import lacunar as lc
from workloads import BY_MATCHING, BY_SET, EXAMINED

SIZES = pytest.mark.parametrize("size", [1_000, 10_000, 100_000])


def test_simulation_2(benchmark):
    simulation = lc.simulate.cure(seed=1)
    options = {"missingness": {"x2": "latent"}, "m": 10, "iterations": 20, "seed": 1}
    table = benchmark(lambda: lc.impute(simulation.data, simulation.model, **options).fit().table())
    assert len(table) == 5


def test_cook_kosorok(benchmark):
    simulation = lc.simulate.screened(seed=1)
    assert (
        benchmark(lc.cook_kosorok, simulation.data, simulation.model, EXAMINED["event"], seed=1).nobs == 1000
    )


def ten_sweeps(benchmark, imps):
    """Of two chains."""
    assert benchmark.pedantic(imps.extend, kwargs={"iterations": 10}, rounds=3).iterations == 11


@SIZES
@pytest.mark.parametrize("design", ["mixed", "mixture", "cure"])
def test_subjects(benchmark, design, size):
    simulation = getattr(lc.simulate, design)(size, seed=1)
    ten_sweeps(
        benchmark,
        lc.impute(simulation.data, simulation.model, missingness={"x2": "latent"}, m=2, iterations=1, seed=1),
    )


@SIZES
@pytest.mark.parametrize(
    ("method", "model"),
    [("fcs", BY_MATCHING), ("fcs", BY_SET), ("latent_normal", BY_SET)],
    ids=["fcs", "fcs_set", "latent_set"],
)
def test_sets(benchmark, method, model, size):
    data = lc.simulate.matched(size, seed=1).data
    ten_sweeps(benchmark, lc.impute(data, model, method=method, m=2, iterations=1, seed=1))
