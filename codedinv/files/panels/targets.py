"""A result's file, filled a panel at a time and given its name only when it is complete."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np

from codedinv.files.formats import hdf5, zarr_store
from codedinv.files.matrix import Matrix
from codedinv.files.panels.raw import RawMatrix
from codedinv.files.streams.atomic import explaining_write_errors, is_stream, replacing
from codedinv.files.streams.npy_header import make_header
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError
from codedinv.protocol.host.disks import reserve

_SUFFIXES = (".npy", ".h5", ".zarr")
# An HDF5 dataset is stored by rows, and the master's result by columns. Squares suit both.
_HDF5_PANEL_SIDE = 1024


def takes_panels(name: str) -> bool:
    return Path(name).suffix.lower() in _SUFFIXES and not is_stream(name)


class FileTarget:
    """What a job's `out` needs. Any thread may write to it, inside `filling`."""

    ndim = 2
    is_scratch = True

    def __init__(
        self, name: str, shape: tuple[int, int], is_complex: bool, npy_order: Literal["C", "F"]
    ) -> None:
        self.shape = shape
        self.dtype: np.dtype[Any] = np.dtype(np.complex128 if is_complex else np.float64)
        self._name, self._suffix = name, Path(name).suffix.lower()
        # NumPy says that a single row or column is in C order.
        self._order = npy_order if self._suffix == ".npy" and min(shape) > 1 else "C"
        self._write: Callable[[tuple[slice, slice], Array], None] | None = None
        self._lock = threading.Lock()

    @property
    def chunks(self) -> tuple[int, int]:
        height, width = self.shape
        if self._suffix == ".zarr":
            return zarr_store.chunks_for(self.shape)
        if self._suffix == ".h5":
            return min(height, _HDF5_PANEL_SIDE), min(width, _HDF5_PANEL_SIDE)
        return (height, 1) if self._order == "F" else (1, width)

    def __setitem__(self, place: tuple[slice, slice], values: Array) -> None:
        with self._lock, explaining_write_errors(self._name):
            if self._write is None:
                raise InputError(f"cannot write {self._name}: it is closed")
            self._write(place, values)

    @contextmanager
    def filling(self, row_labels: Any = None, column_labels: Any = None) -> Iterator[None]:
        """Takes the disk space at once, and replaces the old file only if the block finishes."""
        outline: Any = self
        matrix = Matrix(outline, row_labels, column_labels)
        with ExitStack() as stack:
            with explaining_write_errors(self._name):
                if self._suffix == ".zarr":
                    self._write = stack.enter_context(zarr_store.writing(self._name, matrix))
                else:
                    self._write = self._open_raw(matrix, stack).__setitem__
            stack.callback(self._close)
            yield
            with explaining_write_errors(self._name):
                stack.close()

    def _open_raw(self, matrix: Matrix, stack: ExitStack) -> RawMatrix:
        if self._suffix == ".h5":
            try:
                head, tail = hdf5.frame(matrix)
            except ValueError as error:  # a label that HDF5 cannot hold
                raise InputError(f"cannot write {self._name}: {error}") from error
        else:
            head, tail = make_header(self.shape, self.dtype, self._order == "F"), b""
        stream = stack.enter_context(replacing(self._name))
        raw = RawMatrix(stream.fileno(), len(head), self.shape, self.dtype, self._order)
        reserve(stream.fileno(), raw.end + len(tail))
        stream.write(head)
        stream.seek(raw.end)
        stream.write(tail)
        stream.flush()
        return raw

    def _close(self) -> None:
        """Waits for a write under way, which would otherwise outlive its file."""
        with self._lock:
            self._write = None
