"""The chains' state in a file, from which a run that was stopped goes on to the same result."""

import hashlib
import json
import zipfile
from dataclasses import replace

import numpy as np

from lacunar import _core
from lacunar.atomic import PathLike, check_writable, replacing
from lacunar.errors import DataError
from lacunar.imputation.run.chains import Chains
from lacunar.imputation.run.schedule import Schedule

_FORMAT = "lacunar chains"


def fingerprint(schedule: Schedule) -> str:
    """Of all that decides a chain's draws, but the seed."""
    table = schedule.table
    digest = hashlib.sha256(f"{_core.__version__} {schedule.json()}".encode())
    for column, values in zip(table.columns, table.arrays, strict=True):
        digest.update(repr((column.name, column.levels)).encode())
        digest.update(values.data)
    return digest.hexdigest()


class Checkpoint:
    """`call` says what was asked for. With no `seed`, it is the file's if there is one."""

    def __init__(self, path: PathLike, call: list[object], seed: int | None) -> None:
        self.path, self.seed, self._call = check_writable(path), seed, call
        self._header: dict[str, object] = {}
        if not self.path.exists() or not self.path.stat().st_size:
            return
        try:
            with self.path.open("rb") as file, np.load(file) as saved:
                header = json.loads(saved["header"].tobytes())
            is_ours = header["format"] == _FORMAT
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            is_ours = False
        if not is_ours:
            raise DataError(f"{str(path)!r} is not an imputation's checkpoint. Choose another path.")
        if header["call"] != call or seed not in (None, header["seed"]):
            raise DataError(
                f"{str(path)!r} is from a run with other data, options or seed, or of another version. "
                "Choose another path, or delete it to start afresh."
            )
        self._header, self.seed = header, header["seed"]

    def resumed(self, schedule: Schedule, new: Chains) -> Chains:
        """The file's chains, or else the `new` ones. A run made again with donors has other chains."""
        self._schedule, self._plan = schedule, fingerprint(schedule)
        if self._header.get("plan") != self._plan:
            return new
        try:
            with np.load(self.path) as saved:
                own = (saved[f"parameters {place}"] for place in range(len(schedule.submodels)))
                return replace(
                    new,
                    cells=saved["cells"],
                    memory=[saved[f"memory {chain}"] for chain in range(len(new.cells))],
                    trace=saved["trace"],
                    parameters=dict(zip(schedule.submodels, own, strict=True)),
                    redundant=frozenset(map(tuple, json.loads(saved["redundant"].tobytes()))),
                )
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise DataError(
                f"The checkpoint {str(self.path)!r} is damaged. Delete it to start afresh."
            ) from None

    def keep(self, chains: Chains) -> None:
        header = {"format": _FORMAT, "call": self._call, "seed": chains.seed, "plan": self._plan}
        texts = {"header": header, "redundant": sorted(chains.redundant)}
        arrays = {
            **{name: np.frombuffer(json.dumps(value).encode(), np.uint8) for name, value in texts.items()},
            "cells": chains.cells,
            "trace": chains.trace,
            **{f"memory {chain}": memory for chain, memory in enumerate(chains.memory)},
            **{f"parameters {k}": chains.parameters[one] for k, one in enumerate(self._schedule.submodels)},
        }
        with replacing(self.path) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
