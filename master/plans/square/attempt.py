"""A square job in one scaling: solve, review, and refine the columns that need it."""

from dataclasses import dataclass

import numpy as np

from codedinv.master.checks import digits
from codedinv.master.checks.entrywise import backward_errors, rounding_level
from codedinv.master.checks.normwise import Judge, Verdict
from codedinv.master.checks.system import Equations
from codedinv.master.checks.tolerances import RATIO_MAX, RATIO_TO_REFINE, excess_to_refine
from codedinv.master.plans.scaling.columns import clear_zero_columns
from codedinv.master.plans.scaling.powers import Scaling
from codedinv.master.plans.square.refinement import Refiner
from codedinv.master.plans.square.scheme import Scheme
from codedinv.master.plans.square.structure import InverseStructure
from codedinv.master.plans.square.symmetry import Averaging, Symmetry
from codedinv.master.rounds.contract import RoundFailedError, Steps
from codedinv.protocol.arrays import RCOND_MIN, Array
from codedinv.protocol.errors import AccuracyError, SingularError
from codedinv.protocol.job import JobSpec

SMALL_ORDER = 512
"""Up to here, multiplying out every column costs the master less than a round takes."""

_CORRECTIONS_MAX = 4
_SAMPLE_COLUMNS = 32


@dataclass(frozen=True)
class Outcome:
    """A result that has passed its checks, still in the scaling of `equations`."""

    equations: Equations
    solution: Array
    peak: float
    rcond: float
    digits: float | None
    stalled: bool
    """Refinement left some column well above what rounding explains."""
    figures: dict[str, object]


