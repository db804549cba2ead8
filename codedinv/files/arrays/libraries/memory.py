"""NumPy's arrays, some of which are views of a file."""

import mmap
from typing import Any

import numpy as np

from codedinv.files.arrays.changes import CUT_SHORT, Watch, watch_file
from codedinv.files.arrays.origin import Origin
from codedinv.files.arrays.packing import Packing
from codedinv.files.arrays.values import joined_type
from codedinv.protocol.arrays import Array

_HEADER_BYTES_MAX = 4096


def describe(array: Array) -> Origin:
    packing = Packing(joined_type(array.dtype))
    return Origin(array, packing, watch=lambda: _watch(array), write_loss=lambda: _loss(array))


def memmap_under(array: Array) -> "np.memmap[Any, Any] | None":
    """The whole mapping of which this is a view. A copy of a memmap has the class, but no file."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap) else None


def _watch(array: Array) -> list[Watch]:
    whole = memmap_under(array)
    if whole is None:
        return []
    end, mapping = whole.offset + whole.nbytes, whole.base
    assert isinstance(mapping, mmap.mmap)
    # Another mapping may write to the rest of the file, whatever the mode of this one.
    is_shared = array.nbytes < whole.nbytes or mapping.size() - whole.nbytes > _HEADER_BYTES_MAX
    if whole.mode in ("r+", "w+") and not is_shared:
        whole.flush()  # only a write to a clean page moves the file's time
    length = Watch(lambda: CUT_SHORT if mapping.size() < end else "")
    return [length, watch_file(whole.filename, lambda: is_shared)] if whole.filename else [length]


def _loss(array: Array) -> str:
    whole = memmap_under(array)
    if whole is not None and whole.mode == "c":
        return 'is mapped with the mode "c", which never writes to its file; use "r+"'
    if getattr(array, "hardmask", False) and np.ma.is_masked(array):
        return "has a hard mask, which would keep some entries out"
    if array.flags.writeable and array.size > 1 and _repeats(array):
        return "is a broadcast view, whose entries share their memory"
    return ""


def _repeats(array: Array) -> bool:
    return any(size > 1 and not step for size, step in zip(array.shape, array.strides, strict=True))
