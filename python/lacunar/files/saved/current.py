"""Format version 3. It holds the imputation model and its choices, so opening a file decides nothing."""

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.table import Table
from lacunar.errors import DataError
from lacunar.files.saved import archive, arrow, documents, requests
from lacunar.files.saved.archive import Archive, DamagedError
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import Request
from lacunar.imputation.resolve.choices import Choices
from lacunar.imputation.resolve.options import replicates
from lacunar.imputation.run.chains import Chains
from lacunar.imputation.run.steps import Watched
from lacunar.imputation.setup import Setup
from lacunar.native import Array, Json
from lacunar.records import Record
from lacunar.submodels.submodel import Submodel


class SavedRun(Record):
    """`model.json`: the imputation model, and what each array holds."""

    model: ImputationModel
    seed: int
    # Of the chains' table. `columns.npy` has each working column, and the frame's beyond the frame's rows.
    rows: int
    # `cells.npy` has these columns' gaps, one after another, in a row for each chain.
    gapped: tuple[int, ...]
    watched: tuple[Watched, ...]
    # `parameters.npy` has this many values of each submodel, in a row for each chain.
    parameters: tuple[tuple[Submodel, int], ...]
    # `memory.npy` has this many values of each chain, for a schedule with this signature.
    memory: tuple[int, ...]
    signature: tuple[str, ...]
    redundant: tuple[tuple[str, str], ...]
    choices: Choices


def write(setup: Setup, chains: Chains, path: str | os.PathLike[str]) -> None:
    model, table = setup.model, setup.chain_table
    saved = SavedRun(
        model,
        chains.seed,
        table.rows,
        model.gapped,
        chains.watched,
        tuple((submodel, values.shape[1]) for submodel, values in chains.parameters.items()),
        tuple(map(len, chains.memory)),
        setup.schedule.signature,
        tuple(sorted(chains.redundant)),
        setup.choices,
    )
    document = documents.dumps(saved).encode()
    data, frame = arrow.to_bytes(table.frame.native)
    run = {
        "format": archive.FORMAT,
        "version": 3,
        "frame": frame,
        "request": requests.to_json(setup.request),
        # The core trusts the model's numbers, so an edited one must not reach it.
        "model_sha256": hashlib.sha256(document).hexdigest(),
    }
    columns = [
        table[number].values[0 if column.origin == "working" else table.frame.rows :]
        for number, column in enumerate(model.columns)
    ]
    arrays = {
        "columns": np.concatenate([np.zeros(0), *columns]),
        "cells": chains.cells,
        "trace": chains.trace,
        "parameters": np.concatenate([chains.cells[:, :0], *chains.parameters.values()], axis=1),
        "memory": np.concatenate(chains.memory),
    }
    run_json = json.dumps(run, default=requests.plain).encode()
    archive.write(path, {"run.json": run_json, "model.json": document, "data.arrow": data}, arrays)


def read(file: Archive) -> tuple[Setup, Chains]:
    return opened(file, documents.read(model_document(file)))


def model_document(file: Archive) -> Json:
    text = file.take("model.json")
    if hashlib.sha256(text).hexdigest() != file.run["model_sha256"]:
        raise DamagedError
    return json.loads(text)


def opened(
    file: Archive, saved: Record, migrated: Callable[[Setup, Table], Setup] | None = None
) -> tuple[Setup, Chains]:
    """The run that a file's `SavedRun` describes. An older one is `migrated`, given the chains' table."""
    if not isinstance(saved, SavedRun):
        raise DamagedError
    request = requests.from_json(file.run["request"])
    table = Table(arrow.from_bytes(file.take("data.arrow"), file.run["frame"]))
    replicates.give_proxies(table.frame, request)
    _add_columns(table, request, saved, file.array("columns"))
    setup = Setup(request, saved.model, saved.choices, table)
    setup = migrated(setup, table) if migrated else setup

    cells = file.array("cells")
    blocks = archive.split(cells, [len(setup.chain_table[number].gaps) for number in saved.gapped])
    by_column = dict(zip(saved.gapped, blocks, strict=True))
    cells = np.concatenate([cells[:, :0], *(by_column[number] for number in saved.model.gapped)], axis=1)
    memory = archive.split(file.array("memory"), saved.memory)
    if saved.signature != setup.schedule.signature:
        memory = [np.zeros(0)] * len(memory)
    values = archive.split(file.array("parameters"), [size for _, size in saved.parameters])
    parameters = {submodel: block for (submodel, _), block in zip(saved.parameters, values, strict=True)}
    trace, redundant = file.array("trace"), frozenset(saved.redundant)
    return setup, Chains(saved.seed, cells, memory, saved.watched, trace, parameters, redundant)


def _add_columns(table: Table, request: Request, saved: SavedRun, stored: Array) -> None:
    """Gives each column the number that it has in the model."""
    columns, extra = saved.model.columns, saved.rows - table.rows
    blocks = archive.split(
        stored, [saved.rows if column.origin == "working" else extra for column in columns]
    )
    for column, values in zip(columns, blocks, strict=True):
        if column.origin == "working":
            table.add(Column(column.name, column.kind, values, tuple(range(1, column.levels + 1))))
        else:
            table.read(column.name)
    request.declare(table)
    for number, (column, values) in enumerate(zip(columns, blocks, strict=True)):
        if len(table[number].levels) != column.levels:
            raise DataError(f"column {column.name!r} no longer has the levels that it was imputed with.")
        if column.origin != "working" and extra:
            table.columns[number] = replace(table[number], values=np.append(table[number].values, values))
    table.rows = saved.rows
