"""Keeps glibc from giving each buffer back to the kernel, only to fault it in again.

A fresh page costs more than copying or encrypting it, and a job goes through thousands of
network frames, slices and panels of the same few sizes.
"""

import ctypes
import platform
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_KEPT_BYTES = 64 * 2**20
_OWN_MAPPING_FROM_BYTES = 32 * 2**20  # glibc's most; matrices go back as soon as they are freed


def reuse_buffers() -> None:
    """For daemons only: it changes the allocator of the whole process."""
    if libc := _glibc():
        libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        libc.mallopt(_M_MMAP_THRESHOLD, _OWN_MAPPING_FROM_BYTES)
        libc.mallopt(_M_ARENA_MAX, 1)  # so that one thread reuses what another has freed


def release_buffers() -> None:
    """Give back what is kept, when there is no job to use it."""
    if libc := _glibc():
        libc.malloc_trim(0)


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
