"""Room on disk, and telling a real disk from a folder that lives in memory."""

import os
import re
import sys
import tempfile
from pathlib import Path

import psutil

_ZEROS_BYTES = 2**20


def reserve(descriptor: int, size: int) -> None:
    """Make sure now that the file can hold `size` bytes. Raises OSError.

    Writing through a memory map to a full disk ends the process, where this gives an error.
    """
    if sys.platform == "linux":
        os.posix_fallocate(descriptor, 0, size)
        return
    for start in range(os.fstat(descriptor).st_size, size, _ZEROS_BYTES):
        os.pwrite(descriptor, bytes(min(_ZEROS_BYTES, size - start)), start)


def is_in_memory(folder: Path) -> bool:
    place = folder.resolve()
    mounts = [m for m in psutil.disk_partitions(all=True) if place.is_relative_to(m.mountpoint)]
    # Of two mounts at one place, the later one hides the other.
    mount = max(reversed(mounts), key=lambda found: len(found.mountpoint), default=None)
    return mount is not None and bool(
        mount.fstype in ("tmpfs", "ramfs", "devtmpfs", "rootfs")
        or re.match(r"/dev/z?ram\d", mount.device)
    )


def temporary_disk_folder() -> Path | None:
    """The usual folder for temporary files, or the first other one that is really on a disk."""
    home = os.environ.get("HOME", "/")
    for folder in map(Path, (tempfile.gettempdir(), "/var/tmp", f"{home}/.cache", home)):
        if folder.is_dir() and os.access(folder, os.W_OK | os.X_OK) and not is_in_memory(folder):
            return folder
    return None
