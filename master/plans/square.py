"""The inverse of a square matrix, or a solve with one: one round, and refinement if needed."""

from dataclasses import replace

import numpy as np

from codedinv.master.checks.verdict import RATIO_MAX, RATIO_TO_REFINE, Judge, Verdict, weights
from codedinv.master.plans import columns
from codedinv.master.plans.context import Context, solver_choice, workers_figures, workers_rcond
from codedinv.master.plans.scaling import Scaling, equilibrate_square, is_hermitian
from codedinv.master.plans.solve_round import SolveRound, System
from codedinv.master.rounds.contract import GoodReplies, Result, RoundFailedError, Steps
from codedinv.protocol.arrays import RCOND_MIN, Array, Operator, column_sums
from codedinv.protocol.errors import AccuracyError, SingularError

_REFINEMENTS_MAX = 4


class SquarePlan:
    """Overwrites `matrix` and `rhs`. Without `rhs` the result is the inverse."""

    def __init__(self, context: Context, matrix: Operator, rhs: Array | None) -> None:
        self._context, self._rhs = context, rhs
        self._rtol = context.spec.residual_bound
        _require_no_empty_line(matrix)
        if context.spec.stop == "residual":
            self._scaling = equilibrate_square(matrix)
            rows = self._scaling.rows
            self._rhs_exponents = -rows if rhs is None else columns.scale_rhs(rhs, rows)
        else:
            # The paper's rules compare absolute sizes with epsilon, which scaling would change.
            zeros = np.zeros(matrix.shape[0], dtype=np.int64)
            definite = bool((matrix.diagonal().real > 0).all()) and is_hermitian(matrix)
            self._scaling = Scaling(zeros, zeros, definite)
            self._rhs_exponents = zeros if rhs is None else np.zeros(rhs.shape[1], dtype=np.int64)
        self._system = System(context, matrix)
        self._matrix_name = context.operand_name()
        choice = solver_choice(context, self._residual_spread())
        self._choice = replace(choice, definite=self._scaling.definite)

    def run(self) -> Steps[Result]:
        good = yield from self._round("inverse" if self._rhs is None else "solve", self._rhs)
        solution = good.decode(len(self._rhs_exponents))
        columns.clear_zero_columns(solution, self._rhs)
        judge = Judge(self._system, self._scaling, self._rhs, self._rhs_exponents)
        verdict = judge.judge(solution, exactly=self._rtol is not None)
        rcond = self._rcond(verdict, good)
        refinements = 0
        while refinements < _REFINEMENTS_MAX and len(poor := self._poor_columns(verdict)):
            refinements += 1
            yield from self._refine(solution, judge.residual_of(solution, poor), poor, verdict)
            verdict = judge.judge(solution, exactly=self._rtol is not None)
            rcond = self._rcond(verdict, good)
        self._require_promise(verdict, rcond)
        figures = workers_figures(good) | {
            "residual": verdict.residual,
            "check_ratio": None if self._context.spec.iterative else verdict.ratio,
            "rcond": rcond,
            "digits": columns.digits_to_trust(verdict.backward_error, rcond),
            "refinements": refinements,
        }
        peak = verdict.peak
        return Result(columns.unscale(solution, self._scaling, self._rhs_exponents, peak), figures)

    def _round(self, name: str, rhs: Array | None) -> Steps[GoodReplies]:
        try:
            return (
                yield SolveRound(
                    name, self._context, self._system, self._matrix_name, rhs, self._choice
                )
            )
        except RoundFailedError as failure:
            if failure.cause != "rejected" or self._choice.family != "direct":
                raise
        # When every worker is wrong, suspect the method: pivot growth can ruin an honest LU.
        self._choice = replace(self._choice, family="stable")
        self._matrix_name = self._context.operand_name()
        return (yield from self._round(name, rhs))

    def _refine(
        self, solution: Array, residual: Array, poor: Array, verdict: Verdict
    ) -> Steps[None]:
        if self._context.spec.iterative:
            # The correction need only close the gap that is left.
            tolerance = solver_choice(self._context, self._residual_spread()).tolerance
            self._choice = replace(self._choice, tolerance=min(0.01, tolerance / verdict.residual))
        exponents = columns.scale_rhs(residual, np.zeros(len(residual), dtype=np.int64))
        good = yield from self._round("refinement", residual)
        solution[:, poor] += good.decode(len(poor)) * np.exp2(-exponents)

    def _poor_columns(self, verdict: Verdict) -> Array:
        spec = self._context.spec
        poor = (verdict.ratios > RATIO_TO_REFINE) & (not spec.iterative)
        if self._rtol and verdict.residual > self._rtol and spec.stop == "residual":
            poor |= verdict.residuals > self._rtol / (2 * len(poor) ** 0.5)
        return np.flatnonzero(poor)

    def _rcond(self, verdict: Verdict, good: GoodReplies) -> float:
        condition = self._system.one_norm * verdict.magnification
        if not condition * RCOND_MIN <= 1:
            raise RoundFailedError("singular", "")
        # A solve shows only a bound on the condition number, but one that no worker can hide.
        seen = 1 / max(1.0, condition)
        return seen if self._rhs is None else min(seen, workers_rcond(good))

    def _require_promise(self, verdict: Verdict, rcond: float) -> None:
        if self._rtol and not verdict.residual <= self._rtol:
            raise AccuracyError(
                f"did not converge to rtol {self._rtol:.2g}: the residual reached is "
                f"{verdict.residual:.2g} (rcond {rcond:.2g}); try a larger rtol"
            )
        if not self._context.spec.iterative and verdict.ratio > RATIO_MAX:
            raise SingularError(
                f"the result fails its check (ratio {verdict.ratio:.3g}, limit {RATIO_MAX:g}), so "
                f"the matrix is as good as singular (rcond {rcond:.2g}); try pinv"
            )

    def _residual_spread(self) -> float:
        """How much undoing the scaling typically magnifies a relative residual."""
        if self._rhs is not None:
            return 1.0
        rows = self._scaling.rows
        typical = np.mean(weights(rows) ** 2) * np.mean(weights(-rows) ** 2)
        return float(np.sqrt(typical) * np.exp2(min(60, np.ptp(rows))))


def _require_no_empty_line(matrix: Operator) -> None:
    # A nonzero diagonal settles it at once for most matrices.
    if matrix.diagonal().all():
        return
    for line, oriented in (("row", matrix.T), ("column", matrix)):
        sums = column_sums(oriented, np.ones(matrix.shape[0]))
        if not sums.all():
            raise SingularError(
                f"the matrix is singular: {line} {np.argmin(sums) + 1} (counting from 1) is all "
                "zeros; try pinv for its pseudoinverse"
            )
