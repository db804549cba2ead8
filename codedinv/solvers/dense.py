"""Direct solvers for a dense square matrix, factored in place.

The matrix arrives in C order, which LAPACK sees as its transpose. Factoring that gives
A = U^T L^T P, so the first triangular solve meets the right-hand side unpermuted and can skip
its leading zeros.
"""

from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs

from codedinv.protocol.arrays import (
    RCOND_MIN,
    Array,
    Operator,
    column_peaks,
    one_norm,
    panels,
    spans,
)
from codedinv.protocol.conditioning import Conditioning, singular
from codedinv.protocol.determinants import Determinant
from codedinv.protocol.split.panels import lapack, replace_zero_pivots
from codedinv.solvers.base import (
    SquareFactors,
    dense_columns,
    growth_within_range,
    singular_value_decomposition,
    start_vector,
)
from codedinv.solvers.checkpoints import checkpoint

_BLOCK = 256
_QR_BLOCK = 64  # LAPACK's widest
_TRANSPOSE = 1


def factor_dense(
    matrix: Array, *, definite: bool, stable: bool, needs_rcond: bool = True, must: bool = False
) -> SquareFactors:
    """Without `needs_rcond`, the estimate of the condition number may fall far short.

    With `must`, a matrix that is not definite is an error.
    """
    norm = one_norm(matrix)
    start = start_vector(len(matrix), matrix.dtype)
    solver: _Cholesky | _Lu | _Qr
    if stable:
        solver = _Qr(matrix.T)
    elif definite and _try_cholesky(matrix.T, must):
        solver = _Cholesky(matrix.T)
    else:
        solver = _Lu(matrix.T)
    conditioning = Conditioning(
        solver.solve, solver.solve_adjoint, start, norm, search=stable or needs_rcond
    )
    if isinstance(solver, _Qr) and conditioning.rcond < RCOND_MIN:
        # Slower than solving for a null vector, but it cannot overflow.
        raise singular(*solver.least_singular_vectors())
    solver.rcond = conditioning.require_invertible(solver.growth)
    solver.rank = len(matrix)
    return solver


class _Lu(SquareFactors):
    method = "lu"

    def __init__(self, transposed: Array) -> None:
        self._factors, self._pivots, _ = lapack("getrf", transposed)(transposed, overwrite_a=True)
        replace_zero_pivots(self._factors)
        # The master has scaled the matrix's largest entries to about 1.
        peaks = column_peaks(self._factors, np.ones(len(transposed)))
        self.growth = growth_within_range(peaks.max())

    def solve(self, rhs: Operator) -> Array:
        block = _forward(self._factors, dense_columns(rhs, self._factors.dtype))
        block = _triangular(self._factors, block, lower=True, trans_a=_TRANSPOSE, diag=True)
        return np.asarray(lapack("laswp", block)(block, self._pivots, inc=-1, overwrite_a=True))

    def solve_adjoint(self, rhs: Array) -> Array:
        conjugate, _ = lapack("getrs", rhs)(self._factors, self._pivots, rhs.conj())
        return np.asarray(conjugate).conj()

    def determinant(self) -> Determinant:
        swaps = np.count_nonzero(self._pivots != np.arange(len(self._pivots)))
        return Determinant.of_pivots(self._factors.diagonal(), -1.0 if swaps % 2 else 1.0)


class _Cholesky(SquareFactors):
    """With A^T = U^H U, A = U^T conj(U)."""

    method = "cholesky"

    def __init__(self, upper: Array) -> None:
        self._upper = upper

    def solve(self, rhs: Operator) -> Array:
        block = _forward(self._upper, dense_columns(rhs, self._upper.dtype))
        return _conjugate_in_place(_triangular(self._upper, _conjugate_in_place(block)))

    def solve_adjoint(self, rhs: Array) -> Array:
        return self.solve(rhs)

    def determinant(self) -> Determinant:
        return Determinant(1.0, 2 * Determinant.of_pivots(self._upper.diagonal()).logarithm)


