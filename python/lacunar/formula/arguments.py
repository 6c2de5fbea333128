"""Matching a call's arguments to a function's parameters, as R does."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

_Value = TypeVar("_Value")


def matched(
    names: Sequence[str], values: Sequence[_Value], options: Iterable[tuple[str, _Value]], positional: int
) -> dict[str, _Value]:
    """Named arguments come first, and may be abbreviated. The others fill the places that are left.

    Only the first `positional` names have a place. Raises `TypeError` for an argument that fits nowhere.
    """
    given: dict[str, _Value] = {}
    for written, value in options:
        key = written.replace(".", "_").lower()
        found = [key] if key in names else [name for name in names if name.startswith(key)]
        if len(found) != 1 or found[0] in given:
            raise TypeError
        given[found[0]] = value
    free = [name for name in names[:positional] if name not in given]
    if len(values) > len(free):
        raise TypeError
    return given | dict(zip(free, values, strict=False))


def flag(value: object) -> bool:
    """An argument that is true or false. A column in its place would otherwise count as true."""
    if value not in (True, False):
        raise TypeError
    return bool(value)
