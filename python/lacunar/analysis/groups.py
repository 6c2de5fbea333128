"""The groups of `by=`. An imputed column may put a row in different groups in different data sets."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lacunar.data.columns import Mask, Positions, whole
from lacunar.data.table import Completions
from lacunar.errors import DataError, counted, listed, warn
from lacunar.formula import expr
from lacunar.formula.factors import Category
from lacunar.formula.syntax import Tree
from lacunar.models.base import stacks, subgroups
from lacunar.models.base.data_sets import compiler_of
from lacunar.remedies import arg

MOST_GROUPS = 200


def as_list(given: object) -> list[Any]:
    """Returns `None`, one name or several as a list without repeats."""
    if given is None:
        return []
    return (
        list(dict.fromkeys(given)) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    )


class Groups:
    """The combinations of some columns or conditions that occur in every data set. With none, one group.

    Each data set is some completions, its number among them, and the rows that count.
    """

    def __init__(self, data_sets: Sequence[tuple[Completions, int, Mask]], by: Sequence[Any]) -> None:
        self.names: list[str] = []
        # The frame's columns that the groups depend on.
        self.reads: set[str] = set()
        compiled: dict[Completions, tuple[Completions, list[Category]]] = {}
        all_codes = []
        for completions, which, rows in data_sets:
            if completions not in compiled:
                compiled[completions] = self._compile(completions.copy(), by)
            own, categories = compiled[completions]
            codes = np.zeros(len(rows), np.int32)
            for name, category in zip(self.names, categories, strict=True):
                codes = codes * len(category.levels) + level_positions(own, which, name, category)
            all_codes.append(np.where(rows, codes, -1))
        shape = [len(category.levels) for category in categories]
        occurs = np.array(
            [np.bincount(codes + 1, minlength=1 + np.prod(shape, dtype=int))[1:] > 0 for codes in all_codes]
        )

        def label(code: int) -> tuple[object, ...]:
            places = np.unravel_index(code, shape) if shape else ()
            return tuple(whole(category.levels[k][1]) for category, k in zip(categories, places, strict=True))

        self._codes, self._kept = all_codes, np.flatnonzero(occurs.all(axis=0))
        self.labels = list(map(label, self._kept.tolist()))
        if len(rare := np.flatnonzero(occurs.any(axis=0) > occurs.all(axis=0))):
            found = listed(map(self.in_words, map(label, rare.tolist())))
            warn(
                f"Some imputations have no row with {found}, which is left out. Merge it with another group."
            )
        if not self.labels:
            raise DataError(f"No group of {listed(self.names)} has rows in every data set. Use fewer groups.")
        for members in self.rows(0):
            stacks.refuse(data_sets[0][0].table.frame, members)

    def _compile(self, completions: Completions, by: Sequence[Any]) -> tuple[Completions, list[Category]]:
        compiler = compiler_of(table := completions.table)
        trees = [given if isinstance(given, Tree) else compiler.named(given) for given in by]
        categories = [compiler.category(tree).in_natural_order() for tree in trees]
        self.names, self.reads = [tree.label for tree in trees], set(table.roles)
        if gapped := completions.unfilled(expr.columns(*(category.code for category in categories))):
            raise DataError(
                f"{listed(table[number].name for number in gapped)} has missing values that were not "
                "imputed, so it cannot form groups. Impute with it in " + arg.auxiliary + ", or give its "
                "gaps a label."
            )
        if (count := np.prod([len(category.levels) for category in categories], dtype=float)) > MOST_GROUPS:
            raise DataError(
                f"{listed(self.names)} would give {counted(float(count), 'group')}, and the limit is "
                f'{MOST_GROUPS}. Use fewer columns, or cut numbers with a condition such as "age >= 65".'
            )
        return completions, categories

    def __len__(self) -> int:
        return len(self.labels)

    def rows(self, data_set: int) -> list[Positions]:
        """Each group's rows in one data set."""
        return [np.flatnonzero(self._codes[data_set] == code) for code in self._kept]

    def in_words(self, label: tuple[object, ...]) -> str:
        return ", ".join(f"{name}={value}" for name, value in zip(self.names, label, strict=True))

    @property
    def flat_labels(self) -> list[object]:
        """Labels each group with "all", with its level of a single column, or with text for several."""
        if len(self.names) == 1:
            return [value for (value,) in self.labels]
        return [self.in_words(label) or "all" for label in self.labels]


def level_positions(completions: Completions, which: int, name: str, category: Category) -> Any:
    """Returns each row's place among the category's levels, or -1 in a gap."""
    (values,) = completions.evaluate([category.code], which)
    codes = np.array([code for code, _ in category.levels])
    order = np.argsort(codes)
    places = order[np.searchsorted(codes, values, sorter=order).clip(max=len(codes) - 1)]
    if (codes[places] != values)[~np.isnan(values)].any():
        raise DataError(
            f"{name!r} was imputed with values that it was never seen to take, so it has no fixed levels. "
            'Make it a category and impute again, or cut it with a condition such as "age >= 65".'
        )
    return np.where(np.isnan(values), -1, places).astype(np.int32)


def every_data_set(
    completions: Completions, rows: Mask, where: str | None
) -> list[tuple[Completions, int, Mask]]:
    """Lists the data sets as `Groups` takes them, each with these `rows` cut down to any subgroup."""
    subgroup = None if where is None else subgroups.read(completions, where)
    return [(completions, k, rows & subgroup.rows(k) if subgroup else rows) for k in range(len(completions))]
