"""What every solver offers."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import LinAlgError, svd

from codedinv.protocol.arrays import (
    UNIT_ROUNDOFF,
    AnyMatrix,
    Array,
    Operator,
)
from codedinv.protocol.determinants import Determinant
from codedinv.protocol.work import Method

SVD_ORDER_MAX = {False: 26_000, True: 20_000}
"""Real and complex. LAPACK counts its workspace, 3 N^2 and 5 N^2 numbers, in 32 bits."""


class TooLargeError(Exception):
    """A library's 32-bit sizes would overflow. The message is for the user."""


class Solver(ABC):
    method: Method
    rcond: float = 0.0
    rank: int = 0
    iterations: int = 0
    null_space_error: float = 0.0
    growth: float = 1.0

    @abstractmethod
    def solve(self, rhs: Operator) -> Array:
        """The solution for each column. A dense `rhs` may be overwritten."""

    def solve_adjoint(self, rhs: Array) -> Array | None:
        """The same for the conjugate transpose, where the solver can."""
        return None


class SquareFactors(Solver):
    @abstractmethod
    def determinant(self) -> Determinant: ...

    def solve_unrefined(self, rhs: Array) -> Array:
        """Its residual is that of the factors themselves."""
        return self.solve(rhs)


class Transposed(Solver):
    """Solves with the transpose, by the same factors."""

    def __init__(self, factors: SquareFactors, dtype: np.dtype[np.generic]) -> None:
        self._factors, self._dtype = factors, dtype
        self.method, self.rcond, self.growth = factors.method, factors.rcond, factors.growth

    def solve(self, rhs: Operator) -> Array:
        return np.asarray(
            self._factors.solve_adjoint(dense_columns(rhs, self._dtype).conj())
        ).conj()

    def solve_adjoint(self, rhs: Array) -> Array:
        return self._factors.solve(rhs.conj()).conj()


def dense_columns(rhs: AnyMatrix, dtype: np.dtype[np.generic]) -> Array:
    values = rhs if isinstance(rhs, np.ndarray) else rhs.toarray(order="F")
    return np.asfortranarray(values, dtype)


def growth_within_range(growth: float) -> float:
    """From 1 to 1 / u, which says that the factors are useless. Overflow leaves NaN."""
    return float(np.fmin(np.maximum(growth, 1.0), 1 / UNIT_ROUNDOFF))


def singular_value_decomposition(square: Array) -> tuple[Array, Array, Array]:
    limit = SVD_ORDER_MAX[np.iscomplexobj(square)]
    if len(square) > limit:
        raise TooLargeError(
            f"the matrix may be rank-deficient, and LAPACK's SVD, which would tell, takes at most "
            f"{limit:,} columns, not {len(square):,}; try the solver cg"
        )
    try:
        return svd(square, check_finite=False)
    except LinAlgError:
        return svd(square, check_finite=False, lapack_driver="gesvd")


def start_vector(size: int, dtype: np.dtype[np.generic]) -> Array:
    """Irregular, so that no structured null vector is orthogonal to it."""
    return np.asarray(1.5 + np.sin(np.arange(size) ** 2.0), dtype)[:, None]
