"""Where a scan's markers come from. Each source is cut into blocks that can be read anywhere."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lacunar.data.columns import Positions
from lacunar.data.frames import Frame, as_frame
from lacunar.errors import DataError, ModelError, counted, listed, require

# A block holds about this many calls.
BLOCK_CALLS = 2**23
_MISSING_CALL = -127

# Gives markers by rows, as int8 or float64.
Block = Callable[[], NDArray[Any]]


@dataclass(frozen=True)
class Markers:
    # A row for each marker.
    labels: pd.DataFrame
    block: Callable[[int, int], Block]
    rows: int

    def blocks(self) -> Iterator[Block]:
        """A reader for each run of consecutive markers, in order."""
        count = len(self.labels)
        size = max(8, BLOCK_CALLS // self.rows // 8 * 8)
        return (self.block(first, min(first + size, count)) for first in range(0, count, size))


def markers_of(source: Any, subjects: Frame, id: str | None) -> Markers:
    """The markers of a .bed file, a frame or an array, with their rows in the order of `subjects`."""
    if isinstance(source, str | os.PathLike):
        return _from_bed(Path(source), subjects, id)
    if id is None and isinstance(source, pd.DataFrame | pd.Series):
        _check_order(source.index, subjects)
    if isinstance(source, np.ndarray | list | pd.Series):
        if id is not None:
            raise ModelError(
                "An array has no identifiers to match. Put its rows in the data's order and leave out id=."
            )
        return _from_array(np.asanyarray(source), subjects.rows)
    return _from_frame(as_frame(source, copy=False), subjects, id)


def _check_order(marker_ids: "pd.Index[Any]", subjects: Frame) -> None:
    """Either the labels or the positions may be meant, and the wrong ones would hide every effect."""
    subject_ids = subjects.index
    labelled = isinstance(subjects.native, pd.DataFrame) and len(marker_ids) == len(subject_ids)
    if labelled and not marker_ids.equals(subject_ids) and set(marker_ids) == set(subject_ids):
        raise DataError(
            "The markers' index has the data's labels in another order, and rows are matched by position. "
            "Use markers.loc[data.index] to match the labels, or markers.set_axis(data.index) if the rows "
            "are in order already."
        )


def _check_length(rows: int, wanted: int) -> None:
    if rows != wanted:
        raise DataError(
            f"The markers have {counted(rows, 'row')}, but the data have {wanted:,}. Give a row for each "
            "subject and a column for each marker, in the data's order, or a frame or .bed file with id=."
        )


def _calls(by_row: Any) -> NDArray[Any]:
    """Markers by rows, in a type that the core reads."""
    by_row = by_row.astype(float).filled(np.nan) if hasattr(by_row, "mask") else by_row
    calls = np.ascontiguousarray(by_row.T, dtype=np.int8 if by_row.dtype in (np.int8, bool) else float)
    if by_row.dtype.kind == "f" and np.isinf(calls).any():
        raise DataError("A marker has infinite values. Replace them with NaN.")
    if by_row.dtype.kind == "i" and calls.min() < 0:
        coded = calls == -9
        otherwise_counts = np.where(coded, 0, calls).min(axis=1, keepdims=True) >= 0
        if calls.max() <= 2 and (coded & otherwise_counts).any():
            raise DataError(
                "Genotypes of -9 look like a code for missing. Use NaN, or -127 in an int8 array."
            )
        calls = calls if calls.dtype == np.int8 else np.where(calls == _MISSING_CALL, np.nan, calls)
    return calls


def _from_array(array: NDArray[Any], rows: int) -> Markers:
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise DataError(
            "Markers must be a two-dimensional array of numbers, with NaN for a missing genotype."
        )
    _check_length(len(array), rows)
    labels = pd.DataFrame(index=pd.RangeIndex(array.shape[1], name="marker"))
    return Markers(labels, lambda first, end: partial(_calls, array[:, first:end]), rows)


def _from_frame(frame: Frame, subjects: Frame, id: str | None) -> Markers:
    places = [place for place, name in enumerate(frame.names) if id is None or name != str(id)]
    rows: slice | Positions = (
        slice(None) if id is None else _matched(frame.labels(str(id), range(frame.rows)), subjects, str(id))
    )
    if id is None:
        _check_length(frame.rows, subjects.rows)
    labels = pd.DataFrame(index=pd.Index([frame.names[place] for place in places], name="marker"))
    return Markers(
        labels, lambda first, end: partial(_calls, frame.numbers(places[first:end])[rows]), subjects.rows
    )


def _matched(marker_ids: list[object], subjects: Frame, id: str) -> Positions:
    """The markers' row for each row of the data."""

    def text(label: object) -> str:
        return str(int(label) if isinstance(label, float) and label.is_integer() else label)

    known, wanted = (
        pd.Index(map(text, marker_ids)),
        list(map(text, subjects.labels(id, range(subjects.rows)))),
    )
    if repeated := set(known[known.duplicated()]) & set(wanted):
        raise DataError(
            f"The markers have several rows for {listed(sorted(repeated))} in {id!r}. Keep one of each."
        )
    rows = {label: row for row, label in enumerate(known)}
    if absent := [label for label in wanted if label not in rows]:
        raise DataError(
            f"The markers lack {counted(len(absent), 'subject')} of {id!r}: {listed(absent, 5)}. Theirs are "
            f"like {listed(known[:3])}. Check id=, or impute only the genotyped subjects."
        )
    return np.array([rows[label] for label in wanted], dtype=np.intp)


def _read_bed(path: Path, shape: tuple[int, int], rows: Positions, first: int, end: int) -> Any:
    reader = require("bed_reader", "files")
    try:
        with reader.open_bed(path, iid_count=shape[0], sid_count=shape[1], num_threads=1) as bed:
            return bed.read(np.s_[rows, np.arange(first, end)], dtype="int8", order="F").T
    except (OSError, ValueError) as error:
        raise DataError(
            f"Cannot read {str(path)!r}: {error}. Check that it matches its .bim and .fam files."
        ) from None


def _from_bed(path: Path, subjects: Frame, id: str | None) -> Markers:
    if id is None:
        raise ModelError(
            "A .bed file is matched to the data by subject. Name the column of .fam identifiers with id=."
        )
    for needed in (path, path.with_suffix(".bim"), path.with_suffix(".fam")):
        if path.suffix != ".bed" or not needed.is_file():
            raise DataError(
                f"There is no PLINK file {str(needed)!r}. Give the path of a .bed file beside its .bim and "
                ".fam."
            )
    names = ["chromosome", "marker", "distance", "position", "effect_allele", "other_allele"]
    kinds: dict[str, Any] = dict.fromkeys(names, "category") | {
        "marker": str,
        "distance": "float32",
        "position": "int64",
    }
    options: dict[str, Any] = {"sep": r"\s+", "header": None, "na_filter": False}
    try:
        fam = pd.read_csv(path.with_suffix(".fam"), usecols=[1], dtype=str, **options)[1].tolist()
        bim = pd.read_csv(path.with_suffix(".bim"), names=names, dtype=kinds, **options)
    except ValueError as error:
        raise DataError(f"Cannot read the .bim and .fam files of {str(path)!r}: {error}") from None
    read = partial(_read_bed, path.resolve(), (len(fam), len(bim)), _matched(fam, subjects, str(id)))
    return Markers(bim.drop(columns="distance").set_index("marker"), partial(partial, read), subjects.rows)
