"""The remedies in messages, as data. Each reads as Python, and the command line spells it in its own way."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from inspect import Parameter


class Part:
    """A remedy, or a message that holds some. Join it to text with `+`: an f-string keeps only its words."""

    def __add__(self, other: "str | Part") -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)


class Message(Part, str):
    """Text in Python's spelling that keeps the plain texts and the remedies that it was joined from."""

    parts: tuple[str | Part, ...]

    def __new__(cls, *parts: str | Part) -> "Message":
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(leaf for part in parts for leaf in getattr(part, "parts", [part]))
        return message


@dataclass(frozen=True)
class Argument(Part):
    """`arg.text` reads `text=`, `arg.text([name])` has a value, and `arg.method["fcs"]` one of our words."""

    name: str
    # The class that takes it, where the command line must know.
    owner: str | None = None
    value: object = Parameter.empty
    # The value in Python's spelling.
    shown: str = ""

    def __call__(self, value: object) -> "Argument":
        shown = "..." if value is ... else "[...]" if repr(value) == repr([...]) else repr(value)
        return replace(self, value=value, shown=shown)

    def __getitem__(self, word: str) -> "Argument":
        return replace(self, value=word, shown=f'"{word}"')

    def __str__(self) -> str:
        return f"{self.name}={self.shown}"


@dataclass(frozen=True)
class _Arguments:
    _owner: str | None

    def __getattr__(self, name: str) -> Argument:
        return Argument(name, self._owner)


@dataclass(frozen=True)
class Stated(Part):
    """A `Conditional` with these settings."""

    settings: Mapping[str, object]

    def __str__(self) -> str:
        return f"lc.Conditional({', '.join(str(Argument(k)(v)) for k, v in self.settings.items())})"


@dataclass(frozen=True)
class ModelName(Part):
    name: str

    def __str__(self) -> str:
        return f"lc.{self.name}"


@dataclass(frozen=True)
class Step(Part):
    """Something to do in Python, and what the command line does `instead`, if it can do it at all."""

    python: str
    instead: str | Part | None = None

    def __str__(self) -> str:
        return self.python


arg, setting = _Arguments(None), _Arguments("Conditional")
BOUNDS = Stated({"bounds": ...})
