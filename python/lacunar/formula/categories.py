"""A formula's categories: their levels, the order of those, and the contrasts among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lacunar.data.columns import natural_order, whole
from lacunar.errors import ModelError, listed, warn
from lacunar.formula import bases, expr
from lacunar.formula.expr import Expr
from lacunar.formula.syntax import literal

# Each scheme of contrasts, by R's short name, by R's function and by formulaic's class.
SCHEMES = {
    spelling: name
    for name in ("treatment", "sum", "helmert", "poly", "SAS")
    for spelling in (name, f"contr.{name}", name[0].upper() + name[1:])
}


@dataclass(frozen=True)
class Category:
    code: Expr
    # Each level's code and label. The first is the reference, unless another is named.
    levels: tuple[tuple[float, object], ...]
    reference: int = 0
    ordered: bool = False
    unused: tuple[object, ...] = ()
    # The labels as R would number them, with any that no row has. Plain text has no numbering.
    numbered: tuple[object, ...] = ()
    scheme: str = "treatment"

    @property
    def labels(self) -> list[object]:
        return [label for _, label in self.levels]

    def position(self, label: object) -> int:
        if (place := _place(label, self.labels)) is None:
            raise ModelError(f"there is no level {label!r}; the levels are {listed(self.labels)}")
        return place

    def in_natural_order(self) -> "Category":
        """Reorders the levels so that "Week 2" comes before "Week 10", unlike in the alphabet."""
        labels = self.labels
        order = natural_order(labels, self.ordered or not all(isinstance(label, str) for label in labels))
        if order is None:
            return self
        return replace(self, levels=tuple(self.levels[place] for place in order), numbered=())

    def scored(self, scores: Sequence[float]) -> Expr:
        """The expression that has one of these values for each level."""
        pairs = zip(self.levels, map(float, scores), strict=True)
        marks = (expr.product(score, expr.equal(self.code, code)) for (code, _), score in pairs if score)
        return expr.total(*marks) or expr.product(0.0, self.code)

    def ranks(self) -> list[int]:
        """Each level's number, from 1."""
        return [(self.numbered or self.labels).index(label) + 1 for label in self.labels]


@dataclass(frozen=True)
class Contrasts:
    scheme: str = "treatment"
    # The reference level, by its label or else by its number.
    label: object = None
    number: object = None
    # How many levels the formula says that there are.
    size: object = None


def _text(label: object) -> str:
    return str(label).upper() if isinstance(label, bool) else str(whole(label))


def _place(label: object, labels: Sequence[object]) -> int | None:
    """R keeps levels as text, so there `'2'` and `2` name the same one."""
    if label in labels:
        return labels.index(label)
    texts = list(map(_text, labels))
    return texts.index(_text(label)) if _text(label) in texts else None


def _numbered(category: Category, number: object) -> object:
    labels = category.numbered or category.labels
    if not (isinstance(number, int | float) and number in range(1, len(labels) + 1)):
        raise ModelError(f"there is no level number {number!r}; the levels are {listed(labels)}")
    return labels[int(number) - 1]


def with_levels(category: Category, levels: Any = None, labels: Any = None) -> Category:
    """Puts the levels in the order of `levels`, and then renames them to `labels`."""
    if levels is None:
        order = [label for _, label in sorted(zip(category.ranks(), category.labels, strict=True))]
    else:
        places = [_place(label, levels) for label in category.labels]
        own = dict(zip(places, category.levels, strict=True))
        if absent := [label for label, place in zip(category.labels, places, strict=True) if place is None]:
            raise ModelError(f"levels leaves out {listed(absent)}, which the data hold")
        order = [own[place][1] if place in own else label for place, label in enumerate(levels)]
        kept = tuple(own[place] for place in range(len(levels)) if place in own)
        category = replace(category, levels=kept, reference=0)
    if labels is None:
        return replace(category, numbered=tuple(order))
    is_plain = isinstance(labels, list) and all(isinstance(label, str | int | float) for label in labels)
    if not (is_plain and len(labels) == len(set(labels)) == len(order)):
        raise ModelError(
            f"labels must be {len(order)} different texts, one for each level; to merge levels, write "
            "ifelse(x %in% c('a', 'b'), 'ab', 'other')"
        )
    renamed = tuple((code, labels[order.index(label)]) for code, label in category.levels)
    unused = tuple(new for new, old in zip(labels, order, strict=True) if old not in category.labels)
    return replace(category, levels=renamed, numbered=tuple(labels), unused=unused)


def releveled(category: Category, ref: object, may_count: bool) -> Category:
    """Makes `ref` the reference. If `may_count`, as for R's factors, a number may be a level's number."""
    if may_count and type(ref) in (int, float) and ref in range(1, len(category.ranks()) + 1):
        counted = _numbered(category, ref)
        if ref not in category.labels:
            ref = counted
        elif counted != ref:
            warn(
                f"In relevel(), ref={ref} is read as the level {ref}, but R would count to the level "
                f"{_text(counted)}. Quote the one that you mean: ref={literal(_text(ref))} or "
                f"ref={literal(_text(counted))}."
            )
    first = category.labels[reference := category.position(ref)]
    others = (label for label in category.numbered or category.labels if label != first)
    return replace(category, reference=reference, numbered=(first, *others), scheme="treatment")


def with_contrasts(category: Category, contrasts: Contrasts) -> Category:
    count, label, size = len(category.levels), contrasts.label, contrasts.size
    if contrasts.scheme == "treatment" and contrasts.number is None and size not in (None, count):
        # formulaic's contr.treatment() takes the reference where R's takes the number of levels.
        label, size = size, None
    if size not in (None, count):
        raise ModelError(f"the contrasts are for {size} levels, but the data hold {count}; leave that out")
    if contrasts.scheme == "SAS":
        label = category.labels[int(np.argmax(category.ranks()))]
    elif contrasts.scheme != "treatment":
        if (label, contrasts.number) != (None, None):
            raise ModelError("only treatment contrasts have a base; order the levels with levels=")
        return replace(category, scheme=contrasts.scheme)
    elif contrasts.number is not None:
        label = _numbered(category, contrasts.number)
    elif label is None:
        label = category.labels[int(np.argmin(category.ranks()))]
    return replace(category, scheme="treatment", reference=category.position(label))


def contrast_columns(category: Category) -> list[tuple[str, Expr]]:
    """The columns that a category adds to a constant, each with the suffix that formulaic gives its name."""
    if category.scheme == "treatment" or len(category.levels) == 1:
        others = (level for place, level in enumerate(category.levels) if place != category.reference)
        return [(f"T.{label}", expr.equal(category.code, code)) for code, label in others]
    order = np.argsort(category.ranks())
    labels, count = [category.labels[place] for place in order], len(order)
    rows, columns = np.arange(count)[:, None], np.arange(count - 1)
    if category.scheme == "sum":
        names, matrix = [f"S.{label}" for label in labels[:-1]], 1.0 * (rows == columns) - (rows == count - 1)
    elif category.scheme == "helmert":
        names, matrix = (
            [f"H.{label}" for label in labels[1:]],
            rows * (rows == columns + 1) - (rows <= columns),
        )
    else:
        names = [(".L", ".Q", ".C")[j] if j < 3 else f"^{j + 1}" for j in columns]
        matrix = bases.orthogonal_scores(count)
    return list(zip(names, map(category.scored, matrix[np.argsort(order)].T), strict=True))
