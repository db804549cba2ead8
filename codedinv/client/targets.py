"""What the user passes as `out=`: something large that the result is written into in parts."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from codedinv.files.arrays.libraries.dispatch import origin_of
from codedinv.files.arrays.origin import Origin
from codedinv.files.arrays.packing import Packing
from codedinv.files.arrays.stored import chunk_shape
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError
from codedinv.protocol.host.disks import reserve
from codedinv.protocol.wire.tiles import Region


class Target:
    """Judged before the job starts, so that an hour's work is not lost to a read-only file."""

    def __init__(self, out: Any, shape: tuple[int, ...], is_complex: bool) -> None:
        self.out, self._is_complex, self._is_vector = out, is_complex, len(shape) == 1
        self.is_scratch = getattr(out, "is_scratch", False) is True
        """It is ours, so it cannot be the input under another name."""
        with _explaining_failure():  # even the shape of a closed dataset is an error
            if not all(hasattr(out, name) for name in ("shape", "dtype", "__setitem__")):
                kind = type(out).__name__
                raise InputError(
                    f"out must have a shape and a dtype, and take slices; {kind} does not"
                )
            known = None if self.is_scratch else origin_of(out)
        origin = known or Origin(out, Packing(np.dtype(float)))
        self._is_by_columns = origin.is_by_columns
        own_shape = known.shape if known else tuple(out.shape)
        if own_shape != shape:
            note = " (it is stored by columns)" * origin.is_by_columns
            raise InputError(f"out has the shape {own_shape}{note}, and the result has {shape}")
        needed = np.dtype(complex if is_complex else float)
        if not _holds(out.dtype, needed):
            raise InputError(f"out holds {out.dtype}, and the result needs {needed}")
        self.chunks = chunk_shape(origin)
        if not self.is_scratch and 0 not in shape:
            self._require_writable(origin)

    def write(self, region: Region, values: Array) -> None:
        values = values if self._is_complex else values.real
        if np.dtype(self.out.dtype).kind == "c":  # HDF5 does not make real numbers complex
            values = values.astype(complex, copy=False)
        with _explaining_failure():
            if self._is_vector:
                self.out[region.rows] = values[:, 0]
            elif self._is_by_columns:
                self.out[region.columns, region.rows] = values.T
            else:
                self.out[region.rows, region.columns] = values

    def flush(self) -> None:
        if hasattr(self.out, "flush") and not self.is_scratch:
            with _explaining_failure():
                self.out.flush()

    def _require_writable(self, origin: Origin) -> None:
        out = self.out
        with _explaining_failure():
            if loss := origin.write_loss():
                raise InputError(f"out {loss}")
            is_decoded_copy = origin.packing.is_unpacked and isinstance(origin.array, np.ndarray)
            if origin.packing.is_scaled and not is_decoded_copy:
                raise InputError(
                    "out is packed, by a scale_factor or an add_offset; pass a plain array"
                )
            if isinstance(out, np.memmap) and out.filename and out.mode in ("r+", "w+"):
                # A new memmap is a hole, and filling that on a full disk would end the program.
                with contextlib.suppress(FileNotFoundError), Path(out.filename).open("r+b") as file:
                    reserve(file.fileno(), os.fstat(file.fileno()).st_size)
            if hasattr(out, "__getitem__"):
                corner = (slice(0, 1),) * len(out.shape)
                out[corner] = out[corner]


def _holds(dtype: Any, needed: np.dtype[np.generic]) -> bool:
    try:
        return np.dtype(dtype).kind in "fc" and np.can_cast(needed, dtype)
    except TypeError:
        return False


@contextlib.contextmanager
def _explaining_failure() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"cannot write to out: {error}") from error
