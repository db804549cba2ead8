"""Everything that the checks say about a square result as it stands."""

from dataclasses import dataclass

import numpy as np

from codedinv.master.checks import digits
from codedinv.master.checks.normwise import Judge, Verdict
from codedinv.master.checks.system import Equations
from codedinv.master.checks.tolerances import RATIO_MAX, excess_to_refine
from codedinv.master.rounds.contract import RoundFailedError
from codedinv.protocol.arrays import RCOND_MIN, Array
from codedinv.protocol.errors import AccuracyError
from codedinv.protocol.job import JobSpec

_RESIDUAL_TO_MEASURE = 0.1
"""An inverse X stands in for the true one in its own error estimate, which is off by the factor
I + (AX - I). An iteration's residual may be too large for that."""


class CheckFailedError(AccuracyError):
    """Another scaling, scheme or method may still pass."""


@dataclass(frozen=True)
class Review:
    spec: JobSpec
    verdict: Verdict
    rcond: float
    digits: float | None
    excess: Array
    """Each column's error, as a share of what would call for solving it again."""
    rounding: float
    """The relative error that rounding alone would leave in the hardest column."""

    def spoiled_columns(self) -> Array:
        return np.flatnonzero(self.excess > 1)

    def columns_over(self, ratio_max: float) -> Array:
        """Those above this limit for LAPACK's ratio, or above their share of rtol."""
        verdict, rtol = self.verdict, self.spec.residual_bound
        poor = (verdict.ratios > ratio_max) & (not self.spec.iterative)
        if rtol and verdict.residual > rtol and self.spec.stop == "residual":
            poor |= verdict.residuals > rtol / (2 * len(poor) ** 0.5)
        return np.flatnonzero(poor)

    def require_promise(self) -> None:
        verdict, rtol = self.verdict, self.spec.residual_bound
        if rtol and not verdict.residual <= rtol:
            raise AccuracyError(
                f"did not converge to rtol {rtol:.2g}: the residual reached is "
                f"{verdict.residual:.2g} (rcond {self.rcond:.2g}); try a larger rtol"
            )
        if not self.spec.iterative and verdict.ratio > RATIO_MAX:
            raise CheckFailedError(
                f"the result fails its check (ratio {verdict.ratio:.3g}, limit {RATIO_MAX:g}): "
                f"elimination is too inexact for this matrix (rcond {self.rcond:.2g}); try pinv"
            )


class Reviewer:
    """`influence` and `rcond` are what the solver found; an inverse shows both for itself."""

    def __init__(
        self,
        spec: JobSpec,
        equations: Equations,
        influence: Array | None,
        rcond: float,
        amplification: float,
    ) -> None:
        self._spec, self._equations, self._judge = spec, equations, Judge(equations)
        self._influence = None if influence is None else influence.conj().T
        self._rcond = 1.0 if equations.rhs is None else rcond
        self._amplification = amplification

    def review(self, solution: Array) -> Review:
        """Raises RoundFailedError if the result is so large that the matrix must be singular."""
        spec, equations = self._spec, self._equations
        verdict = self._judge.judge(solution, exactly=spec.residual_bound is not None)
        # For a solve this is only a bound on the condition number, but no worker can hide it.
        condition = equations.system.one_norm * verdict.magnification
        if not condition * RCOND_MIN <= 1:
            raise RoundFailedError("singular", "")
        rcond = min(self._rcond, 1 / max(1.0, condition))
        influence, is_inverse = self._influence, equations.rhs is None
        if is_inverse and (not spec.iterative or verdict.scaled_residual < _RESIDUAL_TO_MEASURE):
            influence = digits.influence_of_inverse(equations, solution)
        trusted, excess, rounding = None, np.zeros(equations.width), 0.0
        if influence is not None:
            errors = digits.estimate_errors(equations, solution, influence)
            trusted = digits.digits_of(errors.worst_column())
            if not spec.iterative:
                excess, rounding = errors.excess(as_one_result=is_inverse), errors.worst_rounding()
                excess /= excess_to_refine(len(solution), np.median(excess), self._amplification)
        return Review(spec, verdict, rcond, trusted, excess, rounding)
