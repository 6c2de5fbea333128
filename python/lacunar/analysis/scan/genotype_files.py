"""PLINK 1, PLINK 2 and BGEN files. Opening one reads its subjects and labels, and checks that it is whole."""

import glob
import os
import re
import struct
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lacunar import _core
from lacunar.analysis.scan.blocks import Reader, Records, reading
from lacunar.errors import DataError, counted, listed, require
from lacunar.remedies import Step

# The signature of a .bed file that holds one marker after another.
_BED_MAGIC = b"\x6c\x1b\x01"
# That of the usual .pgen file, whose index comes in blocks of so many markers.
_PGEN_MAGIC, _PGEN_BLOCK = b"\x6c\x1b\x10", 2**16


class GenotypeFile(NamedTuple):
    path: Path
    subjects: list[str]
    labels: pd.DataFrame
    # Gives the markers from one place up to another, in copies of the effect allele.
    reader: Callable[[int, int], Reader | Records]
    bytes_per_call: int = 0


def is_one(path: str) -> bool:
    return Path(path).suffix.lower() in _FORMATS


def companions(path: Path) -> list[Path]:
    """Lists the files that are read with a genotype file, where they exist."""
    return [path.with_suffix(suffix) for suffix in (".bim", ".fam", ".pvar", ".pvar.zst", ".psam", ".sample")]


def expanded(given: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """A pattern such as `chr*.bed` stands for its matches, with 2 before 10."""

    def by_number(name: str) -> list[str]:
        return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]

    paths = []
    for name in (os.path.expanduser(path) for path in given):
        matches = [] if Path(name).exists() else sorted(glob.glob(name), key=by_number)
        paths += [Path(match) for match in matches or [name]]
    if len({path.resolve() for path in paths}) < len(paths):
        raise DataError("A genotype file is named twice. Name each once.")
    return paths


def opened(path: Path) -> GenotypeFile:
    if not is_one(str(path)):
        raise DataError(
            f"{str(path)!r} is no PLINK file or BGEN file. Give the path of one that ends in "
            f"{listed(_FORMATS).replace(' and ', ' or ')}, "
            "or " + Step("read a table with lc.read", "give one table") + "."
        )
    with reading(path):
        return _FORMATS[path.suffix.lower()](_existing(path).absolute())


def _existing(path: Path, *others: Path) -> Path:
    """Returns the first of these paths that exists."""
    for candidate in (path, *others):
        if candidate.is_file():
            return candidate
    kind = "BGEN" if path.suffix.lower() == ".bgen" else "PLINK"
    raise DataError(
        f"There is no {kind} file {str(path)!r}. A .bed file needs its .bim and .fam beside it, and a .pgen "
        "file its .pvar and .psam."
    )


def _individuals(path: Path) -> list[str]:
    """The individual identifiers of a .fam or .psam file. Without a header they are the second column."""
    lines = [line.split() for line in path.read_text(encoding="utf-8-sig").splitlines() if line.strip()]
    place = 0 if any(line[0].upper() == "#IID" for line in lines) else 1
    rows = [line for line in lines if not line[0].startswith("#")]
    if not rows or min(map(len, rows)) <= place:
        raise DataError(
            f"{str(path)!r} does not list subjects as PLINK does: a line for each, with its family and "
            "individual identifiers between spaces or tabs."
        )
    return [line[place] for line in rows]


def _labelled(names: list[str], positions: NDArray[np.int64], categories: Any) -> pd.DataFrame:
    chromosome, effect, other = (pd.Categorical.from_codes(codes, levels) for levels, codes in categories)
    columns = {
        "chromosome": chromosome,
        "position": positions,
        "effect_allele": effect,
        "other_allele": other,
    }
    return pd.DataFrame(columns, pd.Index(names, name="marker"))


def _listed_in(path: Path) -> pd.DataFrame:
    with reading(path):
        return _labelled(*_core.marker_list(path))


