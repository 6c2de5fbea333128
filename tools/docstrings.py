"""Writes the manual's reference pages from the docstrings.

The pages are committed, so that they can be read without building the site.
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import lacunar as lc
from lacunar.models.base.model import Model
from lacunar.results.result import Result

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
HEADER = "<!-- Written from the docstrings by `make docs`. Edit those. -->"

_MODELS = (
    "GLM Cox ParametricSurvival CompetingRisks FineGray Cure LinearMixed GLMM MMRM Mixture ConditionalLogit"
)
_ANALYSES = (
    "describe correlations marginal weigh balance kaplan_meier log_rank restricted_mean proportional_hazards "
    "incidence compare performance bootstrap conditional_mean sensitivity Sensitivity"
)
_ERRORS = "LacunarError DataError ModelError MissingExtraError LacunarWarning ConvergenceWarning"
# Each page's title and names. A module stands for its public names.
PAGES = {
    "imputing": (
        "Imputing",
        "impute Conditional Missingness Reference Imputations add_visits person_periods",
    ),
    "models": ("Models", f"{_MODELS} model"),
    "fits": ("Fits", "Fit Pooled fit pool pool_tests JointTest"),
    "analyses": ("Analyses", f"{_ANALYSES} cook_kosorok scan screen"),
    "prediction": ("Prediction models", "select Selection validate Predictor"),
    "plots": ("Plots and the report", "plot report"),
    "files": ("Files and data sets", "read export save load datasets"),
    "sklearn": ("scikit-learn", "sklearn"),
    "simulation": ("Simulation", "study simulate"),
    "errors": ("Errors", _ERRORS),
}
# Users never name these bases, so their members stand under what a user would call an instance.
_SHARED = {
    "model": (Model, "Every model has this method. Models are frozen, and can be pickled."),
    "fit": (Result, "`Fit` and `Pooled` both have these members."),
}
# Users receive these, and never make them.
_RECEIVED = ("Fit", "Selection", "Pooled", "Imputations", "Sensitivity", "JointTest", "Simulation")


class Entry(NamedTuple):
    """A public name and its docstring, taken apart."""

    name: str
    value: Any
    text: str
    arguments: dict[str, str]
    attributes: dict[str, str]
    example: str
    members: list["Entry"]

    @property
    def signature(self) -> inspect.Signature | None:
        """Without annotations or `self`. `None` for what users do not call."""
        is_error = inspect.isclass(self.value) and issubclass(self.value, BaseException)
        if is_error or self.name in _SHARED or self.name.split(".")[-1] in _RECEIVED:
            return None
        parameters = inspect.signature(self.value).parameters.values()
        return inspect.Signature(
            [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
        )


def entries(page: str) -> Iterator[Entry]:
    for name in PAGES[page][1].split():
        if name in _SHARED:
            base, text = _SHARED[name]
            yield _entry(name, base)._replace(text=text, arguments={}, example="")
        elif inspect.ismodule(module := getattr(lc, name)):
            yield from (_entry(f"{name}.{one}", getattr(module, one)) for one in module.__all__)
        else:
            yield _entry(name, getattr(lc, name))


def _entry(name: str, value: Any) -> Entry:
    text, *rest = re.split(r"^(Args|Attributes|Example):\n", inspect.getdoc(value) or "", flags=re.MULTILINE)
    sections = {
        title: textwrap.dedent(body).strip() for title, body in zip(rest[::2], rest[1::2], strict=True)
    }
    attributes, members = _described(sections.get("Attributes", "")), []
    for own, member in vars(value).items() if inspect.isclass(value) else ():
        if own.startswith("_"):
            continue
        member = member.__func__ if isinstance(member, staticmethod) else member
        if isinstance(member, property | cached_property):
            attributes[own] = " ".join((inspect.getdoc(member) or "").split())
        elif inspect.isfunction(member) and member.__module__.startswith("lacunar"):
            members.append(_entry(f"{name}.{own}", member))
    arguments = _described(sections.get("Args", ""))
    return Entry(name, value, text.strip(), arguments, attributes, sections.get("Example", ""), members)


def _described(section: str) -> dict[str, str]:
    """From lines such as "a, b: What they are.", which may run on with an indent."""
    lines = re.sub(r"\n +", " ", section).splitlines()
    return dict(line.split(": ", 1) for line in lines)


def _table(heading: str, described: dict[str, str]) -> str:
    rows = [f"| `{names.replace(', ', '`, `')}` | {text} |" for names, text in described.items()]
    return "\n".join([f"| {heading} | Meaning |", "|---|---|", *rows]) if rows else ""


def _markdown(entry: Entry, depth: int = 2) -> Iterator[str]:
    yield f"{'#' * depth} `{entry.name}`"
    if entry.signature is not None:
        call = f"{'lc.' if depth == 2 else ''}{entry.name}{entry.signature}".replace("'", '"')
        yield f"```text\n{textwrap.fill(call, 100, subsequent_indent='    ')}\n```"
    yield entry.text
    yield _table("Argument", entry.arguments)
    yield _table("Attribute", entry.attributes)
    if entry.example:
        yield f"```python\n{entry.example}\n```"
    for member in entry.members:
        yield from _markdown(member, depth + 1)


def markdown(page: str) -> str:
    parts = [HEADER, f"# {PAGES[page][0]}", "Each example runs by itself, after `import lacunar as lc`."]
    parts += [part for entry in entries(page) for part in _markdown(entry) if part]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    for page in PAGES:
        (FOLDER / f"{page}.md").write_text(markdown(page), encoding="utf-8")
