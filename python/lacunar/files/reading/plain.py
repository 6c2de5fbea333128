"""Long columns in which there is nothing to judge: plain numbers, ISO dates, and text such as identifiers.

Each shortcut proves, with pyarrow's vector functions, that `Cells` would say nothing and give these values. A
column for which none holds goes to `Cells`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lacunar.data.columns import Mask, Series
from lacunar.errors import require
from lacunar.files.reading import cells, suspicions
from lacunar.files.reading.layout import Plain, Texts, tidy
from lacunar.files.reading.options import Options

pa, pc = require("pyarrow", "files"), require("pyarrow.compute", "files")

# Fewer distinct texts than this are judged one by one.
_MANY = 1000
_ZERO, _POINT, _E = b"0.e"
_ISO = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(Z|[-+]\d\d:\d\d)?)?$"
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# It holds for every number, date, duration and measure with a unit, and for some other texts.
_MAY_BE_MORE = rf"(?i)^([^a-z]|[etz]|[ap]m|utc|inf(inity)?|days?|{_MONTH})*$|^[^a-z]+[a-z]{{1,5}}(/\w+)?$"


class Gatherer:
    """Collects one column a batch at a time. It keeps numbers for as long as all cells are plainly those."""

    def __init__(self, name: str, options: Options, mark: str, sep: str) -> None:
        self.name, self.options, self.mark, self.sep = name, options, mark, sep
        self.gaps = pa.array(cells.gaps(name, options), pa.string())
        is_other = options.is_text(name) or name in (options.date_format or ())
        # One of these is `None`, or both are if the numbers gave out after the first batch.
        self.numbers: list[Any] | None = None if is_other else []
        self.texts: list[Any] | None = [] if is_other else None
        self.kind, self.is_untidy = pa.int64(), bool(options.missing_texts(name))
        # One cell with no mark, one in which it may divide thousands, and one in which it must be decimal.
        self.examples: dict[str, str] = {}

    @property
    def has_lost_texts(self) -> bool:
        return self.numbers is None and self.texts is None

    def add(self, column: Any) -> Any:
        """Adds a batch of cells, and returns them or the numbers that were made of them."""
        if self.numbers is not None:
            is_first = not self.numbers
            if (
                not (is_first and self._may_be_codes(column))
                and (numbers := self._as_numbers(column)) is not None
            ):
                self.numbers.append(numbers)
                return numbers
            self.numbers, self.texts = None, [] if is_first else None
        if self.texts is not None:
            self.texts.append(column)
        return column

    @staticmethod
    def blank(column: Any) -> Mask:
        """The rows of what `add` returned that may be empty."""
        if column.type == pa.string():
            column = pc.if_else(pc.match_substring_regex(column, "[!-~]"), column, None)
        found: Mask = column.is_null().to_numpy(zero_copy_only=False)
        return found

    def _may_be_codes(self, column: Any) -> bool:
        """Whether the cells may be diagnoses or ticked choices, which only the whole column can tell."""
        texts = [text.strip() for text in column.drop_null().unique().to_pylist()]
        has_commas = any("," in text for text in texts)
        return bool(texts) and (
            suspicions.may_be_diagnoses(texts) or (has_commas and suspicions.may_be_choices(texts))
        )

    def _as_numbers(self, column: Any) -> Any:
        if not self.is_untidy and (numbers := self._parsed(column)) is not None:
            return numbers
        self.is_untidy, column = True, pc.ascii_trim_whitespace(column)
        return self._parsed(pc.if_else(pc.is_in(column, self.gaps), None, column))

    def _parsed(self, column: Any) -> Any:
        """Parses the cells, or gives `None` unless each is a number with no separator or leading zero."""
        given = column
        if self.mark == ",":
            if pc.any(pc.match_substring(column, ".")).as_py():
                return None
            column = pc.replace_substring(column, ",", ".")
        for kind in dict.fromkeys([self.kind, pa.float64()]):
            try:
                # A failure is slow on every cell, so a few go first.
                column[:50].cast(kind)
                numbers = column.cast(kind)
            except pa.ArrowInvalid:
                continue
            if _has_leading_zero(column):
                return None
            self._keep_examples(given, kind)
            if kind == pa.float64():
                # An integer that long would lose digits, and "nan" is a gap only by default.
                is_long = "decimal" not in self.examples and (pc.max(pc.abs(numbers)).as_py() or 0) >= 2**53
                if is_long or pc.any(pc.is_nan(numbers)).as_py():
                    return None
            self.kind = kind
            return numbers
        return None

    def _keep_examples(self, column: Any, kind: Any) -> None:
        if "decimal" in self.examples or (kind == pa.int64() and "none" in self.examples):
            return
        has_mark = pc.match_substring(column, self.mark)
        doubtful = pc.match_substring_regex(
            column, rf"(?i)^[-+]?[1-9]\d{{0,2}}[{self.mark}]\d{{3}}(e[-+]?\d+)?$"
        )
        found = {"none": pc.invert(has_mark), "doubtful": doubtful, "decimal": pc.and_not(has_mark, doubtful)}
        firsts = {what: pc.index(holds, True).as_py() for what, holds in found.items()}
        for what, row in sorted(firsts.items(), key=lambda item: item[1]):
            if row >= 0:
                self.examples.setdefault(what, column[row].as_py())

    def finished(self, kept: Mask | None, again: Callable[[], list[list[Any]]]) -> Plain | Texts:
        """Returns the column on the `kept` rows. `again` reads its cells once more."""

        def whole(parts: list[Any]) -> Any:
            column = pa.chunked_array(parts)
            return column if kept is None else column.filter(kept)

        def texts() -> Texts:
            return _as_texts(whole(again()[0]).combine_chunks().dictionary_encode())

        numbers, parts, self.numbers, self.texts = self.numbers, self.texts, None, None
        if numbers is not None:
            if not self.examples:
                return texts()
            if self.kind == pa.float64() and any(_is_long(part) for part in numbers):
                return texts()
            values = self._series(whole([part.cast(self.kind) for part in numbers]))
            return Plain(values, self.mark, list(self.examples.values()), texts)
        assert parts is not None
        encoded = whole(parts).combine_chunks().dictionary_encode()
        del parts
        if len(encoded.dictionary) >= _MANY and (distinct := self._distinct_values(encoded)) is not None:
            codes = encoded.indices.fill_null(-1).to_numpy()
            return Plain(pd.Series(pd.api.extensions.take(distinct, codes, allow_fill=True)), None, (), texts)
        return _as_texts(encoded)

    def _series(self, numbers: Any) -> Series:
        if codes := self.options.missing_numbers(self.name):
            numbers = pc.if_else(
                pc.is_in(numbers.cast(pa.float64(), safe=False), pa.array(codes)), None, numbers
            )
        if numbers.null_count and any(map(_is_long, numbers.chunks)):
            exact: Series = numbers.to_pandas(types_mapper=lambda _: pd.Int64Dtype())
            return exact
        # A copy, as pyarrow's own memory may not be written to.
        parts = [part.to_numpy(zero_copy_only=False) for part in numbers.chunks]
        values = pd.Series(np.concatenate(parts), copy=False)
        return values if values.dtype.kind == "i" else cells.narrowed(values)

    def _distinct_values(self, encoded: Any) -> Any:
        """What each distinct cell stands for, if they are all ISO dates or plainly text."""
        name, options, texts = self.name, self.options, encoded.dictionary
        if options.is_numeric(name) or name in (options.date_format or ()):
            return None
        if not options.is_text(name) and _all_match(texts, _ISO):
            zone = (
                "UTC" if pc.match_substring_regex(texts[:1], r"(Z|:\d\d[-+]\d\d:\d\d)$")[0].as_py() else None
            )
            try:
                moments = texts.cast(pa.timestamp("us", zone))
            except pa.ArrowInvalid:
                return None
            return None if pc.min(texts).as_py() < "0001" else moments.to_pandas().array
        is_ascii = pc.string_is_ascii(texts)
        others = texts.filter(pc.invert(is_ascii)).to_pylist()
        is_tidy = (
            _all_match(texts, r"^[^\x00-\x20]([^\n]*[^\x00-\x20])?$") and list(map(tidy, others)) == others
        )
        if not is_tidy or pc.any(pc.is_in(texts, self.gaps)).as_py():
            return None
        if not options.is_text(name):
            doubtful = pc.match_substring_regex(texts, _MAY_BE_MORE).take(encoded.indices)
            if pc.mean(doubtful.cast(pa.int8())).as_py() >= 0.1 or pc.sum(doubtful).as_py() > len(texts) / 4:
                return None
            folded = pc.ascii_rtrim(pc.replace_substring(pc.ascii_lower(texts), " ", ""), ".")
            if others or pc.any(pc.match_substring(texts, "\t")).as_py() or len(folded.unique()) < len(texts):
                suspicions.check_labels(name, texts.to_pylist())
        return texts.to_numpy(zero_copy_only=False)


def _all_match(texts: Any, pattern: str) -> bool:
    return all(pc.all(pc.match_substring_regex(some, pattern)).as_py() for some in (texts[:10], texts))


def _is_long(numbers: Any) -> bool:
    """Whether the numbers are integers so large that floats would merge some."""
    ends = pc.min_max(numbers).as_py().values() if numbers.type == pa.int64() else ()
    return any(abs(end or 0) >= 2**53 for end in ends)


def _has_leading_zero(column: Any) -> bool:
    """Whether any cell has a leading zero, as 007 and 0x1F have, but not 0, 0.5 or 0e0."""
    _, offsets, content = column.buffers()
    if not content:
        return False
    offsets = np.frombuffer(offsets, np.int32)[column.offset : column.offset + len(column) + 1]
    starts, content = offsets[:-1][np.diff(offsets) > 1], np.frombuffer(content, np.uint8)
    seconds = content[starts[content[starts] == _ZERO] + 1]
    return bool(((seconds != _POINT) & (seconds != _E)).any())


def _as_texts(encoded: Any) -> Texts:
    distinct = encoded.dictionary.to_pylist()
    return Texts(
        [*distinct, ""] if encoded.null_count else distinct,
        encoded.indices.fill_null(len(distinct)).to_numpy(),
    )