def _open_bed(path: Path) -> GenotypeFile:
    subjects = _individuals(_existing(path.with_suffix(".fam")))
    labels = _listed_in(_existing(path.with_suffix(".bim")))
    with path.open("rb") as file:
        if file.read(len(_BED_MAGIC)) != _BED_MAGIC:
            raise DataError(
                f"{str(path)!r} does not start as a PLINK .bed file does. Write it again with "
                "plink2 --make-bed."
            )
    width = -(-len(subjects) // 4)
    size, expected = path.stat().st_size, len(_BED_MAGIC) + width * len(labels)
    if size != expected:
        raise ValueError(
            f"it has {size:,} bytes, but {counted(len(labels), 'marker')} of "
            f"{counted(len(subjects), 'subject')} take {expected:,}"
        )
    return GenotypeFile(path, subjects, labels, partial(_bed_records, path, width))


def _bed_records(path: Path, width: int, first: int, end: int) -> Records:
    spans = len(_BED_MAGIC) + width * (np.arange(first, end)[:, None] + [0, 1])
    return Records(path, spans.astype(np.uint64), first)


def _open_pgen(path: Path) -> GenotypeFile:
    subjects = _individuals(_existing(*(path.with_suffix(suffix) for suffix in (".psam", ".fam"))))
    labels = _listed_in(_existing(*(path.with_suffix(suffix) for suffix in (".pvar", ".pvar.zst", ".bim"))))
    shape = len(labels), len(subjects)
    with path.open("rb") as file:
        magic, *stated, control = struct.unpack("<3sIIB", _next_bytes(file, 12))
        if magic[:2] != _PGEN_MAGIC[:2]:
            raise ValueError("it does not start as a .pgen file does")
        if magic != _PGEN_MAGIC or control & 8:
            return GenotypeFile(path, subjects, labels, _by_pgenlib(path, shape, labels), 4)
        if tuple(stated) != shape:
            raise ValueError(
                f"it has {counted(stated[0], 'marker')} of {counted(stated[1], 'subject')}, but its "
                f"lists have {shape[0]:,} and {shape[1]:,}"
            )
        types, offsets = _pgen_index(file, len(labels), control)
    if (size := path.stat().st_size) != offsets[-1]:
        raise ValueError(f"it has {size:,} bytes, but its index counts {offsets[-1]:,}")
    return GenotypeFile(path, subjects, labels, partial(_pgen_records, path, types, offsets))


def _next_bytes(file: BinaryIO, count: int) -> bytes:
    if file.tell() + count > os.fstat(file.fileno()).st_size:
        raise ValueError("it ends within its header")
    return file.read(count)


def _pgen_index(file: BinaryIO, markers: int, control: int) -> tuple[NDArray[np.uint8], NDArray[np.uint64]]:
    """Returns each record's type, and the offsets at which they start and the last ends."""

    def numbers(count: int, width: int = 1) -> NDArray[np.uint8]:
        return np.frombuffer(_next_bytes(file, count * width), np.uint8).reshape(count, width)

    starts = numbers(-(-markers // _PGEN_BLOCK), 8).view("<u8")[:, 0]
    types, offsets, width = np.empty(markers, np.uint8), np.zeros(markers + 1, np.uint64), control % 4 + 1
    for first in range(0, markers, _PGEN_BLOCK):
        count = min(markers - first, _PGEN_BLOCK)
        own = numbers(count) if control & 4 else numbers(-(-count // 2)) >> np.array([0, 4], np.uint8) & 15
        types[first : first + count] = own.ravel()[:count]
        offsets[first + 1 : first + count + 1] = numbers(count, width) @ 256 ** np.arange(width)
        # The counts of alleles, and the marks of provisional references.
        numbers(count * (control >> 4 & 3) + (-(-count // 8) if control >> 6 == 3 else 0))
    offsets[0] = starts[0] if markers else file.tell()
    offsets = np.cumsum(offsets)
    if offsets[0] < file.tell() or (offsets[:-1:_PGEN_BLOCK] != starts).any() or offsets[-1] < offsets[0]:
        raise ValueError("its index contradicts itself")
    return types, offsets


def _pgen_records(
    path: Path, types: NDArray[np.uint8], offsets: NDArray[np.uint64], first: int, end: int
) -> Records:
    # Records of types 2 and 3 hold their differences from the last one of another type.
    base = first
    while types[base] & 6 == 2 and base % _PGEN_BLOCK:
        base -= 1
    spans = np.column_stack([offsets[base:end], offsets[base + 1 : end + 1]])
    return Records(path, spans, base, first - base, pgen_types=types[base:end])


def _by_pgenlib(path: Path, shape: tuple[int, int], labels: pd.DataFrame) -> Callable[[int, int], Reader]:
    """The reader for the rarer storage modes, such as fixed widths or an index in another file."""
    counts = labels["effect_allele"].str.count(",").to_numpy(np.uintp) + np.uintp(2)
    alleles = np.insert(np.cumsum(counts), 0, 0) if (counts > 2).any() else None
    read = partial(_read_pgen, path, shape, alleles)
    # A file that is cut short lacks its last marker.
    read(len(labels) - 1, len(labels))
    return partial(partial, read)


def _read_pgen(path: Path, shape: tuple[int, int], alleles: Any, first: int, end: int) -> NDArray[np.float32]:
    """Reads the dosages of all non-reference alleles. `alleles` has the offsets of multiallelic markers."""
    pgenlib, (markers, subjects) = require("pgenlib", "genetics"), shape
    reference = np.empty((end - first, subjects), np.float32)
    with (
        reading(path),
        pgenlib.PgenReader(os.fsencode(path), subjects, markers, allele_idx_offsets=alleles) as pgen,
    ):
        pgen.read_dosages_range(first, end, reference, allele_idx=0)
    reference[reference < 0] = np.nan
    return np.subtract(2, reference, out=reference)


def _open_bgen(path: Path) -> GenotypeFile:
    with path.open("rb") as file:
        offset, header, markers, count, magic = struct.unpack("<4I4s", _next_bytes(file, 20))
        if magic not in (b"bgen", bytes(4)) or not 20 <= header <= offset:
            raise ValueError("it does not start as a BGEN file does")
        file.seek(header)
        flags = int.from_bytes(_next_bytes(file, 4), "little")
        if flags & 3 == 3 or flags >> 2 & 15 not in (1, 2):
            raise ValueError("its layout or compression is not one of BGEN 1.1 to 1.3")
        subjects = _bgen_subjects(path, count, _next_bytes(file, offset - header) if flags >> 31 else None)
    labels, spans = _core.bgen_index(path, flags, offset + 4, markers, count)
    return GenotypeFile(
        path, subjects, _labelled(*labels), partial(_bgen_records, path, flags, spans.reshape(-1, 2))
    )


def _bgen_records(path: Path, flags: int, spans: NDArray[np.uint64], first: int, end: int) -> Records:
    return Records(path, spans[first:end], first, bgen_flags=flags)


def _bgen_subjects(path: Path, count: int, identifiers: bytes | None) -> list[str]:
    """A .sample file comes first, as PLINK joins family and individual in the BGEN file's `identifiers`."""
    if (sample := path.with_suffix(".sample")).is_file():
        rows = [line.split() for line in sample.read_text("utf-8-sig").splitlines() if line.strip()]
        if len(lines := rows[2:]) != count:
            raise ValueError(f"it has {counted(count, 'subject')}, but {sample.name!r} has {len(lines):,}")
        place = 1 if [name.upper() for name in rows[0][1:2]] == ["ID_2"] else 0
        return [line[place] for line in lines]
    if identifiers is None:
        raise DataError(f"{str(path)!r} does not name its subjects. Put {sample.name!r} beside it.")
    # Each identifier follows its length, after the block's own length and count.
    subjects, end = [], 8
    for _ in range(count):
        start = end + 2
        if (end := start + int.from_bytes(identifiers[end:start], "little")) > len(identifiers):
            raise ValueError("its list of subjects ends early")
        subjects.append(identifiers[start:end].decode())
    return subjects


_FORMATS = {".bed": _open_bed, ".pgen": _open_pgen, ".bgen": _open_bgen}
