"""Numbers as people write them: with either decimal mark, and with or without thousands separators."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from lacunar.errors import DataError, warn
from lacunar.remedies import arg

_OTHER = {".": ",", ",": "."}
_PLAIN = re.compile(r"[0-9eE+\-.]*")


def _pattern(mark: str) -> re.Pattern[str]:
    groups, point = f"[{_OTHER[mark]} '\u2019]", re.escape(mark)
    # Groups of two are Indian: 12,34,567.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{groups}\d{{3}})+" + (r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else "")
    return re.compile(
        rf"[-+]?(?:(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.I | re.A
    )


_PATTERNS = {mark: _pattern(mark) for mark in _OTHER}


def _ascii(text: str) -> str:
    if text.isascii():
        return text
    # Only spaces and full-width forms: folding everything would turn 10 squared into 102.
    folded = (
        unicodedata.normalize("NFKC", c) if c.isspace() or "\uff01" <= c <= "\uff5e" else c for c in text
    )
    return "".join(folded).replace("\u2212", "-")


class Stored(str):
    """A fraction that a workbook stored as a number, so that its mark is certainly decimal."""


@dataclass
class Numerals:
    """A column's distinct texts, and which of them are numbers under each decimal mark."""

    texts: list[str]
    stored: Stored | None = None

    @cached_property
    def _is_plain(self) -> bool:
        """Whether Python can read every text as a float: the usual case, which needs no pattern."""
        if not _PLAIN.fullmatch("".join(self.texts)):
            return False
        try:
            list(map(float, self.texts))
        except ValueError:
            return False
        return True

    def normalised(self, mark: str) -> list[str | None]:
        """Each text as Python would write the number, or `None` if it is not one."""
        if mark == "." and self._is_plain:
            return list(self.texts)
        table = str.maketrans(mark, ".", f"{_OTHER[mark]} '\u2019")
        fits = _PATTERNS[mark].fullmatch
        return [text.translate(table) if fits(text) else None for text in map(_ascii, self.texts)]

    @cached_property
    def is_number(self) -> list[bool]:
        """For each text, whether it is a number under either decimal mark."""
        if self._is_plain:
            return [True] * len(self.texts)
        return [
            any(pattern.fullmatch(text) for pattern in _PATTERNS.values()) for text in map(_ascii, self.texts)
        ]

    @cached_property
    def decimal_examples(self) -> dict[str, str]:
        """For each mark, a text that is a number only if that mark is the decimal one."""
        found: dict[str, str] = {".": self.stored} if self.stored else {}
        for text in self.texts:
            if "." in text or "," in text:
                marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_ascii(text))]
                if len(marks) == 1:
                    found.setdefault(marks[0], text)
                    if self._is_plain:
                        break
        return found

    @property
    def has_a_mark(self) -> bool:
        return any("." in text or "," in text for text in self.texts)

    def first_with(self, mark: str) -> str | None:
        """The first number that contains this mark, if any does."""
        return next(
            (text for text, fits in zip(self.texts, self.is_number, strict=True) if fits and mark in text),
            None,
        )


def decimal_mark(name: str, column: Numerals, elsewhere: Mapping[str, str], sep: str | None) -> str:
    """The column's own cells decide, and then the rest of the file.

    `elsewhere` maps each mark to a column that shows it to be decimal. `sep` is `None` for a format
    that stores numbers as such.
    """
    point, comma = column.first_with("."), column.first_with(",")
    in_column = column.decimal_examples
    if sep is None:
        # Stored numbers say nothing about the habits of whoever typed the text.
        elsewhere = {mark: other for mark, other in elsewhere.items() if mark == ","}
    if len(in_column) == 2:
        raise DataError(
            f"Column {name!r} has both decimal points and decimal commas, as in {in_column['.']!r} and "
            f"{in_column[',']!r}. Make them agree, or keep the column as it is with " + arg.text([name]) + "."
        )
    if "," in in_column and "." in elsewhere:
        warn(
            f"Column {name!r} was read with decimal commas, as in {in_column[',']!r}, though "
            f"{elsewhere['.']!r} has decimal points. If these are not numbers, pass " + arg.text([name]) + "."
        )
    ambiguous = comma or point
    if in_column or ambiguous is None:
        return next(iter(in_column), ".")
    if len(elsewhere) == 1:
        ((mark, other),) = elsewhere.items()
        if mark == "," and point:
            warn(
                f"In column {name!r}, {point!r} was read as {point.replace('.', '')}, because {other!r} has "
                "decimal commas. Confirm that with " + arg.decimal(",") + "."
            )
        return mark
    # With tabs or typed cells, only a mixture such as 968 and 3.087 suggests thousands.
    if (
        not comma
        and not elsewhere
        and (sep == "," or (sep != ";" and all("." in text for text in column.texts)))
    ):
        return "."
    mark = "," if comma else "."
    raise DataError(
        f"In column {name!r}, {ambiguous!r} may have a decimal mark or a thousands separator. "
        "Pass " + arg.decimal(mark) + " if it is a fraction, or " + arg.decimal(_OTHER[mark]) + " if it is "
        f"{ambiguous.replace(mark, '')}."
    )
