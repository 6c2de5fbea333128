"""One error for all the columns that cannot be read, so that a file is mended in one go."""

from collections.abc import Iterator
from contextlib import contextmanager

from lacunar.errors import DataError, listed
from lacunar.remedies import Argument, Message, arg

_MOST_IN_FULL = 10


class Refusals:
    def __init__(self) -> None:
        self._errors: dict[str, DataError] = {}

    @contextmanager
    def of(self, name: str) -> Iterator[None]:
        """Holds back an error in reading this column."""
        try:
            yield
        except DataError as error:
            self._errors[name] = error

    def raise_any(self) -> None:
        errors = list(self._errors.values())
        if len(errors) == 1:
            raise errors[0]
        if not errors:
            return
        message = Message(f"{len(errors)} columns cannot be read: {listed(self._errors, len(errors))}.")
        for error in errors[:_MOST_IN_FULL]:
            message += "\n- " + error._message
        # An option can be given only once, so the columns' own remedies are joined.
        rows, strays = list(self._values_for("skiprows").values()), self._values_for("na_values")
        if len(rows) > 1 and rows.count(rows[0]) == len(rows):
            message += (
                "\nIf the rows under the header hold units or more names, pass " + arg.skiprows(rows[0]) + "."
            )
        elif len(strays) > 1:
            message += "\nTo make these texts missing in each column, pass " + arg.na_values(strays) + "."
        raise DataError(message)

    def _values_for(self, option: str) -> dict[str, object]:
        """By column, the value that its error suggests for an option."""
        return {
            name: part.value
            for name, error in self._errors.items()
            for part in error._message.parts
            if isinstance(part, Argument) and part.name == option
        }
