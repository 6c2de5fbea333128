"""A saved `Predictor`: the archive of a run, with its state as the one document."""

import json
import os

from lacunar import _core
from lacunar.analysis.prediction.predictor import Predictor, PredictorState
from lacunar.errors import DataError
from lacunar.files.saved import archive, documents
from lacunar.files.saved.archive import Archive, DamagedError

VERSION = 1


def write(predictor: Predictor, path: str | os.PathLike[str]) -> None:
    state = predictor._state
    for column in (*state.fills.columns, *state.score.outcome.columns):
        if odd := [label for label in column.levels if not isinstance(label, str | int | float)]:
            raise DataError(
                f"Cannot save the level {odd[0]!r} of {column.name!r}. Make it text, and fit again."
            )
    header = {"format": archive.PREDICTOR_FORMAT, "version": VERSION, "lacunar": _core.__version__}
    members = {"run.json": json.dumps(header), "predictor.json": documents.dumps(state)}
    archive.write(path, {name: text.encode() for name, text in members.items()}, {})


def read(file: Archive) -> Predictor:
    state = documents.read(json.loads(file.take("predictor.json")))
    if not isinstance(state, PredictorState):
        raise DamagedError
    return Predictor._of(state)
