"""Checkpoints, executors and the refusal of what does not fit."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

import lacunar as lc
from calls import CALLS
from lacunar import memory
from lacunar.imputation.run.checkpoint import Checkpoint


def assert_same_run(first, second):
    pd.testing.assert_frame_equal(first.to_long(), second.to_long(), check_exact=True)
    pd.testing.assert_frame_equal(first.trace, second.trace, check_exact=True)
    assert (first.seed, first.notes) == (second.seed, second.notes)


def stopped_after(count, monkeypatch):
    keep, calls = Checkpoint.keep, []

    def keep_and_stop(self, chains):
        keep(self, chains)
        calls.append(chains.sweeps)
        if len(calls) == count:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "keep", keep_and_stop)
    return calls


@pytest.mark.filterwarnings("ignore::lacunar.LacunarWarning")
@pytest.mark.parametrize("name", list(CALLS)[::3])
def test_a_stopped_run_resumes_on_an_executor_to_the_same_result(name, tmp_path, monkeypatch):
    options, path = {"m": 2, "iterations": 4, "seed": 3}, tmp_path / "chains"
    stopped_after(1, monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        CALLS[name](**options, checkpoint=path)
    with ThreadPoolExecutor(2) as executor:
        assert_same_run(CALLS[name](**options, checkpoint=path, executor=executor), CALLS[name](**options))


def test_a_run_of_no_set_length_resumes_with_the_files_seed(air, tmp_path, monkeypatch):
    calls, path = stopped_after(2, monkeypatch), tmp_path / "chains"
    with pytest.raises(KeyboardInterrupt):
        lc.impute(air, checkpoint=path)
    resumed = lc.impute(air, checkpoint=path)
    assert calls == sorted(set(calls))
    assert_same_run(resumed, lc.impute(air, seed=resumed.seed))
    calls.clear()
    assert_same_run(lc.impute(air, checkpoint=path), resumed)
    assert not calls
    pd.testing.assert_frame_equal(
        resumed.apply(air, seed=1)[0], lc.impute(air, seed=resumed.seed).apply(air, seed=1)[0]
    )


def test_a_checkpoint_of_anything_else_is_refused_and_kept(air, tmp_path):
    path, usual = tmp_path / "chains", {"data": air, "m": 2, "iterations": 2, "seed": 1}
    lc.impute(**usual, checkpoint=path)
    before = path.read_bytes()
    others = {
        "data": air.assign(Wind=air["Wind"].mask(air.index == 3, 1.0)),
        "m": 3,
        "iterations": "auto",
        "seed": 2,
        "exclude": ["Day"],
        "conditionals": {"Ozone": lc.Conditional(delta=1)},
    }
    for name, value in others.items():
        with pytest.raises(lc.DataError, match="other data, options or seed"):
            lc.impute(**usual | {name: value}, checkpoint=path)
    assert path.read_bytes() == before
    for content in (b"a,b\n1,2\n", before[: len(before) // 2]):
        path.write_bytes(content)
        with pytest.raises(lc.DataError, match="not an imputation's checkpoint"):
            lc.impute(**usual, checkpoint=path)
        assert path.read_bytes() == content


def test_what_does_not_fit_in_memory_is_refused_with_its_remedy(rng, monkeypatch):
    assert min(memory._limits()) > 0
    monkeypatch.setattr(memory, "_limits", lambda: [2**28])
    data = pd.DataFrame(rng.normal(size=(20_000, 2)), columns=["x", "y"]).mask(rng.random((20_000, 2)) < 0.3)
    with pytest.raises(
        lc.ModelError, match=r"5,000 imputations would need about 0.5 GiB .* 0.2 GiB is free. Lower m"
    ):
        lc.impute(data, m=5000)
    codes = pd.DataFrame({name: np.char.add(name, rng.integers(90, size=2000).astype(str)) for name in "ab"})
    codes.loc[:100, "a"] = None
    with pytest.raises(
        lc.ModelError, match=r"coefficients, the model for 'a' would need .* Merge rare levels"
    ):
        lc.impute(codes, conditionals={"a": lc.Conditional("b", family="multinomial")})
    with pytest.raises(lc.ModelError, match=r"coefficients, .* would need .* Merge rare levels"):
        lc.GLM("a ~ b", "multinomial").fit(codes.dropna())


def test_a_checkpoint_knows_an_estimators_settings(air, tmp_path):
    def run(depth):
        own = lc.Conditional(family=DecisionTreeRegressor(max_depth=depth, random_state=0))
        return lc.impute(
            air, conditionals={"Ozone": own}, m=2, iterations=2, seed=1, checkpoint=tmp_path / "run"
        )

    assert_same_run(run(1), run(1))
    with pytest.raises(lc.DataError, match="other data, options"):
        run(6)
