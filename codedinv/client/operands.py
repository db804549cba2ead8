"""Whatever the user passes as a matrix, checked and read in double precision."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array, sparray, spmatrix

from codedinv.client.cautions import warn
from codedinv.client.forms import data_arrays
from codedinv.client.forms.axes import Axis
from codedinv.files.arrays.opening import explaining_failure, open_values
from codedinv.files.arrays.stored import StoredArray, chunks_in_memory
from codedinv.files.arrays.values import place_words
from codedinv.files.matrix import Matrix, coarsest
from codedinv.protocol.arrays import Array, Operator, Sparse, first_non_finite
from codedinv.protocol.errors import InputError
from codedinv.protocol.wire.matrices import value_dtype
from codedinv.protocol.wire.tiles import TILE_BYTES, Region


@dataclass(frozen=True)
class UserMatrix:
    """Numeric and two-dimensional, but not yet converted, so that its size can be judged first."""

    name: str
    values: Any
    """An array, a sparse matrix, or a `StoredArray`."""
    rows: Axis
    columns: Axis
    is_vector: bool = False
    library: str = ""
    """pandas or xarray, if the result should be theirs too."""
    precision: np.dtype[Any] | None = None
    """The type that its values were rounded to, if that is coarser than double precision."""
    has_unseen_labels: bool = False
    """They come from its file, and the object that the user passed does not show them."""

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
        values = self.values
        return values.chunks if isinstance(values, StoredArray) else chunks_in_memory(values)

    @property
    def is_in_memory(self) -> bool:
        return type(self.values) is np.ndarray

    @property
    def is_at_hand(self) -> bool:
        """Whether reading a tile takes no time to speak of."""
        values = self.values
        return self.is_in_memory and (values.flags.c_contiguous or values.nbytes <= TILE_BYTES)

    def outline(self) -> "UserMatrix":
        """Its shape, type and labels, with no hold on the user's data."""
        return replace(self, values=np.broadcast_to(np.zeros((), self.dtype), self.shape))

    def checked(self) -> "UserMatrix":
        """For when its shape has been judged. What is large is checked later, as it is read."""
        if isinstance(self.values, StoredArray):
            with explaining_failure(self.name):
                if math.prod(self.shape) * np.dtype(float).itemsize <= TILE_BYTES:
                    return replace(self, values=self.values.load()).checked()
                self.values.watch()
        elif self.is_in_memory and self.dtype.kind in "fc":
            wider_than_double = not np.can_cast(self.dtype, np.complex128)
            self._require_finite(self.dense(self.is_complex) if wider_than_double else self.values)
        return self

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
        with explaining_failure(self.name):
            part = self.values[region.rows, region.columns]
            values: Array = part if self.stored is None else part.toarray()
        with np.errstate(over="ignore"):
            values = np.ascontiguousarray(values, value_dtype(is_complex))
        if not self.is_in_memory:
            self._require_finite(values, region.rows.start, region.columns.start)
        return values

    def _require_finite(self, values: Operator, top: int = 0, left: int = 0) -> None:
        if found := first_non_finite(values):
            fault = "NaN" if np.isnan(values[found]) else "infinity"
            place = place_words(top + found[0], left + found[1])
            raise InputError(f"{self.name} holds {fault} at {place}")


def inspect(
    given: Any,
    name: str,
    *,
    allow_vector: bool = False,
    screen: Callable[[tuple[int, int]], None] = lambda _: None,
) -> UserMatrix:
    """`screen` may refuse a stored array by its shape, before its labels are read."""
    pandas = sys.modules.get("pandas")
    library, axes, types = "", list[Axis](), list[Any]()
    if pandas is not None and isinstance(given, pandas.DataFrame | pandas.Series):
        columns = given.columns if given.ndim == 2 else [given.name]
        library, axes = "pandas", [Axis(given.index), Axis(columns)]
        types = [*set(given.dtypes)] if given.ndim == 2 else [given.dtype]
        types = [getattr(kind, "numpy_dtype", getattr(kind, "subtype", kind)) for kind in types]
        given = given.to_numpy(na_value=np.nan) if given.isna().any(axis=None) else given.to_numpy()
    elif data_arrays.is_data_array(given):
        library, axes = "xarray", data_arrays.axes_of(given)
    elif isinstance(given, Matrix):
        types = [given.precision]
        sides = given.row_labels, given.column_labels
        axes = [Axis(labels, numbered_from=given.numbered_from) for labels in sides]
        given = given.values
    values, shape = open_values(given, name)
    is_vector = allow_vector and len(shape) == 1
    if len(shape) != 2 and not is_vector:
        raise InputError(f"{name} must have two dimensions, and has the shape {shape}")
    shows_labels = bool(axes)
    if isinstance(values, StoredArray):
        screen(values.shape)
        with explaining_failure(name, own_errors_too=True):
            axes = axes or [Axis(labels) for labels in values.labels()]
        types.append(values.precision)
        if values.doubt:
            warn(values.doubt)
    else:
        types.append(values.dtype)
        values = values.reshape(shape[0], 1) if is_vector else values
    rows, columns = [*axes, Axis(), Axis()][:2]
    precision = coarsest(kind for kind in types if isinstance(kind, np.dtype))
    are_unseen = not shows_labels and any(axis.labels is not None for axis in axes)
    return UserMatrix(name, values, rows, columns, is_vector, library, precision, are_unseen)
