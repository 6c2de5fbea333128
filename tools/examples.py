"""Runs the manual's examples. As a script, it rewrites the output and the pictures that the pages show.

A page's Python and `lacunar` commands run in order, in one folder and one namespace. A block titled "Output"
holds what the block before it printed.
"""

import io
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import docstrings
import lacunar as lc
from lacunar import cli

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]

_EXAMPLE = re.compile(
    r"```(?:python|sh(?=\nlacunar ))\n(?P<code>.*?)```\n(?:\n```text title=\"Output\"\n(?P<shown>.*?)```\n)?",
    re.DOTALL,
)
_WIDTH = 110


def has_examples(page: Path) -> bool:
    """The reference's own are run from the docstrings, each by itself."""
    text = page.read_text(encoding="utf-8")
    return _EXAMPLE.search(text) is not None and not text.startswith(docstrings.HEADER)


def rerun(page: Path, folder: Path) -> str:
    """The page with today's output. A warning is an error unless the page shows its block's output."""
    shutil.copytree(DOCS / "data", folder, dirs_exist_ok=True)
    names: dict[str, Any] = {"__name__": "__main__"}

    def with_output(example: re.Match[str]) -> str:
        with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("error" if example["shown"] is None else "always", lc.LacunarWarning)
            # Python hides these from users, and pandas 2.2.0 gives one for any subclass of a frame.
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
            if example[0].startswith("```python"):
                exec(compile(example["code"], page.name, "exec"), names)
            else:
                _run_commands(example["code"])
        if example["shown"] is None:
            return example[0]
        return f"{example[0][: example.start('shown') - example.start()]}{_wrapped(printed.getvalue())}```\n"

    with chdir(folder):
        return _EXAMPLE.sub(with_output, page.read_text(encoding="utf-8"))


def _run_commands(script: str) -> None:
    for command in script.replace("\\\n", " ").splitlines():
        with redirect_stderr(io.StringIO()) as said:
            status = cli.main(shlex.split(command, comments=True)[1:])
        if status or "warning:" in said.getvalue():
            raise RuntimeError(f"{command}\n{said.getvalue()}")


def _wrapped(printed: str) -> str:
    """Long sentences are folded, as a terminal would fold them."""
    lines = (line.rstrip() for line in printed.rstrip().splitlines())
    return "".join(
        f"{textwrap.fill(line, _WIDTH - 10, subsequent_indent='  ') if len(line) > _WIDTH else line}\n"
        for line in lines
    )


def refresh(page: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        text = rerun(page, Path(name))
        page.write_text(text, encoding="utf-8")
        for picture in re.findall(r"!\[.*?\]\((.*?)\)", text):
            if (drawn := Path(name) / Path(picture).name).exists():
                shutil.copy(drawn, page.parent / picture)


if __name__ == "__main__":
    for page in filter(has_examples, [Path(name).resolve() for name in sys.argv[1:]] or PAGES):
        refresh(page)
