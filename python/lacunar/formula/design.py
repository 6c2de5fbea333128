"""From a formula's terms to the columns of a design matrix, named and ordered as formulaic would."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, ModelError, listed
from lacunar.formula import expr
from lacunar.formula.categories import contrast_columns
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Basis, Category, Compiler, Factor
from lacunar.formula.terms import Term

MOST_COLUMNS = 5_000
INTERCEPT = "Intercept"

# Some of a term's formula factors, each with whether it leaves out its reference level.
_Coding = tuple[tuple[str, bool], ...]


@dataclass(frozen=True)
class Design:
    names: tuple[str, ...] = ()
    features: tuple[Expr, ...] = ()
    # The names of the columns that each term gave.
    terms: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # The formula's factors, by label. Only a compiled model needs these and `labels`, so neither is saved.
    factors: Mapping[str, Factor] = field(default_factory=dict, compare=False)
    # How a name is printed, where that differs: `[T.2]` for `[T.2.0]`.
    labels: Mapping[str, str] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, features: Iterable[tuple[str, Expr]], term: str | None = None) -> "Design":
        named = dict(features)
        terms = {name: (name,) for name in named} if term is None else {term: tuple(named)}
        return cls(tuple(named), tuple(named.values()), terms)

    @classmethod
    def intercept(cls) -> "Design":
        return cls.of([(INTERCEPT, expr.ONE)])

    def __len__(self) -> int:
        return len(self.names)

    def __add__(self, other: "Design") -> "Design":
        return Design.join(self, other)

    @staticmethod
    def join(*designs: "Design") -> "Design":
        """Joins design matrices side by side. A feature that several have appears once."""
        names: dict[Expr, str] = {}
        terms: dict[str, tuple[str, ...]] = {}
        factors: dict[str, Factor] = {}
        for design in designs:
            before = len(names)
            for name, feature in design.items():
                names.setdefault(feature, name)
            terms |= design.terms if len(names) > before else {}
            factors |= design.factors
        labels = {name: label for design in designs for name, label in design.labels.items()}
        return Design(tuple(names.values()), tuple(names), terms, factors, labels)

    def items(self) -> Iterable[tuple[str, Expr]]:
        return zip(self.names, self.features, strict=True)

    def without(self, *names: str) -> "Design":
        kept = [(name, feature) for name, feature in self.items() if name not in names]
        terms = {term: given for term, given in self.terms.items() if not set(given) <= set(names)}
        names, features = tuple(name for name, _ in kept), tuple(feature for _, feature in kept)
        return replace(self, names=names, features=features, terms=terms)

    @cached_property
    def columns(self) -> list[int]:
        return expr.columns(*self.features, *map(source, self.factors.values()))

    def check_levels(self, completions: Completions, among: Iterable[int]) -> None:
        """Refuses a value that a category has no level for, which would silently count as the reference."""
        table = completions.table
        for label, factor in self.factors.items():
            read = expr.columns(source(factor))
            if isinstance(factor, Category) and set(read) & set(among):
                if all(len(table[number].levels) == len(factor.levels) for number in read):
                    continue
                for which in range(len(completions)):
                    values = completions.evaluate([factor.code], which)[0]
                    values = values[table.subgroup.rows(which)] if table.subgroup else values
                    if not np.isin(values, [code for code, _ in factor.levels]).all():
                        raise DataError(
                            f"{label!r} meets values that are not among its observed levels. Use observed "
                            "values, and impute the column as a category."
                        )

    @property
    def predictors(self) -> list[str]:
        """The terms other than the intercept."""
        return [term for term in self.terms if term != INTERCEPT]

    def describe(self) -> str:
        return " + ".join(self.predictors) or "1"


def source(factor: Factor) -> Expr:
    """Returns the expression from which a formula factor's columns are made."""
    if isinstance(factor, Basis):
        return expr.total(*(curve for _, curve in factor.curves[:1]))
    return factor.code if isinstance(factor, Category) else factor


def factor_columns(label: str, factor: Factor, reduced: bool = True) -> list[tuple[str, Expr]]:
    if isinstance(factor, Basis):
        return [(f"{label}[{suffix}]", curve) for suffix, curve in factor.curves]
    if not isinstance(factor, Category):
        return [(label, factor)]
    if reduced:
        return [(f"{label}[{suffix}]", feature) for suffix, feature in contrast_columns(factor)]
    return [(f"{label}[{level}]", expr.equal(factor.code, code)) for code, level in factor.levels]


def _printed_columns(label: str, factor: Factor, reduced: bool) -> list[str]:
    """The names of `factor_columns`, with each level that is a whole float written as an integer."""
    if isinstance(factor, Category):
        levels = tuple(
            (code, str(level).removesuffix(".0") if isinstance(level, float | np.floating) else level)
            for code, level in factor.levels
        )
        order = np.argsort(factor.ranks())
        factor = replace(factor, levels=levels, numbered=tuple(levels[place][1] for place in order))
    return [name for name, _ in factor_columns(label, factor, reduced)]


def main_effect(label: str, factor: Factor) -> Design:
    return Design.of(factor_columns(label, factor), label)


