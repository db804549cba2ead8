"""Dense least squares by QR with refinement, or by a truncated SVD."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular

from codedinv.protocol.arrays import (
    EPS,
    Array,
    Operator,
    adjoint_times,
    column_norms,
    column_peaks,
    panels,
)
from codedinv.protocol.conditioning import Step
from codedinv.protocol.precise import SMALL_ENTRIES, precise_residual
from codedinv.solvers.base import dense_columns, start_vector
from codedinv.solvers.checkpoints import checkpoint
from codedinv.solvers.least_squares.tall import TallFactors

_HEAVY = 100
_POWER_STEPS = 4
_RCOND_TO_REFINE = 0.03  # above it there are not two digits to gain
_REFINEMENTS_MAX = 5
_FEW_COLUMNS = 16
_GAIN_WORTH_REFINING = 10


class Basis(ABC):
    """The orthonormal columns Q of a QR factorization."""

    @abstractmethod
    def times(self, block: Array) -> Array: ...

    @abstractmethod
    def adjoint_times(self, block: Operator) -> Array: ...


class _Columns(Basis):
    def __init__(self, q: Array) -> None:
        self._q = q

    def times(self, block: Array) -> Array:
        return np.asarray(self._q @ block)

    def adjoint_times(self, block: Operator) -> Array:
        return adjoint_times(block, self._q).conj().T


class Qr(TallFactors):
    """For full rank.

    QR keeps each column's errors small beside that column, so a heavily weighted row can drown the
    others. Refining the equations r + A x = b and A^H r = c together (Bjorck) keeps errors small
    beside each entry instead. Their x is pinv(A) b if c = 0, and their r is pinv(A)^H c if b = 0.
    """

    method = "qr"

    def __init__(
        self, tall: Array, factors: tuple[Basis, Array] | None = None, amplification: float = 1.0
    ) -> None:
        """`factors` that were decoded have `amplification` times the usual rounding."""
        self._tall, self._amplification = tall, amplification
        self.q, self.r = factors or _qr_heavy_rows_first(tall)
        self.rank = tall.shape[1]
        if self.r.diagonal().all():
            start = start_vector(self.rank, tall.dtype)
            largest = _two_norm(self.r.__matmul__, lambda x: adjoint_times(self.r, x), start)
            condition = largest * _two_norm(self._divide, self._divide_adjoint, start)
            self.rcond = 1 / max(1.0, condition) if np.isfinite(condition) else 0.0

    def closest(self, rhs: Operator) -> Array:
        # A sparse right-hand side is the identity's. Columns refined one by one would each have
        # their own rounding, and X A would be much further from the identity.
        if isinstance(rhs, np.ndarray) and self._refines(rhs.shape[1]):
            return self._refined(rhs, closest=True)
        return self._divide(self.q.adjoint_times(rhs))

    def shortest(self, rhs: Operator) -> Array:
        if self._refines(rhs.shape[1]):
            return self._refined(rhs, closest=False)
        return self.q.times(self._divide_adjoint(dense_columns(rhs, self.r.dtype)))

    def _refines(self, columns: int) -> bool:
        is_lossy = self.rcond < _RCOND_TO_REFINE * self._amplification
        return is_lossy and (columns <= _FEW_COLUMNS or self._refining_helps)

    @cached_property
    def _refining_helps(self) -> bool:
        """Tried on equations whose solution is known."""
        known = np.random.default_rng(0).standard_normal((self.rank, 4))
        rhs = self._tall @ known
        plain = np.linalg.norm(self._divide(self.q.adjoint_times(rhs)) - known)
        refined = np.linalg.norm(self._refined(rhs, closest=True) - known)
        return bool(plain > _GAIN_WORTH_REFINING * max(refined, EPS * np.linalg.norm(known)))

    def _refined(self, rhs: Operator, *, closest: bool) -> Array:
        rows, columns = self._tall.shape
        result = np.empty((columns if closest else rows, rhs.shape[1]), self.r.dtype, order="F")
        for panel in panels(rhs.shape[1], rows // 64):
            part = dense_columns(rhs[:, panel], self.r.dtype)
            zeros = np.zeros((columns if closest else rows, part.shape[1]), self.r.dtype)
            b, c = (part, zeros) if closest else (zeros, part)
            r, x = self._step(b, c)
            previous = np.inf
            for _ in range(_REFINEMENTS_MAX):
                checkpoint()
                dr, dx = self._step(*self._residuals(b, c, r, x))
                r, x = r + dr, x + dx
                change, wanted = (dx, x) if closest else (dr, r)
                size = float((column_norms(change) / (column_norms(wanted) + 1e-300)).max())
                if not 4 * EPS < size < previous / 2:
                    break
                previous = size
            result[:, panel] = x if closest else r
        return result

    def _residuals(self, b: Array, c: Array, r: Array, x: Array) -> tuple[Array, Array]:
        tall = self._tall
        if tall.size > SMALL_ENTRIES:
            return b - r - tall @ x, c - adjoint_times(tall, r)
        return precise_residual(tall, x, b) - r, precise_residual(tall.conj().T, r, c)

    def _step(self, b: Array, c: Array) -> tuple[Array, Array]:
        rotated = self.q.adjoint_times(b) - self._divide_adjoint(c)
        return b - self.q.times(rotated), self._divide(rotated)

    def _divide(self, block: Array) -> Array:
        return np.asarray(solve_triangular(self.r, block, check_finite=False))

    def _divide_adjoint(self, block: Array) -> Array:
        return np.asarray(solve_triangular(self.r, block, trans="C", check_finite=False))


class TruncatedSvd(TallFactors):
    """`values` has all the singular values, and the other two only the vectors that are kept."""

    method = "svd"

    def __init__(self, left: Array, values: Array, right: Array) -> None:
        self.rank = rank = len(right)
        self._left, self._values, self._right = left, values[:rank, None], right
        self.rcond = float(values[rank - 1] / values[0])
        # Rounding turns the singular vectors by eps over the gap at the cut (Wedin).
        gap = values[rank - 1] - (values[rank] if rank < len(values) else 0)
        self.null_space_error = float(EPS * values[0] / max(gap, EPS * values[0]))

    def closest(self, rhs: Operator) -> Array:
        return adjoint_times(self._right, adjoint_times(rhs, self._left).conj().T / self._values)

    def shortest(self, rhs: Operator) -> Array:
        block = dense_columns(rhs, self._left.dtype)
        return np.asarray(self._left @ (self._right @ block / self._values))


class Reduced(TallFactors):
    """The factors of Q R, from those of R."""

    def __init__(self, q: Basis, of_r: TallFactors) -> None:
        self._q, self._of_r = q, of_r
        self.method, self.rank, self.rcond = of_r.method, of_r.rank, of_r.rcond
        self.null_space_error, self.growth = of_r.null_space_error, of_r.growth

    def closest(self, rhs: Operator) -> Array:
        return self._of_r.closest(self._q.adjoint_times(rhs))

    def shortest(self, rhs: Operator) -> Array:
        return self._q.times(self._of_r.shortest(rhs))


def heavy_rows_first(tall: Array) -> Array | None:
    """The order for QR, unless any will do.

    A reflection that starts on a light row spreads the rounding of heavy rows over it.
    """
    peaks = column_peaks(tall.T, np.ones(tall.shape[1]))
    return None if peaks.max() <= _HEAVY * np.median(peaks) else np.argsort(-peaks)


def _qr_heavy_rows_first(tall: Array) -> tuple[Basis, Array]:
    if (order := heavy_rows_first(tall)) is None:
        q, r = qr(tall, mode="economic", check_finite=False)
        return _Columns(q), r
    q, r = qr(tall[order], mode="economic", overwrite_a=True, check_finite=False)
    return _Columns(q[np.argsort(order)]), r


def _two_norm(times: Step, adjoint: Step, vector: Array) -> float:
    """From below, by power steps."""
    for step in (times, adjoint) * _POWER_STEPS:
        vector = step(vector / np.linalg.norm(vector))
    return float(np.linalg.norm(vector))
