"""Where a scan's markers come from, and how their subjects are matched to the rows of the data."""

import os
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lacunar.analysis.scan import genotype_files
from lacunar.analysis.scan.blocks import MISSING_CALL, Source
from lacunar.data.columns import Positions
from lacunar.data.frames import Frame, as_frame
from lacunar.errors import DataError, ModelError, counted, listed
from lacunar.remedies import arg


def sources_of(markers: Any, subjects: Frame, id: str | None) -> list[Source]:
    """An array or a frame is one source. Each genotype file is another."""
    several = isinstance(markers, list | tuple) and len(markers) > 0
    paths = markers if several else [markers]
    if all(isinstance(path, str | os.PathLike) for path in paths):
        if id is None:
            raise ModelError(
                "A genotype file is matched to the data by subject. Name the column of its individual "
                "identifiers with " + arg.id + "."
            )
        files = map(genotype_files.opened, genotype_files.expanded(paths))
        return [_from_file(file, subjects, str(id)) for file in files]
    if id is None and isinstance(markers, pd.DataFrame | pd.Series):
        _check_order(markers.index, subjects)
    if isinstance(markers, np.ndarray | list | pd.Series):
        if id is not None:
            raise ModelError(
                "An array has no identifiers to match. Put its rows in the data's order and leave out id=."
            )
        return [_from_array(np.asanyarray(markers), subjects.rows)]
    return [_from_frame(as_frame(markers, copy=False), subjects, id)]


def repeated_subjects(subjects: Frame, id: str | None) -> list[str]:
    """The identifiers that several rows of the data share."""
    counts = Counter(() if id is None else _identifiers(subjects, str(id)))
    return [label for label, count in counts.items() if count > 1]


def _check_order(marker_ids: "pd.Index[Any]", subjects: Frame) -> None:
    """Refuses an index with the data's labels in another order: a wrong match would hide every effect."""
    subject_ids = subjects.index
    labelled = isinstance(subjects.native, pd.DataFrame) and len(marker_ids) == len(subject_ids)
    if labelled and not marker_ids.equals(subject_ids) and set(marker_ids) == set(subject_ids):
        raise DataError(
            "The markers' index has the data's labels in another order, and rows are matched by position. "
            "Use markers.loc[data.index] to match the labels, or markers.set_axis(data.index) if the rows "
            "are in order already."
        )


def _in_order(rows: int, wanted: int) -> Positions:
    if rows != wanted:
        raise DataError(
            f"The markers have {counted(rows, 'row')}, but the data have {wanted:,}. Give a row for each "
            "subject and a column for each marker, in the data's order, or a frame or genotype file "
            "with " + arg.id + "."
        )
    return np.arange(rows)


def _calls(by_row: Any) -> NDArray[Any]:
    """Returns markers by rows, in a type that the core reads. -127 means missing in every type."""
    by_row = by_row.astype(float).filled(np.nan) if hasattr(by_row, "mask") else by_row
    calls = np.ascontiguousarray(by_row.T, dtype=np.int8 if by_row.dtype in (np.int8, bool) else float)
    lowest, highest = np.fmin.reduce(calls, axis=1), np.fmax.reduce(calls, axis=1)
    if np.isinf(lowest).any() or np.isinf(highest).any():
        raise DataError("A marker has infinite values. Replace them with NaN.")
    if not (lowest < 0).any():
        return calls
    absent, doubtful = calls == MISSING_CALL, calls == -9
    is_genotype = (highest <= 2) & ~((calls < 0) & ~absent & ~doubtful).any(axis=1)
    if doubtful[is_genotype].any():
        raise DataError("Genotypes of -9 look like a code for missing. Use NaN, or -127.")
    if calls.dtype == np.int8:
        return calls
    # Among measurements with fractions, -127 is a value like any other.
    is_coded = is_genotype | ~(calls > np.floor(calls)).any(axis=1)
    return np.where(absent & is_coded[:, None], np.nan, calls)


def _from_array(array: NDArray[Any], rows: int) -> Source:
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise DataError(
            "Markers must be a two-dimensional array of numbers, with NaN for a missing genotype."
        )
    labels = pd.DataFrame(index=pd.RangeIndex(array.shape[1], name="marker"))
    places, size = _in_order(len(array), rows), 1 if array.dtype == np.int8 else 8
    return Source(labels, lambda first, end: partial(_calls, array[:, first:end]), size, rows, places)


def _from_frame(frame: Frame, subjects: Frame, id: str | None) -> Source:
    columns = [place for place, name in enumerate(frame.names) if id is None or name != str(id)]
    if id is None:
        places = _in_order(frame.rows, subjects.rows)
    else:
        places = _matched(_identifiers(frame, str(id)), subjects, str(id), "The markers")
    labels = pd.DataFrame(index=pd.Index([frame.names[place] for place in columns], name="marker"))
    return Source(
        labels, lambda first, end: partial(_calls, frame.numbers(columns[first:end])), 8, frame.rows, places
    )


def _from_file(file: genotype_files.GenotypeFile, subjects: Frame, id: str) -> Source:
    places = _matched(file.subjects, subjects, id, f"The genotypes in {file.path.name!r}")
    return Source(file.labels, file.reader, file.bytes_per_call, len(file.subjects), places)


def _identifiers(frame: Frame, id: str) -> list[str]:
    labels = frame.labels(id, range(frame.rows))
    return [str(int(label) if isinstance(label, float) and label.is_integer() else label) for label in labels]


def _matched(known: list[str], subjects: Frame, id: str, markers: str) -> Positions:
    """The place among the `known` identifiers of each row of the data. `markers` names their owner."""
    if subjects.has_gaps(id):
        raise DataError(
            f"{id!r} is missing on some rows, which then match no genotypes. Fill in or drop them."
        )
    wanted, counts = _identifiers(subjects, id), Counter(known)
    if repeated := sorted({label for label in wanted if counts[label] > 1}):
        raise DataError(f"{markers} have several rows for {listed(repeated)} in {id!r}. Keep one of each.")
    places = {label: place for place, label in enumerate(known)}
    if absent := [label for label in dict.fromkeys(wanted) if label not in places]:
        raise DataError(
            f"{markers} lack {counted(len(absent), 'subject')} of {id!r}: {listed(absent, 5)}. Theirs are "
            f"like {listed(known[:3])}. Check " + arg.id + ", or impute only the genotyped subjects."
        )
    return np.array([places[label] for label in wanted], dtype=np.intp)
