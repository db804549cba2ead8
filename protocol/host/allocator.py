"""Keeps glibc from giving each network buffer back to the kernel, only to fault it in again."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES = 12 * 2**20
_OWN_MAPPING_FROM_BYTES = 2 * 2**20  # so that matrices still go back as soon as they are freed


def reuse_buffers() -> None:
    """For daemons only: it changes the allocator of the whole process."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        libc.mallopt(_M_MMAP_THRESHOLD, _OWN_MAPPING_FROM_BYTES)
