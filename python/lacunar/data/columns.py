"""A column as the engine sees it: floats with NaN for gaps, and what they stand for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lacunar.errors import DataError, listed
from lacunar.native import Array
from lacunar.remedies import Step

Kind = Literal["number", "integer", "boolean", "category", "date", "duration"]
# Places along an axis, such as row numbers, counted from 0.
Positions: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Series: TypeAlias = "pd.Series[Any]"

# The most that a category can have: to be tabulated or have a logistic regression, and to be imputed at all.
MOST_LEVELS, MOST_IMPUTED_LEVELS = 100, 50_000
# The one `otherwise` that a categorical type gains if it lacks it. Any other would be a misspelling.
NOT_ASKED = "not asked"
_DAY = np.timedelta64(1, "D")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
# Where a sign or a word such as "pre" could reverse the order, the rest of the label differs or has this.
_SIGNED = re.compile(r"(?:^|\s)[-\u2212]")
_NUMBERS: dict[str, Kind] = {
    "integer": "integer",
    "boolean": "boolean",
    **dict.fromkeys(["floating", "mixed-integer-float", "decimal", "empty"], "number"),
}


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    kind: Kind
    values: Array
    # A category's values are positions among the labels that occur.
    levels: tuple[object, ...] = ()
    ordered: bool = False
    # All the labels of a categorical dtype, in its order; empty for plain text.
    declared: tuple[object, ...] = ()
    # Whether new rows may have gaps in it, even if these rows have none.
    expects_gaps: bool = False
    # For a true value that is hardly ever observed, what was measured in its place, by row.
    proxy: Array | None = None

    @property
    def incomplete(self) -> bool:
        """Whether it needs a model to impute it."""
        return self.expects_gaps or len(self.gaps) > 0

    @property
    def unused_levels(self) -> tuple[object, ...]:
        """The declared labels that no row has."""
        return tuple(label for label in self.declared if label not in self.levels)

    def with_level(self, label: object) -> "Column":
        """Returns a copy with this level too, in its declared or alphabetical place, and recoded values."""
        if label in self.levels:
            return self
        if label not in self.declared and (self.declared or not isinstance(label, str)):
            raise DataError(
                f"Column {self.name!r} cannot hold {label!r}. Use one of {self.shown()}, or add the category."
            )
        order = self.declared or sorted(map(str, (*self.levels, label)))
        levels = tuple(other for other in order if other == label or other in self.levels)
        return replace(self, levels=levels, values=self.values + (self.values >= levels.index(label)))

    @cached_property
    def gaps(self) -> Positions:
        """The rows on which the value is missing, in order."""
        return np.flatnonzero(np.isnan(self.values))

    @property
    def as_measured(self) -> Array:
        """The values from which its scale and its shape are judged."""
        return self.values if self.proxy is None else self.proxy

    @cached_property
    def distinct(self) -> Array:
        """The observed values, once each and sorted."""
        return np.unique(self.as_measured[~np.isnan(self.as_measured)])

    def free_memory(self) -> None:
        """Drops `distinct` if it is long. For a measurement it is a second copy of the column."""
        if len(vars(self).get("distinct", ())) > 10_000:
            del vars(self)["distinct"]

    @cached_property
    def is_two_valued(self) -> bool:
        """Whether exactly two distinct values were observed."""
        low, high = np.fmin.reduce(self.values), np.fmax.reduce(self.values)
        return bool(low < high) and not ((low < self.values) & (self.values < high)).any()

    def coded_as(self, other: "Column") -> "Column":
        """Recodes the column with the levels of the category `other`, which must have all of its values."""
        values = self.distinct
        labels = [self.label(value) for value in values]
        places = {label: place for place, label in enumerate(other.levels)}
        if unknown := [whole(label) for label in labels if label not in places]:
            raise _unseen_error(unknown, other)
        codes = np.array([*(places[label] for label in labels), np.nan])
        return replace(other, values=codes[np.searchsorted(values, self.values)])

    def label(self, value: float) -> object:
        """What the user would call this value."""
        if self.kind == "category":
            return self.levels[int(value)]
        if self.kind == "boolean":
            return bool(value)
        return int(value) if self.kind == "integer" else float(value)

    def shown(self) -> str:
        """The observed values in words, for a message."""
        return listed(self.label(value) for value in self.distinct)


def check_seen(new: Column, old: Column) -> None:
    """Refuses a value that the `old` column never had. The two are coded alike."""
    if len(unknown := np.setdiff1d(new.distinct, old.distinct, assume_unique=True)):
        raise _unseen_error([whole(new.label(value)) for value in unknown], old)


def _unseen_error(labels: list[object], old: Column) -> DataError:
    return DataError(f"The model never saw {listed(labels)} in {old.name!r}. Use one of {old.shown()}.")


def whole(label: object) -> object:
    """A label as it is printed. A gap makes pandas store 2 as 2.0."""
    return int(label) if isinstance(label, float) and label.is_integer() and abs(label) < 2**53 else label


def natural_order(labels: Sequence[object], ordered: bool) -> Positions | None:
    """The places of a category's labels in their own order, or `None` if only the alphabet orders them.

    Text has an order if its type says so, or if it differs in one number only, as in "Week 2" and "Week 10".
    """
    texts = list(map(str, labels))
    if ordered or texts != sorted(texts):
        return np.arange(len(labels))
    numbers, rests = [_NUMBER.findall(text) for text in texts], {_NUMBER.sub("", text) for text in texts}
    if len(rests) != 1 or any(len(found) != 1 for found in numbers) or _SIGNED.search(rests.pop()):
        return None
    return np.argsort([float(found[0]) for found in numbers], kind="stable")


def categories(
    name: str, codes: NDArray[np.signedinteger], labels: list[object], ordered: bool = False
) -> Column:
    """Makes a categorical column from codes that are -1 in gaps. Labels that never occur get no level."""
    occurs = np.bincount(codes + np.intp(1), minlength=len(labels) + 1)[1:] > 0
    positions = np.append(np.cumsum(occurs) - 1.0, np.nan)
    levels = tuple(labels[i] for i in np.flatnonzero(occurs))
    return Column(name, "category", positions[codes], levels, ordered, tuple(labels))


def from_series(name: str, series: Series) -> Column:
    """A pandas column as floats. Dates count days since 1970-01-01, and durations count days."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return categories(name, np.asarray(series.cat.codes), dtype.categories.tolist(), bool(dtype.ordered))
    if dtype.kind in "fiub":
        kind: Kind = "number" if dtype.kind == "f" else "boolean" if dtype.kind == "b" else "integer"
        plain = isinstance(dtype, np.dtype)
        values = series.to_numpy() if plain else series.to_numpy(dtype=float, na_value=np.nan)
        # The frame is a snapshot already, so a floating column need not be copied again.
        return Column(name, kind, np.ascontiguousarray(values, dtype=float))
    if isinstance(dtype, pd.PeriodDtype):
        raise DataError(
            f"Column {name!r} holds periods. Convert it " + Step("with .dt.to_timestamp(),", "to dates") + " "
            "or to text."
        )
    return _from_objects(name, series.to_numpy(dtype=object))


def _from_objects(name: str, objects: NDArray[Any]) -> Column:
    present = ~pd.isna(objects)
    inferred = pd.api.types.infer_dtype(objects[present])
    values = np.full(len(objects), np.nan)
    if inferred in _NUMBERS:
        values[present] = objects[present].astype(float)
        return Column(name, _NUMBERS[inferred], values)
    if inferred in ("datetime", "datetime64", "date"):
        moments = pd.to_datetime(objects[present], utc=True).tz_localize(None).to_numpy()
        values[present] = (moments - np.datetime64(0, "D")) / _DAY
        return Column(name, "date", values)
    if inferred in ("timedelta", "timedelta64"):
        values[present] = pd.to_timedelta(objects[present]).to_numpy() / _DAY
        return Column(name, "duration", values)
    if inferred == "string":
        codes, labels = pd.factorize(objects, sort=True)
        return replace(categories(name, codes, labels.tolist()), declared=())
    examples = {type(value): value for value in objects[present][::-1]}
    raise DataError(
        f"Column {name!r} holds values such as {listed(examples.values())}, which are neither all numbers "
        "nor all text. Convert it to one type, with missing values as None or NaN."
    )
