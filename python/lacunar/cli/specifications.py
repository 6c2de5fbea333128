"""Models, missingness models and conditionals, from the words of a command line."""

import argparse
import inspect
import re
from typing import Any, Literal

import pandas as pd

from lacunar.cli.shell import UsageError, column_names, flag, given
from lacunar.errors import listed
from lacunar.imputation.options import Conditional, Missingness, Reference
from lacunar.models.base.model import MODELS, Model, Option

_FORMULA = Option("text", "FORMULA", 'such as "Surv(time, status) ~ rx + age"')
_PARSING: dict[str, dict[str, Any]] = {
    "text": {},
    "column": {"action": "append"},
    "columns": {"action": "append"},
    "levels": {"action": "append"},
    "number": {"type": float},
    "count": {"type": int},
    "switch": {"action": argparse.BooleanOptionalAction},
}
_CLAUSE = re.compile(r"""(?:`[^`]*`|"[^"]*"|'[^']*'|[^;])+""")


def _options() -> dict[str, dict[str, Option]]:
    """Each field of any model, and how each model that has it describes it."""
    found: dict[str, dict[str, Option]] = {}
    for name, model in sorted(MODELS.items()):
        for field, option in {"formula": _FORMULA, **model._options}.items():
            found.setdefault(option.name or field, {})[name] = option
    return found


def _help(by_model: dict[str, Option]) -> str:
    takers: dict[str, list[str]] = {}
    for name, option in by_model.items():
        takers.setdefault(option.help, []).append(name)
    if len(by_model) == len(MODELS) and len(takers) == 1:
        return next(iter(takers))
    return "; ".join(f"{', '.join(names)}: {words}" for words, names in takers.items())


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the analysis model")
    group.add_argument(
        "--model", type=str.lower, choices=[*sorted(MODELS), "none"], default="none", help="default: none"
    )
    for field, by_model in _options().items():
        option = next(iter(by_model.values()))
        shown: dict[str, Any] = {"metavar": option.placeholder} if option.placeholder else {}
        words = _help(by_model) + (
            "; others: clusters to impute by; repeat for nested levels, outermost first"
            if field == "groups"
            else ""
        )
        group.add_argument(flag(field), help=words, **shown, **_PARSING[option.kind])


def model(arguments: argparse.Namespace) -> Model | None:
    """The model that the flags describe, if they name one."""
    name, options = arguments.model, _options()
    values = given(arguments, options)
    if name not in options["groups"]:
        # It is then an option of the imputation.
        values.pop("groups", None)
    for field in values:
        if name not in options[field]:
            context = "without --model" if name == "none" else f"to --model {name}"
            raise UsageError(
                f"{flag(field)} does not apply {context}. It is for {', '.join(options[field])}."
            )
    if name == "none":
        return None
    for field, parameter in inspect.signature(MODELS[name]).parameters.items():
        option = MODELS[name]._options.get(field, _FORMULA)
        if option.name in values:
            values[field] = values.pop(option.name)
        if field not in values:
            if parameter.default is parameter.empty:
                raise UsageError(f"--model {name} needs {flag(field)} {option.placeholder}.")
        elif option.kind == "levels":
            values[field] = values[field] if values[field][1:] else values[field][0]
        elif option.kind in ("column", "columns"):
            names = column_names(values[field])
            if option.kind == "column" and len(names) > 1:
                raise UsageError(f"--model {name} takes one {flag(field)} column, {option.help}.")
            values[field] = names[0] if len(names) == 1 else names
    return MODELS[name](**values)


def reference(typed: str | None) -> Reference | None:
    """From a text such as `arm; control=placebo; strategy=copy; where=reason == 'toxicity'`."""
    if typed is None:
        return None
    ((arm, (predictors, settings)),) = _by_column("--reference", [typed]).items()
    _check_settings("--reference", settings, ("control", "strategy", "where", "event"))
    if predictors is not None or "control" not in settings:
        raise UsageError(f'--reference needs the control arm, as in "{arm}; control=placebo".')
    return Reference(arm, **settings | {"control": settings["control"].strip("'\"")})


def missingness(typed: list[str]) -> dict[str, Missingness]:
    """From texts such as `bdi ~ latent + age; dropout=month; fixed[latent]=1.2`."""
    built = {}
    for column, (predictors, settings) in _by_column("--missingness", typed).items():
        if predictors is None:
            raise UsageError(f'--missingness needs predictors, as in "{column} ~ latent + age".')
        fixed = {key[6:-1]: settings.pop(key) for key in list(settings) if re.fullmatch(r"fixed\[.+\]", key)}
        _check_settings("--missingness", settings, ("dropout", "fixed[TERM]"))
        values = {term: _number(f"fixed[{term}]", value) for term, value in fixed.items()}
        built[column] = Missingness(predictors, fixed=values or None, dropout=settings.get("dropout"))
    return built


