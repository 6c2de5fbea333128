"""What was decided or repaired on the user's behalf."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Literal

from lacunar.errors import collected_warnings, listed, warn
from lacunar.records import Record
from lacunar.remedies import Message

_PARTICULARS = re.compile(r"""(?<!\w)('[^']*'|"[^"]*")|[-+]?\d[\d,.e]*""")
_SEVERAL, _LAST_WORDS = 4, 8

NoteKind = Literal[
    # How a column or a formula was read.
    "reading",
    # Whether a column takes part, and as what.
    "role",
    "identifier",
    "predictors",
    "shrinkage",
    "event_model",
    "missingness",
    # Which values the gaps can get.
    "values",
    # A column restates others; or its observed values contradict what it should restate.
    "identity",
    "contradiction",
    # The imputation is close to compatible with the model, or may be far from it.
    "approximate",
    "incompatible",
]


class Note(Record):
    """Programs read `kind` and `columns`. The text is for people."""

    text: str
    kind: NoteKind = "reading"
    columns: tuple[str, ...] = ()


def texts(notes: Iterable[Note]) -> list[str]:
    return [about(note.text, note.columns) for note in notes]


class _About(Message):
    columns: tuple[str, ...]
    each: tuple[str, ...]


def about(text: str, columns: Iterable[str], each: Iterable[str] = ()) -> str:
    """The same text, with as attributes its `columns`, and `each` text that it stands for."""
    found = _About(text)
    assert isinstance(found, _About)
    found.columns, found.each = tuple(dict.fromkeys(columns)), tuple(each) or (text,)
    return found


def by_kind(said: Iterable[str]) -> list[str]:
    """Where several end in the same words, but for names and numbers, the first stands for them all."""
    kinds: dict[object, list[_About | str]] = {}
    for place, text in enumerate(said):
        is_about_columns = isinstance(text, _About) and text.columns
        kind = tuple(_PARTICULARS.sub("", text).split()[-_LAST_WORDS:]) if is_about_columns else place
        kinds.setdefault(kind, []).append(text)
    found = []
    for first, *others in kinds.values():
        if len(others) < _SEVERAL - 1 or not isinstance(first, _About):
            found += [first, *others]
            continue
        names = dict.fromkeys(name for text in others if isinstance(text, _About) for name in text.columns)
        more = listed(name for name in names if name not in first.columns)
        text = first + f" Likewise for {more}." * bool(more)
        found.append(about(text, [*first.columns, *names], [first, *others]))
    return found


@contextmanager
def warnings_by_kind() -> Iterator[None]:
    with collected_warnings() as said:
        yield
    for category in dict.fromkeys(category for _, category in said):
        for text in by_kind(text for text, own in said if own is category):
            warn(text, category)
