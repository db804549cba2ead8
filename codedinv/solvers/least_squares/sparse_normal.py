"""The normal equations by SuperLU, with refinement to restore the accuracy that squaring loses."""

import numpy as np
from scipy.sparse import block_array, csc_array, eye_array

from codedinv.protocol.arrays import AnyMatrix, Array, Operator, Sparse
from codedinv.protocol.conditioning import Conditioning, Step
from codedinv.protocol.precise import SMALL_ENTRIES, precise_residual
from codedinv.solvers.base import start_vector
from codedinv.solvers.least_squares.tall import TallFactors
from codedinv.solvers.sparse import in_panels
from codedinv.solvers.superlu import factor_definite, factor_general

_REFINEMENTS = 3
_RCOND_TO_POLISH = 1e-3  # the squared condition number magnifies the rounding of a residual
_LONG_ROW = 10  # times sqrt(N) entries, which is also where SuperLU's ordering calls a row dense
_LAST_RESORT = 2.0**-20
"""Scales the border's rows, so that pivoting takes one only where the rest has no pivot to offer.
Taken early, such a row would fill the factors."""


class SparseNormal(TallFactors):
    """`rcond` is 0 if the equations are exactly singular, and nothing can then be solved."""

    method = "sparse-normal"

    def __init__(self, tall: Sparse) -> None:
        self._tall, self._adjoint = tall, tall.conj().T
        self.rank = tall.shape[1]
        if solve := _factor_gram(tall):
            self._solve_gram = solve
            sizes = abs(tall)
            norm = float((sizes.T @ sizes.sum(axis=1)).max())
            start = start_vector(self.rank, tall.dtype)
            self.rcond = Conditioning(solve, solve, start, norm).rcond ** 0.5

    def closest(self, rhs: Operator) -> Array:
        is_small = isinstance(rhs, np.ndarray) and self._tall.nnz * rhs.shape[1] <= SMALL_ENTRIES

        def solve(panel: Array) -> Array:
            solution = _refined(self._tall, lambda r: self._solve_gram(self._adjoint @ r), panel)
            if is_small or self.rcond < _RCOND_TO_POLISH:
                misfit = precise_residual(self._tall, solution, panel)
                solution -= self._solve_gram(precise_residual(self._adjoint, misfit, 0 * solution))
            return solution

        return in_panels(solve, rhs, self._tall.shape[1], self._tall.dtype)

    def shortest(self, rhs: Operator) -> Array:
        def solve(panel: Array) -> Array:
            return _refined(self._adjoint, lambda r: self._tall @ self._solve_gram(r), panel)

        return in_panels(solve, rhs, self._tall.shape[0], self._tall.dtype)


def _factor_gram(tall: Sparse) -> Step | None:
    """A row of c entries puts c^2 into A^H A. So long rows L stay out of it, as a border.

    With S the other rows, (S^H S + L^H L) x = c is S^H S x + L^H y = c together with L x = y.
    """
    size = tall.shape[1]
    is_long = np.bincount(tall.indices, minlength=tall.shape[0]) > _LONG_ROW * size**0.5
    count = int(np.count_nonzero(is_long))
    if not 0 < 4 * count < size:
        factors = factor_definite(csc_array(tall.conj().T @ tall))
        return None if factors is None else factors.solve
    rows = tall.tocsr()
    short, long = rows[~is_long], rows[is_long]
    top = [short.conj().T @ short, long.conj().T]
    bordered = block_array([top, [_LAST_RESORT * long, -_LAST_RESORT * eye_array(count)]])
    factors = factor_general(csc_array(bordered))
    if factors is None:
        return None
    return lambda rhs: factors.solve(np.pad(rhs, ((0, count), (0, 0))))[:size]


def _refined(matrix: AnyMatrix, step: Step, rhs: Array) -> Array:
    solution = step(rhs)
    for _ in range(_REFINEMENTS):
        solution += step(rhs - matrix @ solution)
    return solution
