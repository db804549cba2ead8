"""The matrix that a library's array stands for, read a panel at a time."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from codedinv.files.arrays.changes import CHANGED, Watch
from codedinv.files.arrays.origin import Origin
from codedinv.files.arrays.values import as_numbers, place_of, realised
from codedinv.files.matrix import Labels, coarsest
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError


class StoredArray:
    """Turned, unpacked, and with no value missing. A vector is one column.

    Nothing is read until it is sliced, so that its shape can be judged first. `name` is for errors.
    `warn` is told, once, of a doubt that only the values show.
    """

    ndim = 2

    def __init__(
        self, origin: Origin, name: str, warn: Callable[[str], None], missing_is_zero: bool = False
    ) -> None:
        self._origin, self._name, self._missing_is_zero = origin, name, missing_is_zero
        self._warn, self._has_warned = warn, False
        self._shape_at_first = origin.shape
        height, width = (*self._shape_at_first, 1, 1)[:2]
        self.shape = height, width
        self.dtype = origin.packing.dtype
        shown = np.dtype(getattr(origin.array, "dtype", self.dtype))  # xarray may unpack to less
        self.precision = coarsest([origin.packing.stored, self.dtype, shown])
        self.doubt = origin.doubt and f"{name} {origin.doubt}"
        self._watches: Sequence[Watch] | None = None

    @property
    def chunks(self) -> tuple[int, int]:
        return chunk_shape(self._origin)

    def labels(self) -> tuple[Labels, Labels]:
        return self._origin.labels(self.shape)

    def watch(self) -> None:
        """From now on, or else from the first read, a change is an error."""
        if self._watches is None:
            self._watches = self._origin.watch()

    def load(self) -> Array:
        return self[:, :]

    def __getitem__(self, place: tuple[slice, slice]) -> Array:
        rows, columns = (range(side)[part] for part, side in zip(place, self.shape, strict=True))
        self.watch()
        self._require_unchanged(thoroughly=False)  # a memmap that was cut short must not be touched
        try:
            panel = self._read(rows, columns)
        except Exception:
            self._require_unchanged(thoroughly=True)  # which may be the cause
            raise
        # Whoever reads a matrix comes to its last entry last.
        self._require_unchanged(thoroughly=(rows.stop, columns.stop) == self.shape)
        return panel

    def _read(self, rows: range, columns: range) -> Array:
        origin, name, sides = self._origin, self._name, len(self._shape_at_first)
        turn = -1 if origin.is_by_columns else 1
        place = tuple(slice(span.start, span.stop) for span in (rows, columns))[:sides][::turn]
        part = realised(origin.array[place[0] if sides == 1 else place])
        part = part.T if origin.is_by_columns else part
        shape, corner = (len(rows), len(columns)), (rows.start, columns.start)
        if part.shape != shape[:sides] or (part.dtype.kind == "c" and self.dtype.kind != "c"):
            raise InputError(f"a slice of {name} does not have its shape or dtype")
        part = as_numbers(part.reshape(shape), name, corner)
        missing = self._missing(part, corner)
        if not self._has_warned and (where := origin.packing.doubtful(part)).any():
            self._has_warned = True
            self._warn(
                f"{name} has a value at {place_of(where, corner)} that is valid only if its valid "
                "range, though given as floats, is in stored numbers; it is taken as data"
            )
        values = origin.packing.unpacked(part)
        if missing is not None:
            return np.where(missing, 0, values)
        # A view of a file would be read only later, when nothing watches it.
        is_mapped = self._watches and isinstance(origin.array, np.ndarray)
        return values.copy(order="K") if is_mapped else values

    def _missing(self, part: Array, corner: tuple[int, int]) -> Array | None:
        missing = None
        for cause, where in self._origin.packing.missing(part):
            if not where.any():
                continue
            if not self._missing_is_zero:
                place = place_of(where, corner)
                raise InputError(f"{self._name} has a missing value ({cause}) at {place}")
            missing = where if missing is None else missing | where
        return missing

    def _require_unchanged(self, thoroughly: bool) -> None:
        if self._origin.shape != self._shape_at_first:
            raise InputError(f"{self._name} {CHANGED}")
        for watch in self._watches or ():
            if (thoroughly or watch.is_quick) and (fault := watch.fault()):
                raise InputError(f"{self._name} {fault}")


def chunk_shape(origin: Origin) -> tuple[int, int]:
    """The blocks in which a matrix is stored: a row, a column, or a library's chunks."""
    chunks = _own_chunks(origin.array)[:: -1 if origin.is_by_columns else 1]
    rows, columns = (*chunks, 1, 1)[:2]
    return max(1, int(rows)), max(1, int(columns))


def _own_chunks(array: Any) -> tuple[int, ...]:
    # Zarr's, Dask's, everyone's, netCDF4's and PyTables'.
    for name in ("shards", "chunksize", "chunks", "chunking", "chunkshape"):
        with suppress(NotImplementedError):  # Zarr's answer if its chunks differ in size
            found = getattr(array, name, None)
            found = found() if name == "chunking" and found else found
            is_shape = isinstance(found, tuple | list) and len(found) == len(array.shape)
            if is_shape and all(isinstance(side, int | np.integer) for side in found or ()):
                return tuple(found or ())
    return chunks_in_memory(array) if len(array.shape) == 2 else ()


def chunks_in_memory(array: Any) -> tuple[int, int]:
    rows, columns = (max(1, int(side)) for side in array.shape)
    strides = array.strides if isinstance(array, np.ndarray) else ()
    return (rows, 1) if strides and abs(strides[0]) < abs(strides[1]) else (1, columns)
