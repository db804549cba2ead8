"""Opening a matrix file for a job: a large one stays on disk, and any other is read whole."""

import math
import os
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from codedinv.files.failures import explained
from codedinv.files.formats import gcta, hdf5, zarr_store
from codedinv.files.matrix import NUMERIC_KINDS, Matrix, as_double, with_stored_labels
from codedinv.files.options import ReadOptions, checked_options
from codedinv.files.panels.raw import RawMatrix
from codedinv.files.reading import read_matrix
from codedinv.files.sizes import check_fits, format_shape, is_large
from codedinv.files.streams.npy_header import SIGNATURE, read_header
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError
from codedinv.protocol.limits import format_bytes


@dataclass(frozen=True)
class _Stored:
    """A dense matrix as its format presents it."""

    format_name: str
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[tuple[slice, slice]], Array]
    chunks: tuple[int, ...]
    load_labels: Callable[[str, int], list[Any] | None] = lambda *_: None
    has_changed: Callable[[], bool] = lambda: False


class FileSource:
    """Panels in double precision. Any thread may read them, until `close`."""

    ndim = 2

    def __init__(self, path: str, stored: _Stored) -> None:
        self.shape, self.chunks = (*stored.shape, 1)[:2], (*stored.chunks, 1)[:2]
        self.dtype = np.dtype(np.complex128 if stored.is_complex else np.float64)
        self._path, self._stored = path, stored
        self._lock, self._is_closed = threading.Lock(), False

    def __getitem__(self, place: tuple[slice, slice]) -> Array:
        with self._lock:
            try:
                if self._is_closed:
                    raise InputError("it is closed")
                with np.errstate(over="ignore"):  # the client names the entry that is infinite
                    panel = np.asarray(as_double(self._stored.read(place)))
                # HDF5 reads zeros past the end of a file, and a rewrite would mix two matrices.
                if self._stored.has_changed():
                    raise InputError("it changed while it was being read")
            except Exception as error:
                raise explained(error, self._path, self._stored.format_name) from error
        return panel

    def close(self) -> None:
        """Waits for a read under way, so that its file is not closed beneath it."""
        with self._lock:
            self._is_closed = True


def open_matrix(files: ExitStack, path: str, **given: Any) -> Matrix:
    """Like `read_matrix`, but the values may be a `FileSource`, which lasts as long as `files`."""
    options = checked_options(**asdict(ReadOptions(path)) | given)
    with ExitStack() as opened:
        stored = None
        with suppress(Exception):  # read_matrix meets the same trouble, and explains it
            stored = _find_dense(options, opened)
        if stored and _is_worth_streaming(stored):
            source: Any = FileSource(path, stored)
            try:
                _check_chunks(source)
                matrix = with_stored_labels(source, stored.load_labels)
            except Exception as error:
                raise explained(error, path, stored.format_name) from error
            # A file that is cut short should fail now, not at the end of its upload.
            source[source.shape[0] - 1 :, source.shape[1] - 1 :]
            files.push(opened.pop_all())
            files.callback(source.close)
            return matrix
    return read_matrix(path, **given)


def _is_worth_streaming(stored: _Stored) -> bool:
    """A single row is loaded, because it may be a right-hand side that has to be turned."""
    is_matrix = len(stored.shape) in (1, 2) and min(stored.shape) > 0
    return is_matrix and stored.shape[0] > 1 and is_large(stored.shape, stored.is_complex)


def _check_chunks(source: FileSource) -> None:
    check_fits(
        math.prod(source.chunks) * source.dtype.itemsize * (min(source.chunks) > 1),
        f"each of its {format_shape(source.chunks)} chunks",
        advice=f"store it in chunks of about {format_bytes(8e6)}",
    )


def _find_dense(options: ReadOptions, opened: ExitStack) -> _Stored | None:
    path = Path(options.path)
    wants_table = options.range or options.layout in ("triplets", "triangle")
    if options.path == "-" or wants_table or gcta.NAME.search(options.path):
        return None
    if zarr_store.is_store(path):
        return _in_zarr(options)
    if not path.is_file():
        return None
    stream = opened.enter_context(path.open("rb"))
    stamp = partial(_stamp, stream.fileno())
    stamp_at_first = stamp()
    head = stream.read(len(SIGNATURE))
    stream.seek(0)
    if head == SIGNATURE:
        stored = _in_npy(stream)
    elif not head.startswith(b"PK") and hdf5.is_hdf5(stream):
        stored = _in_hdf5(options, opened)
    else:
        return None
    return stored and replace(stored, has_changed=lambda: stamp() != stamp_at_first)


def _stamp(descriptor: int) -> tuple[int, int]:
    status = os.fstat(descriptor)
    return status.st_size, status.st_mtime_ns


def _in_npy(stream: Any) -> _Stored | None:
    shape, is_by_columns, dtype = read_header(stream)
    if dtype.kind not in NUMERIC_KINDS:
        return None
    sides = shape[0], math.prod(shape[1:])
    raw = RawMatrix(stream.fileno(), stream.tell(), sides, dtype, "F" if is_by_columns else "C")
    return _Stored("a .npy file", shape, dtype.kind == "c", raw.__getitem__, raw.chunks)


def _in_hdf5(options: ReadOptions, opened: ExitStack) -> _Stored | None:
    import h5py

    # Many cluster file systems have no locks, and a change is noticed without them.
    file = opened.enter_context(h5py.File(options.path, "r", locking=False))
    node = hdf5.choose_node(file, options.var)
    if not hdf5.is_dense(node):
        return None
    turn = -1 if hdf5.is_transposed(node) else 1
    chunks = node.chunks or (1, *node.shape[1:])

    def read(place: tuple[slice, slice]) -> Array:
        panel = hdf5.joined(node[place[: node.ndim][::turn]])
        return panel.T if turn < 0 else panel

    is_complex = node.dtype.kind == "c" or node.dtype.names is not None
    labels = partial(hdf5.load_labels, file)
    return _Stored(hdf5.NAME, node.shape[::turn], is_complex, read, chunks[::turn], labels)


def _in_zarr(options: ReadOptions) -> _Stored:
    array = zarr_store.choose_array(options)
    return _Stored(
        zarr_store.NAME,
        array.shape,
        array.dtype.kind == "c",
        lambda place: array[place[: array.ndim]],
        array.chunks,
        partial(zarr_store.load_labels, array),
    )
