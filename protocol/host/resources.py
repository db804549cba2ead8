"""The memory and the cores that this process may use."""

import math
import os
import sys
from pathlib import Path

import psutil

from codedinv.protocol.host.cgroups import group_folders, numbers_in

_ROOT = Path("/")


def memory_bytes(root: Path = _ROOT) -> int:
    """The memory of this machine, or the limit of a container, service or batch job if less."""
    limits = [int(psutil.virtual_memory().total)]
    for folder in group_folders("memory", root):
        limits += numbers_in(folder / "memory.max", folder / "memory.limit_in_bytes")
    return min(limits)


def usable_cores(root: Path = _ROOT) -> int:
    """The cores this process may run on, or its quota of CPU time, rounded up, if that is less."""
    limits = [len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1]
    for folder in group_folders("cpu", root):
        names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        match numbers_in(*(folder / name for name in names)):
            case [quota, period] if quota and period:
                limits.append(math.ceil(quota / period))
    return min(limits)