def build_design(terms: Sequence[Term], compiler: Compiler) -> Design:
    trees = {tree.label: tree for term in terms for tree in term}
    factors = {label: compiler.factor(tree) for label, tree in trees.items()}
    factors |= {
        label: as_it_occurs(label, factor, compiler.table)
        for label, factor in factors.items()
        if isinstance(factor, Category)
    }
    by_label = [[tree.label for tree in term] for term in terms]
    if long := [labels for labels in by_label if len(labels) > 10]:
        raise ModelError(f"The term {':'.join(long[0])!r} has more than 10 factors. Use fewer.")
    categorical = {label for label, factor in factors.items() if isinstance(factor, Category)}
    logical = {label for label, tree in trees.items() if compiler.is_logical(tree.root)} - categorical
    # A logical is a category, as in R. Wherever its 0/1 column gives the same model, that is what it gets.
    if logical and _span(by_label, categorical | logical) != _span(by_label, categorical):
        categorical |= logical
    _note_where_r_is_smaller(by_label, categorical | logical, compiler.table)

    def coded(label: str, reduced: bool) -> tuple[str, Factor, bool]:
        if label in logical & categorical and not reduced:
            return label, Category(source(factors[label]), ((0.0, False), (1.0, True))), reduced
        return label, factors[label], reduced

    names: list[str] = []
    features: list[Expr] = []
    by_term: dict[str, tuple[str, ...]] = {}
    printed: list[str] = []
    spanned: set[frozenset[tuple[str, bool]]] = set()
    for labels in by_label:
        title, first = ":".join(labels) or INTERCEPT, len(names)
        for coding in _codings(labels, categorical, spanned):
            blocks = [factor_columns(*coded(*one)) for one in coding]
            if len(names) + math.prod(map(len, blocks)) > MOST_COLUMNS:
                raise ModelError(
                    f"With {title!r}, the design has more than {MOST_COLUMNS:,} columns. Leave out "
                    "identifiers, merge rare levels, or use fewer interactions."
                )
            for combination in itertools.product(*reversed(blocks)):
                names.append(":".join(name for name, _ in reversed(combination)) or INTERCEPT)
                features.append(expr.product(*(feature for _, feature in reversed(combination))))
            shown = [_printed_columns(*coded(*one)) for one in reversed(coding)]
            printed += [":".join(reversed(parts)) or INTERCEPT for parts in itertools.product(*shown)]
        if len(names) == first:
            compiler.table.note(f"{title!r} is not estimable: it has one level, or repeats other terms.")
        by_term[title] = tuple(names[first:])
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ModelError(f"Two coefficients would be named {twice!r}. Rename the column or level behind one.")
    relabelled = {name: label for name, label in zip(names, printed, strict=True) if label != name}
    return Design(tuple(names), tuple(features), by_term, factors, relabelled)


def as_it_occurs(label: str, factor: Category, table: Table) -> Category:
    """Drops the levels that a subgroup lacks, lest the others be compared with an empty reference."""
    if table.subgroup is None:
        return factor
    present = table.subgroup.values(factor.code)
    levels = tuple(level for level in factor.levels if level[0] in present)
    if len(levels) in (0, len(factor.levels)):
        return factor
    absent = listed(level[1] for level in factor.levels if level not in levels)
    table.note(f"In this subgroup, {label!r} is never {absent}.")
    reference = factor.levels[factor.reference]
    return replace(factor, levels=levels, reference=levels.index(reference) if reference in levels else 0)


def _span(terms: Iterable[list[str]], categorical: Collection[str]) -> set[frozenset[str]]:
    """The products of numbers and contrasts that these terms span. A category also spans a constant."""
    return {
        frozenset(filter(None, piece))
        for labels in terms
        for piece in itertools.product(*((one, "") if one in categorical else (one,) for one in labels))
    }


def _note_where_r_is_smaller(terms: list[list[str]], categorical: set[str], table: Table) -> None:
    """R drops a category's reference if the rest of the term is part of any earlier one, as x is of x:z.

    That earlier term may not span the rest. R's model then changes with the reference level; ours does not.
    """
    products = [labels for labels in terms if len(labels) > 1]
    if not any(categorical.intersection(labels) for labels in products):
        return
    # With no intercept, the first category stands in for it.
    first = next((label, place) for place, term in enumerate(terms) for label in term if label in categorical)
    spanned: set[frozenset[str]] = set()
    for place, labels in enumerate(terms):
        earlier = [set(term) for term in terms[:place]] if categorical.intersection(labels) else []
        rests = {label: set(labels) - {label} for label in categorical.intersection(labels)}
        full = {label for label, rest in rests.items() if rest and not any(rest <= term for term in earlier)}
        spanned |= _span([labels], full | ({first[0]} if place == first[1] and [] not in terms else set()))
    if lacking := [":".join(labels) for labels in products if not _span([labels], categorical) <= spanned]:
        table.note(
            f"{listed(lacking)} has a coefficient for every level. R would leave out a reference level that "
            "no other term makes up for, and fit a smaller model. Add the lower terms, and the two agree."
        )


def _codings(
    labels: list[str], categorical: Collection[str], spanned: set[frozenset[tuple[str, bool]]]
) -> list[_Coding]:
    """Codes the pieces of a term that earlier terms do not span, so that the design matrix has full rank.

    A category is a constant plus its contrasts. Where both pieces are new they merge into all its levels.
    """
    options = [[((label, True),), ()] if label in categorical else [((label, False),)] for label in labels]
    pieces: list[_Coding] = [sum(choice, ()) for choice in itertools.product(*options)]
    pieces = sorted((piece for piece in pieces if frozenset(piece) not in spanned), key=len)
    spanned.update(map(frozenset, pieces))
    merged: list[_Coding] = []
    for piece in pieces:
        while partners := [other for other in merged if _lacks_one_contrast(other, piece)]:
            merged.remove(partners[0])
            piece = tuple((label, (label, True) in partners[0]) for label, _ in piece)
        merged.append(piece)
    return merged


def _lacks_one_contrast(smaller: _Coding, larger: _Coding) -> bool:
    extra = set(larger) - set(smaller)
    return len(larger) == len(smaller) + 1 and len(extra) == 1 and extra.pop()[1]
