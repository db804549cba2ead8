"""Whether a result is right, multiplied out in full and not taken on the master's word."""

import math
from dataclasses import dataclass

import numpy as np

from codedinv.chaos.scenario.problems import Problem
from codedinv.protocol.arrays import Array

LAPACK_RATIO_MAX = 30  # the threshold of LAPACK's own test suite

ERROR_MAX = 1e-11
"""For a hard matrix. Errors measured at up to 640 rows reach 1e-13; this allows two digits more.
A result that is right only in a norm loses whole columns."""

_UNIT_ROUNDOFF = 2.0**-53
_ITERATIVE_RTOL = 1e-10
_PENROSE_DIRECT_MAX = 1e-11
_PENROSE_PER_RTOL = 30  # the normal equations square a condition number that is under 5


@dataclass(frozen=True)
class ResultCheck:
    residual: float
    """Relative, in the Frobenius norm."""
    lapack_ratio: float
    """Infinite if it was not measured: for a pseudoinverse, or a result that is no matrix."""
    violations: list[str]
    forward_error: float | None = None
    """Where the answer is known: the worst column's, relative to that column's largest entry."""


def check_result(problem: Problem, x: Array) -> ResultCheck:
    a = problem.a.toarray() if problem.workload.sparse else problem.a
    b = np.eye(len(a)) if problem.b is None else problem.b
    if x.shape != (a.shape[1], b.shape[1]) or not np.isfinite(x).all():
        violation = "wrong result: it has the wrong shape, or entries that are not finite"
        return ResultCheck(math.inf, math.inf, [violation])
    iterative, rtol = problem.workload.solver in ("cg", "sd"), problem.workload.rtol
    rtol = rtol or (_ITERATIVE_RTOL if iterative else math.inf)
    if problem.workload.operation == "pinv":
        residual, ratio = _penrose_residual(a, x), math.inf
        limit = _PENROSE_PER_RTOL * rtol if iterative else _PENROSE_DIRECT_MAX
        tests = [("Penrose residual", residual, limit)]
    else:
        error = a @ x - b
        residual = float(np.linalg.norm(error) / np.linalg.norm(b))
        ratio = _lapack_ratio(a, x, error)
        tests = [("residual", residual, rtol)]
        if not iterative:
            tests.append(("LAPACK test ratio", ratio, LAPACK_RATIO_MAX))
    forward_error = None
    if problem.answer is not None:
        errors = np.abs(x - problem.answer).max(axis=0) / np.abs(problem.answer).max(axis=0)
        forward_error = float(errors.max())
        tests = [("error in the user's units", forward_error, ERROR_MAX)]
    violations = [
        f"wrong result: its {name} is {value:.3g}, over the limit of {limit:.3g}"
        for name, value, limit in tests
        if not value <= limit
    ]
    return ResultCheck(residual, ratio, violations, forward_error)


def _lapack_ratio(a: Array, x: Array, error: Array) -> float:
    scale = len(a) * np.linalg.norm(a, 1) * np.linalg.norm(x, 1) * _UNIT_ROUNDOFF
    return float(np.linalg.norm(error, 1) / scale) if scale else math.inf


def _penrose_residual(a: Array, x: Array) -> float:
    """At full column rank, X A = I and a symmetric A X imply all four conditions."""
    projector, identity = a @ x, np.eye(len(x))
    errors = [np.linalg.norm(x @ a - identity), np.linalg.norm(projector - projector.T)]
    return float(np.max(errors) / np.linalg.norm(identity))
