"""Where chains start, when they stop, and what the bar says meanwhile."""

import re

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import assert_recovers, assert_within, expit, punched, se_error


def mixed_columns(rng, n, width):
    values = rng.normal(size=(n, 1)) + rng.normal(size=(n, width))
    data = pd.DataFrame(values).add_prefix("x")
    data["x1"], data["x2"] = 1.0 * (data["x1"] > 0), pd.cut(data["x2"], [-99, -1, 1, 99]).astype(str)
    return punched(data, rng, **dict.fromkeys(data.columns[:6], 0.3))


@pytest.mark.parametrize("model", [None, lc.GLM("x0 ~ x1 + x2 + x3 + x4 + x5")])
def test_a_stopped_run_agrees_with_ten_times_the_sweeps(rng, model):
    data, analysis = mixed_columns(rng, 300, 10), lc.GLM("x0 ~ x1 + x3")
    runs = [lc.impute(data, model, seed=seed) for seed in range(10)]
    stopped = lc.pool([fit for imps in runs for fit in imps.fit(analysis).fits])
    longer = lc.impute(data, model, m=200, iterations=10 * runs[0].iterations, seed=99).fit(analysis)
    assert_within(
        stopped.params, longer.params, np.hypot(*(one.table()["mc_error"] for one in (stopped, longer)))
    )
    assert_within(stopped.bse, longer.bse, np.hypot(se_error(stopped), se_error(longer)))


# The widths take in turn each way to fit a linear regression: alone, from shared sums, and by iteration.
@pytest.mark.parametrize(("width", "missing"), [(6, 0.0), (12, 0.0), (55, 0.3)])
def test_a_chain_depends_on_its_seed_and_number_alone(rng, width, missing):
    data = punched(mixed_columns(rng, 900, width), rng, x0=missing, x3=missing)
    imps = lc.impute(data, m=5, seed=1, threads=3)
    pieces = lc.impute(data, m=2, iterations=3, seed=1, threads=1).extend(m=3, iterations=imps.iterations - 3)
    assert imps.trace.equals(pieces.trace)
    assert imps[4].equals(pieces[4])


@pytest.mark.parametrize("family", ["binomial", "multinomial", "ordinal", "poisson", "gaussian"])
def test_a_predictor_that_is_constant_on_the_observed_rows_is_left_out(rng, family):
    x = rng.normal(size=600)
    y = np.digitize(x + rng.normal(size=600), [0] if family == "binomial" else [-1, 0, 1])
    y = rng.poisson(np.exp(x / 2)) if family == "poisson" else y
    data = punched(pd.DataFrame({"x": x, "y": y, "asked": np.arange(600) % 2}), rng, x=0.1)
    data["y"] = data["y"].where(data["asked"] == 1)
    imps = lc.impute(data, conditionals={"y": lc.Conditional(family=family)}, seed=1)
    assert any(re.match("'asked' was constant.*model for 'y'", note) for note in imps.notes)
    assert imps.iterations <= 16
    assert_within(imps.summary().loc["y", "imputed_mean"], data["y"].mean(), data["y"].sem())


def two_files(rng, n=2000):
    z = rng.normal(size=n)
    data = pd.DataFrame({name: z + rng.normal(size=n) for name in ("a", "b", "y")}).assign(z=z)
    first = rng.random(n) < 0.5
    return data.assign(a=data["a"].where(first), b=data["b"].mask(first))


@pytest.mark.filterwarnings("ignore:No row has both")
@pytest.mark.parametrize("model", [None, lc.GLM("y ~ a + b + z")])
def test_columns_that_are_never_together_end_the_run_early(rng, model):
    with pytest.warns(lc.ConvergenceWarning, match="would not help.*no row has both 'a' and 'b'"):
        imps = lc.impute(two_files(rng), model, seed=1)
    assert imps.iterations <= 48
    assert not imps.converged


def test_columns_that_are_seldom_together_get_the_sweeps_that_their_relation_needs(rng):
    a, y, share = rng.normal(size=1500), rng.normal(size=1500), np.arange(1500) / 1500
    whole = pd.DataFrame({"a": a, "b": 0.7 * a + 0.7 * rng.normal(size=1500), "y": y})
    data = whole.assign(a=whole["a"].where(share < 0.52), b=whole["b"].where(share > 0.48))
    imps = lc.impute(data, seed=1)
    assert "covariation(a, b)" in imps.trace
    assert_recovers(imps.fit(lc.GLM("b ~ a")), {"a": 0.7}, rather_than={"a": 0.2})


def test_a_slow_column_that_is_identified_gets_its_sweeps(rng):
    x = rng.normal(size=2000)
    data = punched(pd.DataFrame({"x": x, "y": rng.random(2000) < expit(x)}), rng, x=0.95)
    imps = lc.impute(data, lc.GLM("y ~ x", "binomial"), seed=1)
    assert imps.iterations > 32
    assert imps.converged


def totals(text):
    return {int(total) for total in re.findall(r"\d+/(\d+) \[", text)}


def test_the_bar_has_a_total_only_when_it_is_known(air, capsys):
    imps = lc.impute(air, m=5, seed=1, progress=True)
    shown = capsys.readouterr().err
    assert not totals(shown)
    assert f"{5 * imps.iterations}sweep" in shown
    imps = lc.impute(air, m=5, iterations=7, seed=1, progress=True)
    assert totals(capsys.readouterr().err) == {35}
    imps.extend(m=2, iterations=3, progress=True)
    shown = capsys.readouterr().err
    assert totals(shown) == {5 * 3 + 2 * 10}
    assert "35/35" in shown
