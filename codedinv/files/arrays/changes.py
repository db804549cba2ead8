"""Noticing by sizes and times that an input has changed, since reading on would mix two matrices.

HDF5 reads zeros past the end of a file, and Zarr makes up a chunk that is gone.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

CHANGED = "changed while it was being read"
CUT_SHORT = "was cut short while it was open"


@dataclass(frozen=True)
class Watch:
    fault: Callable[[], str]
    """What has happened since the watch began, to follow the input's name. Empty if nothing."""
    is_quick: bool = True
    """If not, it is asked only once, when all has been read."""


def watch_file(
    file: int | str | Path,
    is_shared: Callable[[], bool] = lambda: False,
    size_needed: Callable[[], int] | None = None,
) -> Watch:
    """`file` is a descriptor or a name, and `size_needed` is how long its library takes it to be.

    The time shows nothing if the file `is_shared` with other arrays that may be written meanwhile.
    """
    file = file if isinstance(file, int) else Path(file).absolute()
    try:
        first = os.stat(file)  # noqa: PTH116
    except OSError:  # it is open, but has lost its name
        return Watch(lambda: "")
    needed_at_first = size_needed() if size_needed else first.st_size

    def fault() -> str:
        try:
            now = os.stat(file)  # noqa: PTH116
        except OSError:
            return ""
        if not os.path.samestat(first, now):  # another file has its name, and ours is still open
            return ""
        if now.st_size < needed_at_first and (not size_needed or now.st_size < size_needed()):
            return CUT_SHORT
        is_same = (now.st_size, now.st_mtime_ns) == (first.st_size, first.st_mtime_ns)
        return "" if is_same or is_shared() else CHANGED

    return Watch(fault)


def watch_folder(folder: Path) -> Watch:
    folder = folder.absolute()
    first = _stamp(folder)
    return Watch(lambda: "" if _stamp(folder) == first else CHANGED, is_quick=False)


def _stamp(folder: Path) -> int:
    """One number, since there may be millions of chunks."""
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):
                status = Path(parent, name).stat()
                total += hash((parent, name, status.st_size, status.st_mtime_ns))
    return total
