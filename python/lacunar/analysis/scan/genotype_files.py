"""PLINK 1, PLINK 2 and BGEN files. Opening one reads its subjects and labels, and checks that it is whole."""

import glob
import os
import re
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lacunar.errors import DataError, LacunarError, counted, listed, require
from lacunar.remedies import Step

_LABELS = ["marker", "chromosome", "position", "effect_allele", "other_allele"]
_KINDS: dict[str, Any] = dict.fromkeys(_LABELS, "category") | {"marker": str, "position": "int64"}
# The signature of a .bed file that holds one marker after another.
_BED_MAGIC = b"\x6c\x1b\x01"


class GenotypeFile(NamedTuple):
    path: Path
    subjects: list[str]
    labels: pd.DataFrame
    # Gives the markers from one place up to another, by subjects, in copies of the effect allele.
    read: Callable[[int, int], NDArray[Any]]
    bytes_per_call: float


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
    with _reading(path):
        return _FORMATS[path.suffix.lower()](_existing(path).absolute())


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turns the errors that the readers raise into a `DataError` that names the file."""
    try:
        yield
    except LacunarError:
        raise
    except (OSError, ValueError, RuntimeError, IndexError) as error:
        # pgenlib words its errors as bytes.
        cause = " ".join(re.sub(r"^b'(.*?)(\\n)?'$", r"\1", str(error)).split())
        raise DataError(
            f"Cannot read {str(path)!r}: {cause.rstrip('.')}. It may be cut short, or not belong with the "
            "files beside it."
        ) from None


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


def _labelled(rows: Iterable[tuple[Any, ...]]) -> pd.DataFrame:
    return pd.DataFrame.from_records(rows, columns=_LABELS).astype(_KINDS).set_index("marker")


def _open_bed(path: Path) -> GenotypeFile:
    subjects, bim = _individuals(_existing(path.with_suffix(".fam"))), _existing(path.with_suffix(".bim"))
    names = ["chromosome", "marker", "distance", "position", "effect_allele", "other_allele"]
    # Text first, or pandas 3 would take chromosomes for numbers.
    texts = dict.fromkeys(_LABELS, "str") | {"position": "int64"}
    labels = pd.read_csv(
        bim, sep=r"\s+", names=names, usecols=_LABELS, dtype=texts, na_filter=False, quoting=3
    )
    labels = labels.astype(_KINDS).set_index("marker")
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
    if "" in labels["other_allele"].cat.categories:
        raise ValueError("a line of its .bim file has fewer than six columns")
    return GenotypeFile(path, subjects, labels, partial(_read_bed, path, width), 0.25)


def _read_bed(path: Path, width: int, first: int, end: int) -> NDArray[np.uint8]:
    """The core reads the genotypes as they are packed."""
    with _reading(path):
        start = len(_BED_MAGIC) + first * width
        return np.fromfile(path, np.uint8, (end - first) * width, offset=start).reshape(end - first, width)


def _open_pgen(path: Path) -> GenotypeFile:
    pgenlib = require("pgenlib", "genetics")
    subjects = _individuals(_existing(*(path.with_suffix(suffix) for suffix in (".psam", ".fam"))))
    variants = _existing(*(path.with_suffix(suffix) for suffix in (".pvar", ".pvar.zst", ".bim")))
    with pgenlib.PvarReader(os.fsencode(variants)) as pvar:

        def label(k: int) -> tuple[str, str, int, str, str]:
            reference, *others = (pvar.get_allele_code(k, j).decode() for j in range(pvar.get_allele_ct(k)))
            name, chromosome = pvar.get_variant_id(k).decode(), pvar.get_variant_chrom(k).decode()
            return name, chromosome, pvar.get_variant_pos(k), ",".join(others), reference

        labels = _labelled(map(label, range(pvar.get_variant_ct())))
        alleles = pvar.get_allele_idx_offsets().copy() if pvar.get_max_allele_ct() > 2 else None
    read = partial(_read_pgen, path, (len(labels), len(subjects)), alleles)
    # A file that is cut short lacks its last marker.
    read(len(labels) - 1, len(labels))
    return GenotypeFile(path, subjects, labels, read, 4)


def _read_pgen(path: Path, shape: tuple[int, int], alleles: Any, first: int, end: int) -> NDArray[np.float32]:
    """Reads the dosages of all non-reference alleles. `alleles` has the offsets of multiallelic markers."""
    pgenlib, (markers, subjects) = require("pgenlib", "genetics"), shape
    reference = np.empty((end - first, subjects), np.float32)
    with (
        _reading(path),
        pgenlib.PgenReader(os.fsencode(path), subjects, markers, allele_idx_offsets=alleles) as pgen,
    ):
        pgen.read_dosages_range(first, end, reference, allele_idx=0)
    reference[reference < 0] = np.nan
    return np.subtract(2, reference, out=reference)


def _open_bgen(path: Path) -> GenotypeFile:
    def label(variant: Any) -> tuple[str, str, int, str, str]:
        name, alleles = variant.rsid or variant.varid, variant.alleles
        if len(alleles) != 2:
            raise DataError(
                f"{name!r} in {str(path)!r} has {len(alleles)} alleles. Split such markers into pairs of "
                "alleles, or leave them out."
            )
        if variant.next_variant_offset > size:
            raise ValueError(f"it ends within {name!r}")
        return name, variant.chrom, variant.pos, alleles[1], alleles[0]

    size = path.stat().st_size
    with require("bgen", "genetics").BgenReader(str(path), delay_parsing=True) as bgen:
        subjects, labels = _bgen_subjects(path, bgen), _labelled(map(label, bgen))
    return GenotypeFile(path, subjects, labels, partial(_read_bgen, path, path.stat().st_mtime_ns), 4)


def _bgen_subjects(path: Path, bgen: Any) -> list[str]:
    """A .sample file comes first, as PLINK joins family and individual in the BGEN file's identifiers."""
    if not (sample := path.with_suffix(".sample")).is_file():
        if not bgen.header.has_sample_ids:
            raise DataError(f"{str(path)!r} does not name its subjects. Put {sample.name!r} beside it.")
        return list(bgen.samples)
    names, _, *lines = (line.split() for line in sample.read_text("utf-8-sig").splitlines() if line.strip())
    if len(lines) != bgen.header.nsamples:
        raise ValueError(
            f"it has {counted(bgen.header.nsamples, 'subject')}, but {sample.name!r} has {len(lines):,}"
        )
    place = 1 if [name.upper() for name in names[1:2]] == ["ID_2"] else 0
    return [line[place] for line in lines]


