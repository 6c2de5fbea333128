"""A run in one file: a zip archive of JSON, an Arrow table and numpy arrays. Nothing in it is code.

Cells are stored by column and the trace by name, so a file does not depend on the order of a plan.
"""

import dataclasses
import io
import json
import os
import zipfile
import zlib
from itertools import accumulate
from tokenize import TokenError
from typing import Any

import numpy as np

from lacunar.errors import DataError, LacunarError, ModelError, warn
from lacunar.files import arrow
from lacunar.files.atomic import replacing
from lacunar.imputation.driver import MOST_BYTES, Chains
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.options import Conditional, Missingness, Request
from lacunar.imputation.setup import Setup
from lacunar.models.conditional_logit import ConditionalLogit
from lacunar.models.cox import Cox
from lacunar.models.cure import Cure
from lacunar.models.glm import GLM
from lacunar.models.mixed import LinearMixed
from lacunar.models.mixture import Mixture
from lacunar.native import Array

FORMAT, VERSION = "lacunar run", 1
_MODELS = {model.__name__: model for model in (GLM, Cox, Cure, LinearMixed, Mixture, ConditionalLogit)}
# What damaged bytes can raise on their way through zipfile, json, numpy and pyarrow.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    SyntaxError,
    TokenError,
)


def save(imps: Imputations, path: str | os.PathLike[str]) -> None:
    """Writes the data, the imputed cells, the models, the seed and the chains' state to one file."""
    if not isinstance(imps, Imputations):
        raise ModelError(f"save takes the result of lc.impute, then a path, not a {type(imps).__name__}.")
    setup, chains, request = imps._setup, imps._chains, imps._setup.request
    data, frame = arrow.to_bytes(setup.table.frame)
    model = request.model and {"class": type(request.model).__name__, "fields": _fields(request.model)}
    specs = {
        name: {k: _fields(spec) for k, spec in getattr(request, name).items()}
        for name in ("missingness", "conditionals")
    }
    run = {
        "format": FORMAT,
        "version": VERSION,
        "frame": frame,
        "request": _fields(request) | specs | {"model": model},
        "seed": chains.seed,
        "columns": _layout(setup),
        "watched": setup.plan.watched,
        "steps": _steps(setup),
        "memory": [len(kept) for kept in chains.memory[0]],
        "redundant": sorted(chains.redundant),
    }
    memory = np.array([np.concatenate([np.zeros(0), *kept]) for kept in chains.memory])
    with (
        replacing(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("run.json", json.dumps(run, default=_plain))
        archive.writestr("data.arrow", data)
        for name, array in [("cells", chains.cells), ("trace", chains.trace), ("memory", memory)]:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)


def _fields(spec: Any) -> dict[str, Any]:
    return {field.name: getattr(spec, field.name) for field in dataclasses.fields(spec)}


def _plain(value: Any) -> Any:
    if not isinstance(value, np.generic):
        raise DataError(
            f"Cannot save the option {value!r}. Use text or numbers for column names and otherwise=."
        )
    return value.item()


def _layout(setup: Setup) -> list[list[Any]]:
    """For each block of cells: its column's name, whether that is the user's, and its length."""
    table = setup.plan.table
    return [[table[n].name, n in table.numbers.values(), len(table[n].gaps)] for n in setup.plan.gapped]


def _steps(setup: Setup) -> list[str]:
    """Enough to tell whether each step's memory still means the same."""
    submodels = [
        f"{one.label}: {one.family['name']} {one.coefficient_names}" for one in setup.plan.submodels()
    ]
    return [*(kind for step in setup.plan.sweep for kind in step), *submodels]


def load(path: str | os.PathLike[str]) -> Imputations:
    """Reads what `save` wrote. The result fits and extends exactly as the original."""
    shown = repr(os.fspath(path))
    if not os.path.isfile(path):
        raise DataError(f"There is no file {shown}. Check the path.")
    try:
        with zipfile.ZipFile(path) as archive:
            if (size := sum(member.file_size for member in archive.infolist())) > MOST_BYTES:
                raise DataError(
                    f"it would need {size / 2**30:,.0f} GiB, and the limit is {MOST_BYTES // 2**30}."
                )
            run = json.loads(archive.read("run.json"))
            if run["format"] != FORMAT:
                raise KeyError
            if run["version"] > VERSION:
                raise DataError(
                    f"it has format version {run['version']}, from a newer lacunar. Upgrade to read it."
                )
            arrays = [_array(archive.read(f"{name}.npy")) for name in ("cells", "trace", "memory")]
            setup = Setup(
                arrow.from_bytes(archive.read("data.arrow"), run["frame"]), _request(run["request"])
            )
        return Imputations(setup, _chains(setup, run, *arrays))
    except DataError as error:
        raise DataError(f"Cannot load {shown}: {error}") from None
    except ImportError:
        raise
    except (*_DAMAGE, LacunarError):
        raise DataError(
            f"{shown} was not written by lc.save, or is damaged or cut short. Use another copy."
        ) from None


def _array(content: bytes) -> Array:
    """Its size is that of the bytes, whatever its header claims."""
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype != np.dtype("<f8"):
        raise ValueError
    values = np.frombuffer(content, dtype, offset=file.tell())
    return values.reshape(shape, order="F" if fortran else "C").astype(float, order="C")


def _request(saved: dict[str, Any]) -> Request:
    model = saved["model"] and _MODELS[saved["model"]["class"]](**saved["model"]["fields"])
    missingness = {name: Missingness(**fields) for name, fields in saved["missingness"].items()}
    conditionals = {name: Conditional(**fields) for name, fields in saved["conditionals"].items()}
    return Request.checked(
        model, saved["method"], missingness, conditionals, saved["auxiliary"], saved["draws"]
    )


def _chains(setup: Setup, run: dict[str, Any], cells: Array, trace: Array, memory: Array) -> Chains:
    blocks = dict(
        zip(map(tuple, run["columns"]), _split(cells, [size for *_, size in run["columns"]]), strict=True)
    )
    ordered = [blocks[tuple(key)] for key in _layout(setup)]
    for number, block in zip(setup.plan.gapped, ordered, strict=True):
        levels = len(setup.plan.table[number].levels)
        if not (np.isin(block, range(levels)) if levels else np.isfinite(block)).all():
            raise ValueError
    by_name = dict(zip(run["watched"], np.moveaxis(trace, 2, 0), strict=True))
    watched = [by_name.get(name, np.zeros(trace.shape[:2])) for name in setup.plan.watched]
    trace = np.moveaxis(np.array(watched).reshape(len(watched), *trace.shape[:2]), 0, 2)
    if not len(cells) == len(trace) == len(memory) > 0 or not 0 <= int(run["seed"]) < 2**64:
        raise ValueError
    cells = np.concatenate([cells[:, :0], *ordered], axis=1)
    if run["steps"] != _steps(setup):
        warn(
            "This version plans its sweeps differently, so extend() will not repeat what the saving version "
            "would draw."
        )
        return Chains(int(run["seed"]), cells, [[] for _ in cells], trace)
    kept = [list(chain) for chain in zip(*_split(memory, run["memory"]), strict=True)] or [[] for _ in cells]
    redundant = frozenset((int(submodel), int(feature)) for submodel, feature in run["redundant"])
    setup.notes(redundant)
    return Chains(int(run["seed"]), cells, kept, trace, redundant)


def _split(array: Array, sizes: list[int]) -> list[Array]:
    if array.shape[1:] != (sum(sizes),):
        raise ValueError
    return [array[:, end - size : end] for size, end in zip(sizes, accumulate(sizes), strict=True)]
