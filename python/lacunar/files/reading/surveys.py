"""SurveyMonkey's header of two rows: each question, and under it a label for each of its columns."""

import re
from itertools import zip_longest

_RESPONDENT = re.compile(r"respondent[ _]?id", re.IGNORECASE)
# The labels of a question that has only one column.
_CHOICE, _FREE_TEXT = "response", "open ended response"
_MOST_ROWS_ABOVE = 5


def find_header(rows: list[list[str]]) -> tuple[int, list[str]] | None:
    """The place of the questions among a file's first rows, and a name for each column; or `None`."""
    for at in range(min(_MOST_ROWS_ABOVE + 1, len(rows) - 1)):
        # A cell that is merged down both rows has the question twice.
        pairs = zip_longest(rows[at], rows[at + 1], fillvalue="")
        questions, labels = zip(*((top, "" if low == top else low) for top, low in pairs), strict=True)
        if _are_labels(questions, labels, rows[at + 2 :], is_first=at == 0):
            return at, _joined(questions, labels)
    return None


def _are_labels(
    questions: tuple[str, ...], labels: tuple[str, ...], below: list[list[str]], is_first: bool
) -> bool:
    pairs = [pair for pair in zip(questions, labels, strict=True) if any(pair)]
    marks = [
        _plain(label) for question, label in pairs if question and _plain(label) in (_CHOICE, _FREE_TEXT)
    ]
    if _RESPONDENT.fullmatch(pairs[0][0]) and not pairs[0][1]:
        return bool(marks) or not all(question for question, _ in pairs)
    # The respondents' details may have been deleted.
    if not is_first or not marks:
        return False
    if _FREE_TEXT in marks:
        return True
    # In a trial, "Response" may be an outcome.
    has_numbers = any(label[:1].isdigit() for label in labels)
    return len(marks) > 1 and not has_numbers and not any(_CHOICE in map(_plain, cells) for cells in below)


def _plain(label: str) -> str:
    return label.lower().replace("-", " ")


def _joined(questions: tuple[str, ...], labels: tuple[str, ...]) -> list[str]:
    """A question is written only over the first of its columns."""
    names, last = [], ""
    for question, label in zip(questions, labels, strict=True):
        last = question or last
        names.append(question if _plain(label) in ("", _CHOICE, _FREE_TEXT) else f"{last} - {label}")
    return names
