"""Finding out that a disk is too small before the work is done."""

import errno
import os
import shutil
import sys
from pathlib import Path

from codedinv.protocol.limits import format_bytes

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_space(name: str, needed_bytes: int) -> None:
    """An old file's space does not count, since it stays until the new one is complete."""
    disk = shutil.disk_usage(Path(os.path.realpath(name)).parent)
    if disk.total and disk.free < needed_bytes:  # some network file systems report no size
        raise OSError(
            errno.ENOSPC,
            f"it needs at least {format_bytes(needed_bytes)}, and its disk has "
            f"{format_bytes(disk.free)} free",
        )


def reserve(descriptor: int, size: int) -> None:
    """Where the file system cannot set space aside, the file only gets its length."""
    os.ftruncate(descriptor, size)
    if sys.platform == "linux":
        try:
            os.posix_fallocate(descriptor, 0, size)
        except OSError as error:
            if error.errno in _NO_ROOM:
                raise
