"""The library's messages give their remedies in Python. On the command line they are spelt as flags."""

import shlex
import sys
from inspect import Parameter
from typing import Any

from lacunar.cli.shell import flag
from lacunar.files.reading.options import as_list
from lacunar.models.base.model import MODELS
from lacunar.remedies import Argument, Message, ModelName, Part, Stated, Step

_MODEL_NAMES = {kind.__name__: name for name, kind in MODELS.items()}
_RENAMED = {"conditionals": "--conditional", "m": "-m"}


def as_flags(part: str | Part) -> str:
    """A message or a remedy in the command line's words. Plain text, such as the user's own, is kept."""
    match part:
        case Message():
            return "".join(map(as_flags, part.parts))
        case Argument(name, "Conditional" | "Missingness" | "Reference" as owner, value):
            return f"{name}={_plain(value)} in {flag(owner.lower())}"
        case Argument(name, "impute", value):
            return _with_value(f"impute_{name}", value)
        case Argument(name, str(model), value):
            return _with_value(MODELS[_MODEL_NAMES[model]]._options[name].name or name, value)
        case Argument(name, None, value):
            return _with_value(name, value)
        case Stated(settings):
            clauses = (f"{name}={_plain(value)}" for name, value in settings.items())
            return _with_value("conditional", "; ".join(["COLUMN", *clauses]))
        case ModelName(name):
            return f"--model {_MODEL_NAMES[name]}"
        case Step(python, instead):
            return as_flags(instead or f"{python} (in Python)")
    return str(part)


def _plain(value: object) -> str:
    """As a setting is written within a flag: no quotation marks or brackets, and nothing for an open end."""
    if isinstance(value, tuple | list):
        return ",".join(map(_plain, value))
    return "" if value is None or value is Parameter.empty else "..." if value is ... else str(value)


def _with_value(option: str, value: object) -> str:
    name = _RENAMED.get(option, flag(option))
    if value is Parameter.empty or isinstance(value, bool):
        return name if value else flag(f"no_{option}")
    values: list[Any] = value if isinstance(value, list) else [value]
    if isinstance(value, dict):
        pairs = list(value.items())
        if option == "na_values":
            # A flag for each value, since a value may hold a comma.
            name, pairs = flag("na_values_in"), [(key, item) for key, some in pairs for item in as_list(some)]
        values = [f"{key}={_plain(item)}" for key, item in pairs]
    elif option == "skiprows" and isinstance(value, list):
        values = [f"{_plain(value)},"]
    texts = ({None: "none", "\t": "tab", ...: "A,B,..."}.get(item, str(item)) for item in values)
    # Joined by an equals sign where argparse would take the value for another option.
    return " ".join(f"{name}{'=' if text.startswith('-') else ' '}{_quoted(text)}" for text in texts)


def _quoted(text: str) -> str:
    """For the user's shell. Windows' own does not take single quotation marks."""
    quoted = shlex.quote(text)
    return f'"{text}"' if sys.platform == "win32" and quoted != text and '"' not in text else quoted
