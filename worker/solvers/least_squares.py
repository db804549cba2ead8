"""Minimum-norm least squares. A wide matrix is handled through its tall conjugate transpose."""

from abc import abstractmethod

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.sparse import csc_array

from codedinv.protocol.arrays import (
    EPS,
    AnyMatrix,
    Array,
    Operator,
    Sparse,
    adjoint_times,
    one_norm,
)
from codedinv.protocol.host.resources import memory_bytes
from codedinv.protocol.limits import format_bytes
from codedinv.protocol.work import Method
from codedinv.worker.solvers.base import (
    Conditioning,
    SingularMatrixError,
    Solver,
    Step,
    dense_columns,
    singular_value_decomposition,
    start_vector,
)
from codedinv.worker.solvers.sparse import in_panels
from codedinv.worker.solvers.superlu import factor_definite

_GRAM_RCOND_MIN = 1e-11  # refinement then gains at least four digits a step
_REFINEMENTS = 3
_DENSE_COPIES = 4


def factor_least_squares(matrix: Operator, *, truncate: bool, stable: bool) -> Solver:
    wide = matrix.shape[0] < matrix.shape[1]
    if isinstance(matrix, np.ndarray):
        return _Orthogonal(matrix.conj().T if wide else matrix, wide, truncate)
    tall = csc_array(matrix.conj().T) if wide else matrix
    solver = _SparseNormal(tall, wide)
    if solver.rcond**2 >= _GRAM_RCOND_MIN and not stable:
        return solver
    # No sparse factorisation in SciPy reveals the rank, so only here is sparse input made dense.
    needed = _DENSE_COPIES * tall.shape[0] * tall.shape[1] * tall.dtype.itemsize
    if needed > memory_bytes():
        raise MemoryError(
            "this sparse matrix is rank-deficient or badly conditioned, and a dense "
            f"factorisation needs {format_bytes(needed)}; try the solver cg"
        )
    return _Orthogonal(tall.toarray(order="F"), wide, truncate)


class _LeastSquares(Solver):
    _wide: bool

    def solve(self, rhs: Operator) -> Array:
        return self._shortest(rhs) if self._wide else self._closest(rhs)

    def solve_adjoint(self, rhs: Array) -> Array:
        return self._closest(rhs) if self._wide else self._shortest(rhs)

    @abstractmethod
    def _closest(self, rhs: Operator) -> Array:
        """pinv(tall) @ rhs"""

    @abstractmethod
    def _shortest(self, rhs: Operator) -> Array:
        """pinv(tall)^H @ rhs"""


class _Orthogonal(_LeastSquares):
    """QR, followed by an SVD of R where the rank is in doubt."""

    method: Method = "qr"

    def __init__(self, tall: Array, wide: bool, truncate: bool) -> None:
        self._wide = wide
        self._q, self._r = qr(tall, mode="economic", overwrite_a=True, check_finite=False)
        self._right: Array | None = None
        self.rank = tall.shape[1]
        cutoff = max(tall.shape) * EPS
        if self._r.diagonal().all():
            start = start_vector(self.rank, tall.dtype)
            norm = one_norm(self._r)
            self.rcond = Conditioning(self._divide, self._divide_adjoint, start, norm).rcond
        # The estimate is in the 1-norm, up to a factor N from the singular values' ratio.
        if self.rcond < 10 * self.rank * cutoff:
            self._reveal_rank(cutoff, truncate)

    def _reveal_rank(self, cutoff: float, truncate: bool) -> None:
        left, values, right = singular_value_decomposition(self._r)
        rank = int(np.count_nonzero(values > cutoff * values[0]))
        self.rcond = float(values[rank - 1] / values[0])
        if rank == self.rank:
            return
        if not truncate:
            raise SingularMatrixError(right[-1].conj())
        self.method, self.rank = "svd", rank
        self._q = self._q @ left[:, :rank]
        self._r, self._right = np.diag(values[:rank]), right[:rank]

    def _closest(self, rhs: Operator) -> Array:
        solution = self._divide(adjoint_times(rhs, self._q).conj().T)
        return solution if self._right is None else adjoint_times(self._right, solution)

    def _shortest(self, rhs: Operator) -> Array:
        block = dense_columns(rhs, self._q.dtype)
        rotated = block if self._right is None else self._right @ block
        return np.asarray(self._q @ self._divide_adjoint(rotated))

    def _divide(self, block: Array) -> Array:
        return np.asarray(solve_triangular(self._r, block, check_finite=False))

    def _divide_adjoint(self, block: Array) -> Array:
        return np.asarray(solve_triangular(self._r, block, trans="C", check_finite=False))


class _SparseNormal(_LeastSquares):
    """The normal equations with refinement, which restores the accuracy that squaring loses."""

    method = "sparse-normal"

    def __init__(self, tall: Sparse, wide: bool) -> None:
        self._tall, self._wide = tall, wide
        self._adjoint = tall.conj().T
        self.rank = tall.shape[1]
        gram = csc_array(self._adjoint @ tall)
        self._factors = factor_definite(gram)
        if self._factors is not None:
            start = start_vector(self.rank, tall.dtype)
            solve = self._factors.solve
            self.rcond = Conditioning(solve, solve, start, one_norm(gram)).rcond ** 0.5

    def _closest(self, rhs: Operator) -> Array:
        def step(residual: Array) -> Array:
            return np.asarray(self._factors.solve(self._adjoint @ residual))

        return self._refined(self._tall, step, rhs)

    def _shortest(self, rhs: Operator) -> Array:
        def step(residual: Array) -> Array:
            return np.asarray(self._tall @ self._factors.solve(residual))

        return self._refined(self._adjoint, step, rhs)

    def _refined(self, matrix: AnyMatrix, step: Step, rhs: Operator) -> Array:
        def solve(panel: Array) -> Array:
            solution = step(panel)
            for _ in range(_REFINEMENTS):
                solution += step(panel - matrix @ solution)
            return solution

        return in_panels(solve, rhs, matrix.shape[1], matrix.dtype)
