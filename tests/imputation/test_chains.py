"""Seeds, threads, extension, diagnostics, and living inside someone else's program."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from calls import CALLS
from lacunar.imputation.run import diagnostics
from support import answers

EVERY_CALL = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.to_long(), second.to_long(), check_exact=True)
    pd.testing.assert_frame_equal(first.trace, second.trace, check_exact=True)


@EVERY_CALL
def test_threads_and_extension_change_nothing(call):
    whole = call(m=5, iterations=6, seed=3, threads=1)
    for threads in (2, 8):
        assert_same(call(m=5, iterations=6, seed=3, threads=threads), whole)
    part = call(m=3, iterations=2, seed=3)
    assert_same(part.extend(iterations=1).extend(m=2, iterations=3), whole)
    assert_same(part, call(m=3, iterations=2, seed=3))


@EVERY_CALL
def test_runs_without_a_seed_differ_and_keep_theirs(call):
    first, second = (call(m=2, iterations=2) for _ in range(2))
    assert not first[0].equals(second[0])
    assert_same(call(m=2, iterations=2, seed=first.seed), first)


@EVERY_CALL
def test_everything_pickles(call):
    imps = call(m=2, iterations=2, seed=1)
    assert_same(pickle.loads(pickle.dumps(imps)).extend(iterations=1), imps.extend(iterations=1))
    if imps.model:
        assert pickle.loads(pickle.dumps(imps.model)) == imps.model
        assert hash(imps.model) == hash(pickle.loads(pickle.dumps(imps.model)))
        pooled, new = imps.fit(), imps[0][:2]
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(pooled)).predict(new), pooled.predict(new))


def cure_estimates(seed):
    return CALLS["cure"](m=4, iterations=5, seed=seed).fit().params.tolist()


def test_python_threads_and_a_forked_child():
    expected = list(map(cure_estimates, range(6)))
    with ThreadPoolExecutor(6) as threads:
        assert list(threads.map(cure_estimates, range(6))) == expected
    if "fork" in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context("fork").Pool(1) as children:
            assert children.apply_async(cure_estimates, [0]).get(60) == expected[0]


def test_it_is_silent_and_leaves_global_state_alone(capfd):
    cure_estimates(0)
    state, filters = pickle.dumps(np.random.get_state()), list(warnings.filters)  # noqa: NPY002
    cure_estimates(None)
    assert (pickle.dumps(np.random.get_state()), warnings.filters) == (state, filters)  # noqa: NPY002
    assert capfd.readouterr() == ("", "")
    CALLS["cure"](m=2, iterations=7, progress=True)
    assert "14/14" in capfd.readouterr().err


def test_a_fresh_interpreter_keeps_its_warning_filters_and_loads_nothing_heavy():
    script = """
import sys, warnings, pandas
before = list(warnings.filters)
import lacunar as lc
assert not {"scipy", "matplotlib", "formulaic", "statsmodels", "narwhals"} & set(sys.modules)
assert warnings.filters == before
import scipy.sparse, scipy.special  # Each adds a filter for its own warnings.
before = list(warnings.filters)
assert all(getattr(lc, name) for name in lc.__all__)
str(lc.impute(lc.datasets.load("airquality"), lc.GLM("Ozone ~ bs(Wind, df=4)")).fit())
assert warnings.filters == before, warnings.filters
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_run_that_would_take_hours():
    # A shell that runs the tests in the background ignores SIGINT, and children inherit that.
    script = """
import signal, lacunar as lc
signal.signal(signal.SIGINT, signal.default_int_handler)
simulation = lc.simulate.cure(200_000)
lc.impute(simulation.data, simulation.model, iterations=10**5, progress=True)
"""
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as child:
        child.stderr.read(1)
        time.sleep(0.3)
        child.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]


@pytest.mark.parametrize("name", answers("fits")["diagnostics"])
def test_r_hat_and_effective_size_agree_with_posterior(name):
    answer = answers("fits")["diagnostics"][name]
    draws = np.array([answer["draws"]], dtype=float)
    assert diagnostics.r_hat(draws)[0] == pytest.approx(answer["r_hat"], rel=1e-9)
    assert diagnostics.effective_size(draws)[0] == pytest.approx(answer["ess"], rel=1e-9)


def test_the_multivariate_statistic_is_that_of_the_worst_combination(rng):
    draws = rng.normal(size=(2, 5, 40)) + rng.normal(size=(2, 5, 1))
    angles = np.linspace(0, np.pi, 2000)
    mixed = np.tensordot(np.column_stack([np.cos(angles), np.sin(angles)]), draws, 1)
    worst = (mixed.mean(axis=2).var(axis=1, ddof=1) / mixed.var(axis=2, ddof=1).mean(axis=1)).max()
    assert diagnostics.multivariate_r_hat(draws) == pytest.approx(np.sqrt(39 / 40 + 1.2 * worst), rel=1e-5)


def test_chains_that_drift_together_are_not_settled(rng):
    a = rng.normal(size=4000)
    data = pd.DataFrame({"a": a, "b": a + 0.05 * rng.normal(size=4000)})
    data.loc[20:2009, "a"] = data.loc[2010:, "b"] = np.nan
    options = {"conditionals": dict.fromkeys("ab", lc.Conditional(family="gaussian")), "m": 4, "seed": 1}
    assert not lc.impute(data, iterations=20, **options).converged
    with pytest.warns(lc.ConvergenceWarning, match=r"disagree on .*residual_variance"):
        lc.impute(data, iterations=100, **options)


def test_a_model_that_needs_an_imputed_stratum_or_an_unfilled_column(lung):
    model = lc.Cox("Surv(time, status) ~ age", strata="inst")
    imps = lc.impute(lung, m=3, seed=1)
    pd.testing.assert_frame_equal(imps.fit(model).table(), imps.fit(model.fit).table())
    with pytest.raises(lc.DataError, match=r"'meal.cal' has missing values that were not imputed"):
        lc.impute(lung, lc.GLM("age ~ wt.loss"), m=2).fit(lc.GLM("age ~ meal.cal"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": 0}, "m must be"),
        ({"m": 10**9}, "limit is 64 GiB"),
        ({"iterations": 10**12}, "limit is 64 GiB"),
        ({"iterations": "many"}, "iterations must be"),
        ({"method": "smc"}, "does not apply with no model"),
        ({"method": "normal", "draws": "bootstrap"}, "Gibbs sampler"),
        ({"method": "normal", "conditionals": {"Ozone": "Wind"}}, "can only set the family"),
        ({"model": "Ozone ~ Wind"}, r"lc.GLM\('Ozone ~ Wind'\)"),
        ({"seed": -1}, "seed must be"),
        ({"conditionals": ["Ozone"]}, "must map each column"),
    ],
)
def test_bad_options_are_refused_at_once(air, options, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.impute(air, **options)
