"""How much memory this process may still take."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ddproj._errors import ModelError

_ALWAYS_FITS = 2**27  # bytes
_MOST_SHARE = 0.8  # of what is available: the rest is for the work beside the arrays
_LARGEST_KEPT = 30 * 2**20  # bytes; glibc learns nothing from a block of over 32 MiB
_GROUPS = Path("/sys/fs/cgroup")


def in_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.1f} MB"


def available_memory() -> float:
    """In bytes: the least that the machine, `ulimit` and any container or batch system allow."""
    return max(0, min([_of_machine(), *_under_ulimit(), *_of_control_groups()]))


def refuse_if_short_of_memory(needed: float, what: str, advice: str) -> None:
    if needed > _ALWAYS_FITS and needed > _MOST_SHARE * (available := available_memory()):
        raise ModelError(f"{what} needs {in_bytes(needed)} of memory and {in_bytes(available)} is available; {advice}")


def keep_freed_memory() -> None:
    """Spare a job of many middling arrays a page fault at each use of each.

    glibc hands freed memory back to the system, until it has seen a large block come and go. From then on it keeps
    up to twice that block's size (see M_MMAP_THRESHOLD in mallopt(3)). Other allocators take no notice.
    """
    np.empty(_LARGEST_KEPT, np.uint8)


def _of_machine() -> int:
    import psutil

    memory = psutil.virtual_memory()
    return memory.total if sys.platform == "darwin" else memory.available  # macOS keeps little free, and makes room


def _under_ulimit() -> Iterator[int]:
    if sys.platform == "win32":
        return
    import resource

    import psutil

    for limit, use in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (most := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
            yield most - (getattr(psutil.Process().memory_info(), use) if sys.platform == "linux" else 0)


def _of_control_groups() -> Iterator[int]:
    """A limit may be on our own group or on any above it, in either version of cgroups."""
    try:
        memberships = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in memberships:
        if controllers and "memory" not in controllers.split(","):
            continue
        root, name = (_GROUPS / "memory", "memory.limit_in_bytes") if controllers else (_GROUPS, "memory.max")
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):
                yield int((root / folder / name).read_text())
