"""Array types, and passes over large matrices that need no second copy."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array, vstack

from codedinv.protocol.stopping import stoppable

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

TILE_SIDE = 128

_TILES_IN_A_RUN = 16
_POWER_STEPS = 8
_PANEL_ENTRIES = 1 << 16  # small enough that a panel's temporaries stay in cache


def spans(count: int, width: int) -> Iterator[slice]:
    """Cut range(count) into slices of at most `width`. The master's work can stop before each."""
    for start in stoppable(range(0, count, width)):
        yield slice(start, min(start + width, count))


def panels(count: int, entries_each: int) -> Iterator[slice]:
    """Cut `count` rows or columns into slices of about one cache-sized panel."""
    return spans(count, max(1, _PANEL_ENTRIES // max(1, entries_each)))


def tile_pairs(size: int) -> Iterator[tuple[slice, slice]]:
    """The square tiles on and above the diagonal, for comparing a matrix with its transpose.

    They come in larger squares, so that a matrix in a file is read in long runs on both sides.
    """
    tiles = list(spans(size, TILE_SIDE))
    groups = [tiles[group] for group in spans(len(tiles), _TILES_IN_A_RUN)]
    for upper, right in combinations_with_replacement(groups, 2):
        yield from stoppable(
            (down, across) for down in upper for across in right if down.start <= across.start
        )


def is_symmetric(matrix: Operator, *, conjugate: bool, tolerance: float = 0.0) -> bool:
    """With `conjugate`, whether it is Hermitian."""
    if not isinstance(matrix, np.ndarray):
        gaps = (matrix - (matrix.conj() if conjugate else matrix).T).data
        return bool(np.all(np.abs(gaps) <= tolerance))
    for down, across in tile_pairs(len(matrix)):
        tile, other = matrix[down, across], matrix[across, down]
        image = (other.conj() if conjugate else other).T
        if not (np.array_equal(tile, image) or np.abs(tile - image).max() <= tolerance):
            return False
    return True


def unit_columns(size: int, columns: Array, dtype: np.dtype[np.generic]) -> Sparse:
    """These columns of the identity."""
    arrays = np.ones(len(columns), dtype), columns, np.arange(len(columns) + 1)
    return csc_array(arrays, shape=(size, len(columns)))


def as_dense(matrix: AnyMatrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def sparse_copy(matrix: Array, entries_max: int) -> "Sparse | None":
    """None if it has more nonzeros than this, which a full matrix shows in its first lines."""
    lines = matrix.T if matrix.flags.f_contiguous else matrix
    parts = []
    for panel in panels(*lines.shape):
        entries_max -= int(np.count_nonzero(lines[panel]))
        if entries_max < 0:
            return None
        parts.append(csr_array(lines[panel]))
    stacked = vstack(parts, format="csr")
    return csc_array(stacked if lines is matrix else stacked.T)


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
    norms = np.zeros(block.shape[1])
    if block.flags.c_contiguous:
        for panel in panels(*block.shape):
            norms += column_norms(row_weights[panel, None] * block[panel]) ** 2
        return np.sqrt(norms)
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


def product_and_sizes(matrix: Operator, block: Array) -> tuple[Array, Array]:
    """matrix @ block and abs(matrix) @ abs(block), in one pass over the matrix."""
    magnitudes = np.abs(block)
    if not isinstance(matrix, np.ndarray):
        return matrix @ block, abs(matrix) @ magnitudes
    shape, reuse = (len(matrix), block.shape[1]), 16 if block.shape[1] > 4 else 1
    product, sizes = np.zeros(shape, np.result_type(matrix, block)), np.zeros(shape)
    by_columns = matrix.flags.f_contiguous
    for panel in panels(matrix.shape[by_columns], matrix.shape[not by_columns] // reuse):
        down, across = (slice(None), panel) if by_columns else (panel, slice(None))
        part = matrix[down, across]
        product[down] += part @ block[across]
        sizes[down] += np.abs(part) @ magnitudes[across]
    return product, sizes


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


def count_entries(matrix: Operator) -> int:
    """Those that are not zero, or for a sparse matrix those that are stored."""
    return int(np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz)


def one_norm(matrix: Operator) -> float:
    return float(column_sums(matrix, np.ones(matrix.shape[0])).max())


def two_norm(matrix: Operator) -> float:
    """From below, by power steps. No square of an entry is formed, so none overflows."""
    vector = np.random.default_rng(0).standard_normal((matrix.shape[1], 1))
    length = 0.0
    for step in range(2 * _POWER_STEPS):
        vector /= np.hypot.reduce(np.abs(vector), axis=None) or 1.0
        vector = adjoint_times(matrix, vector) if step % 2 else np.asarray(matrix @ vector)
        length = float(np.hypot.reduce(np.abs(vector), axis=None))
    return length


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
