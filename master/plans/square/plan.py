"""A square job: in the quick scaling, and once more in the balanced one if that looks at fault."""

from dataclasses import replace

import numpy as np

from codedinv.master.checks.entrywise import least_condition
from codedinv.master.checks.replies import singular_in_any_units
from codedinv.master.checks.system import Equations, System, weights
from codedinv.master.plans.context import Context
from codedinv.master.plans.scaling.columns import scale_rhs, unscale
from codedinv.master.plans.scaling.powers import Scaling, scale
from codedinv.master.plans.scaling.quick import equilibrate_square, is_hermitian
from codedinv.master.plans.solving.method import solver_choice
from codedinv.master.plans.split.elimination import GrowthError
from codedinv.master.plans.split.scheme import SplitScheme
from codedinv.master.plans.square.attempt import SMALL_ORDER, Attempt, Outcome
from codedinv.master.plans.square.scheme import SchemeFactory
from codedinv.master.plans.square.structure import InverseStructure
from codedinv.master.plans.square.symmetry import exact_symmetry
from codedinv.master.plans.square.whole import WholeScheme
from codedinv.master.rounds.contract import Result, RoundFailedError, Steps
from codedinv.protocol.arrays import DIGITS_FEW, Array, Operator, column_sums, count_entries
from codedinv.protocol.errors import SingularError
from codedinv.protocol.job import Scheme as SchemeName
from codedinv.protocol.limits import format_bytes

_RCOND_TO_DOUBT = 1e-8
"""Above it, each step of refinement gains half the digits, whatever the scaling."""
_WASTE_MAX = 1e3
"""A large inverse is done again if its condition number is this many times what the best scaling
would give, and that accounts for most of the digits lost."""
_BALANCING_BYTES_EACH = 80  # for each nonzero
_CHANGE_WORTH_TRYING = 3  # bits
_SCHEMES: dict[SchemeName, SchemeFactory] = {"whole": WholeScheme, "split": SplitScheme}


