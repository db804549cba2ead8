"""What every reader returns and every writer takes."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csc_array, issparse

from codedinv.files.sizes import check_sparse_size, format_shape
from codedinv.protocol.arrays import Array, Operator, Sparse
from codedinv.protocol.errors import InputError

Labels: TypeAlias = list[str] | None

NUMERIC_KINDS = "biufc"
LABEL_NAMES = ("row_labels", "column_labels")
"""The names under which formats that hold several arrays store labels."""


@dataclass(frozen=True, eq=False)
class Matrix:
    """A 2-D float64 or complex128 matrix, sparse if its file was, with any labels it had."""

    values: Operator
    row_labels: Labels = None
    column_labels: Labels = None


@dataclass(frozen=True, eq=False)
class DenseMatrix(Matrix):
    values: Array


def as_double(values: Any) -> Operator:
    """Bring an array from any library to two dimensions and double precision."""
    if values.dtype.kind not in NUMERIC_KINDS:
        raise InputError(f"it holds values of type {values.dtype}, not numbers")
    if values.ndim > 2:
        raise InputError(f"it holds a {format_shape(values.shape)} array, not a matrix")
    if values.ndim < 2:
        values = values.reshape((-1, 1))
    dtype = np.complex128 if values.dtype.kind == "c" else np.float64
    if issparse(values):
        return _canonical_sparse(values, dtype)
    return np.asarray(values, dtype=dtype)


def _canonical_sparse(values: Any, dtype: type[np.number[Any]]) -> Sparse:
    check_sparse_size(values.shape, values.data.size)
    if hasattr(values, "check_format"):
        # SciPy's compiled loops trust the indices, so a damaged file could crash them.
        values.check_format(full_check=True)
        if (np.diff(values.indptr) < 0).any():
            raise InputError("its sparse index pointers are out of order")
    matrix: Sparse = csc_array(values.astype(dtype, copy=False))
    matrix.sum_duplicates()
    return matrix


def with_stored_labels(values: Operator, rows: Labels, columns: Labels) -> Matrix:
    """Attach labels stored beside a matrix, unless their count shows they are another's."""
    height, width = values.shape
    return Matrix(
        values,
        rows if rows and len(rows) == height else None,
        columns if columns and len(columns) == width else None,
    )


def named_labels(matrix: Matrix) -> dict[str, list[str]]:
    sides = zip(LABEL_NAMES, (matrix.row_labels, matrix.column_labels), strict=True)
    return {name: labels for name, labels in sides if labels is not None}
