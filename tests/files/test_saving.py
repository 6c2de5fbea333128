import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lacunar as lc
from calls import CALLS
from lacunar.imputation.run.schedule import Schedule
from lacunar.imputation.run.steps import Watched

# Written by the first release. It must never be regenerated.
VERSION_1 = Path(__file__).parent / "data" / "version-1.lacunar"


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_loaded_run_fits_and_extends_as_the_original(call, tmp_path):
    imps = call(m=3, iterations=3, seed=2**64 - 1)
    lc.save(imps, tmp_path / "run.lacunar")
    loaded = lc.load(tmp_path / "run.lacunar")
    assert (str(loaded), loaded.model) == (str(imps), imps.model)
    for ours, theirs in [(loaded, imps), (loaded.extend(m=1, iterations=2), imps.extend(m=1, iterations=2))]:
        pd.testing.assert_frame_equal(ours.to_long(), theirs.to_long(), check_exact=True)
        pd.testing.assert_frame_equal(ours.trace, theirs.trace, check_exact=True)
    if imps.model:
        pd.testing.assert_frame_equal(loaded.fit().table(), imps.fit().table(), check_exact=True)


def test_frames_keep_their_library_labels_index_and_dtypes(air, tmp_path):
    text = pd.Series(["a", "b", None] * 51, dtype=object)
    dtypes = [
        object,
        "string[python]",
        "string[pyarrow]",
        pd.ArrowDtype(pa.string()),
        pd.CategoricalDtype(list("bza"), True),
    ]
    data = air.astype({"Ozone": "Int16", "Wind": "float32", "Temp": "int64[pyarrow]"})
    data = pd.concat(
        [data, *(text.astype(dtype).rename(place) for place, dtype in enumerate(dtypes))], axis=1
    )
    data = data.assign(when=pd.date_range("2020", periods=153, tz="Asia/Tokyo")).set_index(["Month", "Day"])
    for frame in (
        data,
        pl.from_pandas(air).with_columns(e=pl.Series(text.tolist(), dtype=pl.Enum(list("bza")))),
        pa.Table.from_pandas(air),
    ):
        imps = lc.impute(frame, lc.GLM("Wind ~ Ozone"), m=1, iterations=1)
        lc.save(imps, tmp_path / "run")
        loaded = lc.load(tmp_path / "run")[0]
        assert loaded.equals(imps[0])
        if frame is data:
            pd.testing.assert_frame_equal(loaded, imps[0], check_exact=True)
        else:
            assert loaded.schema == imps[0].schema


def test_a_version_1_file_opens_whole():
    imps, expected = lc.load(VERSION_1), json.loads(VERSION_1.with_suffix(".json").read_text())
    assert imps.model == lc.Cure("Surv(time, status) ~ nodes + differ", incidence="nodes")
    assert (imps.seed, imps.iterations, len(imps)) == (1, 4, 3)
    assert [frame["nodes"][imps.data["nodes"].isna()].tolist() for frame in imps] == expected["nodes"]
    assert imps.latent.sum().tolist() == expected["uncured"]
    assert imps.trace["missing(differ)/Intercept"].tolist() == expected["trace"]
    np.testing.assert_allclose(imps.fit().params, expected["params"], rtol=1e-7)
    assert imps.extend(m=1, iterations=1).fit().m == 4


def rewritten(path, change):
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return path


def test_foreign_truncated_and_newer_files_say_so(tmp_path):
    path = tmp_path / "run"
    with pytest.raises(lc.DataError, match="no file"):
        lc.load(path)
    for content in (b"", b"a,b\n1,2\n", VERSION_1.read_bytes()[:-30]):
        path.write_bytes(content)
        with pytest.raises(lc.DataError, match=r"not written by lc.save, or is damaged"):
            lc.load(path)
    with pytest.raises(lc.DataError, match="version 9, from a newer lacunar"):
        lc.load(rewritten(path, lambda name, content: content.replace(b'"version": 1', b'"version": 9')))


