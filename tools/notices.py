"""Writes licenses/NOTICE.txt, with the rights in what a wheel contains. Run it when a crate changes."""

import json
import re
import subprocess
import textwrap
from pathlib import Path

from lacunar import datasets

ROOT = Path(__file__).parent.parent
HEAD = """lacunar's own code is under the MIT licence, in LICENSE.

DATA SETS

The files in lacunar/datasets are separate works, and keep their own licences: see GPL-2.0.txt and
LGPL-2.0.txt. lacunar runs without them, but for its examples.
"""


def crates() -> dict[str, list[str]]:
    """Each licence text, with the crates that carry it. Where a crate offers several, MIT's is taken."""
    tree = ["cargo", "tree", "--locked", "--target", "all", "-e", "normal,no-proc-macro", "--prefix", "none"]
    linked = {
        tuple(line.split()[:2]) for line in subprocess.check_output(tree, cwd=ROOT, text=True).splitlines()
    }
    metadata = subprocess.check_output(["cargo", "metadata", "--locked", "--format-version", "1"], cwd=ROOT)
    found: dict[str, list[str]] = {}
    for crate in json.loads(metadata)["packages"]:
        if crate["source"] and (crate["name"], f"v{crate['version']}") in linked:
            folder = Path(crate["manifest_path"]).parent
            files = sorted(
                one for one in folder.rglob("*") if re.match("(?i)licen[cs]e", one.name) and one.is_file()
            )
            has_mit = any("MIT" in one.name.upper() for one in files)
            kept = [one for one in files if not (has_mit and re.search("(?i)apache|zlib", one.name))]
            for text in [one.read_text(encoding="utf-8").strip() for one in kept] or [crate["license"]]:
                found.setdefault(text, []).append(crate["name"])
    return found


def about_the_data() -> str:
    each = (textwrap.fill(f"{name}.csv: {datasets.about(name)}", 100) for name in datasets.names())
    return "\n\n".join(each)


if __name__ == "__main__":
    each = (f"--- {', '.join(dict.fromkeys(names))}\n\n{text}" for text, names in crates().items())
    parts = [HEAD.strip(), about_the_data(), "CRATES THAT ARE COMPILED IN", *each]
    (ROOT / "licenses" / "NOTICE.txt").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
