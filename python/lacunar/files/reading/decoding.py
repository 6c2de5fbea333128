"""From a text file's bytes to its characters."""

import codecs
import io
import re
import string

import numpy as np

from lacunar.errors import DataError, warn
from lacunar.remedies import arg

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    arg.encoding("cp1252") + " (Western European), 'cp1250' (Central European), 'cp1251' (Cyrillic), 'gbk' "
    "(Chinese), 'cp932' (Japanese) or 'cp949' (Korean)"
)


def decode(raw: bytes, encoding: str | None) -> str:
    """The text, without a byte-order mark and with every line ending in a line feed."""
    known = encoding or _declared(raw)
    if known is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]", raw[:4096])) > len(raw[:4096]) / 50:
        raise DataError("This is not a text file. Save the data as CSV, xlsx, Parquet, dta, sav or sas7bdat.")
    try:
        text = raw.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(known or "utf-8", "replace").count("\n") + 1
        if known:
            raise DataError(
                f"Line {line} is not valid {known}. Name the right encoding, or save the file again as UTF-8."
            ) from None
        text = _western(raw, line)
    # Ctrl-Z ends files from DOS programs.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)


def _declared(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 has a zero beside each digit and separator, always on the same side.
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > max(len(raw[:4096]) / 8, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _western(raw: bytes, line: int) -> str:
    """Reads cp1252 where the bytes look like it: accents inside Latin words, and lone symbols."""
    values = np.frombuffer(b" " + raw + b" ", np.uint8)
    is_high = values >= 128
    before, last = np.flatnonzero(np.diff(is_high)).reshape(-1, 2).T
    is_in_a_word = np.isin(values[[before, last + 1]], list(string.ascii_letters.encode())).any(axis=0)
    is_likely = (last - before == 1) | ((last - before <= 3) & is_in_a_word)
    text = raw.decode("cp1252", "replace")
    if is_likely.mean() >= 0.95 and "\ufffd" not in text:
        is_high[before] = True
        if re.search(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}", values[is_high].tobytes()):
            raise DataError(
                f"The file mixes UTF-8 with another encoding, first on line {line}. Retype the accented "
                "letters there and save it as UTF-8, or choose one, as with " + arg.encoding("cp1252") + "."
            )
        at = int(before[0])
        word = (
            re.split(r'[,;\t\n"]', text[max(at - 20, 0) : at])[-1]
            + re.split(r'[,;\t\n"]', text[at : at + 20])[0]
        )
        warn(
            f"The file is not UTF-8, and was read as Western European: line {line} has {word!r}. Confirm "
            "that with " + arg.encoding("cp1252") + ", or name another code page."
        )
        return text
    raise DataError(
        f"Line {line} is not UTF-8, and the file does not say what it is. Name its code page, as "
        "in " + _CODE_PAGES + "."
    )
