"""Every writer, with too little room: an error that says so, the earlier file kept, and no other left."""

import gc
import os
import subprocess
import sys
from contextlib import contextmanager
from functools import cache

import pytest

import lacunar as lc
from lacunar.analysis.checkpoint import Checkpoint
from lacunar.cli.scan import _draw_qq
from lacunar.files.exporting import splicing

resource = pytest.importorskip("resource")

AIR, MODEL = lc.datasets.load("airquality")[:60].drop(columns="Solar.R"), lc.GLM("Ozone ~ Wind")


@cache
def run():
    return lc.impute(AIR, MODEL, m=2, seed=1)


@cache
def hits():
    return lc.scan(run(), AIR[["Temp", "Day"]].add_prefix("marker"), method="score")


@contextmanager
def room_for(size):
    """Python ignores the signal, so a write beyond the limit fails as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


WRITERS = {
    **{
        f"long.{kind}": lambda path: lc.export(run(), path)
        for kind in ("csv", "parquet", "dta", "sav", "xlsx")
    },
    "table.html": lambda path: lc.export(run().fit(), path),
    "run.lacunar": lambda path: lc.save(run(), path),
    "report.html": lambda path: lc.report(run(), path),
    **{f"qq.{kind}": lambda path: _draw_qq(hits(), path) for kind in ("png", "pdf", "svg")},
}


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_the_earlier_file_is_kept(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    earlier = path.read_bytes()
    whole = len(earlier)
    sizes = (
        [whole // 2] if name.startswith(("report", "qq")) else [0, 100, whole // 4, whole // 2, whole - 50]
    )
    for size in sizes:
        with room_for(size):
            with pytest.raises(lc.DataError, match=r"^Cannot write .*Make room"):
                WRITERS[name](path)
            gc.collect(1)
        assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], earlier)
    gc.collect()


@pytest.mark.parametrize("suffix", ["dta", "sav"])
@pytest.mark.parametrize("kept", [0, 70, -8])
def test_a_block_cut_short_without_a_word_is_noticed(tmp_path, monkeypatch, suffix, kept):
    written = splicing._written

    def cutting(frame, path, write, divide):
        return written(frame, path, write, lambda content, rows: divide(content[:kept], rows))

    monkeypatch.setattr(splicing, "_written", cutting)
    with pytest.raises(lc.DataError, match="Cannot write"):
        lc.export(run(), tmp_path / f"long.{suffix}")


def test_the_chains_checkpoint(tmp_path):
    with room_for(500), pytest.raises(lc.DataError, match="Make room"):
        lc.impute(AIR, MODEL, m=2, seed=1, checkpoint=tmp_path / "chains")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("size", "done"), [(10, []), (100, [0])])
def test_a_studys_checkpoint_resumes(tmp_path, size, done):
    path = tmp_path / "study"
    with room_for(size), pytest.raises(lc.DataError, match="Make room"), Checkpoint(path, {}, 1) as kept:  # noqa: PT012
        kept.add([{"replicate": 0}])
        kept.add([{"replicate": 1, "results": "x" * 100}])
    with Checkpoint(path, {}, 1) as kept:
        assert list(kept.done) == done


def test_the_commands_own_output(tmp_path):
    command = [sys.executable, "-m", "lacunar", "example"]
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with (tmp_path / "printed").open("w") as file, room_for(10):
        done = subprocess.run(
            command, stdout=file, stderr=subprocess.PIPE, text=True, env=buffered, check=False
        )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
