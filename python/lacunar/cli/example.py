"""Run a worked example, or list them."""

import argparse
import ast
import runpy
from pathlib import Path

from lacunar.cli.shell import UsageError
from lacunar.errors import suggest

_FOLDER = Path(__file__).parent.parent / "examples"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="leave it out to list the examples")
    parser.add_argument("--source", action="store_true", help="print the example's script, and do not run it")


def run(arguments: argparse.Namespace) -> None:
    """Lists the examples, or prints or runs the one that is named."""
    scripts = {path.stem: path for path in sorted(_FOLDER.glob("[!_]*.py"))}
    if arguments.name is None and arguments.source:
        raise UsageError(f"--source needs an example's name. {suggest('', scripts)}")
    if arguments.name is None:
        for name, path in scripts.items():
            described = ast.get_docstring(ast.parse(path.read_bytes())) or ""
            print(name.ljust(max(map(len, scripts)) + 1), described.partition("\n")[0])
    elif arguments.name not in scripts:
        raise UsageError(f"There is no example {arguments.name!r}. {suggest(arguments.name, scripts)}")
    elif arguments.source:
        print(scripts[arguments.name].read_text(encoding="utf-8"), end="")
    else:
        runpy.run_path(str(scripts[arguments.name]), run_name="__main__")
