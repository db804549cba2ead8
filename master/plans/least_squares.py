"""A pseudoinverse or least-squares solve in one round: its columns are least-squares solutions."""

from dataclasses import replace
from statistics import median_low

import numpy as np

from codedinv.master.checks.penrose import normal_errors, penrose_error
from codedinv.master.plans import columns
from codedinv.master.plans.context import Context, solver_choice, workers_figures
from codedinv.master.plans.scaling import Scaling, make_uniform, scale
from codedinv.master.plans.solve_round import LeastSquaresRound, System, rounding_allowance
from codedinv.master.rounds.contract import GoodReplies, Result, RoundFailedError, Steps
from codedinv.protocol.arrays import EPS, Array, Operator, frobenius_norm
from codedinv.protocol.errors import AccuracyError


class LeastSquaresPlan:
    """Takes `matrix` already scaled, and overwrites it and `rhs`. Without `rhs` it must be tall."""

    def __init__(
        self, context: Context, matrix: Operator, scaling: Scaling, rhs: Array | None
    ) -> None:
        self._context, self._matrix, self._scaling, self._rhs = context, matrix, scaling, rhs
        self._choice = replace(solver_choice(context), least_squares=True)
        if context.spec.stop != "residual":
            # The paper's rules compare absolute sizes with epsilon, which scaling would change.
            scale(matrix, -scaling.rows, -scaling.columns)
            self._scaling = Scaling(0 * scaling.rows, 0 * scaling.columns)
            width = matrix.shape[0] if rhs is None else rhs.shape[1]
            self._rhs_exponents = np.zeros(width, dtype=np.int64)
            return
        self._rhs_exponents = -scaling.rows if rhs is None else columns.scale_rhs(rhs, scaling.rows)
        if context.spec.iterative:
            # An iteration never learns the rank, and scaling is valid only at full rank.
            self._drop_scaling()

    @property
    def scaling(self) -> Scaling:
        """Uniform once the matrix has turned out to be rank-deficient."""
        return self._scaling

    def run(self) -> Steps[Result]:
        good = yield from self._round()
        solution = good.decode(len(self._rhs_exponents))
        columns.clear_zero_columns(solution, self._rhs)
        rcond = min(1.0, max(0.0, min(reply.findings.rcond for reply in good.replies)))
        residual, backward_error = self._check(solution, good)
        rank = median_low(reply.findings.rank for reply in good.replies)
        figures = workers_figures(good) | {
            "residual": residual,
            "rcond": rcond,
            "rank": None if self._context.spec.iterative else rank,
            "digits": columns.digits_to_trust(
                self._sensitivity(solution, backward_error, rcond), rcond
            ),
        }
        peak = frobenius_norm(solution)
        return Result(columns.unscale(solution, self._scaling, self._rhs_exponents, peak), figures)

    def _round(self) -> Steps[GoodReplies]:
        while True:
            self._system = System(self._context, self._matrix)
            choice = replace(self._choice, truncate=self._scaling.uniform)
            try:
                return (yield LeastSquaresRound(self._context, self._system, self._rhs, choice))
            except RoundFailedError as failure:
                if failure.cause == "singular" and not choice.truncate:
                    self._drop_scaling()
                elif failure.cause == "rejected" and choice.family == "direct":
                    self._choice = replace(self._choice, family="stable")
                else:
                    raise

    def _drop_scaling(self) -> None:
        previous = self._scaling
        self._scaling = make_uniform(self._matrix, previous)
        if self._rhs is not None:
            self._rhs_exponents += columns.scale_rhs(self._rhs, self._scaling.rows - previous.rows)

    def _check(self, solution: Array, good: GoodReplies) -> tuple[float, float]:
        spec = self._context.spec
        rtol = spec.residual_bound
        residual, backward_error = normal_errors(
            self._context, self._system, solution, self._rhs, self._rhs_exponents, rtol is not None
        )
        if rtol and not residual <= rtol:
            raise AccuracyError(
                f"did not converge to rtol {rtol:.2g}: the residual of the normal equations "
                f"reached is {residual:.2g}; try a larger rtol"
            )
        if spec.iterative:
            return residual, backward_error
        size = max(self._matrix.shape)
        limit = good.rows.amplification * (rounding_allowance(size) + 3 * size * EPS)
        error = backward_error
        if self._rhs is None:
            error = float(np.max([error, penrose_error(self._context, self._system, solution)]))
        if not error <= limit:
            raise AccuracyError(
                f"the result fails its check (error {error:.2g}, limit {limit:.2g}); a singular "
                "value may lie right at the cut-off"
            )
        return residual, backward_error

    def _sensitivity(self, solution: Array, backward_error: float, rcond: float) -> float:
        """Where the equations do not fit, errors grow with the square of the condition number."""
        error = max(EPS, backward_error)
        if self._context.spec.iterative and rcond:
            return error / rcond
        size = self._system.norm * frobenius_norm(solution)
        if self._rhs is None or not rcond * size:
            return error
        probes = self._system.probes.T
        misfit = frobenius_norm(self._system.probed @ solution - probes @ self._rhs)
        return error * (1 + misfit / (size * rcond))
