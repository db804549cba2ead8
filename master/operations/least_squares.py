"""A pseudoinverse or least-squares solve in one round: its columns are least-squares solutions."""

from dataclasses import replace
from statistics import median_low

import numpy as np

from codedinv.master.accuracy.checks import digits, penrose
from codedinv.master.accuracy.checks.system import Equations, System, weights
from codedinv.master.accuracy.checks.tolerances import (
    LEVEL_TO_POLISH,
    CheckFailedError,
    excess_to_refine,
)
from codedinv.master.accuracy.refinement import Resolver, Rule, refine, unmixed
from codedinv.master.accuracy.scaling.columns import clear_zero_columns, scale_rhs, unscale
from codedinv.master.accuracy.scaling.powers import Scaling, scale
from codedinv.master.accuracy.scaling.quick import make_uniform
from codedinv.master.accuracy.solution import Solution
from codedinv.master.rounds.contract import GoodReplies, Result, Steps
from codedinv.master.schemes.context import Context
from codedinv.master.schemes.whole.coded_matrix import CodedMatrix, solver_choice, workers_findings
from codedinv.master.schemes.whole.rounds import LeastSquaresRound, norm_weights
from codedinv.protocol.arrays import (
    EPS,
    Array,
    Operator,
    column_norms,
    column_peaks,
    frobenius_norm,
)
from codedinv.protocol.errors import AccuracyError, SingularError
from codedinv.protocol.precise import SMALL_ENTRIES

_LEAK_MAX = 10  # how much longer than a column the others that it is mixed with may be


