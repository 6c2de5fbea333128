"""The manual's examples run and print what it shows, and its reference and list of warnings are whole."""

import ast
import re
import runpy
from pathlib import Path

import pytest

import docstrings
import examples
import lacunar as lc
from warning_entries import PHRASES, has_an_entry

SOURCES = sorted(Path(lc.__file__).parent.rglob("*.py"))
ENTRIES = [entry for page in docstrings.PAGES for entry in docstrings.entries(page)]
WITH_MEMBERS = [(one, entry) for entry in ENTRIES for one in (entry, *entry.members)]


def words(text):
    """Processors draw differently, which moves the numbers and can ask for more imputations."""
    text = re.sub(r"\(about \d+ would hold[^)]*\)", "", text)
    return re.findall(r"[A-Za-z_]+", re.sub(r"\d+e[-+]\d+", "", text))


@pytest.mark.parametrize(
    "page", list(filter(examples.has_examples, examples.PAGES)), ids=lambda page: page.name
)
def test_a_page_shows_what_its_examples_print(page, tmp_path):
    assert words(examples.rerun(page, tmp_path)) == words(page.read_text(encoding="utf-8")), (
        "Run make examples"
    )


def test_an_example_that_warns_unseen_fails(tmp_path):
    page = tmp_path / "page.md"
    page.write_text('```python\nimport lacunar as lc\nlc.read("pbc.csv", na_values=["not done"])\n```\n')
    with pytest.raises(lc.LacunarWarning):
        examples.rerun(page, tmp_path)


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


def test_the_readmes_links_lead_somewhere():
    """MkDocs checks those of the other pages."""
    readme = (examples.ROOT / "README.md").read_text(encoding="utf-8")
    for target, _, anchor in re.findall(r"\]\(([\w./-]+)(#([\w-]+))?\)", readme):
        assert (examples.ROOT / target).exists(), target
        text = (examples.ROOT / target).read_text(encoding="utf-8").lower() if anchor else ""
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in text, anchor


@pytest.mark.parametrize("page", docstrings.PAGES)
def test_the_reference_is_that_of_the_docstrings(page):
    kept = (docstrings.FOLDER / f"{page}.md").read_text(encoding="utf-8")
    assert kept == docstrings.markdown(page), "Run make docs"


def test_the_reference_has_every_public_name():
    assert {*lc.__all__, "sklearn"} <= {entry.name.split(".")[0] for entry in ENTRIES}


@pytest.mark.parametrize(("entry", "owner"), WITH_MEMBERS, ids=[entry.name for entry, _ in WITH_MEMBERS])
def test_a_public_name_has_its_arguments_and_an_example_that_runs(entry, owner, tmp_path, monkeypatch):
    described = [name for names in entry.arguments for name in names.split(", ")]
    assert sorted(described) == sorted(entry.signature.parameters if entry.signature else ())
    if entry.name in ("model", "fit"):
        assert entry.members
    elif not entry.example:
        assert f".{entry.name.split('.')[-1]}(" in owner.example
    monkeypatch.chdir(tmp_path)
    exec(entry.example, {"lc": lc})


def fixed_text(node):
    """The text of a message, without what is filled in."""
    if isinstance(node, ast.BinOp):
        return fixed_text(node.left) + fixed_text(node.right)
    if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("arg", "setting"):
        return f"{node.attr}="
    if isinstance(node, ast.JoinedStr):
        return "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


def test_each_warning_in_the_source_has_an_entry_and_each_entry_a_warning():
    """`conftest.py` checks those whose text is made elsewhere, whenever a test raises one."""
    nodes = [node for path in SOURCES for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    calls = [node for node in nodes if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "warn"]
    messages = [text for call in calls if (text := fixed_text(call.args[0]))]
    assert len(messages) > 50
    assert [message for message in messages if not has_an_entry(message)] == []
    texts = "\n".join(map(fixed_text, nodes))
    assert [phrase for phrase in PHRASES if phrase not in texts] == []
