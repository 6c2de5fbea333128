"""How much memory is left, so that work that cannot fit is refused before it aborts the process."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from lacunar.errors import ModelError

# Less than this is never asked about, since asking costs more than a small call does.
_SMALL = 2**27
_CONTAINERS = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "total_rss"),
)


def _field(path: str, name: str) -> int:
    lines = (line.replace(":", " ").split() for line in Path(path).read_text().splitlines())
    return next(int(words[1]) for words in lines if words[0] == name)


def _limits() -> Iterator[int]:
    """What each limit that this system shows leaves free, in bytes."""
    unknown = suppress(OSError, ValueError, StopIteration)
    with unknown:
        yield 1024 * (_field("/proc/meminfo", "MemAvailable") + _field("/proc/meminfo", "SwapFree"))
    for limit, usage, name in _CONTAINERS:
        with unknown:
            yield int(Path(limit).read_text()) - _field(usage, name)
    if sys.platform != "win32":
        import resource

        if sys.platform != "linux":
            yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                with unknown:
                    most -= 1024 * _field("/proc/self/status", name)
                yield most


def check(size: float, what: str, remedy: str) -> None:
    """Refuses `what`, which would need this many more bytes, unless they are free."""
    if size > _SMALL and size > (free := min(_limits(), default=size)):
        needed, left = (f"{max(amount, 0) / 2**30:,.1f} GiB" for amount in (size, free))
        raise ModelError(f"{what} would need about {needed} of memory, and {left} is free. " + remedy)