class _Cursor(threading.local):
    """This thread's place in a BGEN file, which without an index can only be read from its start."""

    file: tuple[Path, int] | None = None
    bgen: Any = None
    place = 0


_cursor = _Cursor()


def close() -> None:
    """Lets go of any file that this thread has open."""
    if _cursor.bgen is not None:
        _cursor.bgen.close()
    _cursor.file, _cursor.bgen, _cursor.place = None, None, 0


def _read_bgen(path: Path, modified: int, first: int, end: int) -> NDArray[np.float32]:
    """Reads the dosages of the second allele. A haploid call counts twice, as in PLINK."""
    with _reading(path):
        if _cursor.file != (path, modified) or _cursor.place > first:
            close()
            _cursor.bgen = require("bgen", "genetics").BgenReader(str(path), delay_parsing=True)
        # Until the block is read, the place is not to be trusted.
        _cursor.file = None
        dosages = np.empty((end - first, _cursor.bgen.header.nsamples), np.float32)
        variants = islice(_cursor.bgen, first - _cursor.place, end - _cursor.place)
        for row, variant in zip(dosages, variants, strict=True):
            row[:] = variant.alt_dosage
            row[variant.ploidy == 1] *= 2
        _cursor.file, _cursor.place = (path, modified), end
    return dosages


_FORMATS = {".bed": _open_bed, ".pgen": _open_pgen, ".bgen": _open_bgen}
