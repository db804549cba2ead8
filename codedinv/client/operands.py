"""Whatever the user passes as a matrix, checked and read in double precision."""

import math
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
from scipy.sparse import csc_array, sparray, spmatrix

from codedinv.client.forms import data_arrays
from codedinv.client.forms.axes import Axis
from codedinv.files.matrix import NUMERIC_KINDS, Matrix
from codedinv.protocol.arrays import Array, Operator, Sparse, first_non_finite
from codedinv.protocol.errors import InputError
from codedinv.protocol.wire.matrices import value_dtype
from codedinv.protocol.wire.tiles import TILE_BYTES, Region


@dataclass(frozen=True)
class UserMatrix:
    """Numeric and two-dimensional, but not yet converted, so that its size can be judged first."""

    name: str
    values: Any
    """An array, a sparse matrix, or something large that gives arrays when it is sliced."""
    rows: Axis
    columns: Axis
    is_vector: bool = False
    library: str = ""
    """pandas or xarray, if the result should be theirs too."""

    @property
    def row_labels(self) -> Any:
        return self.rows.labels

    @property
    def column_labels(self) -> Any:
        return self.columns.labels

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.values.shape[0]), int(self.values.shape[1])

    @property
    def dtype(self) -> np.dtype[np.generic]:
        dtype: np.dtype[np.generic] = np.dtype(self.values.dtype)
        return dtype

    @property
    def stored(self) -> int | None:
        is_sparse = isinstance(self.values, sparray | spmatrix)
        return int(self.values.nnz) if is_sparse else None

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def chunks(self) -> tuple[int, int]:
        return chunk_shape(self.values)

    @property
    def is_in_memory(self) -> bool:
        return type(self.values) is np.ndarray

    @property
    def is_at_hand(self) -> bool:
        """Whether reading a tile takes no time to speak of."""
        values = self.values
        return self.is_in_memory and (values.flags.c_contiguous or values.nbytes <= TILE_BYTES)

    def require_finite(self) -> None:
        """What is not in memory is checked as it is read, since that may take long."""
        if self.is_in_memory and self.dtype.kind in "fc":
            wider_than_double = not np.can_cast(self.dtype, np.complex128)
            self._require_finite(self.dense(self.is_complex) if wider_than_double else self.values)

    def sparse(self, is_complex: bool) -> Sparse:
        # Repeated entries add up in their own type, as in toarray(): True and True is True.
        values = csc_array(self.values, copy=True)
        values.sum_duplicates()
        with np.errstate(over="ignore"):
            converted: Sparse = csc_array(values, dtype=np.dtype(value_dtype(is_complex)))
        self._require_finite(converted)
        return converted

    def dense(self, is_complex: bool) -> Array:
        values = self.read(Region.at(0, 0, self.shape), is_complex)
        self._require_finite(values)
        return values

    def read(self, region: Region, is_complex: bool) -> Array:
        """By rows. Shares memory with the user's array where it can, and never changes it."""
        try:
            part = self.values[region.rows, region.columns]
            values = _numeric_array(part if self.stored is None else part.toarray(), self.name)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each library has errors of its own
            raise InputError(f"cannot read {self.name}: {error}") from error
        if values.shape != region.shape or (values.dtype.kind == "c" and not self.is_complex):
            raise InputError(f"a slice of {self.name} does not have its shape or dtype")
        with np.errstate(over="ignore"):
            values = np.ascontiguousarray(values, value_dtype(is_complex))
        if not self.is_in_memory:
            self._require_finite(values, region.rows.start, region.columns.start)
        return values

    def _require_finite(self, values: Operator, top: int = 0, left: int = 0) -> None:
        if found := first_non_finite(values):
            row, column = top + found[0], left + found[1]
            raise InputError(
                f"{self.name} holds {'NaN' if np.isnan(values[found]) else 'infinity'} at row "
                f"{row + 1}, column {column + 1} (counting from 1; index {[row, column]})"
            )


