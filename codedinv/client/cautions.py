"""The warnings that go with a result."""

from collections.abc import Iterator

import numpy as np

from codedinv.protocol.arrays import DIGITS_FEW, EPS, Array, Operator, adjoint_times
from codedinv.protocol.job import JobSpec
from codedinv.report import Report

_FEW = 10.0**-DIGITS_FEW
_POWER_STEPS = 8


def cautions(
    spec: JobSpec, matrix: Operator, given_as: np.dtype[np.generic], result: Array, report: Report
) -> Iterator[str]:
    if text := _few_digits(report):
        yield text
    if report.caution:
        yield report.caution
    if spec.rcond is None and (text := _below_own_precision(spec, given_as, report)):
        yield text
    is_ambiguous = spec.operation == "pinv" and spec.rtol and spec.rcond is None and report.tasks
    if is_ambiguous and _two_norm(matrix) * _two_norm(result) * (spec.rtol or 0) >= 1:
        yield (
            f"rtol={spec.rtol:g} bounds the residual here, and drops no singular value; numpy's "
            f"rtol is a cut-off, and would give a lower rank: for that, use rcond={spec.rtol:g}"
        )


def _few_digits(report: Report) -> str:
    rcond = f"rcond {report.rcond:.2g} after scaling"
    ill_conditioned = 0 < report.rcond < EPS / _FEW
    if report.digits is None:
        # An iteration's rcond is an estimate from above, so the error may be larger still.
        if ill_conditioned or 0 < report.rcond < report.residual / _FEW:
            return (
                f"the matrix is ill-conditioned ({rcond}) for a residual of {report.residual:.1e}: "
                "few digits of the result may be right, and the solver direct would tell"
            )
        return ""
    trust = f"trust about {report.digits:.0f} digits of the result"
    if ill_conditioned and report.digits < 2 * DIGITS_FEW:
        return f"the matrix is ill-conditioned ({rcond}): {trust}"
    if report.digits >= DIGITS_FEW:
        return ""
    if report.iterations:
        return f"the iteration stopped early for this matrix ({rcond}): {trust}"
    return f"the problem is ill-conditioned in these units ({rcond}): {trust}"


def _below_own_precision(spec: JobSpec, given_as: np.dtype[np.generic], report: Report) -> str:
    """Rounding to float32 turns a zero singular value into one of about 1e-7."""
    if given_as.kind not in "fc":
        return ""
    eps = float(np.finfo(given_as.name).eps)
    # A square job's rcond is in the 1-norm, which already makes it the smaller figure.
    if eps <= EPS or not 0 < report.rcond < (2 * eps if spec.least_squares else eps):
        return ""
    return (
        f"the matrix has singular values below the precision of its own {given_as.name} entries "
        f"(down to {report.rcond:.1e} of the largest), so the result may be mostly noise; to drop "
        f"them, give pinv or solve rcond={max(spec.rows, spec.columns) * eps:.0e}"
    )


def _two_norm(matrix: Operator) -> float:
    """From below, by power steps. No square of an entry is formed, so none overflows."""
    vector = np.random.default_rng(0).standard_normal((matrix.shape[1], 1))
    length = 0.0
    for step in range(2 * _POWER_STEPS):
        vector /= np.hypot.reduce(np.abs(vector), axis=None) or 1.0
        vector = adjoint_times(matrix, vector) if step % 2 else np.asarray(matrix @ vector)
        length = float(np.hypot.reduce(np.abs(vector), axis=None))
    return length
