"""How much memory this process uses, and how much more the machine will let it have."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from mmap import PAGESIZE

_LARGE_BLOCK = 24 << 20
_CONTROL_GROUPS = "/sys/fs/cgroup"
# For versions 2 and 1: the folder, the files of the limit and the usage, and its reclaimable part.
_UNIFIED = ("", "memory.max", "memory.current", "inactive_file")
_LEGACY = ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")


def memory_in_use() -> int:
    """The resident bytes that no file backs. Without /proc, the most that was ever resident."""
    if pages := _pages():
        return (pages[1] - pages[2]) * PAGESIZE
    if sys.platform == "win32":
        return 0
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


@cache
def expect_large_arrays() -> None:
    """Lets the arrays of one batch reuse the pages of the last, which halves the time of a scan.

    glibc gives freed memory back once there is twice as much as the largest block that was ever
    freed, and each page then faults again. So this frees a large block, which it never touches.
    """
    bytes(_LARGE_BLOCK)


def free_address_space() -> int | None:
    """The bytes left under `ulimit -v`, if that is set."""
    if sys.platform == "win32":
        return None
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return None
    pages = _pages()
    return max(0, limit - pages[0] * PAGESIZE) if pages else limit // 2


def free_memory() -> int | None:
    """The least of what the machine, the process's control groups and `ulimit -v` have left."""
    groups = _free_in_groups(_text("/proc/self/cgroup"), _CONTROL_GROUPS)
    known = [_free_on_machine(), free_address_space(), *groups]
    return min((size for size in known if size is not None), default=None)


def _free_on_machine() -> int | None:
    if (kilobytes := _field(_text("/proc/meminfo"), "MemAvailable:")) is not None:
        return kilobytes * 1024
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * PAGESIZE // 2
    return None


def _free_in_groups(memberships: str, root: str) -> Iterator[int]:
    """What is left in each group with a limit, from the process's own up to the root."""
    for line in memberships.splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit_file, usage_file, cache = _LEGACY if controllers else _UNIFIED
        names = [name for name in group.split("/") if name]
        for depth in range(len(names) + 1):
            folder = os.path.join(root, mount, *names[:depth], "")
            with suppress(ValueError):  # There is no such file, or it says "max".
                free = int(_text(folder + limit_file)) - int(_text(folder + usage_file))
                yield max(0, free + (_field(_text(folder + "memory.stat"), cache) or 0))


def _pages() -> list[int]:
    """The process's pages: all, those resident, those of them that files back, and so on."""
    return list(map(int, _text("/proc/self/statm").split()))


def _field(text: str, name: str) -> int | None:
    words = text.split()
    return int(words[words.index(name) + 1]) if name in words else None


def _text(path: str) -> str:
    try:
        with open(path, "rb", buffering=0) as file:
            return os.fsdecode(file.read())
    except OSError:
        return ""