def check_damage(path, seed):
    rng = np.random.default_rng(seed)
    member = rng.choice(
        ["run.json", "run.json", "data.arrow", "cells.npy", "trace.npy", "memory.npy", "the archive"]
    )

    def damage(name, content):
        content = bytearray(content)
        for _ in range(rng.integers(1, 4) * (name == member)):
            content[rng.integers(len(content))] = rng.choice([rng.integers(256), *b'019-"[]'])
        return bytes(content)

    rewritten(path, damage).write_bytes(damage("the archive", path.read_bytes()))
    with lc.errors.collected_warnings():
        try:
            imps = lc.load(path)
            assert imps.extend(iterations=1)[0]["nodes"].notna().all()
            assert str(imps)
            assert imps.fit().m == 3
        except lc.LacunarError:
            return


@settings(max_examples=300)
@given(st.integers(0, 2**32))
def test_a_damaged_file_loads_or_gets_our_own_error(tmp_path_factory, seed):
    check_damage(tmp_path_factory.getbasetemp() / "damaged", seed)


def test_a_process_killed_while_saving_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "run.lacunar"
    path.write_bytes(VERSION_1.read_bytes())
    script = """
import os, sys, numpy, lacunar as lc
imps = lc.load(sys.argv[1])
numpy.save = lambda *_, **__: os._exit(9)
lc.save(imps, sys.argv[1])
"""
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == 9
    assert path.read_bytes() == VERSION_1.read_bytes()


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_opening_a_run_resolves_nothing(call, tmp_path, monkeypatch):
    imps = call(m=2, iterations=2, seed=1)
    lc.save(imps, tmp_path / "run")
    monkeypatch.delattr("lacunar.imputation.resolve.variables.Variables.__init__")
    monkeypatch.delattr("lacunar.models.base.compiled.Compiled.__init__")
    loaded = lc.load(tmp_path / "run")
    assert str(loaded) == str(imps)
    pd.testing.assert_frame_equal(loaded.summary(), imps.summary())
    pd.testing.assert_frame_equal(loaded.extend(iterations=1)[0], imps.extend(iterations=1)[0])


@pytest.mark.parametrize("version", [1, 2])
def test_a_trace_stays_as_it_was_saved_when_other_values_are_watched(version, tmp_path, monkeypatch):
    path, before = VERSION_1 if version == 1 else tmp_path / "run", lc.load(VERSION_1)
    lc.save(before, tmp_path / "run")
    watch_mean = Schedule._watch_mean

    def watch_another(schedule, number):
        watch_mean(schedule, number)
        if schedule.watched[-1].name == "mean(nodes)":
            schedule.watched[-1] = Watched("something new")

    monkeypatch.setattr(Schedule, "_watch_mean", watch_another)
    loaded = lc.load(path)
    pd.testing.assert_frame_equal(loaded.trace, before.trace)
    added = loaded.extend(m=1, iterations=4).trace.xs(5, level="sweep")
    assert added.columns.equals(before.trace.columns)
    assert added.columns[added.isna().any()].tolist() == ["mean(nodes)"]
    assert np.isnan(loaded.extend(iterations=8).diagnostics().loc["mean(nodes)", "r_hat"])


def test_a_run_goes_on_from_its_cells_when_sweeps_are_ordered_differently(tmp_path, monkeypatch):
    lc.save(lc.load(VERSION_1), tmp_path / "run")
    monkeypatch.setattr(Schedule, "signature", property(lambda schedule: ("",) * 99))
    loaded = lc.load(tmp_path / "run")
    assert not any(map(len, loaded._chains.memory))
    assert np.isfinite(loaded.extend(iterations=2).fit().params).all()


def test_an_edited_model_never_reaches_the_core(tmp_path):
    lc.save(lc.load(VERSION_1), tmp_path / "sound")
    with zipfile.ZipFile(tmp_path / "sound") as old, zipfile.ZipFile(tmp_path / "edited", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'["column", 2]', b'["column", 9]'))
    with pytest.raises(lc.DataError, match="damaged"):
        lc.load(tmp_path / "edited")


def test_a_sound_file_that_cannot_be_opened_is_not_called_damaged(monkeypatch):
    monkeypatch.setattr("lacunar.files.saved.arrow.from_bytes", lambda *_: {}["a type"])
    with pytest.raises(lc.DataError, match=r"passes its checksums.*a type.*please report") as raised:
        lc.load(VERSION_1)
    assert "damaged" not in str(raised.value)
