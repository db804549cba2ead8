"""From whatever a user passes as a matrix to its values."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from codedinv.files.arrays.libraries.dispatch import is_a, origin_of
from codedinv.files.arrays.libraries.memory import memmap_under
from codedinv.files.arrays.stored import StoredArray
from codedinv.files.arrays.values import as_numbers, realised
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError


def open_values(given: Any, name: str) -> tuple[Any, tuple[int, ...]]:
    """An array, a SciPy sparse matrix or a `StoredArray` that is not yet read, and its shape.

    That is the shape as given, which may be a vector's. Only a matrix or a vector is converted.
    """
    if is_a(given, "scipy.sparse", "sparray") or is_a(given, "scipy.sparse", "spmatrix"):
        return given, given.shape
    if isinstance(given, np.ndarray) and memmap_under(given) is None:
        origin = None
    else:
        with explaining_failure(name, own_errors_too=True):
            origin = origin_of(given)
    if origin is None:
        with explaining_failure(name):
            values = as_numbers(given, name)
        return values, values.shape
    if len(origin.shape) > 2:
        return given, origin.shape
    origin = origin.undecoded or origin
    is_plain = not origin.packing.is_scaled and not origin.packing.markers
    if is_plain and is_a(origin.array, "sparse", "SparseArray") and not origin.array.fill_value:
        with explaining_failure(name):
            return _from_pydata(origin.array), origin.shape
    return StoredArray(origin, name, partial(warnings.warn, stacklevel=2)), origin.shape


def load(given: Any, name: str) -> Array:
    """Dense, and in memory."""
    values, _ = open_values(given, name)
    if isinstance(values, StoredArray) and values.doubt:
        warnings.warn(values.doubt, stacklevel=2)
    with explaining_failure(name):
        return values.load() if isinstance(values, StoredArray) else np.asarray(realised(values))


@contextmanager
def explaining_failure(name: str, own_errors_too: bool = False) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each library has errors of its own
        if isinstance(error, MemoryError) or (isinstance(error, InputError) and not own_errors_too):
            raise
        raise InputError(f"cannot read {name}: {error}") from error


def _from_pydata(array: Any) -> Any:
    entries = array.asformat("coo")
    return coo_array((entries.data, tuple(entries.coords)), shape=array.shape)
