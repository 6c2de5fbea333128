"""Models, missingness models and conditionals, from the words of a command line."""

import argparse
import re
from dataclasses import MISSING, fields
from typing import Any

import pandas as pd

from lacunar.cli.shell import UsageError, column_names, flag, given
from lacunar.errors import listed
from lacunar.imputation.options import Conditional, Missingness
from lacunar.models.conditional_logit import ConditionalLogit
from lacunar.models.cox import Cox
from lacunar.models.cure import Cure
from lacunar.models.glm import GLM
from lacunar.models.mixed import LinearMixed
from lacunar.models.mixture import Mixture
from lacunar.models.model import Model

MODELS: dict[str, Any] = {
    "glm": GLM,
    "cox": Cox,
    "cure": Cure,
    "mixed": LinearMixed,
    "mixture": Mixture,
    "clogit": ConditionalLogit,
}
# Each is a field of some model: its placeholder, its help, and how it is parsed.
_OPTIONS: dict[str, tuple[str | None, str, dict[str, Any]]] = {
    "formula": ("FORMULA", 'such as "Surv(time, status) ~ rx + age"', {}),
    "family": ("NAME", "gaussian (default), binomial or poisson", {}),
    "exposure": ("COLUMN", "time at risk", {}),
    "offset": ("COLUMN", "added to the linear predictor", {}),
    "strata": ("COLUMN", "strata, or matched sets", {"action": "append"}),
    "entry": ("COLUMN", "the time of late entry", {}),
    "ties": ("NAME", "efron (default) or breslow", {}),
    "incidence": ("TERMS", "predictors of not being cured; default: the formula's", {}),
    "baseline": ("NAME", "breslow (default) or weibull", {}),
    "cured_after": ("TIME", "those followed for longer are cured", {"type": float}),
    "groups": ("COLUMN", "the subject or cluster", {}),
    "random": ("TERMS", "the random effects; default: 1", {}),
    "reml": (None, "restricted likelihood (default), or full", {"action": argparse.BooleanOptionalAction}),
    "classes": ("N", "default: 2", {"type": int}),
    "membership": ("TERMS", "predictors of the class; default: 1", {}),
    "matching": ("A,B", "the columns on which sets were matched", {"action": "append"}),
}
_CLAUSE = re.compile(r"""(?:`[^`]*`|"[^"]*"|'[^']*'|[^;])+""")


def _takers(option: str) -> list[str]:
    return [name for name, model in MODELS.items() if option in {field.name for field in fields(model)}]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the analysis model")
    group.add_argument(
        "--model", type=str.lower, choices=[*MODELS, "none"], default="none", help="default: none"
    )
    for option, (placeholder, words, settings) in _OPTIONS.items():
        takers = f"{', '.join(_takers(option))}: " * (option != "formula")
        shown: dict[str, Any] = {"metavar": placeholder} if placeholder else {}
        group.add_argument(flag(option), help=takers + words, **shown, **settings)


def model(arguments: argparse.Namespace) -> Model | None:
    name, options = arguments.model, given(arguments, _OPTIONS)
    for option in options:
        if name not in _takers(option):
            context = "without --model" if name == "none" else f"to --model {name}"
            raise UsageError(
                f"{flag(option)} does not apply {context}. It is for {', '.join(_takers(option))}."
            )
    if name == "none":
        return None
    for field in fields(MODELS[name]):
        if field.default is MISSING and field.name not in options:
            raise UsageError(f"--model {name} needs {flag(field.name)} {_OPTIONS[field.name][0]}.")
    if "matching" in options:
        options["matching"] = column_names(options["matching"])
    if "strata" in options:
        strata = column_names(options["strata"])
        if name == "clogit" and len(strata) > 1:
            raise UsageError("--model clogit takes one --strata column, the matched set.")
        options["strata"] = strata[0] if len(strata) == 1 else strata
    built: Model = MODELS[name](**options)
    return built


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
            "--conditional", settings, ("family", "bounds", "where", "otherwise", "fit_where", "delta")
        )
        options: dict[str, Any] = dict(settings)
        if "delta" in settings:
            options["delta"] = _number("delta", settings["delta"])
        if "bounds" in settings:
            ends = [end.strip() for end in settings["bounds"].strip("()[]").split(",")]
            if len(ends) != 2:
                raise UsageError(
                    "bounds takes two ends, either of which may be empty: bounds=0,40 or bounds=0,"
                )
            options["bounds"] = tuple(
                None if end.lower() in ("", "none") else _number("A bound", end) for end in ends
            )
        if "otherwise" in settings and column in data:
            options["otherwise"] = _value_of(data[column], settings["otherwise"])
        built[column] = Conditional(predictors, **options)
    return built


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
