"""Which factorisation a least-squares problem gets, and the decision on its rank."""

import numpy as np
from scipy.sparse import csc_array

from codedinv.protocol.arrays import EPS, Array, Operator, Sparse
from codedinv.protocol.conditioning import singular
from codedinv.protocol.host.resources import memory_bytes
from codedinv.protocol.limits import format_bytes
from codedinv.protocol.work import SolverChoice
from codedinv.solvers.base import Solver, singular_value_decomposition
from codedinv.solvers.least_squares.orthogonal import Qr, Reduced, TruncatedSvd
from codedinv.solvers.least_squares.redundant import RedundantColumns
from codedinv.solvers.least_squares.sparse_normal import SparseNormal
from codedinv.solvers.least_squares.tall import LeastSquares, TallFactors

_GRAM_RCOND_MIN = 1e-11  # refinement then gains at least four digits a step
_ESTIMATE_MARGIN = 10  # a condition estimate is a lower bound, almost always within this factor
_GAP_MIN = 1e3  # how far above the cut-off the kept singular values must lie to call it a gap
_DENSE_COPIES = 4


def factor_least_squares(matrix: Operator, choice: SolverChoice, units: Array | None) -> Solver:
    """`units` are the factors by which the master scaled the short side, unless they are equal."""
    wide = matrix.shape[0] < matrix.shape[1]
    cutoff = cutoff_for(matrix, choice)
    stable = choice.family == "stable"
    factors: TallFactors
    if isinstance(matrix, np.ndarray):
        factors = _factor_dense(matrix.conj().T if wide else matrix, cutoff, units, stable)
    else:
        tall = csc_array(matrix.conj().T) if wide else matrix
        factors = SparseNormal(tall)
        if stable or factors.rcond < max(_GRAM_RCOND_MIN**0.5, _ESTIMATE_MARGIN * cutoff):
            factors = _factor_dense(_made_dense(tall), cutoff, units, stable)
    return _solver(factors, wide)


def from_qr(
    factors: Qr, wide: bool, choice: SolverChoice, units: Array | None, cutoff: float
) -> Solver:
    """The same for a matrix that has been factored elsewhere. Its rank is that of R."""
    if is_of_full_rank(factors, cutoff):
        return _solver(factors, wide)
    of_r = _factor_dense(factors.r, cutoff, units, choice.family == "stable")
    if of_r.rank < factors.rank:
        return _solver(Reduced(factors.q, of_r), wide)
    factors.rcond = of_r.rcond
    return _solver(factors, wide)


def is_of_full_rank(factors: Qr, cutoff: float) -> bool:
    """Beyond doubt, so that no SVD is needed."""
    return factors.rcond > _ESTIMATE_MARGIN * max(cutoff, EPS)


def cutoff_for(matrix: Operator, choice: SolverChoice) -> float:
    return max(matrix.shape) * EPS if choice.cutoff is None else choice.cutoff


def _solver(factors: TallFactors, wide: bool) -> Solver:
    # Rounding turns a wide matrix's null space by about eps times its condition number.
    turn = EPS / max(factors.rcond, EPS) if wide else 0.0
    return LeastSquares(factors, wide, max(turn, factors.null_space_error))


def _factor_dense(tall: Array, cutoff: float, units: Array | None, stable: bool) -> TallFactors:
    """QR, followed by an SVD of R where the rank is in doubt."""
    factors = Qr(tall)
    if is_of_full_rank(factors, cutoff):
        return factors
    left, values, right = singular_value_decomposition(factors.r)
    rank = int(np.count_nonzero(values > cutoff * values[0]))
    if rank == len(values) and factors.r.diagonal().all():
        factors.rcond = float(values[-1] / values[0])
        return factors
    if units is None:
        return TruncatedSvd(factors.q.times(left[:, :rank]), values, right[:rank])
    if stable or values[rank - 1] < _GAP_MIN * cutoff * values[0]:
        raise singular(right[-1].conj())
    return RedundantColumns(tall, factors.r, values[:rank], cutoff, units)


def _made_dense(tall: Sparse) -> Array:
    """The one place where sparse input is made dense: SciPy has no other way to find its rank."""
    needed = _DENSE_COPIES * tall.shape[0] * tall.shape[1] * tall.dtype.itemsize
    if needed > memory_bytes():
        raise MemoryError(
            "this sparse matrix is rank-deficient or badly conditioned, and a dense "
            f"factorisation needs {format_bytes(needed)}; try the solver cg"
        )
    return tall.toarray(order="F")
