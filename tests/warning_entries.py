"""The words by which the manual lists each warning."""

import re
from pathlib import Path

_PAGE = Path(__file__).parents[1] / "docs" / "warnings.md"
PHRASES = re.findall(r'^\| "(.+?)" \|', _PAGE.read_text(encoding="utf-8"), re.MULTILINE)


def has_an_entry(message):
    return any(phrase in message for phrase in PHRASES)
