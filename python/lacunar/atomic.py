"""Writing a file so that a crash or a kill leaves the earlier one whole."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lacunar.errors import DataError

PathLike = str | os.PathLike[str]

_ADVICE: dict[int | None, str] = {
    errno.EACCES: " Close it if another program has it open.",
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), " Make room, or choose another place."),
}


def as_path(path: PathLike) -> Path:
    """The path, with a leading ~ expanded."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected the path of a file, not {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def check_writable(path: PathLike) -> Path:
    """The file that writing to `path` would replace. Cheap, so that a long run can ask before it starts."""
    shown = os.fspath(as_path(path))
    # A link is followed, as it is by an ordinary write.
    target = Path(os.path.realpath(shown))
    if os.path.isdir(target) or os.fspath(path).endswith(("/", os.sep)):
        raise DataError(f"Cannot write {shown!r}: it is a folder. Name a file inside it.")
    if not os.path.isdir(target.parent):
        raise DataError(
            f"Cannot write {shown!r}: there is no folder {str(target.parent)!r}. Create it first."
        )
    exists = os.path.exists(target)
    if exists and not os.path.isfile(target):
        raise DataError(f"Cannot write {shown!r}: it is a device or a pipe. Name an ordinary file.")
    if not os.access(target.parent, os.W_OK | os.X_OK) or (exists and not os.access(target, os.W_OK)):
        raise DataError(f"Cannot write {shown!r}: permission is denied. Choose another place.")
    return target


def cannot_write(path: PathLike, error: OSError) -> DataError:
    """The error for a write that the system refused."""
    cause = (os.strerror(error.errno) if error.errno else str(error)).rstrip(".")
    advice = _ADVICE.get(error.errno, "")
    return DataError(f"Cannot write {os.fspath(path)!r}: {cause[:1].lower()}{cause[1:]}.{advice}")


def check_room(path: Path) -> None:
    """Writes on at the end of a scratch file, so that the system says why a library's write failed."""
    with path.open("ab") as file:
        file.write(bytes(65_536))


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields an empty temporary file, with the same suffix, that replaces `path` if the block succeeds."""
    target = check_writable(path)
    # Beside the target, because a rename is atomic only within one file system.
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}.partial{target.suffix[:16]}")
    try:
        # Not mkstemp, whose files are private whatever the umask says.
        temporary.touch(exist_ok=False)
        with suppress(FileNotFoundError, PermissionError):
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
