"""Residuals with about six more digits than double precision, at the speed of matrix products.

Each row of A and each column of X is rounded to a grid so coarse that the product of these high
parts, sums included, is exact (Ozaki's splitting). Only the small products with the rest round.
"""

import numpy as np
from scipy.sparse import csr_array

from codedinv.protocol.arrays import AnyMatrix, Array, panels

SMALL_ENTRIES = 512**2
"""Up to this many entries in the matrix, a precise residual takes about a millisecond."""

_EXPONENT_MIN = -400  # so that no grid, and no product of two, underflows


def precise_residual(matrix: AnyMatrix, solution: Array, rhs: Array) -> Array:
    """rhs - matrix @ solution. Entries far below the largest of their row or column gain less."""
    if isinstance(matrix, np.ndarray):
        bits = _bits(matrix.shape[1])
    else:
        matrix = csr_array(matrix)
        bits = _bits(int(np.diff(matrix.indptr).max()))
    high = _rounded(solution, np.abs(solution).max(axis=0), bits)
    low = solution - high

    def residual(part: AnyMatrix, coarse: AnyMatrix, target: Array) -> Array:
        return np.asarray(target - coarse @ high - coarse @ low - (part - coarse) @ solution)

    if not isinstance(matrix, np.ndarray):
        peaks = np.repeat(abs(matrix).max(axis=1).toarray(), np.diff(matrix.indptr))
        entries = _rounded(matrix.data, peaks, bits), matrix.indices, matrix.indptr
        return residual(matrix, csr_array(entries, shape=matrix.shape), rhs)
    result = np.empty(rhs.shape, np.result_type(matrix, solution), order="F")
    for rows in panels(len(matrix), matrix.shape[1] // 4):
        part = matrix[rows]
        coarse = _rounded(part, np.abs(part).max(axis=1, keepdims=True), bits)
        result[rows] = residual(part, coarse, rhs[rows])
    return result


def _bits(terms: int) -> int:
    """For each factor, so that a sum of this many complex products fits in 53 bits."""
    return (52 - terms.bit_length()) // 2


def _rounded(values: Array, peaks: Array, bits: int) -> Array:
    grid = np.exp2(np.maximum(np.frexp(peaks)[1], _EXPONENT_MIN) - float(bits))
    return np.asarray(np.rint(values * (1 / grid)) * grid)
