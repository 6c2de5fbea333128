"""What a release must say of itself."""

import re
import tomllib
from importlib import metadata
from pathlib import Path

import pytest

import lacunar as lc
import notices

ROOT = Path(__file__).parent.parent


def test_each_data_set_has_its_credit_and_its_licence_in_the_package():
    if (package := next(metadata.distributions(name="lacunar"), None)) is None:
        pytest.skip("`make oldest` and `make newest` run from the source, with nothing installed")
    shipped = "\n".join(file.read_text() for file in package.files if "licenses" in file.parts)
    assert notices.about_the_data() in shipped, "Run python tools/notices.py"
    assert all("GPL-2" in lc.datasets.about(name) for name in lc.datasets.names())
    assert "GNU GENERAL PUBLIC LICENSE" in shipped
    assert "GNU LIBRARY GENERAL PUBLIC LICENSE" in shipped
    assert {"MIT", "GPL-2.0-only", "LGPL-2.0-or-later"} <= set(package.metadata["License-Expression"].split())


def test_each_crate_that_the_core_names_has_a_notice():
    text = (ROOT / "licenses" / "NOTICE.txt").read_text(encoding="utf-8")
    noticed = {name for names in re.findall(r"^--- (.+)$", text, re.MULTILINE) for name in names.split(", ")}
    for manifest in ROOT.glob("rust/*/Cargo.toml"):
        assert set(tomllib.loads(manifest.read_text())["dependencies"]) - {"lacunar-core"} <= noticed


def test_the_citation_is_of_this_version():
    assert f"\nversion: {lc.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
