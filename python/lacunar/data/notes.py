"""What was decided or repaired on the user's behalf."""

from collections.abc import Iterable
from typing import Literal

from lacunar.records import Record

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
    return [note.text for note in notes]
