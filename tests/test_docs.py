"""The manual's examples run, its links lead somewhere, and it names everything public."""

import re
import runpy
from pathlib import Path

import pytest

import lacunar as lc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))


@pytest.mark.parametrize("page", list(filter(code, PAGES)), ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(compile(code(page), page.name, "exec"), names)
    assert names["lc"] is lc


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("colon", "Hazard ratio"),
        ("btheb", "treatment[T.TAU]"),
        ("bdendo", "latent_normal, matched set"),
        ("screened", "Cook-Kosorok"),
        ("trial", "reaches zero at a shift of -2."),
    ],
)
def test_the_worked_examples_run(name, shown, capsys):
    runpy.run_module(f"lacunar.examples.{name}")
    assert shown in capsys.readouterr().out


def test_links_lead_somewhere():
    for page in PAGES:
        for target, _, anchor in re.findall(r"\]\(([\w./-]+)(#([\w-]+))?\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
            text = (page.parent / target).read_text().lower().replace("`", "") if anchor else ""
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in text, (page.name, anchor)


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert [
        name for name in lc.__all__ if f"`{name}" not in reference and f"\n{name}(" not in reference
    ] == []