class _Qr(SquareFactors):
    """For the rare matrix on which pivoted elimination is unstable. With A^T = Q R, A = R^T Q^T.

    Q stays as reflectors below R, since the job has booked memory for one copy of the matrix.
    """

    method = "qr"

    def __init__(self, transposed: Array) -> None:
        self._factors, self._taus, _, _ = lapack("geqrf", transposed)(
            transposed, lwork=_QR_BLOCK * len(transposed), overwrite_a=True
        )
        replace_zero_pivots(self._factors)

    def solve(self, rhs: Operator) -> Array:
        block = _forward(self._factors, dense_columns(rhs, self._factors.dtype))
        return _conjugate_in_place(self._rotate(_conjugate_in_place(block), "N"))

    def solve_adjoint(self, rhs: Array) -> Array:
        adjoint = "C" if np.iscomplexobj(self._factors) else "T"
        rotated = self._rotate(np.array(rhs.conj(), order="F"), adjoint)
        return _conjugate_in_place(_triangular(self._factors, rotated))

    def determinant(self) -> Determinant:
        taus = self._taus[self._taus != 0]
        sign = np.prod(-taus / taus.conj())
        return Determinant.of_pivots(self._factors.diagonal(), sign)

    def least_singular_vectors(self) -> tuple[Array, Array]:
        left, _, right = singular_value_decomposition(np.triu(self._factors))
        return self._rotate(left[:, -1:], "N").conj(), right[-1]

    def _rotate(self, block: Array, how: str) -> Array:
        room = _QR_BLOCK * (block.shape[1] + _QR_BLOCK + 1)
        ormqr = lapack("ormqr", self._factors)
        return np.asarray(ormqr("L", how, self._factors, self._taus, block, room, overwrite_c=1)[0])


def _try_cholesky(transposed: Array, must: bool) -> bool:
    """Factor in place, or put the matrix back from the triangle that LAPACK leaves alone."""
    diagonal = transposed.diagonal().copy()
    _, info = lapack("potrf", transposed)(transposed, clean=False, overwrite_a=True)
    if info != 0 and must:
        # v is 1 at the pivot that failed, and A v is zero before it. So v^H A v is that pivot.
        pivot, coupling = info - 1, np.zeros(len(diagonal), transposed.dtype)
        coupling[:pivot] = transposed[pivot, :pivot].conj()
        transposed[:, pivot:] = 0
        np.fill_diagonal(transposed[pivot:, pivot:], 1)
        unit = np.eye(1, len(diagonal), pivot)[0]
        raise singular(unit - lapack("potrs", transposed)(transposed, coupling)[0].conj(), unit)
    if info != 0:
        for column in range(len(diagonal)):
            transposed[:column, column] = transposed[column, :column].conj()
        np.fill_diagonal(transposed, diagonal)
    return bool(info == 0)


def _forward(upper: Array, block: Array) -> Array:
    """Solve upper^T Y = block in place, touching only the columns that have begun."""
    size, width = block.shape
    if size <= _BLOCK or block[:_BLOCK, -1].any() or width == 1:
        return _triangular(upper, block, trans_a=_TRANSPOSE)
    begun = 0
    for rows in spans(size, _BLOCK):
        checkpoint()
        begun += int(np.flatnonzero(block[rows, begun:].any(axis=0)).max(initial=-1)) + 1
        if begun == 0:
            continue
        solved = _triangular(upper[rows, rows], block[rows, :begun], trans_a=_TRANSPOSE)
        block[rows, :begun] = solved
        below, coupling = block[rows.stop :, :begun], upper[rows, rows.stop :]
        for panel in panels(begun, len(below) // 16):
            below[:, panel] -= (solved[:, panel].T @ coupling).T
    return block


def _triangular(factor: Array, block: Array, **options: int) -> Array:
    if block.shape[1] == 1:
        # The matrix routine would first repack the whole factor for the sake of one column.
        trsv: Any = get_blas_funcs("trsv", (factor,))
        names = {name.removesuffix("_a"): value for name, value in options.items()}
        return np.asarray(trsv(factor, block[:, 0], **names))[:, None]
    trsm: Any = get_blas_funcs("trsm", (factor,))
    return np.asarray(trsm(1.0, factor, block, overwrite_b=True, **options))


def _conjugate_in_place(block: Array) -> Array:
    return np.conjugate(block, out=block) if np.iscomplexobj(block) else block
