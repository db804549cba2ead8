"""Whatever the user passes as a matrix, as a checked double-precision array."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array, sparray, spmatrix

from codedinv.files import Matrix
from codedinv.protocol.arrays import Array, Operator, first_non_finite
from codedinv.protocol.errors import InputError
from codedinv.protocol.wire.matrices import value_dtype


@dataclass(frozen=True)
class UserMatrix:
    """Numeric and two-dimensional, but not yet converted, so that its size can be judged first."""

    name: str
    values: Any
    row_labels: Any = None
    column_labels: Any = None
    is_vector: bool = False
    is_pandas: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.values.shape[0]), int(self.values.shape[1])

    @property
    def stored(self) -> int | None:
        return None if isinstance(self.values, np.ndarray) else int(self.values.nnz)

    @property
    def is_complex(self) -> bool:
        return bool(self.values.dtype.kind == "c")

    def converted(self, is_complex: bool) -> Operator:
        """Shares memory with the user's array where it can, and never changes it."""
        dtype = value_dtype(is_complex)
        values = self.values
        if not isinstance(values, np.ndarray):
            # Repeated entries add up in their own type, as in toarray(): True and True is True.
            values = csc_array(values, copy=True)
            values.sum_duplicates()
        with np.errstate(over="ignore"):
            values = values.astype(dtype, copy=False)
        if place := first_non_finite(values):
            value = values[place]
            raise InputError(
                f"{self.name} holds {'NaN' if np.isnan(value) else 'infinity'} at row "
                f"{place[0] + 1}, column {place[1] + 1} (counting from 1; index {list(place)})"
            )
        checked: Operator = values
        return checked

    def dense(self, is_complex: bool) -> Array:
        values = self.converted(is_complex)
        return values if isinstance(values, np.ndarray) else values.toarray()


def inspect(given: Any, name: str, *, allow_vector: bool = False) -> UserMatrix:
    pandas = sys.modules.get("pandas")
    is_pandas = pandas is not None and isinstance(given, pandas.DataFrame | pandas.Series)
    labels: tuple[Any, Any] = (None, None)
    if is_pandas:
        labels = (given.index, given.columns if given.ndim == 2 else [given.name])
        given = given.to_numpy(na_value=np.nan) if given.isna().any(axis=None) else given.to_numpy()
    elif isinstance(given, Matrix):
        labels, given = (given.row_labels, given.column_labels), given.values
    values: Any = given if isinstance(given, sparray | spmatrix) else _numeric_array(given, name)
    is_vector = allow_vector and values.ndim == 1
    if is_vector:
        values = values.reshape(values.shape[0], 1)
    if values.ndim != 2:
        raise InputError(f"{name} must have two dimensions, and has the shape {values.shape}")
    return UserMatrix(name, values, *labels, is_vector, is_pandas)


def _numeric_array(given: Any, name: str) -> Array:
    if isinstance(given, str | bytes) or hasattr(given, "__fspath__"):
        raise InputError(f"{name} is text, not numbers; load a file with codedinv.read_matrix")
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries; fill them first")
    try:
        values = np.asarray(given)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array: its rows differ in length") from error
    if values.dtype.kind == "O":
        return _from_objects(values, name)
    if values.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, and holds {values.dtype}")
    return values


def _from_objects(values: Array, name: str) -> Array:
    for index, item in np.ndenumerate(values):
        if isinstance(item, str | bytes) or not hasattr(item, "__abs__"):
            place = f" at index {list(index)}" if index else ""
            raise InputError(f"{name} must hold numbers, and holds {type(item).__name__}{place}")
    try:
        numbers = values.astype(np.complex128)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} does not fit double precision: {error}") from error
    return numbers if numbers.imag.any() else numbers.real.copy()
