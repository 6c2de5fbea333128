"""Reading imputations that were made elsewhere, from frames or from one long table."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Positions
from lacunar.data.frames import Frame, as_frame
from lacunar.errors import DataError, ModelError, counted, listed, warn
from lacunar.imputation.completed import Completed, check_same_columns
from lacunar.imputation.data_sets import FromOriginal, OfFrames
from lacunar.models.base.stacks import INDEX_COLUMNS


class Imported(Completed):
    """Has the data as they were before imputing."""

    _data_sets: FromOriginal

    @property
    def data(self) -> Any:
        original = self._data_sets.original
        is_whole = original.names == self._data_sets.frames[0].names
        return original.widened(frozenset()) if is_whole else super().data


def from_frames(given: Iterable[Any], data: Any) -> Completed:
    if hasattr(given, "columns") or isinstance(given, str) or not isinstance(given, Iterable):
        raise ModelError(
            "from_frames takes a list of completed frames. For one that has them stacked, use from_long."
        )
    frames = [as_frame(frame) for frame in (given.values() if isinstance(given, Mapping) else given)]
    if len(frames) < 2:
        raise DataError(f"Pooling needs at least two imputations, not {len(frames)}. Impute more.")
    check_same_columns(frames, "Give each the same ones.")
    original = None if data is None else as_frame(data)
    if len(sizes := {frame.rows for frame in filter(None, [*frames, original])}) > 1:
        raise DataError(
            f"The data sets have from {min(sizes):,} to {max(sizes):,} rows, and each must complete the same "
            "ones. Bring them in whole, and filter them afterwards with map."
        )
    frames = [_in_the_order_of(original or frames[0], frame) for frame in frames]
    if original is None:
        imps = Completed(OfFrames(frames), None)
    else:
        imps = Imported(data_sets := FromOriginal(frames, original), None)
        _check_observed(data_sets)
    _check_filled(imps)
    return imps


def _in_the_order_of(first: Frame, frame: Frame) -> Frame:
    """Matches rows by their labels if those are the same ones, and otherwise by their places."""
    if not isinstance(frame.native, pd.DataFrame) or frame.index.equals(first.index):
        return frame
    if frame.index.is_unique and frame.index.nlevels == first.index.nlevels and first.index.is_unique:
        rows = frame.index.get_indexer(first.index)
        frame = frame.take(rows) if rows.min() >= 0 else frame
    return as_frame(frame.native.set_axis(first.index), copy=False)


def _check_observed(data_sets: FromOriginal) -> None:
    original = data_sets.original
    if absent := [name for name in original.names if name not in data_sets.frames[0].names]:
        raise DataError(f"The imputations lack {listed(absent)}, which the original has. Drop it there too.")
    for column in original.readable_columns():
        if len(column.gaps) < original.rows and len(rows := data_sets.changed_rows(column.name)):
            raise DataError(
                f"The imputations differ from the observed values of {column.name!r} on "
                f"{counted(len(rows), 'row')} ({listed(original.index[rows].tolist(), 4)}). Put the rows of "
                "each in the original's order, or leave the original out."
            )


def _check_filled(imps: Completed) -> None:
    frames = imps._data_sets.frames
    names = dict.fromkeys(frames[0].names)
    for name in names:
        try:
            gaps = [frame.has_gaps(name) for frame in frames]
        except DataError:
            continue
        if any(gaps) and not all(gaps):
            raise DataError(
                f"{name!r} has missing values in data set {gaps.index(True)}, and none in "
                f"{gaps.index(False)}. If that is the original, give it as data=, or number it 0."
            )
    each = [imps._data_sets.read(name)[0] for name in imps._imputed]
    if each and all(column is columns[0] for columns in each for column in columns):
        warn("The imputations are all the same, so standard errors will ignore the gaps. Impute at random.")


def from_long(given: Any, imputation: str) -> Completed:
    long, name = as_frame(given), str(imputation)
    if name == ".imp" and name not in long.names:
        name = next(filter(INDEX_COLUMNS.__contains__, long.names), name)
    if name not in long.names:
        raise DataError(
            f"The table has no column {name!r}. Name the one that numbers the imputations, with imputation=."
        )
    column = long.read(name)
    numbers = np.array([_number(column.label(value)) for value in column.distinct])
    if len(column.gaps) or not ((numbers >= 0) & (numbers % 1 == 0)).all():
        raise DataError(
            f"{name!r} must number the imputations on every row, with 0 for any original, but holds "
            f"{column.shown()}{' and gaps' if len(column.gaps) else ''}. Recode it."
        )
    parts = [np.flatnonzero(column.values == value) for value in column.distinct[np.argsort(numbers)]]
    has_original = numbers.min() == 0
    row_numbers = next((other for other in (INDEX_COLUMNS.get(name), ".id") if other in long.names), None)
    if row_numbers is not None:
        parts = _by_row_number(long, row_numbers, parts, has_original and name == "_mi_m")
    kept = [other for other in long.names if other not in (name, row_numbers, "_mi_miss")]
    frames = [_part(long, rows, kept) for rows in parts]
    return from_frames(frames[1:], frames[0]) if has_original else from_frames(frames, None)


def _number(label: object) -> float:
    """SPSS gives the original's zero a label."""
    try:
        return float(str(label))
    except ValueError:
        return 0.0 if str(label).casefold().startswith("original") else np.nan


def _by_row_number(long: Frame, name: str, parts: list[Positions], may_be_short: bool) -> list[Positions]:
    """Puts each part in the first one's order. Stata's mlong style repeats only the incomplete rows."""
    labels = long.read(name).values
    first, ordered = pd.Index(labels[parts[0]]), []
    for rows in parts:
        places = first.get_indexer(pd.Index(labels[rows])) if first.is_unique else np.array([-1])
        is_short = len(rows) < len(first) and not may_be_short
        if places.min() < 0 or len(np.unique(places)) < len(rows) or is_short:
            raise DataError(
                f"Each imputation must have the same values of {name!r}, once each. Bring them in whole, and "
                "filter them afterwards with map."
            )
        ordered.append(parts[0].copy())
        ordered[-1][places] = rows
    return ordered


def _part(long: Frame, rows: Positions, names: list[str]) -> Any:
    native = long.take(rows).native
    if not isinstance(native, pd.DataFrame):
        return native.select(names)
    native = native.iloc[:, [long.position(name) for name in names]]
    return native if any(native.index.names) else native.reset_index(drop=True)
