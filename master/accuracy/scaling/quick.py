"""The scaling that every job starts with: two passes that bring the largest entries to about 1.

Pivoting compares entries, and the code mixes columns, so both need them in like units.
"""

import numpy as np
from scipy.sparse import csc_array

from codedinv.master.accuracy.scaling.powers import SAFE_EXPONENT, Scaling, scale
from codedinv.protocol.arrays import EPS, Array, Operator, column_peaks, is_symmetric, panels

_NOTHING = -(1 << 20)  # the exponent of zero
_SPREAD_WORTH_SCALING = 3


def equilibrate_square(matrix: Operator, *, hermitian: bool = False) -> Scaling:
    """Scale in place: symmetrically if Cholesky may then apply, otherwise rows, then columns.

    `hermitian` spares the test, if the caller knows.
    """
    if (exponents := _symmetric_exponents(matrix)) is not None:
        scale(matrix, exponents, exponents)
        return Scaling(exponents, exponents, hermitian or is_hermitian(matrix))
    rows = _level(row_exponents(matrix))
    columns = _level(column_exponents(matrix, rows))
    scale(matrix, rows, columns)
    return Scaling(rows, columns)


def equilibrate_rectangular(matrix: Operator) -> Scaling:
    """Scale in place along the short side, the only one that keeps the pseudoinverse."""
    rows, columns = (np.zeros(size, dtype=np.int64) for size in matrix.shape)
    if len(rows) >= len(columns):
        columns = _level(column_exponents(matrix, rows))
    else:
        rows = _level(row_exponents(matrix))
    scale(matrix, rows, columns)
    return Scaling(rows, columns)


def make_uniform(matrix: Operator, scaling: Scaling) -> Scaling:
    """Rescale in place so that one factor serves all entries, and none exceeds about 1."""
    common = scaling.rows.min() + scaling.columns.min()
    rows, columns = np.zeros_like(scaling.rows), np.full_like(scaling.columns, common)
    scale(matrix, rows - scaling.rows, columns - scaling.columns)
    return Scaling(rows, columns)


def row_exponents(matrix: Operator) -> Array:
    transposed = matrix.T if isinstance(matrix, np.ndarray) else csc_array(matrix.T)
    return column_exponents(transposed, np.zeros(matrix.shape[1], dtype=np.int64))


def column_exponents(matrix: Operator, rows: Array) -> Array:
    """What brings each column's largest entry into [1/2, 1) once the rows are scaled."""
    peaks = _peak_exponents(matrix, rows)
    empty = peaks < _NOTHING // 2
    # Any factor serves a zero column, so give it one that widens no spread.
    return -np.where(empty, 0 if empty.all() else peaks.max(), peaks)


def is_hermitian(matrix: Operator) -> bool:
    """To within rounding, for a matrix whose entries are at most about 1."""
    # Forming B^H D B leaves a few roundings between the triangles. Cholesky then reads only one,
    # a change far inside the allowance of a reply.
    tolerance = 8 * EPS * float(np.abs(matrix.diagonal()).max())
    return is_symmetric(matrix, conjugate=True, tolerance=tolerance)


def _symmetric_exponents(matrix: Operator) -> Array | None:
    """Exponents that make the diagonal about 1, if that leaves no larger entry elsewhere."""
    diagonal = matrix.diagonal().real
    if not (diagonal > 0).all():
        return None
    exponents = _level(-(np.frexp(diagonal)[1].astype(np.int64) // 2), _SPREAD_WORTH_SCALING // 2)
    largest = (_peak_exponents(matrix, exponents) + exponents).max()
    return exponents if largest <= 2 else None


def _level(exponents: Array, spread: int = _SPREAD_WORTH_SCALING) -> Array:
    """Nearly equal exponents become equal: such scaling gains nothing, and can slow CG."""
    return np.full_like(exponents, exponents.min()) if np.ptp(exponents) <= spread else exponents


def _peak_exponents(matrix: Operator, rows: Array) -> Array:
    """For each column, the binary exponent of its largest entry once the rows are scaled."""
    peaks = np.full(matrix.shape[1], _NOTHING, dtype=np.int64)
    if isinstance(matrix, csc_array):
        owners = np.repeat(np.arange(len(peaks)), np.diff(matrix.indptr))
        np.maximum.at(peaks, owners, _exponents(matrix.data) + rows[matrix.indices])
        return peaks
    if np.abs(rows).max() <= SAFE_EXPONENT:
        largest = column_peaks(matrix, np.exp2(rows))
        if ((largest > np.finfo(float).tiny) & (largest < np.inf)).all():
            return _exponents(largest)
    for panel in panels(*matrix.shape):
        np.maximum(peaks, (_exponents(matrix[panel]) + rows[panel, None]).max(axis=0), out=peaks)
    return peaks


def _exponents(values: Array) -> Array:
    sizes = np.maximum(np.abs(values.real), np.abs(values.imag))
    return np.where(sizes > 0, np.frexp(sizes)[1], _NOTHING).astype(np.int64)
