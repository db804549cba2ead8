"""A square job in one scaling: solve, review, and refine the columns that need it."""

from dataclasses import dataclass

import numpy as np

from codedinv.master.checks.digits import users_probes
from codedinv.master.checks.entrywise import Floor
from codedinv.master.checks.review import Review, Reviewer
from codedinv.master.checks.system import Equations
from codedinv.master.checks.tolerances import LEVEL_TO_POLISH, RATIO_MAX, RATIO_TO_REFINE
from codedinv.master.plans.scaling.columns import clear_zero_columns
from codedinv.master.plans.scaling.powers import Scaling
from codedinv.master.plans.square.refinement import Refiner
from codedinv.master.plans.square.scheme import Scheme
from codedinv.master.plans.square.structure import InverseStructure
from codedinv.master.plans.square.symmetry import Averaging, Symmetry
from codedinv.master.rounds.contract import Steps
from codedinv.master.storage import Storage
from codedinv.protocol.arrays import UNIT_ROUNDOFF, Array
from codedinv.protocol.job import JobSpec

SMALL_ORDER = 512
"""Up to here, multiplying out every column costs the master less than a round takes."""

_FEW_COLUMNS = 32
_CORRECTIONS_MAX = 4
_WILD_SPREAD = 64  # bits, of rows and columns together: units from 1e-5 to 1e5 on both sides
_LEVEL_TO_POLISH_IF_LARGE = 1e-8  # the precise residual then costs several passes over the matrix
_RCOND_TO_POLISH = 1e-2  # over N^2; a Gaussian matrix is seldom below it
_AMPLIFICATION_TO_POLISH = 16  # a well-conditioned inverse loses up to about this factor


@dataclass(frozen=True)
class Outcome:
    """A result that has passed its checks, still in the scaling of `equations`."""

    equations: Equations
    solution: Array
    review: Review
    stalled: bool
    """Refinement left some column well above what rounding explains."""
    figures: dict[str, object]

    @property
    def rcond(self) -> float:
        return self.review.rcond

    @property
    def digits(self) -> float | None:
        return self.review.digits


