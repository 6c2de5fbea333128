"""Frozen, typed data that crosses to the Rust core and into saved runs as JSON."""

import dataclasses
import json
import re
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar, dataclass_transform

from lacunar.native import Json

_BY_TAG: dict[str, type["Record"]] = {}


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
class Record:
    """A subclass is a frozen dataclass. Its sequences are tuples, so that it survives JSON unchanged.

    Its name in snake case is its tag, in the core's enums and in saved files. So renaming one, or one of
    its fields, changes the file format; adding a field with a default does not.
    """

    tag: ClassVar[str]
    _names: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)
        cls.tag = re.sub(r"(?<=.)([A-Z])", r"_\1", cls.__name__).lower()
        cls._names = tuple(vars(cls)["__dataclass_fields__"])
        if _BY_TAG.setdefault(cls.tag, cls).__module__ != cls.__module__:
            raise TypeError(f"Two records are named {cls.__name__}.")

    def fields(self) -> dict[str, Json]:
        """Its tag and its fields, which may hold other records."""
        return {"type": self.tag, **{name: getattr(self, name) for name in self._names}}

    def for_core(self) -> Json:
        """What the core reads of it."""
        return self.fields()


def record_type(tag: str) -> type[Record]:
    return _BY_TAG[tag]


_Whole = TypeVar("_Whole")
_Part = TypeVar("_Part", bound=Record)


def with_each(whole: _Whole, kind: type[_Part], change: Callable[[_Part], _Part]) -> _Whole:
    """A copy in which every record of this `kind`, however deep, has been changed."""

    def changed(value: Any) -> Any:
        if isinstance(value, kind):
            return change(value)
        if isinstance(value, Record):
            return type(value)(**{name: changed(getattr(value, name)) for name in value._names})
        return tuple(map(changed, value)) if _parts(value) else value

    result: _Whole = changed(whole)
    return result


def each(whole: object, kind: type[_Part]) -> list[_Part]:
    """Every record of this `kind`, however deep."""
    if isinstance(whole, kind):
        return [whole]
    return [found for part in _parts(whole) for found in each(part, kind)]


def _parts(value: object) -> Sequence[object]:
    """A record's fields, or a tuple's records."""
    if isinstance(value, Record):
        return [part for part in vars(value).values() if isinstance(part, Record | tuple)]
    return value if isinstance(value, tuple) and value and isinstance(value[0], Record) else ()


def core_json(record: Record) -> str:
    """The record as the core reads it, with everything that it holds written out in place."""
    return json.dumps(record, default=lambda part: part.for_core())
