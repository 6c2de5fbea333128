"""Writing a table as a Stata file that `mi import` accepts."""

import re
import string
import struct
from functools import partial
from pathlib import Path

from lacunar.errors import listed, require, warn
from lacunar.files.codebook import Code, Codebook, Entry
from lacunar.files.exporting import variables
from lacunar.files.exporting.blocks import Blocks
from lacunar.files.exporting.splicing import Column, Sections, spliced
from lacunar.files.reading.cells import shown

# The names that `mi import ice` expects.
_INDEX = {".imp": "_mj", ".id": "_mi"}
_RESERVED = re.compile(
    r"_(all|b|coef|cons|n|N|pi|pred|rc|se|skip|mi_m|mi_id|mi_miss)|byte|double|float|if|in|int|long|str(\d+|L)|using|with"
)
_NAME_CHARACTERS, _LABEL_CHARACTERS = 32, 80
# pyreadstat names a set of labels after its column and a number, and counts a name's bytes.
_SAFE_BYTES = 27
# In Stata 14's format: a name's bytes, and the places in the map of sections.
_NAME_BYTES = 129
_NAMES, _DATA, _AFTER_THE_DATA, _SECTIONS = 3, 9, 10, 14


def write_dta(blocks: Blocks, path: Path) -> None:
    """Writes Stata 14's format, with names made legal and categories as labelled codes."""
    book = Codebook.of(blocks.attrs)
    names = variables.legal_names(list(blocks.first.columns), _legal, _INDEX, "Stata")
    columns = {}
    for place, (name, new) in enumerate(names.items()):
        # The whole name takes its place afterwards.
        short = new if len(new.encode()) <= _SAFE_BYTES else f"_labels_of_column_{place}_"
        columns[name] = _column(name, short, blocks, book)
    if hard := [name for name in blocks.imputed if any(map(len, columns[name].kinds.values()))]:
        warn(
            f"The data as given keep .a to .z in {listed(hard)}, and Stata's mi would put those back in "
            f"place of the imputed values. Before mi import, run for each: replace {names[hard[0]]} = . if "
            f"missing({names[hard[0]]})"
        )
    labels = variables.variable_labels(names, blocks, _LABEL_CHARACTERS, "Stata")
    written = columns.values()
    write = partial(
        require("pyreadstat", "files").write_dta,
        column_labels={columns[name].name: label for name, label in labels.items()},
        variable_value_labels={new: variable.labels for new, variable, _ in written if variable.labels},
        missing_user_values={column.name: letters for column in written if (letters := _letters_in(column))},
        variable_format={new: variable.format for new, variable, _ in written if variable.format},
        version=14,
    )
    with path.open("wb") as file:
        header, rest = spliced(blocks, columns, write, _divided, file, "Stata")
        moved = file.tell() - (_map(header)[_AFTER_THE_DATA] - len(b"</data>"))
        file.write(rest)
        file.seek(0)
        file.write(_patched(header, blocks.rows, moved, list(names.values())))


def _legal(name: str) -> str:
    name = variables.word(name)
    is_allowed = re.match(r"[^\W\d]", name) and not _RESERVED.fullmatch(name)
    return (name if is_allowed else f"v_{name}")[:_NAME_CHARACTERS]


def _column(name: str, new: str, blocks: Blocks, book: Codebook) -> Column:
    """SPSS's codes for missing become .a, .b and so on, in their order."""
    variable, entry = variables.variable(name, blocks, book, "Stata"), book.entries.get(name, Entry())
    if variable.widest is not None:
        return Column(new, variable, {})
    kinds, labels = variables.kinds_of_missing(name, blocks, book), dict(entry.labels)
    letters: dict[Code, str]
    named: dict[Code, str]
    if book.package == "SPSS":
        codes = sorted(
            {*kinds, *(code for code in labels if variables.is_missing(code, entry))}, key=_in_order
        )
        letters = dict(zip(codes, string.ascii_lowercase, strict=False))
        named = {letter: labels.get(code, shown(code)) for code, letter in letters.items()}
    else:
        letters = {
            code: code.lower()
            for code in (*kinds, *labels)
            if isinstance(code, str) and re.fullmatch("[a-zA-Z]", code)
        }
        letters = {} if entry.holds_text else letters
        named = {letter: labels[code] for code, letter in letters.items() if code in labels}
    ordinary = (item for item in variable.labels.items() if item[0] not in letters or entry.holds_text)
    whole: dict[Code, str] = {int(code): text for code, text in ordinary if variables.is_a_stata_code(code)}
    variable.labels = whole | named
    return Column(new, variable, {letters[code]: rows for code, rows in kinds.items() if code in letters})


def _in_order(code: Code) -> tuple[bool, Code]:
    return isinstance(code, str), code


def _letters_in(column: Column) -> list[str]:
    return sorted({code for code in (*column.kinds, *column.variable.labels) if isinstance(code, str)})


def _map(content: bytes) -> list[int]:
    """Where each section of the file starts."""
    return list(struct.unpack_from(f"<{_SECTIONS}Q", content, content.index(b"</header><map>") + 14))


def _divided(content: bytes, rows: int) -> Sections:
    places = _map(content)
    start, end = places[_DATA] + len(b"<data>"), places[_AFTER_THE_DATA] - len(b"</data>")
    return Sections(content[:start], memoryview(content)[start:end], content[end:])


def _patched(header: bytes, rows: int, moved: int, names: list[str]) -> bytearray:
    """Returns the header with the number of rows, the full names, and the map of sections `moved` on."""
    patched, places = bytearray(header), _map(header)
    struct.pack_into("<Q", patched, header.index(b"</K><N>") + 7, rows)
    later = (place + moved for place in places[_AFTER_THE_DATA:])
    struct.pack_into(f"<{_SECTIONS}Q", patched, places[1] + len(b"<map>"), *places[:_AFTER_THE_DATA], *later)
    for place, name in enumerate(names):
        offset = places[_NAMES] + len(b"<varnames>") + place * _NAME_BYTES
        struct.pack_into(f"{_NAME_BYTES}s", patched, offset, name.encode())
    return patched
