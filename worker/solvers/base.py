"""What every solver offers, and how a factorisation judges its own conditioning."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import LinAlgError, svd

from codedinv.protocol.arrays import (
    RCOND_MIN,
    RCOND_TO_SEARCH,
    UNIT_ROUNDOFF,
    AnyMatrix,
    Array,
    Operator,
)
from codedinv.protocol.determinants import Determinant
from codedinv.protocol.work import Method

Step: TypeAlias = Callable[[Array], Array]

SVD_ORDER_MAX = {False: 26_000, True: 20_000}
"""Real and complex. LAPACK counts its workspace, 3 N^2 and 5 N^2 numbers, in 32 bits."""

_ESTIMATOR_STEPS = 2


class SingularMatrixError(Exception):
    """`proof` has the null vectors as its columns, unless finding them overflowed.

    A square solve gives one of the matrix and one of its conjugate transpose.
    """

    def __init__(self, *vectors: Array, growth: float = 1.0) -> None:
        proof = np.column_stack(vectors)
        largest = np.abs(proof).max(axis=0)
        self.proof = proof / largest if ((largest > 0) & (largest < np.inf)).all() else None
        self.growth = growth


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


def dense_columns(rhs: AnyMatrix, dtype: np.dtype[np.generic]) -> Array:
    values = rhs if isinstance(rhs, np.ndarray) else rhs.toarray(order="F")
    return np.asfortranarray(values, dtype)


class Conditioning:
    """Hager's search for the column that sets the 1-norm of the inverse.

    LAPACK's estimators return only the norm; the column is what proves a matrix singular.
    Without `search`, the estimate may fall far short for a matrix that is far from singular.
    """

    def __init__(
        self, solve: Step, solve_adjoint: Step, start: Array, norm: float, *, search: bool = True
    ) -> None:
        self._solve_adjoint = solve_adjoint
        self.column = solve(start / np.abs(start).sum())
        search = search or norm * np.abs(self.column).sum() * RCOND_TO_SEARCH > 1
        for _ in range(_ESTIMATOR_STEPS if search else 0):
            if not np.isfinite(self.column).all():
                break
            unit = np.zeros_like(start)
            unit[np.argmax(np.abs(solve_adjoint(np.sign(self.column))))] = 1
            column = solve(unit)
            if np.abs(column).sum() <= np.abs(self.column).sum():
                break
            self.column = column
        condition = norm * float(np.abs(self.column).sum())
        self.rcond = 1 / max(1.0, condition) if np.isfinite(condition) else 0.0

    def require_invertible(self, growth: float) -> float:
        if self.rcond < RCOND_MIN:
            left = self._solve_adjoint(self.column / np.abs(self.column).max())
            raise SingularMatrixError(self.column, left, growth=growth)
        return self.rcond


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