class Attempt:
    """`tolerance` is the residual that an iterative solver was first asked for."""

    def __init__(
        self,
        spec: JobSpec,
        equations: Equations,
        scaling: Scaling,
        scheme: Scheme,
        structure: InverseStructure | None,
        symmetry: Symmetry | None,
        tolerance: float,
    ) -> None:
        self._spec, self._equations, self._scaling, self._scheme = spec, equations, scaling, scheme
        self._structure, self._symmetry, self._tolerance = structure, symmetry, tolerance
        self._size, self._rtol = len(scaling.rows), spec.residual_bound
        self._judge = Judge(equations)
        self._backward_error: float | None = None

    @property
    def refinements(self) -> int:
        return self._refiner.rounds if hasattr(self, "_refiner") else 0

    def run(self) -> Steps[Outcome]:
        equations, direct = self._equations, not self._spec.iterative
        probes = digits.users_probes(equations) if direct and equations.rhs is not None else None
        self._solution, self._solved = yield from self._scheme.solve(equations.rhs, probes)
        self._refiner = Refiner(equations, self._scheme, self._solution, self._structure)
        clear_zero_columns(self._solution, equations.rhs)
        if self._structure:
            self._structure.impose(self._solution)
        entrywise = self._columns_to_check_entrywise()
        # Most results need no refinement, so try the finished form first and review only once.
        hopeful = self._symmetry is not None and not len(entrywise)
        if not (hopeful and self._symmetrise(RATIO_TO_REFINE, self._excess_max)):
            if not hopeful:
                self._review()
            if direct:
                yield from self._refine_entries(entrywise)
            yield from self._refine_norms()
            self._symmetrise(RATIO_MAX, max(self._excess_max, 2 * self._excess().max()))
        self._require_promise()
        return self._outcome()

    def _review(self) -> None:
        self._verdict: Verdict = self._judge.judge(self._solution, exactly=self._rtol is not None)
        condition = self._equations.system.one_norm * self._verdict.magnification
        if not condition * RCOND_MIN <= 1:
            raise RoundFailedError("singular", "")
        self._rcond = 1 / max(1.0, condition)
        influence = self._solved.influence
        if self._equations.rhs is None:
            influence = digits.influence_of_inverse(self._equations, self._solution)
        else:
            # A solve shows only a bound on the condition number, but one that no worker can hide.
            self._rcond = min(self._rcond, self._solved.rcond)
            influence = None if influence is None else influence.conj().T
        self._errors = None
        if influence is not None:
            self._errors = digits.estimate_errors(self._equations, self._solution, influence)

    def _columns_to_check_entrywise(self) -> Array:
        """Whatever the review finds: those of a solve, or of a small inverse in mixed units."""
        width, matrix = self._equations.width, self._equations.system.matrix
        small = self._size <= SMALL_ORDER
        if self._spec.iterative:
            return np.arange(0)
        if self._equations.rhs is None:
            return np.arange(width if small and self._scaling.mixed_units else 0)
        if small or width <= _SAMPLE_COLUMNS or not isinstance(matrix, np.ndarray):
            return np.arange(width)
        # All columns would cost the master more than a worker's task, so a sample goes first.
        sample = self._equations.system.rng.choice(width, _SAMPLE_COLUMNS, replace=False)
        worst = self._refiner.measure(sample).max()
        return np.arange(width) if worst > rounding_level(matrix) else sample

    def _refine_entries(self, columns: Array) -> Steps[None]:
        columns = np.union1d(columns, np.flatnonzero(self._excess() > self._excess_max))
        if len(columns):
            mixed = self._solved.mixed
            self._entrywise = columns
            self._backward_error = yield from self._refiner.refine_entries(
                columns, were_mixed=mixed
            )
            if self._refiner.changed.any():
                self._review()

    def _refine_norms(self) -> Steps[None]:
        for _ in range(_CORRECTIONS_MAX):
            if not len(poor := self._poor_columns(RATIO_TO_REFINE)):
                return
            # An iteration's correction need only close the gap that is left.
            tolerance = min(0.01, self._tolerance / (self._verdict.residual or 1.0))
            yield from self._refiner.correct(poor, mixed=self._spec.iterative, tolerance=tolerance)
            self._review()
            if self._backward_error is not None:
                columns = np.union1d(self._entrywise, poor)
                values = self._solution[:, columns]
                self._backward_error = backward_errors(self._equations, values, columns).max()

    def _symmetrise(self, ratio_max: float, excess_max: float) -> bool:
        """Whether the inverse is now symmetric and within these limits. If not, it is as before."""
        if self._symmetry is None:
            return False
        averaging = Averaging(self._solution, self._symmetry, self._scaling, self._refiner.changed)
        self._review()
        if not len(self._poor_columns(ratio_max)) and self._excess().max() <= excess_max:
            return True
        averaging.undo()
        self._review()
        return False

    def _poor_columns(self, ratio_max: float) -> Array:
        verdict = self._verdict
        poor = (verdict.ratios > ratio_max) & (not self._spec.iterative)
        if self._rtol and verdict.residual > self._rtol and self._spec.stop == "residual":
            poor |= verdict.residuals > self._rtol / (2 * len(poor) ** 0.5)
        return np.flatnonzero(poor)

    def _excess(self) -> Array:
        known = self._errors is not None and not self._spec.iterative
        return self._errors.excess() if self._errors and known else np.zeros(1)

    @property
    def _excess_max(self) -> float:
        return excess_to_refine(self._size, self._solved.amplification)

    def _require_promise(self) -> None:
        verdict, rcond = self._verdict, self._rcond
        if self._rtol and not verdict.residual <= self._rtol:
            raise AccuracyError(
                f"did not converge to rtol {self._rtol:.2g}: the residual reached is "
                f"{verdict.residual:.2g} (rcond {rcond:.2g}); try a larger rtol"
            )
        if not self._spec.iterative and verdict.ratio > RATIO_MAX:
            raise SingularError(
                f"the result fails its check (ratio {verdict.ratio:.3g}, limit {RATIO_MAX:g}), so "
                f"the matrix is as good as singular (rcond {rcond:.2g}); try pinv"
            )

    def _outcome(self) -> Outcome:
        verdict, iterative = self._verdict, self._spec.iterative
        trusted = None
        # An inverse measures its own error only if it is near the true one in every direction.
        if self._errors and (not iterative or verdict.scaled_residual < 0.1):
            trusted = digits.digits_of(self._errors.worst_column())
        level = rounding_level(self._equations.system.matrix)
        stalled = (
            self._excess().max() > self._excess_max or (self._backward_error or 0) > 10 * level
        )
        figures = self._solved.figures | {
            "residual": verdict.residual,
            "check_ratio": None if iterative else verdict.ratio,
            "backward_error": None if self._equations.rhs is None else self._backward_error,
            "rcond": self._rcond,
            "digits": trusted,
        }
        return Outcome(
            self._equations, self._solution, verdict.peak, self._rcond, trusted, stalled, figures
        )
