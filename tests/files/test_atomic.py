import errno
import os
import subprocess
import sys

import pytest

import lacunar as lc
from lacunar.atomic import replacing

posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions and links")

# Exports, and waits to be killed before the file is closed.
HALTING = """
import sys, lacunar as lc
from lacunar.files.exporting.blocks import Blocks

every = Blocks.__iter__
def halting(blocks):
    yield from every(blocks)
    print("half", flush=True)
    sys.stdin.read()
Blocks.__iter__ = halting
lc.export(lc.impute(lc.datasets.load("airquality"), m=2, iterations=2, seed=1), sys.argv[1])
"""


def test_a_process_killed_during_an_export_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("earlier")
    command = [sys.executable, "-c", HALTING, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout.readline() == "half\n"
        child.kill()
    assert path.read_text() == "earlier"


@pytest.mark.parametrize(
    ("failure", "raised", "message"),
    [
        (OSError(errno.ENOSPC, "full"), lc.DataError, "no space left"),
        (KeyboardInterrupt(), KeyboardInterrupt, None),
    ],
)
def test_a_failure_leaves_the_earlier_file_and_no_other(tmp_path, failure, raised, message):
    path = tmp_path / "a.csv"
    path.write_text("earlier")
    with pytest.raises(raised, match=message), replacing(path):
        raise failure
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")


@posix
def test_permissions_and_links_behave_as_in_an_ordinary_write(tmp_path):
    ordinary, path, link = (tmp_path / name for name in "abc")
    ordinary.touch()
    with replacing(path):
        pass
    assert path.stat().st_mode == ordinary.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    with replacing(link) as temporary:
        temporary.write_text("new")
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o640, True)


@pytest.mark.parametrize(
    ("name", "message"), [("absent/a.csv", "no folder"), (".", "is a folder"), ("a", "permission")]
)
def test_places_that_cannot_be_written(tmp_path, monkeypatch, name, message):
    # A superuser may write anywhere, so real permissions would prove nothing.
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(lc.DataError, match=message), replacing(tmp_path / name):
        pass
