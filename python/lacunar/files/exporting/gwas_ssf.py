"""A scan's results in the GWAS Catalog's summary statistics format, GWAS-SSF 1.0."""

import gzip
import io

import numpy as np
import pandas as pd

from lacunar.atomic import PathLike, as_path, check_writable, replacing
from lacunar.errors import DataError, counted, listed, warn

# PLINK's 25 is the part of X that pairs with Y, and its 26 the mitochondrion. The format's 25 is the latter.
_CHROMOSOMES = (
    {str(number): number for number in range(1, 25)}
    | dict.fromkeys(["X", "XY", "PAR1", "PAR2", "25"], 23)
    | {"Y": 24}
    | dict.fromkeys(["M", "MT", "26"], 25)
)


def check_destination(path: PathLike) -> None:
    check_writable(path)
    if not as_path(path).name.lower().endswith((".tsv", ".tsv.gz")):
        raise DataError(f"GWAS-SSF is tab-separated text. End the name {str(path)!r} in .tsv or .tsv.gz.")


def write(scan: pd.DataFrame, subjects: int, path: PathLike) -> None:
    """Writes a scan of genotype files. The format has no place for a marker without a test."""
    check_destination(path)
    table = _table(scan[scan["status"] == "ok"], subjects)
    with replacing(path) as temporary, temporary.open("wb") as file:
        # With no name or date inside, the same results make the same bytes.
        packed = gzip.GzipFile("", "wb", 6, file, mtime=0) if temporary.suffix.lower() == ".gz" else file
        with io.TextIOWrapper(packed, "ascii", newline="") as text:
            table.to_csv(text, sep="\t", index=False, na_rep="#NA", float_format="%.6g", lineterminator="\n")


def _table(tested: pd.DataFrame, subjects: int) -> pd.DataFrame:
    names = tested.index.to_series()
    table = pd.DataFrame(
        {
            "chromosome": _numbered(tested["chromosome"]),
            "base_pair_location": tested["position"],
            "effect_allele": tested["effect_allele"].str.upper(),
            "other_allele": tested["other_allele"].str.upper(),
            "beta": tested["estimate"],
            "standard_error": tested["std_error"],
            "effect_allele_frequency": tested["allele_frequency"],
            "p_value": _p_values(tested),
            "rsid": names.where(names.str.fullmatch("rs[0-9]+")),
            "n": subjects - tested["n_missing"],
        }
    )
    fits = table["chromosome"].notna() & (table["base_pair_location"] > 0)
    for allele in ("effect_allele", "other_allele"):
        fits &= table[allele].str.fullmatch("[ACGT]+")
    if len(unfit := names[~fits]):
        warn(
            f"The GWAS-SSF file lacks {counted(len(unfit), 'marker')}: {listed(unfit, 5)}. Each needs a "
            "human chromosome, a position, and two alleles spelt in A, C, G and T. The scan's own table has "
            "them all."
        )
    return table[fits].sort_values(["chromosome", "base_pair_location"], kind="stable")


def _numbered(chromosomes: "pd.Series[str]") -> "pd.Series[int]":
    """Returns the format's number for each chromosome, or a gap if it has none."""
    bare = {name: name.upper().removeprefix("CHR").lstrip("0") for name in chromosomes.unique()}
    if foreign := [
        name for name, number in bare.items() if number.isdecimal() and number not in _CHROMOSOMES
    ]:
        raise DataError(
            f"GWAS-SSF is for human chromosomes, and these markers have {listed(foreign)}. Write the scan's "
            "own table instead."
        )
    return chromosomes.astype(str).map({name: _CHROMOSOMES.get(bare[name]) for name in bare}).astype("Int64")


def _p_values(tested: pd.DataFrame) -> list[str]:
    """Writes the p-values as text, which can hold those that are too small for a float."""
    logs = -tested["neg_log10_p"].to_numpy()
    exponents = np.floor(logs)
    return [
        f"{p:.6g}" if exponent > -300 else f"{10 ** (log - exponent):.3f}e{exponent:.0f}"
        for p, log, exponent in zip(tested["p_value"], logs, exponents, strict=True)
    ]
