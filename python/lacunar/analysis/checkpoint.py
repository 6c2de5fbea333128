"""A study's finished replicates, or a screen's columns, kept as lines of JSON so that it can resume."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Self, TypeAlias

from lacunar.atomic import cannot_write
from lacunar.errors import DataError
from lacunar.native import settle_seed

Replicate: TypeAlias = dict[str, Any]

_DIFFERENCES = {"study": "methods, terms, level or seed", "screen": "data, options or seed"}


class Checkpoint:
    """A study's finished replicates, in memory and in any file. The seed defaults to the file's."""

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        settings: dict[str, Any],
        seed: int | None,
        kind: str = "study",
    ) -> None:
        self.done: dict[int, Replicate] = {}
        self.seed, self._header = settle_seed(seed), {"format": f"lacunar {kind}", "version": 1} | settings
        self._kind = kind
        self._file: IO[bytes] | None = None
        if path is None:
            return
        try:
            content = Path(path).read_bytes() if Path(path).exists() else b""
            # A line that was cut short is run again.
            whole = content[: content.rfind(b"\n") + 1]
            if content:
                self._resume(str(path), whole.splitlines(), seed)
            self._file = Path(path).open("ab")  # noqa: SIM115
            self._file.truncate(len(whole))
        except OSError as error:
            raise DataError(
                f"Cannot use {str(path)!r} as a checkpoint: {error.strerror}. Choose another path."
            ) from None
        if not content:
            self._write([self._header | {"seed": self.seed}])

    def _resume(self, path: str, lines: list[bytes], seed: int | None) -> None:
        try:
            header, *replicates = map(json.loads, lines)
            self.done = {replicate["replicate"]: replicate for replicate in replicates}
            self.seed = header.pop("seed")
        except (ValueError, KeyError, TypeError, AttributeError):
            raise DataError(f"{path!r} is not a {self._kind}'s checkpoint. Choose another path.") from None
        if header != self._header or seed not in (None, self.seed):
            raise DataError(
                f"{path!r} is from a {self._kind} with other {_DIFFERENCES[self._kind]}. Choose another path."
            )

    def _write(self, records: list[Any]) -> None:
        if (file := self._file) is None:
            return
        size = file.seek(0, os.SEEK_END)
        try:
            file.write("".join(json.dumps(record) + "\n" for record in records).encode())
            file.flush()
        except OSError as error:
            # Closing tries the write again. Half a header would make the file no checkpoint.
            with suppress(OSError):
                file.close()
            with suppress(OSError):
                os.truncate(file.name, size)
            raise cannot_write(file.name, error) from error

    def add(self, replicates: list[Replicate]) -> None:
        """Remembers these replicates, and appends them to the file at once."""
        self._write(replicates)
        self.done |= {replicate["replicate"]: replicate for replicate in replicates}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file is not None:
            self._file.close()
