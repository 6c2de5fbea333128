"""What Stata, SPSS and SAS say about their columns, kept with a frame until it is exported."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

Package: TypeAlias = Literal["Stata", "SPSS", "SAS"]
# A stored value. In a column of numbers, a letter is one of Stata's or SAS's kinds of missing value.
Code: TypeAlias = float | str


@dataclass
class Entry:
    """The codebook's entry for one column."""

    # The display format as its package writes it, such as "%td" or "F8.2".
    format: str | None = None
    # Every value label in the file, those of missing values too.
    labels: list[tuple[Code, str]] = field(default_factory=list)
    # If it was read as categories, the code of each.
    codes: dict[str, Code] = field(default_factory=dict)
    # SPSS's ranges of codes that mean missing.
    ranges: list[tuple[Code, Code]] = field(default_factory=list)
    # Each kind of missing value with its rows, counted from 0; `None` is the plain kind.
    gaps: list[tuple[Code | None, list[int]]] = field(default_factory=list)
    holds_text: bool = False


class Codebook(NamedTuple):
    package: Package | None
    rows: int
    entries: Mapping[str, Entry]

    def as_text(self) -> str:
        """Returns the codebook as JSON text, since pandas copies `attrs` at every step and saves them."""
        return json.dumps(
            [self.package, self.rows, {name: vars(entry) for name, entry in self.entries.items()}]
        )

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Codebook":
        """Returns the codebook that `lc.read` left in these `attrs`, or else an empty one."""
        try:
            package, rows, entries = json.loads(attrs["codebook"])
            return cls(package, rows, {name: Entry(**entry) for name, entry in entries.items()})
        except (KeyError, TypeError, ValueError, AttributeError):
            return cls(None, 0, {})
