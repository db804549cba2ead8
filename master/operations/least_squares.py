"""A least-squares solve, or a pseudoinverse, whose columns are least-squares solutions."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from codedinv.master.accuracy.checks import digits, penrose
from codedinv.master.accuracy.checks.system import Equations, System, weights
from codedinv.master.accuracy.checks.tolerances import (
    LEVEL_TO_POLISH,
    CheckFailedError,
    excess_to_refine,
)
from codedinv.master.accuracy.refinement import Rule, refine, unmixed
from codedinv.master.accuracy.scaling.columns import clear_zero_columns, scale_rhs, unscale
from codedinv.master.accuracy.scaling.powers import Scaling, scale
from codedinv.master.accuracy.scaling.quick import make_uniform
from codedinv.master.accuracy.solution import Solution
from codedinv.master.rounds.contract import Result, Steps
from codedinv.master.schemes.context import Context
from codedinv.master.schemes.interface import Fit, LeastSquaresScheme
from codedinv.master.schemes.split.least_squares import SplitLeastSquares
from codedinv.master.schemes.whole.coded_matrix import solver_choice
from codedinv.master.schemes.whole.least_squares import WholeLeastSquares
from codedinv.master.schemes.whole.rounds import norm_weights
from codedinv.protocol.arrays import (
    EPS,
    Array,
    Operator,
    column_norms,
    column_peaks,
    frobenius_norm,
)
from codedinv.protocol.errors import AccuracyError, SingularError
from codedinv.protocol.job import Scheme
from codedinv.protocol.precise import SMALL_ENTRIES
from codedinv.protocol.stopping import stopped_by
from codedinv.protocol.work import SolverChoice

_LEAK_MAX = 10  # how much longer than a column the others that it is mixed with may be
_SCHEMES: dict[Scheme, type[LeastSquaresScheme]] = {
    "whole": WholeLeastSquares,
    "split": SplitLeastSquares,
}


class LeastSquares:
    """Takes `matrix` already scaled, and overwrites it. It keeps its factors for further solves."""

    scheme: LeastSquaresScheme

    def __init__(self, context: Context, matrix: Operator, scaling: Scaling) -> None:
        self.context, self.matrix, self.scaling = context, matrix, scaling
        self._wide = matrix.shape[0] < matrix.shape[1]
        spec = context.spec
        if spec.stop != "residual":
            # The paper's rules compare absolute sizes with epsilon, which scaling would change.
            scale(matrix, -scaling.rows, -scaling.columns)
            self.scaling = Scaling(0 * scaling.rows, 0 * scaling.columns)
        elif spec.iterative or spec.rcond is not None:
            # An iteration finds the least norm only in the units that it works in, and `rcond`
            # refers to the singular values of the matrix as given.
            self.scaling = make_uniform(matrix, scaling)
        cutoff = spec.reduced_from * EPS if spec.reduced_from and spec.rcond is None else spec.rcond
        self._start_afresh(replace(solver_choice(context), least_squares=True, cutoff=cutoff))

    def serve(self, context: Context) -> None:
        self.context = self.scheme.context = context
        self.system.redraw(context.rng)

    def solve(self, rhs: Array | None) -> Steps[Result]:
        """Overwrites `rhs`. Without it the matrix must be tall, and the result is its pinv."""
        self._rhs, self._rhs_rows, self._refinements = rhs, 0 * self.scaling.rows, 0
        self._rhs_exponents = np.zeros(0 if rhs is None else rhs.shape[1], dtype=np.int64)
        try:
            try:
                return (yield from self._solve())
            except CheckFailedError:
                # Sparse normal equations can leave X A far from I though every column is sound,
                # and units far apart can spoil the shares of redundant columns.
                if self.scheme.choice.family != "direct":
                    raise
            self._start_afresh(replace(self.scheme.choice, family="stable"))
            return (yield from self._solve())
        finally:
            vars(self).pop("_equations", None)  # kept factors must not keep a question's arrays
            self._rhs = None

    def _solve(self) -> Steps[Result]:
        fit = None
        with suppress(SingularError):
            fit = yield from self._fit()
        if fit is None:
            # The singular values fade away with no gap, so no columns are plainly the redundant
            # ones. That leaves cutting them off in the user's units, as SciPy does.
            with stopped_by(None):  # half scaled, it would be another matrix
                self.scaling = make_uniform(self.matrix, self.scaling)
                self._start_afresh(self.scheme.choice)
            fit = yield from self._fit()
        solution, rank, trusted = fit.solution, None, None
        clear_zero_columns(solution, self._rhs)
        if fit.solved.influence is not None and fit.misfit_influence is not None:
            influences = fit.solved.influence.conj().T, fit.misfit_influence.conj().T
            by_columns = bool(self.context.spec.reduced_from)
            error = yield from self._refine(
                fit, digits.Gauge(self.system, *influences, by_columns=by_columns)
            )
            rank, trusted = fit.rank, digits.digits_of(error)
        our_rank = rank if self.context.spec.rcond is None else None
        figures = fit.solved.figures | {
            "residual": self._check(solution, fit.solved.amplification),
            "misfit": None if self._rhs is None else penrose.misfit(self._equations, solution),
            "rcond": fit.solved.rcond,
            "rank": rank,
            "digits": trusted,
            "refinements": self._refinements,
            "caution": fit.caution or rank_caution(self.matrix, self.scaling, our_rank),
        }
        return Result(unscale(solution, self._equations, frobenius_norm(solution)), figures)

    def _start_afresh(self, choice: SolverChoice) -> None:
        context, scaling = self.context, self.scaling
        self.system = System(self.matrix, context.rng)
        self._units = weights(scaling.rows if self._wide else scaling.columns)
        choice = replace(choice, truncate=scaling.uniform)
        self.scheme = _SCHEMES[context.schemes[0]](context, self.system, choice, self._units)

    def _fit(self) -> Steps[Fit]:
        spec, scaling, rhs = self.context.spec, self.scaling, self._rhs
        if rhs is None:
            self._rhs_exponents = -scaling.rows
        elif spec.stop == "residual":
            self._rhs_exponents += scale_rhs(rhs, scaling.rows - self._rhs_rows)
            self._rhs_rows = scaling.rows
        exponents = scaling.rows, scaling.columns, self._rhs_exponents
        self._equations = Equations(self.system, rhs, *exponents)
        return self.scheme.fit(
            rhs, None if spec.iterative else digits.users_probes(self._equations)
        )

    def _refine(self, fit: Fit, gauge: digits.Gauge) -> Steps[float]:
        """Solve again, unmixed, the columns that others have spoiled. Gives the relative error.

        A column's error grows with its misfit, so an exact fit suffers beside a noisy one. An error
        within the null space leaves no residual, so it is put down to the longest column.
        """
        errors, unseen = gauge.errors(self._equations, fit.solution), fit.null_space_error
        if self._rhs is None:
            return errors.overall() + unseen
        if not fit.solved.mixed:
            return errors.worst_column() + unseen
        excess, amplification = errors.excess(), fit.solved.amplification
        limit = excess_to_refine(min(self.matrix.shape), np.median(excess), amplification)
        lengths = column_norms(fit.solution)
        leaks = amplification * lengths.max() / np.where(lengths > 0, lengths, np.inf)
        spoiled = (excess > limit) | ((leaks > _LEAK_MAX * amplification) & (unseen > 0))
        # Unmixed, a small problem gains from the workers' extra precision.
        small = max(self.matrix.size, self._rhs.size) <= SMALL_ENTRIES
        spoiled |= small and errors.worst_rounding() + unseen > LEVEL_TO_POLISH
        solution = Solution(self._equations, fit.solution)
        afresh = Rule[Solution](lambda _: np.flatnonzero(spoiled), None, unmixed)
        yield from refine(solution, self.scheme, [afresh])
        self._refinements += solution.corrections
        errors = gauge.errors(self._equations, fit.solution) if spoiled.any() else errors
        return errors.worst_column() + unseen * float(leaks[~spoiled].max(initial=1))

    def _check(self, solution: Array, amplification: float) -> float:
        """Gives the relative residual of the normal equations."""
        rtol, system = self.context.spec.residual_bound, self._equations.system
        metric = norm_weights(self._units, self._wide)
        residual, error = penrose.normal_errors(
            self._equations, solution, metric, exactly=rtol is not None
        )
        if rtol and not residual <= rtol:
            raise AccuracyError(
                f"did not converge to rtol {rtol:.2g}: the residual of the normal equations "
                f"reached is {residual:.2g}; try a larger rtol"
            )
        if self.context.spec.iterative:
            return residual
        if self._rhs is None:
            error = float(np.max([error, penrose.penrose_error(system, solution, metric)]))
        limit = penrose.error_limit(system, amplification, self.scheme.choice.cutoff)
        if not error <= limit:
            raise CheckFailedError(
                f"the result fails its check (error {error:.2g}, limit {limit:.2g}); a singular "
                "value may lie right at the cut-off"
            )
        return residual


def rank_caution(matrix: Operator, scaling: Scaling, rank: int | None, rows: int = 0) -> str:
    """For when the rank depends on what small entries mean. `rank` is None unless we decided it.

    `rows` is the number of those of which `matrix` is a sample.
    """
    cutoff = max(rows, *matrix.shape) * EPS
    if np.exp2(-max(np.ptp(scaling.rows), np.ptp(scaling.columns))) <= cutoff:
        return (
            "a column (or row) is negligible beside the others, and was taken as data in other "
            "units; if it is only rounding noise, set it to zero or give rcond"
        )
    if rank is None or rank == min(matrix.shape):
        return ""
    wide = matrix.transpose() if matrix.shape[0] >= matrix.shape[1] else matrix
    peaks = column_peaks(wide, np.ones(wide.shape[0]))
    # A few such rows are common, and noise. If they are most rows, the others are weights.
    if np.median(peaks[peaks > 0]) <= 1e3 * cutoff * peaks.max():
        return (
            "a few rows (or columns) are so much larger than the rest that the rank may have been "
            "set too low; give them smaller weights, or a smaller rcond"
        )
    return ""
