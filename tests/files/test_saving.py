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
