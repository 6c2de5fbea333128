"""Writing a table as a Stata file that `mi import` accepts."""

import re
import string
import struct
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from lacunar.errors import listed, require, warn
from lacunar.files.codebook import Code, Codebook, Entry
from lacunar.files.exporting import long_texts, variables
from lacunar.files.exporting.blocks import Blocks
from lacunar.files.exporting.splicing import Column, Sections, spliced
from lacunar.files.exporting.variables import Variable
from lacunar.files.reading.cells import shown

# The names that `mi import ice` expects.
_INDEX = {".imp": "_mj", ".id": "_mi"}
_RESERVED = re.compile(
    r"_(all|b|coef|cons|n|N|pi|pred|rc|se|skip|mi_m|mi_id|mi_miss)|byte|double|float|if|in|int|long|str(\d+|L)|using|with"
)
_NAME_CHARACTERS, _LABEL_CHARACTERS = 32, 80
# The most that a set of value labels holds: labels, and bytes in one of them.
_MOST_LABELS, _VALUE_LABEL_BYTES = 65_536, 32_000
# In Stata 14's format: the bytes of a name and of a format, and the code for a strL.
_NAME_BYTES, _FORMAT_BYTES, _STRL = 129, 57, 32_768
# The places in the map of sections.
_TYPES, _NAMES, _FORMATS, _LABEL_SETS, _DATA, _STRLS, _VALUE_LABELS, _SECTIONS = 2, 3, 5, 6, 9, 10, 11, 14


def write_dta(blocks: Blocks, path: Path) -> None:
    """Writes Stata 14's format, with names made legal and categories as labelled codes."""
    book = Codebook.of(blocks.attrs)
    names = variables.legal_names(list(blocks.first.columns), _legal, _INDEX, "Stata")
    columns, texts = {}, long_texts.LongTexts()
    for number, name in enumerate(names, 1):
        # The real name takes its place afterwards. pyreadstat would refuse a long one, and would give two
        # columns one set of labels, since it names a set after its column and a count: q11 + 0, and q1 + 10.
        column = _column(name, f"v{number}_", blocks, book)
        if column.variable.width >= long_texts.LEAST_BYTES:
            column = column._replace(variable=Variable(texts.encoder(number, column.variable.encode)))
        columns[name] = column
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
        places, end_of_data = _map(header), file.tell()
        start, opening = places[_STRLS] - len(b"</data>"), b"</data><strls>"
        file.write(opening)
        file.writelines(texts.stored())
        file.write(_with_named_sets(rest[len(opening) :], list(names.values())))
        places[_STRLS] += end_of_data - start
        places[_VALUE_LABELS:] = [place + file.tell() - places[-1] for place in places[_VALUE_LABELS:]]
        file.seek(0)
        file.write(_patched(header, blocks.rows, places, list(names.values()), texts.first_rows))


def _legal(name: str) -> str:
    name = variables.word(name)
    is_allowed = re.match(r"[^\W\d]", name) and not _RESERVED.fullmatch(name)
    return (name if is_allowed else f"v_{name}")[:_NAME_CHARACTERS]


def _column(name: str, new: str, blocks: Blocks, book: Codebook) -> Column:
    """SPSS's codes for missing become .a, .b and so on, in their order."""
    variable, entry = variables.variable(name, blocks, book, "Stata"), book.entries.get(name, Entry())
    sizes = [len(text.encode(errors="replace")) for text in variable.labels.values()]
    if len(sizes) > _MOST_LABELS or max(sizes, default=0) > _VALUE_LABEL_BYTES:
        warn(f"Column {name!r} has more labels than Stata holds, or longer ones, and was written as text.")
        variable = variables.as_text(blocks.sample(name))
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


def _divided(content: bytes, rows: int) -> Sections | None:
    if not content.endswith(b"</stata_dta>") or (places := _map(content))[-1] != len(content):
        return None
    start, end = places[_DATA] + len(b"<data>"), places[_STRLS] - len(b"</data>")
    return Sections(content[:start], memoryview(content)[start:end], content[end:])


def _with_named_sets(ending: bytes, names: list[str]) -> bytearray:
    """Returns the end of a file, with each set of value labels named after its column."""
    patched, at = bytearray(ending), ending.index(b"<value_labels>") + len(b"<value_labels>")
    while ending.startswith(b"<lbl>", at):
        size, name = struct.unpack_from(f"<I{_NAME_BYTES}s", ending, at := at + len(b"<lbl>"))
        number = int(name[1 : name.index(b"_")])
        struct.pack_into(f"{_NAME_BYTES}s", patched, at + 4, names[number - 1].encode())
        # Three bytes of padding follow the name.
        at += 4 + _NAME_BYTES + 3 + size + len(b"</lbl>")
    return patched


def _patched(header: bytes, rows: int, places: list[int], names: list[str], long: Iterable[int]) -> bytearray:
    """Returns the header of the whole file. `long` has the numbers, from 1, of the columns of strLs."""
    patched = bytearray(header)

    def entry(section: int, place: int, size: int) -> int:
        return header.index(b">", places[section]) + 1 + place * size

    struct.pack_into("<Q", patched, header.index(b"</K><N>") + 7, rows)
    struct.pack_into(f"<{_SECTIONS}Q", patched, places[1] + len(b"<map>"), *places)
    for place, name in enumerate(names):
        for section in (_NAMES, _LABEL_SETS):
            # A column without labels names no set.
            if header[at := entry(section, place, _NAME_BYTES)]:
                struct.pack_into(f"{_NAME_BYTES}s", patched, at, name.encode())
    for number in long:
        struct.pack_into("<H", patched, entry(_TYPES, number - 1, 2), _STRL)
        struct.pack_into(f"{_FORMAT_BYTES}s", patched, entry(_FORMATS, number - 1, _FORMAT_BYTES), b"%-9s")
    return patched
