import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import assert_within


def sample(seed):
    return pd.DataFrame({"y": np.random.default_rng(seed).normal(1, 2, 25)})


def known_variance(data):
    return {"Intercept": data["y"].mean() + 0.2}, 0.16


def test_measures_and_their_errors_are_those_of_theory():
    row = lc.study(sample, {"shifted": known_variance}, {"Intercept": 1}, replicates=2000, seed=1).iloc[0]
    # Coverage is that of a normal interval that is half a standard error off.
    for name, value in {"bias": 0.2, "empirical_se": 0.4, "mse": 0.2, "coverage": 0.9209}.items():
        assert_within(row[name], value, row[f"{name}_mcse"])
    assert (row["mean_se"], row["mean_width"]) == pytest.approx((0.4, 0.8 * 1.959964))
    assert row["bias_mcse"] == pytest.approx(row["empirical_se"] / np.sqrt(2000))


def fragile(data):
    if data["y"][0] > 3:
        raise ArithmeticError("too high")
    return lc.GLM("y ~ 1").fit(data, bootstrap=20)


def test_failures_are_counted_and_shown():
    with pytest.warns(lc.LacunarWarning, match="failed in .* ArithmeticError: too high"):
        summary = lc.study(sample, {"fragile": fragile}, {"Intercept": 1}, replicates=40, seed=1)
    failed = summary.attrs["failures"]["fragile"]["ArithmeticError: too high"]
    assert summary[["replicates", "failures"]].iloc[0].tolist() == [40 - failed, failed]


def bootstrapped(data):
    return lc.GLM("y ~ 1").fit(data, bootstrap=20)


def test_a_replicate_depends_only_on_the_seed_and_its_number():
    alone = lc.study(sample, {"b": bootstrapped}, {"Intercept": 1}, replicates=5, seed=1)
    beside = lc.study(
        sample,
        {"a": lambda data, seed: bootstrapped(data), "b": bootstrapped},
        {"Intercept": 1},
        replicates=5,
        seed=1,
    )
    pd.testing.assert_frame_equal(beside.loc[["b"]], alone, check_exact=True)


def test_a_study_resumes_from_a_file_that_was_cut_short(tmp_path):
    path, made = tmp_path / "study.jsonl", []

    def run(replicates, **options):
        return lc.study(
            lambda seed: (made.append(seed), sample(seed))[1],
            {"b": bootstrapped},
            {"Intercept": 1},
            replicates=replicates,
            **options,
        )

    seed = run(6, checkpoint=path).attrs["seed"]
    path.write_bytes(path.read_bytes()[:-20])
    resumed = run(10, checkpoint=path)
    assert len(made) == 11
    pd.testing.assert_frame_equal(resumed, run(10, seed=seed), check_exact=True)
    with pytest.raises(lc.DataError, match="other methods, terms, level or seed"):
        run(10, checkpoint=path, seed=seed + 1)
    path.write_text("my notes")
    with pytest.raises(lc.DataError, match="not a study's checkpoint"):
        run(10, checkpoint=path)
    assert path.read_text() == "my notes"
