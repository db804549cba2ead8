"""The memory and the cores that this process may use."""

import hashlib
import math
import os
import socket
import sys
from pathlib import Path

import psutil

from codedinv.protocol.host.cgroups import group_folders, numbers_in

PROGRAM_BYTES = 100_000_000
"""About what a daemon takes with no job: Python, its libraries, and buffers of fixed size."""

_ROOT = Path("/")


def memory_bytes(root: Path = _ROOT) -> int:
    """The memory of this machine, or the limit of a container, service or batch job if less."""
    return _tightest_memory_limit(root)[0]


def memory_for_jobs() -> int:
    """What a daemon may use by default, which leaves room for the program itself."""
    return less_program(memory_bytes())


def less_program(size: int) -> int:
    return max(size - PROGRAM_BYTES, size // 4)


def memory_group(root: Path = _ROOT) -> str:
    """The same for processes of one host that live under the same limit. Empty if none has one."""
    folder = _tightest_memory_limit(root)[1]
    # Every container sees its own group at the same path, but under another inode.
    return "" if folder is None else str(folder.stat().st_ino)


def host_id() -> str:
    """Containers on one machine have their own host names but share its boot id, and its cores."""
    try:
        mark = Path("/proc/sys/kernel/random/boot_id").read_text()
    except OSError:
        mark = socket.gethostname()
    return hashlib.sha256(mark.encode()).hexdigest()[:16]


def _tightest_memory_limit(root: Path) -> tuple[int, Path | None]:
    limits: list[tuple[int, Path | None]] = [(int(psutil.virtual_memory().total), None)]
    for folder in group_folders("memory", root):
        sizes = numbers_in(folder / "memory.max", folder / "memory.limit_in_bytes")
        limits += [(size, folder) for size in sizes]
    return min(limits, key=lambda limit: limit[0])


def usable_cores(root: Path = _ROOT) -> int:
    """The cores this process may run on, or its quota of CPU time, rounded up, if that is less."""
    limits = [len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1]
    for folder in group_folders("cpu", root):
        names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        match numbers_in(*(folder / name for name in names)):
            case [quota, period] if quota and period:
                limits.append(math.ceil(quota / period))
    return min(limits)
