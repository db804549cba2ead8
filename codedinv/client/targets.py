"""What the user passes as `out=`: something large that the result is written into in parts."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from codedinv.client.operands import chunk_shape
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
        if not all(hasattr(out, name) for name in ("shape", "dtype", "__setitem__")):
            raise InputError(
                f"out must have a shape and a dtype, and take slices; {type(out).__name__} does not"
            )
        if tuple(out.shape) != shape:
            raise InputError(f"out has the shape {tuple(out.shape)}, and the result has {shape}")
        needed = np.dtype(complex if is_complex else float)
        if not _holds(out.dtype, needed):
            raise InputError(f"out holds {out.dtype}, and the result needs {needed}")
        self.chunks = (1, 1) if self._is_vector else chunk_shape(out)
        if not self.is_scratch and 0 not in shape:
            self._require_writable()

    def write(self, region: Region, values: Array) -> None:
        values = values if self._is_complex else values.real
        if np.dtype(self.out.dtype).kind == "c":  # HDF5 does not make real numbers complex
            values = values.astype(complex, copy=False)
        with _explaining_failure():
            if self._is_vector:
                self.out[region.rows] = values[:, 0]
            else:
                self.out[region.rows, region.columns] = values

    def flush(self) -> None:
        if hasattr(self.out, "flush") and not self.is_scratch:
            with _explaining_failure():
                self.out.flush()

    def _require_writable(self) -> None:
        out = self.out
        with _explaining_failure():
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
