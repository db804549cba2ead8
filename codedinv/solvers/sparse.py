"""Sparse LU for a square matrix, which is never made dense."""

from typing import Any

import numpy as np
from scipy.sparse import block_array, csc_array, eye_array
from scipy.sparse.linalg import spsolve_triangular

from codedinv.protocol.arrays import (
    EPS,
    RCOND_MIN,
    Array,
    Operator,
    Sparse,
    adjoint_times,
    one_norm,
    spans,
)
from codedinv.protocol.conditioning import Conditioning, Step, singular
from codedinv.protocol.determinants import Determinant, permutation_sign
from codedinv.solvers.base import (
    SquareFactors,
    dense_columns,
    growth_within_range,
    start_vector,
)
from codedinv.solvers.checkpoints import checkpoint
from codedinv.solvers.superlu import factor_definite, factor_general

_PANEL_COLUMNS = 32  # SuperLU walks all the columns for each supernode, so they must stay in cache
_BACKWARD_ERROR_MAX = 16 * EPS


class SparseLu(SquareFactors):
    method = "sparse-lu"

    def __init__(self, matrix: Sparse, *, definite: bool, stable: bool, must: bool = False) -> None:
        self._matrix = matrix
        self._refine = stable
        self.rank = matrix.shape[0]
        start = start_vector(self.rank, matrix.dtype)
        norm = one_norm(matrix)
        self._factors: Any = factor_definite(matrix) if definite and not stable else None
        if must and self._factors is not None:
            _require_positive_pivots(self._factors)
        if self._factors is None or not self._is_accurate(start, norm):
            self._factors = factor_general(matrix)
        if self._factors is not None:
            self.growth = self._measured_growth(start, norm)
            conditioning = Conditioning(self._factors.solve, self.solve_adjoint, start, norm)
            if conditioning.rcond > 0 and (conditioning.rcond >= RCOND_MIN or not stable):
                self.rcond = conditioning.require_invertible(self.growth)
                return
        raise singular(*_null_vectors(matrix, start, norm), growth=self.growth)

    def solve(self, rhs: Operator) -> Array:
        return in_panels(self._solve_panel, rhs, self.rank, self._matrix.dtype)

    def solve_adjoint(self, rhs: Array) -> Array:
        solution = self._factors.solve(rhs, "H")
        if self._refine:
            solution += self._factors.solve(rhs - adjoint_times(self._matrix, solution), "H")
        return np.asarray(solution)

    def determinant(self) -> Determinant:
        factors = self._factors
        sign = permutation_sign(factors.perm_r) * permutation_sign(factors.perm_c)
        return Determinant.of_pivots(factors.U.diagonal(), sign)

    def solve_unrefined(self, rhs: Array) -> Array:
        return np.asarray(self._factors.solve(rhs))

    def _solve_panel(self, rhs: Array) -> Array:
        solution = self._factors.solve(rhs)
        if self._refine:
            solution += self._factors.solve(rhs - self._matrix @ solution)
        return np.asarray(solution)

    def _is_accurate(self, rhs: Array, norm: float) -> bool:
        """Without pivoting the factors are sound only if the matrix really is definite."""
        solution = self._factors.solve(rhs)
        residual = np.abs(rhs - self._matrix @ solution).sum()
        return bool(residual < _BACKWARD_ERROR_MAX * norm * np.abs(solution).sum())

    def _measured_growth(self, start: Array, norm: float) -> float:
        """The backward error of one solve, in roundings. Reading U would copy both factors."""
        rhs = self._matrix @ start
        solution = self._factors.solve(rhs)
        residual = np.abs(rhs - self._matrix @ solution).max()
        return growth_within_range(residual / (EPS * norm * np.abs(solution).max()))


def in_panels(solve: Step, rhs: Operator, height: int, dtype: np.dtype[np.generic]) -> Array:
    solution = np.empty((height, rhs.shape[1]), dtype, order="F")
    for panel in spans(rhs.shape[1], _PANEL_COLUMNS):
        checkpoint()
        solution[:, panel] = solve(dense_columns(rhs[:, panel], dtype))
    return solution


def _require_positive_pivots(factors: Any) -> None:
    """v is 1 at the first pivot that is not, and A v is zero before it. v^H A v is that pivot."""
    upper, rows, columns = factors.U, np.argsort(factors.perm_r), np.argsort(factors.perm_c)
    # SuperLU leaves the diagonal only for a pivot that is zero.
    is_sound = (upper.diagonal().real > 0) & (rows == columns)
    if is_sound.all():
        return
    pivot = int(np.argmin(is_sound))
    unit = np.eye(1, len(rows), columns[pivot], dtype=upper.dtype)[0]
    vector, coupling = unit.copy(), upper[:pivot, [pivot]].toarray()[:, 0]
    vector[columns[:pivot]] = -spsolve_triangular(upper[:pivot, :pivot], coupling, lower=False)
    raise singular(vector, unit)


def _null_vectors(matrix: Sparse, start: Array, norm: float) -> tuple[Array, Array]:
    """Inverse iteration on A^H A + shift^2 I, in a form that neither squares A nor overflows.

    The same factors serve for A A^H.
    """
    size, nothing = len(start), 0 * start
    shift = EPS * norm * eye_array(size)
    factors = factor_general(csc_array(block_array([[shift, matrix], [matrix.conj().T, -shift]])))
    if factors is None:
        return nothing, nothing
    right = left = start
    for _ in range(2):
        right = factors.solve(np.vstack([nothing, right]))[size:]
        left = factors.solve(np.vstack([left, nothing]))[:size]
    return right, left