def chunk_shape(values: Any) -> tuple[int, int]:
    """The blocks in which a matrix is stored: a row, a column, or a library's chunks."""
    for name in ("shards", "chunksize", "chunks"):  # Zarr's, Dask's, and everyone's
        match getattr(values, name, None):
            case (int(rows), int(columns)) if rows > 0 and columns > 0:
                return rows, columns
    rows, columns = (max(1, int(size)) for size in values.shape)
    by_columns = isinstance(values, np.ndarray) and abs(values.strides[0]) < abs(values.strides[1])
    return (rows, 1) if by_columns else (1, columns)


def inspect(given: Any, name: str, *, allow_vector: bool = False) -> UserMatrix:
    pandas = sys.modules.get("pandas")
    library, axes = "", list[Axis]()
    if pandas is not None and isinstance(given, pandas.DataFrame | pandas.Series):
        columns = given.columns if given.ndim == 2 else [given.name]
        library, axes = "pandas", [Axis(given.index), Axis(columns)]
        given = given.to_numpy(na_value=np.nan) if given.isna().any(axis=None) else given.to_numpy()
    elif data_arrays.is_data_array(given):
        # Its variable reads a file only as it is sliced, which `data` would do all at once.
        library, axes = "xarray", data_arrays.axes_of(given)
        given = given.variable if given.chunks is None else given.data
    elif isinstance(given, Matrix):
        sides = given.row_labels, given.column_labels
        axes = [Axis(labels, numbered_from=given.numbered_from) for labels in sides]
        given = given.values
    values: Any = given
    if not isinstance(given, sparray | spmatrix):
        values = _dense_values(given, name)
    is_vector = allow_vector and len(values.shape) == 1
    if is_vector:
        values = values.reshape(values.shape[0], 1)
    if len(values.shape) != 2:
        raise InputError(f"{name} must have two dimensions, and has the shape {values.shape}")
    rows, columns = [*axes, Axis(), Axis()][:2]
    return UserMatrix(name, values, rows, columns, is_vector, library)


def _dense_values(given: Any, name: str) -> Any:
    """An array, unless it is too large for one tile and can be read in slices."""
    is_in_memory = isinstance(given, np.ndarray) and not isinstance(given, np.memmap)
    if is_in_memory or not _can_be_sliced(given):
        return _numeric_array(given, name)
    if len(given.shape) > 1 and math.prod(given.shape) * np.dtype(float).itemsize > TILE_BYTES:
        return given
    if not hasattr(given, "__array__"):
        given = given[tuple(slice(0, size) for size in given.shape)]
    return _numeric_array(given, name)


def _can_be_sliced(given: Any) -> bool:
    try:
        sizes_are_known = all(isinstance(size, int | np.integer) for size in given.shape)
        is_numeric = np.dtype(given.dtype).kind in NUMERIC_KINDS
    except (AttributeError, TypeError):
        return False
    return sizes_are_known and is_numeric and hasattr(given, "__getitem__")


def _numeric_array(given: Any, name: str) -> Array:
    if isinstance(given, str | bytes) or hasattr(given, "__fspath__"):
        raise InputError(f"{name} is text, not numbers; load a file with codedinv.read_matrix")
    if isinstance(given, Mapping):  # NumPy would take the keys of an .npz file for its entries
        raise _not_an_array(given, name)
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries; fill them first")
    try:
        values = np.asarray(given)
    except (ValueError, TypeError, RuntimeError) as error:
        if isinstance(error, ValueError) and not hasattr(given, "__array__"):
            problem = "is not a rectangular array: its rows differ in length"
        else:  # such as an array on a GPU, whose library says what to do
            problem = f"is of type {type(given).__name__}, which NumPy cannot convert: {error}"
        raise InputError(f"{name} {problem}") from error
    if values.dtype.kind == "O":
        if not values.ndim and not isinstance(values.item(), Number):
            raise _not_an_array(values.item(), name)
        return _from_objects(values, name)
    if values.dtype.kind not in NUMERIC_KINDS:
        raise InputError(f"{name} must hold numbers, and holds {values.dtype}")
    return values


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
        if isinstance(item, str | bytes) or not hasattr(item, "__abs__"):
            kind = type(item).__name__
            raise InputError(f"{name} must hold numbers, and holds {kind} at index {list(index)}")
    try:
        numbers = values.astype(np.complex128)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} does not fit double precision: {error}") from error
    return numbers if numbers.imag.any() else numbers.real.copy()
