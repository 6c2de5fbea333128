"""Whether the outcomes that were observed tell an MMRM all that it needs to impute the others."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from lacunar.data.columns import Mask
from lacunar.errors import DataError
from lacunar.formula.design import Design
from lacunar.models.multilevel.mmrm import CompiledMMRM
from lacunar.native import Array

# Rows enough to show that a relation is exact.
_MOST_SUBJECTS = 2000


def check(compiled: CompiledMMRM, design: Design, gaps: Mask | None) -> None:
    seen = np.ones(compiled.table.rows, bool) if gaps is None else ~gaps
    y, *features = compiled.table.evaluate([compiled.outcomes[0].response, *design.features])
    # The features without gaps, in common units.
    x = np.array([one for one in features if np.isfinite(one).all()]).reshape(-1, len(y)).T
    x = x / np.abs(x).max(axis=0, initial=1e-300)
    causes = chain(_never_seen(compiled, seen), compiled.unidentified(seen), _exactly_related(compiled, x, y))
    if cause := next(causes, None):
        raise DataError(f"{cause}, so the data cannot identify the covariance. " + compiled.remedy)
    if x.size and np.linalg.matrix_rank(x[seen]) < np.linalg.matrix_rank(x):
        raise DataError(
            f"{compiled.left.label!r} is never observed in some cell of the model, such as an arm at a "
            "visit, so nothing tells that cell's mean. Use fewer terms, or drop those rows."
        )


def _never_seen(compiled: CompiledMMRM, seen: Mask) -> Iterator[str]:
    timetable, by = compiled.timetable, compiled.model.by
    for arm, counts in zip(
        compiled.arm_labels, compiled.together(seen).diagonal(axis1=1, axis2=2), strict=True
    ):
        if not (counts.all() if compiled.is_unstructured else counts.any()):
            where = "" if by is None else f" where {by} is {arm!r}"
            visit = timetable.labels[counts.argmin()]
            yield f"{compiled.left.label!r} is never observed at {timetable.name} {visit!r}{where}"


def _exactly_related(compiled: CompiledMMRM, x: Array, y: Array) -> Iterator[str]:
    """As when the baseline is both a covariate and a visit."""
    timetable, subjects = compiled.timetable, compiled.clusters.codes
    wide = np.full((len(compiled.clusters), len(timetable)), np.nan)
    wide[subjects, timetable.codes] = y
    for visit, label in enumerate(timetable.labels) if compiled.is_unstructured else ():
        is_whole = np.isfinite(wide[:, : visit + 1]).all(axis=1)
        rows = np.flatnonzero((timetable.codes == visit) & is_whole[subjects])[:_MOST_SUBJECTS]
        outcomes = wide[subjects[rows], : visit + 1]
        given = np.column_stack([x[rows], outcomes / np.abs(outcomes).max(axis=0, initial=1e-300)])
        if len(rows) > given.shape[1] and np.linalg.matrix_rank(given) == np.linalg.matrix_rank(
            given[:, :-1]
        ):
            yield f"The outcome at {timetable.name} {label!r} follows exactly from the others or a covariate"
