"""A formula's terms as candidates for selection, and the hierarchy among them."""

import ast
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from lacunar.data.columns import Mask
from lacunar.errors import ModelError, suggest
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.factors import Factor
from lacunar.formula.syntax import Tree, quote
from lacunar.formula.terms import right_side
from lacunar.models.base.compiled import Compiled


@dataclass(frozen=True)
class Terms:
    """Each term goes by its title in a fit, such as `age:sex`."""

    # How a formula writes each, in the formula's order.
    written: dict[str, str]
    # The terms that each cannot be without.
    needs: dict[str, frozenset[str]]
    # Those that the user keeps, with what they need.
    kept: frozenset[str]
    outcome: str
    has_intercept: bool

    @classmethod
    def of(cls, compiled: Compiled, keep: object) -> "Terms":
        trees = compiled.right.terms(compiled._unclaimed)
        by_title = {":".join(tree.label for tree in term): term for term in trees if term}
        labels = {title: [tree.label for tree in term] for title, term in by_title.items()}
        factors = compiled.factors

        def lies_below(label: str, other: str) -> bool:
            return label == other or _is_a_lower_power(factors.get(label), factors.get(other))

        def is_within(small: str, large: str) -> bool:
            return all(any(lies_below(label, other) for other in labels[large]) for label in labels[small])

        needs = {
            title: frozenset(one for one in labels if is_within(one, title) and not is_within(title, one))
            for title in labels
        }
        kept = set()
        for name in map(str, keep if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]):
            if not (found := [title for title in labels if name == title or _spells(name, labels[title])]):
                raise ModelError(
                    f"keep= names {name!r}, which is no term of the model. {suggest(name, labels)}"
                )
            kept |= {found[0], *needs[found[0]]}
        written = {title: ":".join(map(_written, term)) for title, term in by_title.items()}
        return cls(written, needs, frozenset(kept), _written(compiled.left), () in trees)

    def formula(self, chosen: Collection[str]) -> str:
        terms = [text for title, text in self.written.items() if title in chosen]
        return f"{self.outcome} ~ {' + '.join(terms if self.has_intercept else ['0', *terms]) or '1'}"

    def with_needs(self, chosen: Iterable[str]) -> list[str]:
        closed = self.kept.union(*({title, *self.needs[title]} for title in chosen))
        return [title for title in self.written if title in closed]

    def features(self, design: Design, chosen: Collection[str]) -> Mask:
        """Which of a design's features stay with these terms. Those that are no candidates always do."""
        dropped = {
            name for title in self.written if title not in chosen for name in design.terms.get(title, ())
        }
        return np.array([name not in dropped for name in design.names], dtype=bool)

    def backward(
        self, p_values: Callable[[list[str], list[str]], Sequence[float]], threshold: float
    ) -> list[tuple[str, float]]:
        """Drops the least significant term that no other needs, until all are below the threshold.

        `p_values` takes the terms of a model, and those of them to test. Returns what was dropped, in order.
        """
        chosen = list(self.written)
        dropped: list[tuple[str, float]] = []
        while True:
            needed = self.kept.union(*(self.needs[title] for title in chosen))
            if not (free := [title for title in chosen if title not in needed]):
                return dropped
            found = p_values(chosen, free)
            if found[worst := int(np.argmax(found))] <= threshold:
                return dropped
            chosen.remove(free[worst])
            dropped.append((free[worst], float(found[worst])))


def _written(tree: Tree) -> str:
    return quote(tree.label) if isinstance(tree.root, ast.Name) else tree.label


def _spells(text: str, labels: list[str]) -> bool:
    """Whether the text is the term with these factors, in any order and spacing."""
    try:
        terms = [term for term in right_side(text).terms() if term]
    except ModelError:
        return False
    return len(terms) == 1 and {tree.label for tree in terms[0]} == set(labels)


def _is_a_lower_power(factor: Factor | None, other: Factor | None) -> bool:
    """Whether `other` is a multiple of `factor`, as `I(age^2)` and `I(age * dose)` are of `age`."""
    if not (isinstance(factor, tuple) and isinstance(other, tuple)):
        return False
    lower, higher = _powers(factor), _powers(other)
    return bool(lower) and lower != higher and all(higher.get(base, 0) >= k for base, k in lower.items())


def _powers(product: expr.Expr) -> dict[expr.Expr, float]:
    powers: dict[expr.Expr, float] = {}
    for factor in expr.factors(product):
        if isinstance(factor, tuple):
            is_raised = factor[0] == "power" and isinstance(factor[2], float) and factor[2] >= 1
            base, power = factor[1:] if is_raised else (factor, 1.0)
            powers[base] = powers.get(base, 0.0) + power
    return powers