class LeastSquaresPlan(Resolver):
    """Takes `matrix` already scaled, and overwrites it and `rhs`. Without `rhs` it must be tall."""

    def __init__(
        self, context: Context, matrix: Operator, scaling: Scaling, rhs: Array | None
    ) -> None:
        self._context, self._matrix, self._scaling, self._rhs = context, matrix, scaling, rhs
        self._spec = spec = context.spec
        self._wide = matrix.shape[0] < matrix.shape[1]
        self._refinements = 0
        self._choice = replace(solver_choice(context), least_squares=True, cutoff=spec.rcond)
        if spec.stop != "residual":
            # The paper's rules compare absolute sizes with epsilon, which scaling would change.
            scale(matrix, -scaling.rows, -scaling.columns)
            self._scaling = Scaling(0 * scaling.rows, 0 * scaling.columns)
            width = matrix.shape[0] if rhs is None else rhs.shape[1]
            self._rhs_exponents = np.zeros(width, dtype=np.int64)
            return
        self._rhs_exponents = -scaling.rows if rhs is None else scale_rhs(rhs, scaling.rows)
        if spec.iterative or spec.rcond is not None:
            # An iteration finds the least norm only in the units that it works in, and `rcond`
            # refers to the singular values of the matrix as given.
            self._drop_scaling()

    def run(self) -> Steps[Result]:
        try:
            return (yield from self._solve())
        except CheckFailedError:
            # Sparse normal equations can leave X A far from I though every column is sound.
            if isinstance(self._matrix, np.ndarray) or self._coded.choice.family != "direct":
                raise
        self._choice = replace(self._choice, family="stable")
        return (yield from self._solve())

    def _solve(self) -> Steps[Result]:
        try:
            good = yield from self._first_round()
        except SingularError:
            # The singular values fade away with no gap, so no columns are plainly the redundant
            # ones. That leaves cutting them off in the user's units, as SciPy does.
            self._drop_scaling()
            good = yield from self._first_round()
        influences = [self._most_cautious(good, name) for name in ("influence", "misfit_influence")]
        solution = good.decode(len(self._rhs_exponents))
        clear_zero_columns(solution, self._rhs)
        findings = [reply.findings for reply in good.replies]
        rank = trusted = None
        if influences[0] is not None and influences[1] is not None:
            error = yield from self._refine(solution, good, influences[0], influences[1])
            trusted = digits.digits_of(error)
            rank = median_low(found.rank for found in findings)
        figures = workers_findings(good).figures | {
            "residual": self._check(solution, good.rows.amplification),
            "misfit": None if self._rhs is None else penrose.misfit(self._equations, solution),
            "rcond": min(1.0, max(0.0, min(found.rcond for found in findings))),
            "rank": rank,
            "digits": trusted,
            "refinements": self._refinements,
            "caution": rank_caution(
                self._matrix, self._scaling, rank if self._spec.rcond is None else None
            ),
        }
        return Result(unscale(solution, self._equations, frobenius_norm(solution)), figures)

    def solve_again(self, rhs: Array, *, mixed: bool, tolerance: float = 0.0) -> Steps[Array]:
        self._refinements += 1
        good = yield from self._coded.run(
            lambda: LeastSquaresRound("refinement", self._coded, rhs, self._units, mixed=mixed)
        )
        return good.decode(rhs.shape[1])

    @property
    def _units(self) -> Array:
        return weights(self._scaling.rows if self._wide else self._scaling.columns)

    def _first_round(self) -> Steps[GoodReplies]:
        context, scaling = self._context, self._scaling
        system = System(self._matrix, context.rng)
        exponents = scaling.rows, scaling.columns, self._rhs_exponents
        self._equations = Equations(system, self._rhs, *exponents)
        choice = replace(self._choice, truncate=scaling.uniform)
        self._coded = CodedMatrix(context, system, choice)
        probes = None if self._spec.iterative else digits.users_probes(self._equations)
        return self._coded.run(
            lambda: LeastSquaresRound(
                "least squares", self._coded, self._rhs, self._units, probes=probes
            )
        )

    def _most_cautious(self, good: GoodReplies, name: str) -> Array | None:
        """Only a reply that claims full rank has had its influence checked. Another may be zero."""
        checked = [reply for reply in good.replies if reply.findings.rank == self._matrix.shape[1]]
        replies = checked if checked and name == "influence" else good.replies
        arrays = (reply.arrays[name] for reply in replies if name in reply.arrays)
        return max(arrays, key=frobenius_norm, default=None)

    def _refine(
        self, solution: Array, good: GoodReplies, influence: Array, misfit_influence: Array
    ) -> Steps[float]:
        """Solve again, unmixed, the columns that others have spoiled. Gives the relative error.

        A column's error grows with its misfit, so an exact fit suffers beside a noisy one. An error
        within the null space leaves no residual, so it is put down to the longest column.
        """
        gauge = digits.Gauge(self._equations.system, influence.conj().T, misfit_influence.conj().T)
        errors = gauge.errors(self._equations, solution)
        unseen = max(0.0, *(reply.findings.null_space_error for reply in good.replies))
        if self._rhs is None:
            return errors.overall() + unseen
        excess, amplification = errors.excess(), good.rows.amplification
        limit = excess_to_refine(min(self._matrix.shape), np.median(excess), amplification)
        if not good.rows.mixes_columns:
            return errors.worst_column() + unseen
        lengths = column_norms(solution)
        leaks = amplification * lengths.max() / np.where(lengths > 0, lengths, np.inf)
        spoiled = (excess > limit) | ((leaks > _LEAK_MAX * amplification) & (unseen > 0))
        # Unmixed, a small problem gains from the workers' extra precision.
        small = max(self._matrix.size, self._rhs.size) <= SMALL_ENTRIES
        spoiled |= small and errors.worst_rounding() + unseen > LEVEL_TO_POLISH
        afresh = Rule[Solution](lambda _: np.flatnonzero(spoiled), None, unmixed)
        yield from refine(Solution(self._equations, solution), self, [afresh])
        errors = gauge.errors(self._equations, solution) if spoiled.any() else errors
        return errors.worst_column() + unseen * float(leaks[~spoiled].max(initial=1))

    def _drop_scaling(self) -> None:
        previous = self._scaling
        self._scaling = make_uniform(self._matrix, previous)
        if self._rhs is not None:
            self._rhs_exponents += scale_rhs(self._rhs, self._scaling.rows - previous.rows)

    def _check(self, solution: Array, amplification: float) -> float:
        """Gives the relative residual of the normal equations."""
        rtol, system = self._spec.residual_bound, self._equations.system
        metric = norm_weights(self._units, self._wide)
        residual, error = penrose.normal_errors(
            self._equations, solution, metric, exactly=rtol is not None
        )
        if rtol and not residual <= rtol:
            raise AccuracyError(
                f"did not converge to rtol {rtol:.2g}: the residual of the normal equations "
                f"reached is {residual:.2g}; try a larger rtol"
            )
        if self._spec.iterative:
            return residual
        if self._rhs is None:
            error = float(np.max([error, penrose.penrose_error(system, solution, metric)]))
        limit = penrose.error_limit(system, amplification, self._spec.rcond)
        if not error <= limit:
            raise CheckFailedError(
                f"the result fails its check (error {error:.2g}, limit {limit:.2g}); a singular "
                "value may lie right at the cut-off"
            )
        return residual


def rank_caution(matrix: Operator, scaling: Scaling, rank: int | None) -> str:
    """For when the rank depends on what small entries mean. `rank` is None unless we decided it."""
    cutoff = max(matrix.shape) * EPS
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
