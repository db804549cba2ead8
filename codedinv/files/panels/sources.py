"""Opening a matrix file for a job: a large one stays on disk, and any other is read whole."""

import copy
import math
import threading
import warnings
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from codedinv.files.arrays.changes import watch_file
from codedinv.files.arrays.libraries import zarr_arrays
from codedinv.files.arrays.libraries.hdf5 import HEAD_BYTES
from codedinv.files.arrays.origin import Origin
from codedinv.files.arrays.packing import Packing
from codedinv.files.arrays.stored import StoredArray
from codedinv.files.failures import explained
from codedinv.files.formats import gcta, hdf5, zarr_store
from codedinv.files.formats.common.arrays import stored_array
from codedinv.files.matrix import NUMERIC_KINDS, Matrix, as_double
from codedinv.files.options import ReadOptions, checked_options
from codedinv.files.panels.raw import RawMatrix
from codedinv.files.reading import read_with
from codedinv.files.sizes import check_fits, format_shape, is_large
from codedinv.files.streams.npy_header import SIGNATURE, read_header
from codedinv.files.streams.source import peek
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError
from codedinv.protocol.limits import format_bytes


class FileSource:
    """Panels in double precision. Any thread may read them, until `close`."""

    ndim = 2

    def __init__(self, path: str, format_name: str, stored: StoredArray) -> None:
        self.shape, self.chunks = stored.shape, stored.chunks
        self.dtype = np.dtype(np.complex128 if stored.dtype.kind == "c" else np.float64)
        self._path, self._format_name, self._stored = path, format_name, stored
        self._lock, self._closed, self._is_turned = threading.Lock(), threading.Event(), False

    @property
    def T(self) -> "FileSource":
        turned = copy.copy(self)
        turned.shape, turned.chunks = self.shape[::-1], self.chunks[::-1]
        turned._is_turned = not self._is_turned
        return turned

    def __getitem__(self, place: tuple[slice, slice]) -> Array:
        with self._lock:
            try:
                if self._closed.is_set():
                    raise InputError("it is closed")
                panel = self._stored[place[::-1]].T if self._is_turned else self._stored[place]
                with np.errstate(over="ignore"):  # the client names the entry that is infinite
                    return np.asarray(as_double(panel))
            except Exception as error:
                raise explained(error, self._path, self._format_name) from error

    def close(self) -> None:
        """Waits for a read under way, so that its file is not closed beneath it."""
        with self._lock:
            self._closed.set()


def open_matrix(files: ExitStack, path: str, **given: Any) -> Matrix:
    """Like `read_matrix`, but the values may be a `FileSource`, which lasts as long as `files`.

    It also takes the `screen` of `ReadOptions`.
    """
    options = checked_options(**asdict(ReadOptions(path)) | given)
    with ExitStack() as opened:
        format_name, origin = "", None
        with suppress(Exception):  # a whole read meets the same trouble, and explains it
            format_name, origin = _find_dense(options, opened)
        if origin and is_large(origin.shape, origin.packing.dtype.kind == "c"):
            try:
                stored = stored_array(origin, options, partial(_warn, path))
                stored.watch()
                source: Any = FileSource(path, format_name, stored)
                _check_chunks(source)
                _check_is_whole(origin.array)
                matrix = Matrix(source, *stored.labels(), precision=stored.precision)
            except Exception as error:
                raise explained(error, path, format_name) from error
            files.push(opened.pop_all())
            files.callback(source.close)
            return matrix
    return read_with(options)


def _warn(path: str, doubt: str) -> None:
    warnings.warn(f"{path}: {doubt}", stacklevel=2)


def _check_is_whole(array: Any) -> None:
    """A file that is cut short should fail now, not at the end of its upload. HDF5 sees to that."""
    if isinstance(array, RawMatrix):
        array[-1:, -1:]


def _check_chunks(source: FileSource) -> None:
    check_fits(
        math.prod(source.chunks) * source.dtype.itemsize * (min(source.chunks) > 1),
        f"each of its {format_shape(source.chunks)} chunks",
        advice=f"store it in chunks of about {format_bytes(8e6)}",
    )


def _find_dense(options: ReadOptions, opened: ExitStack) -> tuple[str, Origin | None]:
    """The name of the file's format, and its array if that can be read in panels."""
    path = Path(options.path)
    wants_table = options.range or options.layout in ("triplets", "triangle")
    if options.path == "-" or wants_table or gcta.NAME.search(options.path):
        return "", None
    if zarr_store.is_store(path):
        return zarr_store.NAME, zarr_arrays.describe(zarr_store.choose_array(options))
    if not path.is_file():
        return "", None
    stream = opened.enter_context(path.open("rb"))
    watch, head = watch_file(stream.fileno()), peek(stream, HEAD_BYTES)
    format_name, origin = "", None
    if head.startswith(SIGNATURE):
        format_name, origin = "a .npy file", _in_npy(stream)
    elif not head.startswith(b"PK") and hdf5.is_hdf5(stream):
        format_name, origin = hdf5.NAME, _in_hdf5(options, head, opened)
    return format_name, origin and replace(origin, watch=lambda: [watch])


def _in_npy(stream: BinaryIO) -> Origin | None:
    shape, is_by_columns, dtype = read_header(stream)
    if dtype.kind not in NUMERIC_KINDS or len(shape) not in (1, 2):
        return None
    sides = shape[0], math.prod(shape[1:])
    raw = RawMatrix(stream.fileno(), stream.tell(), sides, dtype, "F" if is_by_columns else "C")
    return Origin(raw, Packing(dtype))


def _in_hdf5(options: ReadOptions, head: bytes, opened: ExitStack) -> Origin | None:
    import h5py

    # Many cluster file systems have no locks, and a change is noticed without them.
    file = opened.enter_context(h5py.File(options.path, "r", locking=False))
    return hdf5.dense_origin(hdf5.choose_node(file, options.var, head), head)
