"""The container, which every format version shares."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np

from lacunar.atomic import replacing
from lacunar.errors import DataError
from lacunar.imputation.run.footprint import MOST_BYTES
from lacunar.native import Array, Json

FORMAT = "lacunar run"
PREDICTOR_FORMAT = "lacunar predictor"
# What damaged bytes can raise on their way through zipfile and json.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    TypeError,
    LookupError,
)


class DamagedError(Exception):
    """The bytes are not those that were written."""


def write(path: str | os.PathLike[str], members: Mapping[str, bytes], arrays: Mapping[str, Array]) -> None:
    with (
        replacing(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, content in members.items():
            archive.writestr(name, content)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)


class Archive:
    """A file's members, each of which has passed its checksum. `run` is the parsed `run.json`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        with open(path, "rb") as file:
            try:
                with zipfile.ZipFile(file) as archive:
                    size = sum(member.file_size for member in archive.infolist())
                    names = archive.namelist() if size <= MOST_BYTES else []
                    self.members = {name: archive.read(name) for name in names}
                self.run: Json = json.loads(self.members["run.json"]) if names else None
            except _DAMAGE:
                raise DamagedError from None
        if size > MOST_BYTES:
            raise DataError(f"it would need {size / 2**30:,.0f} GiB, and the limit is {MOST_BYTES // 2**30}.")
        if not isinstance(self.run, dict) or self.run.get("format") not in (FORMAT, PREDICTOR_FORMAT):
            raise DamagedError

    def take(self, name: str) -> bytes:
        """A member's bytes, which the archive then lets go of."""
        if name not in self.members:
            raise DamagedError
        return self.members.pop(name)

    def array(self, name: str) -> Array:
        """Its size is that of the bytes, whatever its header claims."""
        content = self.take(f"{name}.npy")
        file = io.BytesIO(content)
        np.lib.format.read_magic(file)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype != np.dtype("<f8"):
            raise DamagedError
        values = np.frombuffer(content, dtype, offset=file.tell())
        return values.reshape(shape, order="F" if fortran else "C").astype(float, order="C")


def split(array: Array, sizes: Sequence[int]) -> list[Array]:
    """Blocks of these sizes along the last axis, which they must fill."""
    if array.shape[-1] != sum(sizes):
        raise DamagedError
    return [array[..., end - size : end] for size, end in zip(sizes, accumulate(sizes), strict=True)]
