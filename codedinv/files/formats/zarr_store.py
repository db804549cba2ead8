"""Zarr arrays, versions 2 and 3, each stored as a folder of chunks."""

import errno
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from codedinv.files.arrays.libraries.zarr_arrays import coordinates_among, describe
from codedinv.files.formats.common.arrays import read_whole
from codedinv.files.formats.common.extras import require_extra
from codedinv.files.formats.common.variables import choose_variable
from codedinv.files.matrix import NUMERIC_KINDS, Matrix, named_labels
from codedinv.files.options import ReadOptions
from codedinv.files.streams.folders import check_folder_writable, replacing_folder
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError
from codedinv.protocol.host.refusals import try_threads

NAME = "a Zarr store"

_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_OWN_FILE = re.compile(r"zarr\.json|\.z(array|group|attrs|metadata)|(c|\d+)(\.\d+)*|\.DS_Store")
_DEPTH_MAX = 8  # a link can make a group contain itself
_CHUNK_SIDE = 1024
_THREADS_TO_OPEN = 4  # its loop, and one for each of the markers


def is_store(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _MARKERS)


def read_zarr(options: ReadOptions) -> Matrix:
    return read_whole(describe(choose_array(options)), options)


def choose_array(options: ReadOptions) -> Any:
    require_extra("zarr")
    import zarr

    _try_its_threads()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about stray files, and codecs that other programs lack
        # A path and not text, which Zarr might take for a URL.
        array: Any = zarr.open(store=Path(options.path), mode="r")
        if isinstance(array, zarr.Group):
            members = dict(array.members(max_depth=_DEPTH_MAX))
            arrays = {
                name.replace("/", "."): node
                for name, node in sorted(members.items(), key=lambda member: member[0])
                if isinstance(node, zarr.Array)
            }
            shapes = {
                name: node.shape if node.dtype.kind in NUMERIC_KINDS else None
                for name, node in arrays.items()
            }
            others = {name.replace("/", ".") for name in coordinates_among(members | {"": array})}
            array = arrays[choose_variable(shapes, options.var, others)]
    # This also keeps pickles out, since Zarr opens no array of numbers that has that codec.
    if array.dtype.kind not in NUMERIC_KINDS:
        raise InputError(f"it holds values of type {array.dtype}, not numbers")
    return array


@cache
def _try_its_threads() -> None:
    """Once Zarr has been refused the thread of its loop, every call to it waits for ever."""
    try_threads(_THREADS_TO_OPEN)


def chunks_for(shape: tuple[int, int]) -> tuple[int, int]:
    """About a million entries, in equal parts, since a chunk at the edge is stored in full."""
    height, width = (max(1, side) for side in shape)
    columns = _equal_part(width, max(_CHUNK_SIDE, _CHUNK_SIDE**2 // height))
    return _equal_part(height, _CHUNK_SIDE**2 // columns), columns


def check_zarr_writable(name: str) -> None:
    check_folder_writable(name, _check_is_only_zarr)


@contextmanager
def writing(name: str, matrix: Matrix) -> Iterator[Callable[[tuple[slice, slice], Array], None]]:
    """Yield a function that stores a panel. Of `matrix`, the values' shape and type are enough."""
    import zarr

    _try_its_threads()
    height, width = matrix.values.shape
    rows, columns = chunks_for((height, width))
    # Zarr writes on threads of its own, which Ctrl-C does not stop. One chunk at a time, from a
    # thread that is waited for, leaves no write to bring back a folder that was just removed.
    with replacing_folder(name, _check_is_only_zarr) as folder, ThreadPoolExecutor(1) as thread:
        array = thread.submit(
            zarr.create_array,
            folder,
            shape=(height, width),
            dtype=matrix.values.dtype,
            chunks=(rows, columns),
            compressors=None,  # the digits of a result barely compress
            attributes=dict(named_labels(matrix)),
            config={"write_empty_chunks": True},  # else a chunk of -0.0 could come back as 0.0
        ).result()

        def write(place: tuple[slice, slice], values: Array) -> None:
            for down, down_in_panel in _cut(range(height)[place[0]], rows):
                for across, across_in_panel in _cut(range(width)[place[1]], columns):
                    part = values[down_in_panel, across_in_panel]
                    thread.submit(array.__setitem__, (down, across), part).result()

        yield write


def _cut(span: range, chunk: int) -> Iterator[tuple[slice, slice]]:
    """The span's part of each chunk, as a slice of the matrix and as a slice of the span."""
    for edge in range(span.start - span.start % chunk, span.stop, chunk):
        start, stop = max(edge, span.start), min(edge + chunk, span.stop)
        yield slice(start, stop), slice(start - span.start, stop - span.start)


def _equal_part(length: int, part_max: int) -> int:
    return math.ceil(length / math.ceil(length / part_max))


def _check_is_only_zarr(old: Path) -> None:
    if not old.is_dir() or (any(old.iterdir()) and not is_store(old)):
        raise OSError(errno.EEXIST, "it exists and is not a Zarr store, so it is not replaced")
    for folder, _, names in os.walk(old):
        if stray := next((name for name in names if not _OWN_FILE.fullmatch(name)), None):
            raise OSError(
                errno.EEXIST,
                f"replacing it would delete {Path(folder, stray).relative_to(old)}, which is no "
                "part of a Zarr store",
            )
