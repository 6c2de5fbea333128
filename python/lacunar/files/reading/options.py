"""What a user can say about a file that does not speak for itself."""

import codecs
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from lacunar.errors import DataError, ModelError, check_choice, check_count, listed, suggest
from lacunar.remedies import arg


def as_list(given: Any) -> list[Any]:
    """Returns `None`, one value or several as a list."""
    if given is None:
        return []
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)


@dataclass
class Options:
    """The keywords of `read`, checked."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | str | None = "infer"
    names: Any = None
    skiprows: Any = None
    skipfooter: int | None = None
    fill: bool = False
    sheet: str | int | None = None
    na_values: Any = None
    keep_default_na: bool = True
    text: Any = None
    numeric: Any = None
    dayfirst: bool | None = None
    date_format: Mapping[str, str] | None = None
    catalog: Any = None

    def __post_init__(self) -> None:
        if self.sep is not None:
            self.sep = {r"\t": "\t", "tab": "\t", r"\s+": " ", "space": " "}.get(str(self.sep), self.sep)
            if not isinstance(self.sep, str) or len(self.sep) != 1 or self.sep in '"\r\n':
                raise ModelError(f"sep must be one character, such as ';', not {self.sep!r}.")
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
                self.encoding = codecs.lookup(self.encoding).name
            except (LookupError, TypeError):
                raise ModelError(
                    arg.encoding(self.encoding) + " is not known. Try 'utf-8' or 'cp1252'."
                ) from None
        if self.header not in ("infer", None):
            self.header = check_count("header", self.header, 0)
        if self.skipfooter is not None:
            check_count("skipfooter", self.skipfooter, 0)
        if isinstance(self.skiprows, Iterable):
            self.skiprows = {check_count("Each of skiprows", row, 0) for row in self.skiprows}
        elif self.skiprows is not None:
            self.skiprows = range(check_count("skiprows", self.skiprows, 0))
        if self.date_format is not None and not isinstance(self.date_format, Mapping):
            raise ModelError(
                "date_format must map columns to formats, as in date_format={'seen': '%d/%m/%y'}."
            )
        self.names, self.text, self.numeric = (
            [str(name) for name in as_list(given)] or None for given in (self.names, self.text, self.numeric)
        )
        if both := set(self.text or ()) & set(self.numeric or ()):
            raise ModelError(f"{listed(sorted(both))} cannot be both text and numeric. Choose one.")

    def check_apply(self, kind: str, allowed: Collection[str]) -> None:
        """Refuses an option that this kind of file would ignore."""
        for field in fields(self):
            if field.name not in allowed and getattr(self, field.name) != field.default:
                raise ModelError(f"The option {field.name} does not apply to {kind}. Leave it out.")

    def check_columns(self, names: list[str]) -> None:
        """Refuses an option that names a column which is not among `names`."""
        by_column = self.na_values if isinstance(self.na_values, Mapping) else ()
        for name in (*as_list(self.text), *as_list(self.numeric), *(self.date_format or ()), *by_column):
            if name is not None and name not in names:
                raise DataError(f"The file has no column {name!r}. {suggest(str(name), names)}")

    def is_text(self, name: str) -> bool:
        """Whether `text=` names this column."""
        return name in (self.text or ())

    def is_numeric(self, name: str) -> bool:
        """Whether `numeric=` names this column."""
        return name in (self.numeric or ())

    def missing_texts(self, name: str) -> set[str]:
        """What `na_values=` adds to this column's ways of writing a gap."""
        given = self.na_values if isinstance(self.na_values, Mapping) else {None: self.na_values}
        return {str(value).strip() for key in (None, name) for value in as_list(given.get(key))}

    def missing_numbers(self, name: str) -> list[float]:
        """Returns the numbers among `na_values=`, so that -99 also matches a cell written as -99.0."""
        numbers = []
        for text in self.missing_texts(name):
            try:
                numbers.append(float(text))
            except ValueError:
                continue
        return numbers
