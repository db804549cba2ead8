"""Finding out that a disk is too small before the work is done."""

import errno
import os
import shutil
from pathlib import Path

from codedinv.protocol.limits import format_bytes


def check_space(name: str, needed_bytes: int) -> None:
    """An old file's space does not count, since it stays until the new one is complete."""
    disk = shutil.disk_usage(Path(os.path.realpath(name)).parent)
    if disk.total and disk.free < needed_bytes:  # some network file systems report no size
        raise OSError(
            errno.ENOSPC,
            f"it needs at least {format_bytes(needed_bytes)}, and its disk has "
            f"{format_bytes(disk.free)} free",
        )