class SquarePlan:
    """Overwrites `matrix` and `rhs`. Without `rhs` the result is the inverse."""

    def __init__(self, context: Context, matrix: Operator, rhs: Array | None) -> None:
        self._context, self._matrix, self._rhs = context, matrix, rhs
        _require_no_empty_line(matrix)
        self._structure = (
            InverseStructure(matrix, context.rng, context.storage) if rhs is None else None
        )
        self._symmetry = exact_symmetry(matrix) if rhs is None else None
        self._refinements = 0
        if context.spec.stop == "residual":
            self._scaling = equilibrate_square(matrix, hermitian=self._symmetry == "hermitian")
            rows = self._scaling.rows
            self._rhs_exponents = -rows if rhs is None else scale_rhs(rhs, rows)
        else:
            # The paper's rules compare absolute sizes with epsilon, which scaling would change.
            zeros = np.zeros(matrix.shape[0], dtype=np.int64)
            definite = bool((matrix.diagonal().real > 0).all()) and is_hermitian(matrix)
            self._scaling = Scaling(zeros, zeros, definite)
            self._rhs_exponents = zeros if rhs is None else np.zeros(rhs.shape[1], dtype=np.int64)

    def run(self) -> Steps[Result]:
        scheme, *fallbacks = self._context.schemes
        best = yield from self._in_best_scaling(scheme)
        # Mixing columns costs the split scheme's factors the accuracy of their small entries.
        if fallbacks and (isinstance(best, Exception) or best.stalled):
            self._refinements += 1
            best = _better(best, (yield from self._in_best_scaling(fallbacks[0])))
        if isinstance(best, Exception):
            raise best
        values = unscale(best.solution, best.equations, best.review.verdict.peak)
        caution = self._structure.caution if self._structure else ""
        return Result(values, best.figures | {"refinements": self._refinements, "caution": caution})

    def _in_best_scaling(self, scheme: SchemeName) -> Steps[Outcome | Exception]:
        try:
            best = yield from self._attempt(scheme)
            if self._scaling_in_doubt(best) and self._can_rebalance(best) and self._rebalance():
                self._refinements += 1
                best = _better(best, (yield from self._attempt(scheme)))
        except GrowthError as error:
            return error.with_traceback(None)
        return best

    def _attempt(self, name: SchemeName) -> Steps[Outcome | Exception]:
        """Gives the error in place of an outcome if the matrix is singular in this scaling."""
        context, scaling = self._context, self._scaling
        system = System(self._matrix, context.rng, context.room.panel_columns)
        equations = Equations(system, self._rhs, scaling.rows, scaling.columns, self._rhs_exponents)
        choice = replace(solver_choice(context, self._residual_spread()), definite=scaling.definite)
        scheme = _SCHEMES[name](context, system, choice)
        attempt = Attempt(
            context.spec,
            equations,
            scaling,
            scheme,
            self._structure,
            self._symmetry,
            choice.tolerance,
            context.storage,
        )
        try:
            return (yield from attempt.run())
        except (SingularError, RoundFailedError) as error:
            if isinstance(error, RoundFailedError) and error.cause != "singular":
                raise
            if scheme.null_vector is not None and singular_in_any_units(system, scheme.null_vector):
                raise
            return error.with_traceback(None)
        finally:
            self._refinements += attempt.refiner.rounds

    def _scaling_in_doubt(self, outcome: Outcome | Exception) -> bool:
        if self._context.spec.stop != "residual":
            return False
        if isinstance(outcome, Exception):
            return True
        # Cholesky's accuracy does not depend on the scaling, and an iteration is held to rtol.
        if outcome.figures["method"] == "cholesky" or self._context.spec.iterative:
            return False
        rcond, few_digits = outcome.review.rcond, _digits(outcome) < DIGITS_FEW
        if rcond < _RCOND_TO_DOUBT and (outcome.stalled or few_digits):
            return True
        # Other results were refined entry by entry. A large inverse is only as good as its scaling.
        is_large_inverse = self._rhs is None and len(outcome.solution) > SMALL_ORDER
        if not (is_large_inverse and self._scaling.mixed_units and rcond < 1 / _WASTE_MAX):
            return False
        least = least_condition(self._matrix, outcome.solution)
        return 1 / (rcond * least) > max(_WASTE_MAX, least)

    def _can_rebalance(self, outcome: Outcome | Exception) -> bool:
        """Without the memory, a result stands with its true digits, and "singular" says so."""
        needed = _BALANCING_BYTES_EACH * count_entries(self._matrix)
        fits = needed <= self._context.storage.scratch_bytes
        if not fits and isinstance(outcome, Exception):
            raise SingularError(
                "the matrix is singular to working precision in these units; looking for better "
                f"ones takes {format_bytes(needed)} more of the master's memory"
            )
        return fits

    def _rebalance(self) -> bool:
        """Change to the balanced scaling, unless it is about the one in use."""
        # Imported here because scipy.optimize takes long to load, and few jobs come this way.
        from codedinv.master.plans.scaling.balanced import balanced_scaling

        change = balanced_scaling(self._matrix)
        if not change or max(np.ptp(change.rows), np.ptp(change.columns)) <= _CHANGE_WORTH_TRYING:
            return False
        scale(self._matrix, change.rows, change.columns)
        rows = self._scaling.rows + change.rows
        self._scaling = Scaling(rows, self._scaling.columns + change.columns)
        if self._rhs is None:
            self._rhs_exponents = -rows
        else:
            self._rhs_exponents = self._rhs_exponents + scale_rhs(self._rhs, change.rows)
        return True

    def _residual_spread(self) -> float:
        """How much undoing the scaling typically magnifies a relative residual."""
        if self._rhs is not None:
            return 1.0
        rows = self._scaling.rows
        typical = np.mean(weights(rows) ** 2) * np.mean(weights(-rows) ** 2)
        return float(np.sqrt(typical) * np.exp2(min(60, np.ptp(rows))))


def _better(first: Outcome | Exception, second: Outcome | Exception) -> Outcome | Exception:
    """The balanced scaling's, unless it has clearly fewer digits."""
    if isinstance(first, Exception):
        return second
    if isinstance(second, Exception) or _digits(second) < _digits(first) - 1:
        return first
    return second


def _digits(outcome: Outcome) -> float:
    return outcome.review.digits or 0.0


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
