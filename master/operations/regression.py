"""What the kept factors of a tall matrix give beside solutions: covariance and leverages.

The factors are those of A + E. To first order that changes each quadratic form in inverse(A^H A)
by at most 2 |E inverse(R)| of itself. Variances and leverages are such forms.
"""

import numpy as np
from scipy.linalg import solve_triangular

from codedinv.master.accuracy.checks.digits import SAFETY, digits_of
from codedinv.master.accuracy.checks.system import draw_probes
from codedinv.master.accuracy.scaling.powers import scale
from codedinv.master.operations.least_squares import LeastSquares
from codedinv.master.rounds.contract import Result, Steps
from codedinv.master.schemes.split.least_squares import SplitLeastSquares
from codedinv.protocol.arrays import (
    UNIT_ROUNDOFF,
    Array,
    column_norms,
    first_non_finite,
    frobenius_norm,
    spans,
)
from codedinv.protocol.errors import AccuracyError, SingularError

_ROWS_AT_ONCE = 1024


def factor_tall(problem: LeastSquares) -> Steps[Result]:
    """A test solve, of equations that fit, shows if the factors will do."""
    if not np.asarray(problem.matrix).any():
        raise SingularError("the matrix is all zeros, so there is nothing to factor")
    known = draw_probes(problem.context.rng, problem.matrix.shape[1], 1)
    tested = yield from problem.solve(np.asarray(problem.matrix @ known))
    return Result(np.zeros((2, 1), problem.matrix.dtype), tested.figures | {"misfit": None})


def covariance(problem: LeastSquares) -> Steps[Result]:
    r, figures = yield from _triangle(problem, "covariance")
    values = np.eye(len(r), dtype=r.dtype, order="F")
    for strip in spans(len(r), _ROWS_AT_ONCE):
        values[:, strip] = solve_triangular(r, values[:, strip], check_finite=False)
    values = values @ values.conj().T
    values = (values + values.conj().T) / 2
    exponents = problem.scaling.columns + problem.scaling.rows[0]
    scale(values, exponents, exponents)
    if first_non_finite(values) or values.diagonal().real.min() < np.finfo(float).tiny:
        raise AccuracyError("the result has entries beyond the range of double precision")
    return Result(values, figures)


def leverages(problem: LeastSquares) -> Steps[Result]:
    r, figures = yield from _triangle(problem, "leverages")
    matrix = np.asarray(problem.matrix)
    values = np.empty((len(matrix), 1), matrix.dtype)
    for rows in spans(len(matrix), _ROWS_AT_ONCE):
        solved = solve_triangular(r, matrix[rows].T, trans="T", check_finite=False)
        values[rows, 0] = np.minimum(1, column_norms(solved) ** 2)
    return Result(values, figures)


def _triangle(problem: LeastSquares, wanted: str) -> Steps[tuple[Array, dict[str, object]]]:
    """R, and the figures of a result that is made from it."""
    scheme, matrix = problem.scheme, problem.matrix
    assert isinstance(scheme, SplitLeastSquares), "only those are kept"
    solver = yield from scheme.factor()
    if solver.rank < matrix.shape[1]:
        raise SingularError(
            f"{wanted} needs independent columns, and this matrix has the rank "
            f"{solver.rank} of {matrix.shape[1]}"
        )
    r, rcond = scheme.qr.r, solver.rcond
    # A inverse(R) - Q is E inverse(R), so probes measure its norm.
    probes = draw_probes(problem.context.rng, len(r))
    found = matrix @ solve_triangular(r, probes, check_finite=False)
    residual = frobenius_norm(found - scheme.qr.q.times(probes))
    error = 2 * SAFETY * (residual + UNIT_ROUNDOFF / rcond)
    figures = {"residual": residual, "rcond": rcond, "rank": len(r), "digits": digits_of(error)}
    return r, {"scheme": "split", "method": "qr", **figures}
