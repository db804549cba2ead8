"""Room on disk, and telling a real disk from a folder that lives in memory."""

import errno
import os
import re
import sys
import tempfile
from pathlib import Path

import psutil

_ZEROS_BYTES = 2**20
_NO_FALLOCATE = (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS)
"""From a file system without it. glibc then writes zeros itself, but musl does not."""


def reserve(descriptor: int, size: int) -> None:
    """Make sure now that the file can hold `size` bytes. Raises OSError.

    Writing through a memory map to a full disk ends the process, where this gives an error.
    """
    if sys.platform == "linux":
        try:
            os.posix_fallocate(descriptor, 0, size)
            return
        except OSError as error:
            if error.errno not in _NO_FALLOCATE:
                raise
    status, disk = os.fstat(descriptor), os.fstatvfs(descriptor)
    # Holes are only counted, since filling one could overwrite what another job has just written.
    holes = min(size, status.st_size) - status.st_blocks * 512
    if disk.f_blocks and holes > disk.f_bavail * disk.f_frsize:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    end = status.st_size
    while end < size:  # a write can be short, as the disk fills
        end += os.pwrite(descriptor, bytes(min(_ZEROS_BYTES, size - end)), end)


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
