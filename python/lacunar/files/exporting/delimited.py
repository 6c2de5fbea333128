"""Writing a table as delimited text: UTF-8 with every digit, and NA for a gap."""

import importlib.util
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Series
from lacunar.errors import listed, require, warn
from lacunar.files.exporting.blocks import (
    DURATIONS,
    MOMENTS,
    Blocks,
    as_moments,
    first_that,
    holds,
    plain,
    texts_in,
)

_FORMULA = re.compile(r"=|[\t\r]|@.|[-+](?![\d.,]*$|[-+]*$)", re.DOTALL)
# R takes an empty cell in a column of text for a category.
_GAP = "NA"
_CELLS = 200_000


def write_csv(blocks: Blocks, path: Path, sep: str = ",") -> None:
    _check_texts(texts_in(blocks))
    needs_quotes = re.compile(f'[{re.escape(sep)}"\r\n]').search

    def quoted(text: str) -> str:
        return '"' + text.replace('"', '""') + '"' if needs_quotes(text) else text

    names = list(blocks.first.columns)
    formatters = [_formatter(name, blocks.sample(name), quoted) for name in names]
    joined = _joined_by_arrow if importlib.util.find_spec("pyarrow") else _joined
    size = _CELLS // len(names) + 1
    with path.open("wb") as file:
        file.write(f"{sep.join(map(quoted, names))}\n".encode(errors="replace"))
        for block in blocks:
            for first in range(0, len(block), size):
                rows = block.iloc[first : first + size]
                file.write(
                    joined(
                        [
                            format_column(rows[name])
                            for name, format_column in zip(names, formatters, strict=True)
                        ],
                        sep,
                    )
                )


def write_tsv(blocks: Blocks, path: Path) -> None:
    write_csv(blocks, path, "\t")


def _check_texts(texts: dict[str, list[str]]) -> None:
    if risky := first_that(_FORMULA.match, texts):
        warn(
            f"A spreadsheet may run text in {listed(risky)} as a formula, such as "
            f"{next(iter(risky.values()))[:40]!r}. It was written unchanged. For a spreadsheet, export "
            "to .xlsx, where text stays text."
        )
    if ambiguous := [name for name, distinct in texts.items() if _GAP in distinct[1:]]:
        warn(
            f"The text 'NA' in {listed(ambiguous)} cannot be told from a gap in this format. Export to "
            ".parquet or .dta."
        )


def _formatter(name: str, sample: Series, quoted: Callable[[str], str]) -> Callable[[Series], Series]:
    """Makes a function that leaves numbers as they are, and turns anything else into categories of text."""
    kind = holds(name, sample)
    if kind in MOMENTS:
        moments = as_moments(sample)
        are_days = moments.dt.tz is None and bool((moments == moments.dt.normalize()).all())

    def as_text(value: Any) -> str:
        if kind in MOMENTS:
            return str(value.isoformat(" ").removesuffix(" 00:00:00" if are_days else "?"))
        return quoted(format(value, "f") if kind == "decimal" else str(value))

    def format_column(column: Series) -> Series:
        if (dtype := plain(column[:0]).dtype).kind in "fiu":
            # pyarrow cannot write 16-bit floats.
            return (
                pd.Series(column.to_numpy(np.float32, na_value=np.nan))
                if str(dtype).startswith(("float16", "halffloat"))
                else plain(column)
            )
        codes, distinct = pd.factorize(as_moments(column) if kind in (*MOMENTS, *DURATIONS) else column)
        places, texts = pd.factorize(np.array([*map(as_text, distinct), _GAP], dtype=object))
        return pd.Series(pd.Categorical.from_codes(places[codes], pd.Index(texts, dtype=object)))

    return format_column


def _joined(columns: list[Series], sep: str) -> bytes:
    cells = (np.where(column.isna(), _GAP, list(map(str, column.array))).tolist() for column in columns)
    return "".join(f"{sep.join(row)}\n" for row in zip(*cells, strict=True)).encode(errors="replace")


def _joined_by_arrow(columns: list[Series], sep: str) -> Any:
    """Does what `_joined` does, many times as fast. pyarrow's own writer would quote every text."""
    pa, pc = require("pyarrow", "files"), require("pyarrow.compute", "files")

    def cells(column: Series) -> Any:
        if isinstance(column.dtype, pd.CategoricalDtype):
            texts = [text.encode(errors="replace") for text in column.cat.categories]
            return pa.array(texts, pa.binary()).cast(pa.string()).take(column.cat.codes.to_numpy())
        numbers = pa.array(column, from_pandas=True)
        numbers = numbers.combine_chunks() if isinstance(numbers, pa.ChunkedArray) else numbers
        texts = numbers.cast(pa.string())
        if pa.types.is_floating(numbers.type):
            # Whole floats end in ".0", as Python writes them, so that the column is still read as floating.
            is_whole = pc.and_(pc.equal(pc.floor(numbers), numbers), pc.less(pc.abs(numbers), 1e6))
            if pc.any(is_whole).as_py():
                texts = pc.if_else(is_whole, pc.binary_join_element_wise(texts, ".0", ""), texts)
        return texts.fill_null(_GAP)

    *first, last = map(cells, columns)
    lines = pc.binary_join_element_wise(*first, pc.binary_join_element_wise(last, "\n", ""), sep)
    return lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()]
