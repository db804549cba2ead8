"""The warnings that go with a result."""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from codedinv.protocol.arrays import DIGITS_FEW, EPS
from codedinv.protocol.job import JobSpec
from codedinv.report import Report

_FEW = 10.0**-DIGITS_FEW


def cautions(
    spec: JobSpec, given_as: np.dtype[np.generic] | None, report: Report, condition: float
) -> Iterator[str]:
    """`condition` is that of the matrix as given, in the 2-norm, where the master measured it.

    `given_as` is the type that its values were rounded to, if that is below double precision.
    """
    if text := _few_digits(report):
        yield text
    if report.caution:
        yield report.caution
    has_noise = spec.rcond is None and given_as is not None
    if has_noise and (text := _below_own_precision(spec, np.dtype(given_as), report)):
        yield text
    if spec.rtol and condition * spec.rtol >= 1:
        yield (
            f"rtol={spec.rtol:g} bounds the residual here, and drops no singular value; numpy's "
            f"rtol is a cut-off, and would give a lower rank: for that, use rcond={spec.rtol:g}"
        )


def _few_digits(report: Report) -> str:
    rcond = f"rcond {report.rcond:.2g} after scaling"
    ill_conditioned = 0 < report.rcond < EPS / _FEW
    if report.digits is None:
        # An iteration's rcond is an estimate from above, so the error may be larger still.
        doubtful = ill_conditioned or 0 < report.rcond < report.residual / _FEW
        if doubtful and report.operation != "slogdet":
            return (
                f"the matrix is ill-conditioned ({rcond}) for a residual of {report.residual:.1e}: "
                "few digits of the result may be right, and the solver direct would tell"
            )
        return ""
    trust = f"trust about {report.digits:.0f} digits of the result"
    if report.operation == "slogdet":
        trust = f"trust about {report.digits:.0f} decimal places of the logarithm"
    if ill_conditioned and report.digits < 2 * DIGITS_FEW:
        return f"the matrix is ill-conditioned ({rcond}): {trust}"
    if report.digits >= DIGITS_FEW:
        return ""
    if report.iterations:
        return f"the iteration stopped early for this matrix ({rcond}): {trust}"
    return f"the problem is ill-conditioned in these units ({rcond}): {trust}"


def _below_own_precision(spec: JobSpec, given_as: np.dtype[np.generic], report: Report) -> str:
    """Rounding to float32 turns a zero singular value into one of about 1e-7."""
    eps = float(np.finfo(given_as.name).eps)
    # A square job's rcond is in the 1-norm, which already makes it the smaller figure.
    if not 0 < report.rcond < (2 * eps if spec.least_squares else eps):
        return ""
    return (
        f"the matrix has singular values below the precision of its own {given_as.name} entries "
        f"(down to {report.rcond:.1e} of the largest), so the result may be mostly noise; to drop "
        f"them, give pinv or solve rcond={max(spec.rows, spec.columns) * eps:.0e}"
    )


def warn(text: str) -> None:
    """At the caller's line."""
    from scipy.linalg import LinAlgWarning

    package, frame, level = str(Path(__file__).parents[1]), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, LinAlgWarning, stacklevel=level)
