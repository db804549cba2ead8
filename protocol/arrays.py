"""Array types, and passes over large matrices that need no second copy."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = "csc_array[Any]"
Operator: TypeAlias = "Array | Sparse"
AnyMatrix: TypeAlias = "Operator | csr_array[Any]"
"""Transposing a sparse operator gives the other format."""

EPS = float(np.finfo(np.float64).eps)
UNIT_ROUNDOFF = EPS / 2
RCOND_MIN = 2 * EPS
"""Below this a matrix is singular. A change of units rounds each entry twice, which can lift an
exactly singular matrix to eps, and elimination adds about as much."""
DIGITS_FEW = 4
"""A result with fewer digits to trust comes with a warning."""

_PANEL_ENTRIES = 1 << 16  # small enough that a panel's temporaries stay in cache


def spans(count: int, width: int) -> Iterator[slice]:
    """Cut range(count) into slices of at most `width`."""
    for start in range(0, count, width):
        yield slice(start, min(start + width, count))


def panels(count: int, entries_each: int) -> Iterator[slice]:
    """Cut `count` rows or columns into slices of about one cache-sized panel."""
    return spans(count, max(1, _PANEL_ENTRIES // max(1, entries_each)))


def adjoint_times(matrix: Operator, block: Array) -> Array:
    """matrix^H @ block, without the copy that conjugating the matrix would make."""
    return np.asarray(matrix.T @ block.conj()).conj()


def column_norms(block: Array) -> Array:
    """The 2-norm of each column."""
    squares = np.einsum("ij,ij->j", block.real, block.real)
    if np.iscomplexobj(block):
        squares += np.einsum("ij,ij->j", block.imag, block.imag)
    return np.asarray(np.sqrt(squares))


def weighted_column_norms(block: Array, row_weights: Array) -> Array:
    """The 2-norm of each column of row_weights[:, None] * block."""
    norms = np.empty(block.shape[1])
    for panel in panels(*block.shape[::-1]):
        norms[panel] = column_norms(row_weights[:, None] * block[:, panel])
    return norms


def frobenius_norm(matrix: Operator) -> float:
    values = matrix if isinstance(matrix, np.ndarray) else matrix.data
    return float(np.linalg.norm(values.ravel(order="K")))


def column_sums(matrix: AnyMatrix, row_weights: Array) -> Array:
    """row_weights @ abs(matrix). With weights of one, its largest entry is the 1-norm."""
    if not isinstance(matrix, np.ndarray):
        return np.asarray(row_weights @ abs(matrix))
    rows, columns = matrix.shape
    sums = np.zeros((*row_weights.shape[:-1], columns))
    # With many rows of weights this is a matrix product, which wants wider panels.
    reuse = 16 if row_weights.size > 4 * rows else 1
    if matrix.flags.f_contiguous:
        for panel in panels(columns, rows // reuse):
            sums[..., panel] = row_weights @ np.abs(matrix[:, panel])
    else:
        for panel in panels(rows, columns // reuse):
            sums += row_weights[..., panel] @ np.abs(matrix[panel])
    return sums


def column_peaks(matrix: AnyMatrix, row_weights: Array) -> Array:
    """The largest of row_weights[i] abs(matrix[i, j]) in each column."""
    largest = np.zeros(matrix.shape[1])
    if not isinstance(matrix, np.ndarray):
        entries = matrix.tocoo()
        np.maximum.at(largest, entries.col, np.abs(entries.data) * row_weights[entries.row])
        return largest
    uniform = np.ptp(row_weights) == 0
    by_columns = matrix.flags.f_contiguous
    for panel in panels(*(matrix.shape[::-1] if by_columns else matrix.shape)):
        down, across = (slice(None), panel) if by_columns else (panel, slice(None))
        sizes = np.abs(matrix[down, across])
        if not uniform:
            sizes *= row_weights[down, None]
        np.maximum(largest[across], sizes.max(axis=0), out=largest[across])
    return largest * row_weights[0] if uniform else largest


def one_norm(matrix: Operator) -> float:
    return float(column_sums(matrix, np.ones(matrix.shape[0])).max())


def first_non_finite(matrix: Operator) -> tuple[int, int] | None:
    """The row and column of the first NaN or infinity, reading by rows."""
    if not isinstance(matrix, np.ndarray):
        if np.isfinite(matrix.data).all():
            return None
        entries = matrix.tocoo()
        bad = ~np.isfinite(entries.data)
        return min(zip(entries.row[bad].tolist(), entries.col[bad].tolist(), strict=True))
    stored = matrix.T if matrix.flags.f_contiguous else matrix
    if all(np.isfinite(stored[panel]).all() for panel in panels(*stored.shape)):
        return None
    row = next(index for index, values in enumerate(matrix) if not np.isfinite(values).all())
    return row, int(np.argmin(np.isfinite(matrix[row])))
