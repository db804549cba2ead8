"""From anything that holds numbers to a NumPy array, with no mask lost on the way."""

from collections.abc import Iterator, Mapping, MutableSequence, Sequence
from numbers import Number
from typing import Any

import numpy as np
from scipy.sparse import sparray, spmatrix

from codedinv.files.matrix import NUMERIC_KINDS
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError

_MASKED = type(np.ma.masked)
_LISTS = (tuple, MutableSequence)
# MATLAB's, JLD2's and JLD's names for the parts of a complex number.
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("re_", "im_"))


def as_numbers(given: Any, name: str, corner: tuple[int, int] = (0, 0)) -> Array:
    """`corner` is where `given` lies in the whole matrix."""
    if isinstance(given, str | bytes) or hasattr(given, "__fspath__"):
        raise InputError(f"{name} is text, not numbers; load a file with codedinv.read_matrix")
    if isinstance(given, Mapping):  # NumPy would take the keys of an .npz file for its entries
        raise _not_an_array(given, name)
    try:
        values = _stacked(given) if isinstance(given, _LISTS) else realised(given)
    except (ValueError, TypeError, RuntimeError) as error:
        if isinstance(error, ValueError) and not hasattr(given, "__array__"):
            problem = "is not a rectangular array: its rows differ in length"
        else:  # such as an array on a GPU, whose library says what to do
            problem = f"is of type {type(given).__name__}, which NumPy cannot convert: {error}"
        raise InputError(f"{name} {problem}") from error
    if values.dtype.kind == "O" and not values.ndim and not isinstance(values.item(), Number):
        raise _not_an_array(values.item(), name)
    if values.dtype.kind not in NUMERIC_KINDS + "O":
        raise InputError(f"{name} must hold numbers, and holds {values.dtype}")
    if np.ma.is_masked(values):
        place = place_of(np.ma.getmaskarray(values), corner)
        raise InputError(f"{name} has masked entries, such as at {place}; fill them first")
    values = np.asarray(values)
    return _from_objects(values, name) if values.dtype.kind == "O" else values


def realised(given: Any) -> Any:
    """NumPy's own conversion would drop the mask of a lazy array, and refuse a sparse one."""
    if hasattr(given, "dims") and hasattr(given, "attrs") and hasattr(given, "data"):
        given = given.data
    if hasattr(given, "__dask_graph__"):
        given = given.compute()
    if hasattr(given, "todense"):
        given = np.asarray(given.todense())
    values = np.asanyarray(given)
    if values.dtype.names not in _COMPLEX_FIELDS:
        return np.asarray(values) if isinstance(values, np.matrix) else values
    joined = np.empty(values.shape, joined_type(values.dtype))
    joined.real, joined.imag = (values[field] for field in values.dtype.names or ())
    return joined


def joined_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """A pair of fields is a complex number."""
    return np.result_type(dtype[0], np.complex64) if dtype.names in _COMPLEX_FIELDS else dtype


def place_of(where: Array, corner: tuple[int, int]) -> str:
    """The first place that is marked, by rows."""
    width = where.shape[1] if where.ndim == 2 else 1
    down, across = divmod(int(np.argmax(where)), width)
    return place_words(corner[0] + down, corner[1] + across)


def place_words(row: int, column: int) -> str:
    return f"row {row + 1}, column {column + 1} (counting from 1; index {[row, column]})"


def _stacked(given: Sequence[Any]) -> Any:
    rows = list(map(_row, given))
    return np.ma.stack(rows) if any(map(np.ma.isMaskedArray, rows)) else np.asanyarray(rows)


def _row(row: Any) -> Any:
    if hasattr(row, "__dask_graph__"):
        return realised(row)
    if isinstance(row, _LISTS) and _MASKED in set(map(type, row)):
        return np.ma.stack([np.ma.masked if isinstance(item, _MASKED) else 0 for item in row])
    return row


def _not_an_array(given: object, name: str) -> InputError:
    if hasattr(given, "matvec"):
        return InputError(
            f"{name} is a LinearOperator, which gives only products, and the workers need its "
            "entries; pass the array or sparse matrix behind it, or op @ numpy.eye(op.shape[1]) "
            "if that fits in memory"
        )
    if isinstance(given, sparray | spmatrix):
        return InputError(f"{name} is a sparse matrix inside a NumPy array; pass its item()")
    advice = "pass an array, nested lists or a SciPy sparse matrix"
    if isinstance(given, Mapping):
        advice = "if it holds arrays, pass one of them"
    elif hasattr(given, "read"):
        advice = "load a file with codedinv.read_matrix"
    elif isinstance(given, Iterator):
        advice = "make a list of it first"
    return InputError(f"{name} is of type {type(given).__name__}, which is not an array; {advice}")


def _from_objects(values: Array, name: str) -> Array:
    for index, item in np.ndenumerate(values):
        if isinstance(item, sparray | spmatrix):
            raise InputError(f"{name} holds sparse matrices; join them with scipy.sparse.bmat")
        if isinstance(item, str | bytes | _MASKED) or not hasattr(item, "__abs__"):
            kind = type(item).__name__
            raise InputError(f"{name} must hold numbers, and holds {kind} at index {list(index)}")
    try:
        numbers = values.astype(np.complex128)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} does not fit double precision: {error}") from error
    return numbers if numbers.imag.any() else numbers.real.copy()
