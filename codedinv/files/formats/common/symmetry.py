"""Whole matrices from the one triangle that symmetric formats store."""

import numpy as np
from scipy.sparse import coo_array

from codedinv.files.matrix import as_double
from codedinv.protocol.arrays import Array, Operator
from codedinv.protocol.errors import InputError


def check_symmetric_shape(shape: tuple[int, int], symmetry: str) -> None:
    if symmetry != "general" and shape[0] != shape[1]:
        raise InputError(f"its header says {symmetry}, but {shape[0]} x {shape[1]} is not square")


def sparse_from_entries(
    rows: Array,
    columns: Array,
    values: Array,
    shape: tuple[int, int],
    symmetry: str,
    source: str = "its header",
) -> Operator:
    """`source` is what stated the symmetry, for messages."""
    if symmetry != "general":
        _check_one_triangle(rows, columns, values, shape[0], symmetry, source)
        off = rows != columns
        values = np.concatenate([values, mirrored(values[off], symmetry)])
        rows, columns = np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]])
    return as_double(coo_array((values, (rows, columns)), shape=shape))


def stored_count(shape: tuple[int, int], symmetry: str) -> int:
    """How many values a dense file of this shape stores."""
    rows, columns = shape
    if symmetry == "general":
        return rows * columns
    return rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2


def dense_from_columns(values: Array, shape: tuple[int, int], symmetry: str) -> Array:
    if symmetry == "general":
        return values.reshape(shape, order="F")
    matrix = np.zeros(shape, values.dtype)
    columns, rows = np.triu_indices(shape[0], k=int(symmetry == "skew-symmetric"))
    matrix[columns, rows] = mirrored(values, symmetry)
    matrix[rows, columns] = values
    return matrix


def mirrored(values: Array, symmetry: str) -> Array:
    if symmetry == "skew-symmetric":
        return -values
    return values.conj() if symmetry == "hermitian" else values


def _check_one_triangle(
    rows: Array, columns: Array, values: Array, size: int, symmetry: str, source: str
) -> None:
    """Mirroring an entry that is stored on both sides would silently double it."""
    below, above = rows > columns, rows < columns
    twice = np.intersect1d(rows[below] * size + columns[below], columns[above] * size + rows[above])
    if twice.size:
        row, column = (index + 1 for index in divmod(int(twice[0]), size))
        raise InputError(
            f"{source} says {symmetry}, but it stores both ({row}, {column}) and "
            f"({column}, {row}); keep one triangle or declare it general"
        )
    if symmetry == "skew-symmetric" and values[rows == columns].any():
        raise InputError(f"{source} says skew-symmetric, but its diagonal is not zero")
