"""What a model's numbers mean: their names, their groups, and the scales on which they are pooled."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from lacunar.errors import ModelError, suggest
from lacunar.native import Array


class Section(NamedTuple):
    """The coefficients whose names start with `prefix`. `ratio` names their exponentials."""

    prefix: str = ""
    heading: str = ""
    ratio: str | None = None


class Effect(NamedTuple):
    """A term of a formula, as it is tested: with all its coefficients in one part of the model."""

    prefix: str
    term: str
    factors: frozenset[str]
    names: tuple[str, ...]


def factors_in(term: str) -> list[str]:
    """Splits a term at the colons that are outside any brackets."""
    factors, depth = [""], 0
    for character in term:
        depth += (character in "([") - (character in ")]")
        factors = (
            [*factors, ""] if character == ":" and not depth else [*factors[:-1], factors[-1] + character]
        )
    return factors


@dataclass(frozen=True)
class Layout:
    title: str
    names: tuple[str, ...]
    terms: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    sections: tuple[Section, ...] = (Section(),)
    # Each component's key in `SCALES`.
    components: Mapping[str, str] = field(default_factory=dict)
    # How a coefficient is printed, where that is not its name: `[T.2]` for `[T.2.0]`.
    labels: Mapping[str, str] = field(default_factory=dict)
    # A lacunar model's own. Any other's are worked out from the names of its terms.
    stated_effects: tuple[Effect, ...] | None = None

    @property
    def effects(self) -> tuple[Effect, ...]:
        if self.stated_effects is not None:
            return self.stated_effects
        terms = self.terms or {name: (name,) for name in self.names}
        # A term with coefficients in several equations is listed both whole and by equation.
        whole = {names: term for term, names in sorted(terms.items(), key=lambda item: len(item[0]))}
        return tuple(
            Effect("", term, frozenset(factors_in(term)), names)
            for term, names in terms.items()
            if whole[names] == term and not any(set(names) < set(others) for others in whole)
            if term.rpartition("/")[2] not in ("Intercept", "const")
        )

    @cached_property
    def printed(self) -> dict[str, str]:
        """What to print for each name: its label, unless that could be taken for another coefficient."""
        labels = {name: self.labels.get(name, name) for name in self.names}
        uses = Counter(labels.values())
        return {name: name if uses[label] > 1 or label in labels else label for name, label in labels.items()}

    def coefficients(self, terms: str | Iterable[str]) -> list[str]:
        """The names of the coefficients that these terms, names or printed labels stand for.

        A term stands for all its coefficients, in every section unless it has one's prefix.
        """
        known: dict[str, tuple[str, ...]] = {label: (name,) for name, label in self.printed.items()}
        known |= {name: (name,) for name in self.names}
        known |= self.terms
        prefixes = [section.prefix for section in self.sections]
        found: list[str] = []
        for term in [terms] if isinstance(terms, str) else map(str, terms):
            in_sections = [prefix + term for prefix in prefixes if prefix + term in known]
            keys = [term] if term in known else in_sections
            if not keys:
                spellings = [self._canonical(prefix + term) for prefix in ("", *prefixes)]
                keys = [key for key in known if self._canonical(key) in spellings]
            if not keys:
                raise ModelError(f"The fit has no term {term!r}. {suggest(term, known)}")
            found += [name for key in keys for name in known[key]]
        return list(dict.fromkeys(found))

    def _canonical(self, term: str) -> tuple[str, list[str]]:
        """Splits a term into its section's prefix and its sorted formula factors, less spaces and quotes."""
        prefix = max(
            (section.prefix for section in self.sections if term.startswith(section.prefix)),
            key=len,
            default="",
        )
        plain = re.sub(r"[\s`]", "", term.removeprefix(prefix)).replace("**", "^").replace('"', "'")
        return prefix, sorted(plain.split(":"))


def with_whole_levels(name: str) -> str:
    """`name` with `[T.2]` for `[T.2.0]`, to match what a user typed where there is a table but no layout."""
    return re.sub(r"(\[(?:T\.)?-?\d+)\.0\]", r"\1]", name)


class Scale(NamedTuple):
    """A link function, its inverse, and the derivative of that inverse."""

    to: Callable[[Array], Array]
    back: Callable[[Array], Array]
    slope: Callable[[Array], Array]


def _expit(x: Array) -> Array:
    probability: Array = np.exp(-np.logaddexp(0, -x))
    return probability


def _fisher(r: Array) -> Array:
    return np.arctanh(np.clip(r, -1 + 1e-12, 1 - 1e-12))


def _extreme_value_density(x: Array) -> Array:
    return np.nan_to_num(np.exp(x - np.exp(x)))


SCALES = {
    "identity": Scale(lambda x: x, lambda x: x, np.ones_like),
    "log": Scale(np.log, np.exp, np.exp),
    "reciprocal": Scale(np.reciprocal, np.reciprocal, lambda x: -1 / x**2),
    "logit": Scale(lambda p: np.log(p) - np.log1p(-p), _expit, lambda x: _expit(x) * _expit(-x)),
    # The logarithm of the cumulative hazard: of a survival probability, and of its complement.
    "cloglog": Scale(
        lambda s: np.log(-np.log(s)), lambda x: np.exp(-np.exp(x)), lambda x: -_extreme_value_density(x)
    ),
    "risk": Scale(lambda p: np.log(-np.log1p(-p)), lambda x: -np.expm1(-np.exp(x)), _extreme_value_density),
    "atanh": Scale(_fisher, np.tanh, lambda x: 1 - np.tanh(x) ** 2),
    "r_squared": Scale(
        lambda share: _fisher(np.sqrt(share)),
        lambda x: np.tanh(np.maximum(x, 0)) ** 2,
        lambda x: 2 * np.tanh(x) * (1 - np.tanh(x) ** 2),
    ),
}


class Prediction(NamedTuple):
    """One fit's predictions, on the scale on which they are nearly normal."""

    labels: "pd.Index[Any]"
    estimates: Array
    variances: Array
    scale: str
    # Each prediction's derivatives in the coefficients, as a row.
    gradients: Array


class Predictor(Protocol):
    @property
    def kinds(self) -> tuple[str, ...]: ...

    def __call__(self, data: Any, kind: str | None, times: Any) -> Prediction: ...