@dataclass
class Attempt:
    spec: JobSpec
    equations: Equations
    scaling: Scaling
    scheme: Scheme
    structure: InverseStructure | None
    symmetry: Symmetry | None
    tolerance: float
    """The residual that an iterative solver was first asked for."""
    storage: Storage

    def __post_init__(self) -> None:
        self.refiner = Refiner(self.equations, self.scheme, self.structure)

    def run(self) -> Steps[Outcome]:
        spec, equations = self.spec, self.equations
        is_inverse = equations.rhs is None
        probes = None if is_inverse or spec.iterative else users_probes(equations)
        solution, solved = yield from self.scheme.solve(equations.rhs, probes)
        clear_zero_columns(solution, equations.rhs)
        if self.structure:
            self.structure.impose(solution)
        self._amplification = solved.amplification
        self._reviewer = Reviewer(
            spec, equations, solved.influence, solved.rcond, solved.amplification
        )
        review = yield from self._finish(solution, solved.mixed)
        review.require_promise()
        figures = solved.figures | {
            "residual": review.verdict.residual,
            "check_ratio": None if spec.iterative else review.verdict.ratio,
            "backward_error": None if probes is None else self.refiner.backward_error,
            "rcond": review.rcond,
            "digits": review.digits,
        }
        stalled = self.refiner.stalled or len(review.spoiled_columns()) > 0
        return Outcome(equations, solution, review, stalled, figures)

    def _finish(self, solution: Array, mixed: bool) -> Steps[Review]:
        # Most inverses need no refinement, so try the finished form first and review only once.
        hopeful = self.symmetry is not None and not self._every_column_counts()
        averaged = self._symmetrise(solution, RATIO_TO_REFINE, 1) if hopeful else None
        if averaged and not self._worth_polishing(averaged):
            return averaged
        review = self._reviewer.review(solution)
        if not self.spec.iterative:
            yield from self._refine_entries(solution, review, mixed)
            if self.refiner.changed.any():
                review = self._reviewer.review(solution)
        if self._worth_polishing(review):
            yield from self.refiner.polish(solution)
            review = self._reviewer.review(solution)
        for _ in range(_CORRECTIONS_MAX):
            if not len(poor := review.columns_over(RATIO_TO_REFINE)):
                break
            # An iteration's correction need only close the gap that is left.
            tolerance = min(0.01, self.tolerance / (review.verdict.residual or 1.0))
            mixed = self.spec.iterative
            yield from self.refiner.correct(solution, poor, mixed=mixed, tolerance=tolerance)
            review = self._reviewer.review(solution)
        if self.symmetry is None:
            return review
        # The estimates are random, so allow them some change for the worse.
        averaged = self._symmetrise(solution, RATIO_MAX, 2 * max(1, review.excess.max()))
        return averaged or self._reviewer.review(solution)

    def _every_column_counts(self) -> bool:
        """Whether to hold all columns to the componentwise test, whatever the review finds."""
        matrix = self.equations.system.matrix
        small = matrix.shape[0] <= SMALL_ORDER
        if self.equations.rhs is None:
            return small and self.scaling.mixed_units
        return small or self.equations.width <= _FEW_COLUMNS or not isinstance(matrix, np.ndarray)

    def _units_hide_couplings(self) -> bool:
        """No scaling can tell how strongly the blocks of a triangular form are coupled.

        So entries of the inverse that are negligible in our units may not be in the natural ones.
        """
        reducible = self.structure is not None and self.structure.reducible
        return reducible and self.scaling.mixed_units and self.scaling.spread > _WILD_SPREAD

    def _worth_polishing(self, review: Review) -> bool:
        """If many digits are lost, and the master can afford the precise residual."""
        equations, size = self.equations, self.equations.system.matrix.shape[0]
        if size > SMALL_ORDER:
            return equations.width <= _FEW_COLUMNS and review.rounding > _LEVEL_TO_POLISH_IF_LARGE
        ill_conditioned = review.rcond * size**2 < _RCOND_TO_POLISH
        magnified = self._amplification > _AMPLIFICATION_TO_POLISH
        # A Gaussian matrix stays under this, with the safety factor that `digits` includes.
        lossy = 10 ** -(review.digits or 0.0) > (60 + size) * max(review.rounding, UNIT_ROUNDOFF)
        if equations.rhs is None and (ill_conditioned or magnified or lossy):
            return not self.spec.iterative
        return equations.width <= SMALL_ORDER and review.rounding > LEVEL_TO_POLISH

    def _refine_entries(self, solution: Array, review: Review, mixed: bool) -> Steps[None]:
        columns = review.spoiled_columns()
        is_large_inverse = self.equations.rhs is None and len(solution) > SMALL_ORDER
        if is_large_inverse and (len(columns) or self._units_hide_couplings()):
            # The natural units are unknown, but about as near the user's as those are to level.
            margin_bits = max(_WILD_SPREAD, self.scaling.users_spread)
            self.refiner.floor = Floor(self.equations, solution, margin_bits)
        if self._every_column_counts():
            columns = np.arange(self.equations.width)
        elif self.equations.rhs is not None or self._units_hide_couplings():
            batch = self.equations.width if self.equations.rhs is None else _FEW_COLUMNS
            worst_first = np.argsort(-review.excess)
            columns = np.union1d(columns, self.refiner.search(solution, worst_first, batch))
        yield from self.refiner.refine_entries(solution, columns, were_mixed=mixed)

    def _symmetrise(self, solution: Array, ratio_max: float, excess_max: float) -> Review | None:
        """The review of the averaged inverse. Beyond these limits, averaging is undone."""
        assert self.symmetry is not None
        averaging = Averaging(
            solution, self.symmetry, self.scaling, self.refiner.changed, self.storage
        )
        review = self._reviewer.review(solution)
        if not len(review.columns_over(ratio_max)) and review.excess.max() <= excess_max:
            return review
        averaging.undo()
        return None