def conditionals(typed: list[str], data: pd.DataFrame) -> dict[str, Conditional]:
    """From texts such as `nodes ~ age + rx; family=poisson; bounds=0,40`."""
    built = {}
    for column, (predictors, settings) in _by_column("--conditional", typed).items():
        _check_settings(
            "--conditional",
            settings,
            ("family", "bounds", "between", "where", "otherwise", "fit_where", "delta", "replicates"),
        )
        options: dict[str, Any] = dict(settings)
        if "delta" in settings:
            options["delta"] = _number_or_text(settings["delta"])
        if "bounds" in settings:
            ends = _two_ends("bounds", settings["bounds"])
            options["bounds"] = tuple(None if end is None else _number("A bound", end) for end in ends)
        if "between" in settings:
            ends = _two_ends("between", settings["between"])
            options["between"] = tuple(
                end if end is None or end in data else _number_or_text(end) for end in ends
            )
        if "replicates" in settings:
            options["replicates"] = [name.strip() for name in settings["replicates"].split(",")]
        if "otherwise" in settings and column in data:
            options["otherwise"] = _value_of(data[column], settings["otherwise"])
        built[column] = Conditional(predictors, **options)
    return built


def derived(typed: list[str], turned_off: bool) -> dict[str, str] | Literal[False]:
    """From texts such as `bmi = weight / height^2`."""
    if turned_off:
        if typed:
            raise UsageError("Give --derived or --no-derived, not both.")
        return False
    built: dict[str, str] = {}
    for text in typed:
        match = re.fullmatch(r"\s*(?:`([^`]+)`|([^=<>!\s][^=<>!]*?))\s*=(?!=)(.+)", text, re.DOTALL)
        if match is None:
            raise UsageError(f'--derived takes "COLUMN = EXPRESSION", not {text!r}.')
        if (column := match[1] or match[2]) in built:
            raise UsageError(f"--derived names {column!r} twice. Keep one.")
        built[column] = match[3].strip()
    return built


def _two_ends(setting: str, text: str) -> list[str | None]:
    ends = [end.strip().strip("`") for end in text.strip("()[]").split(",")]
    if len(ends) != 2:
        raise UsageError(
            f"{setting} takes two ends, either of which may be empty: {setting}=0,40 or {setting}=0,"
        )
    return [None if end.lower() in ("", "none") else end for end in ends]


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _by_column(option: str, typed: list[str]) -> dict[str, tuple[str | None, dict[str, str]]]:
    parsed: dict[str, tuple[str | None, dict[str, str]]] = {}
    for text in typed:
        head, *clauses = _CLAUSE.findall(text) or [""]
        match = re.fullmatch(r"\s*(?:`([^`]+)`|([^~\s][^~]*?))\s*(?:~(.*))?", head, re.DOTALL)
        settings = [
            re.fullmatch(r"\s*([\w-]+(?:\[.*\])?)\s*=(.+)", clause) for clause in filter(str.strip, clauses)
        ]
        if match is None or not all(settings):
            raise UsageError(f'{option} takes "COLUMN ~ PREDICTORS; SETTING=VALUE; ...", not {text!r}.')
        if (column := match[1] or match[2]) in parsed:
            raise UsageError(f"{option} names {column!r} twice. Join its settings with semicolons.")
        values = {s[1].replace("fit-where", "fit_where"): s[2].strip() for s in settings if s}
        parsed[column] = (match[3] and match[3].strip(), values)
    return parsed


def _check_settings(option: str, settings: dict[str, str], known: tuple[str, ...]) -> None:
    if unknown := [key for key in settings if key not in known]:
        raise UsageError(f"{option} has no setting {unknown[0]!r}. There are {listed(known)}.")


def _number(what: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise UsageError(f"{what} must be a number, not {text!r}.") from None


def _value_of(column: Any, text: str) -> object:
    """A shell has only text, so the column's type says what is meant."""
    if column.dtype.kind == "b" and text.lower() in ("true", "false"):
        return text.lower() == "true"
    if column.dtype.kind in "fiub":
        return _number("otherwise", text)
    labels = column.astype("category").cat.categories
    return {str(label): label for label in labels}.get(text.strip("'\""), text.strip("'\""))
