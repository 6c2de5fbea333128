"""A saved `Predictor`: the archive of a run, with its state as the one document."""

import json
import os

from lacunar import _core
from lacunar.analysis.prediction.predictor import Predictor, PredictorState
from lacunar.files.saved import archive, documents
from lacunar.files.saved.archive import Archive, DamagedError

VERSION = 1


def write(predictor: Predictor, path: str | os.PathLike[str]) -> None:
    header = {"format": archive.PREDICTOR_FORMAT, "version": VERSION, "lacunar": _core.__version__}
    members = {"run.json": json.dumps(header), "predictor.json": documents.dumps(predictor._state)}
    archive.write(path, {name: text.encode() for name, text in members.items()}, {})


def read(file: Archive) -> Predictor:
    state = documents.read(json.loads(file.take("predictor.json")))
    if not isinstance(state, PredictorState):
        raise DamagedError
    return Predictor._of(state)
