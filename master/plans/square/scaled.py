"""Any square job: in the quick scaling, and again in the balanced one if that looks at fault."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from codedinv.master.checks.review import CheckFailedError
from codedinv.master.checks.singularity import holds_entrywise, vectors_overlap
from codedinv.master.checks.system import System
from codedinv.master.plans.context import Context
from codedinv.master.plans.scaling.powers import Scaling, scale
from codedinv.master.plans.scaling.quick import equilibrate_square, is_hermitian
from codedinv.master.plans.solving.method import solver_choice
from codedinv.master.plans.split.elimination import GrowthError
from codedinv.master.plans.split.scheme import SplitScheme
from codedinv.master.plans.square.attempt import Attempt, Outcome
from codedinv.master.plans.square.scheme import Scheme, SchemeFactory
from codedinv.master.plans.square.structure import affordable_blocks
from codedinv.master.plans.square.whole import WholeScheme
from codedinv.master.rounds.contract import RoundFailedError, Steps
from codedinv.protocol.arrays import DIGITS_FEW, Array, Operator, column_sums, count_entries
from codedinv.protocol.errors import AccuracyError, ClusterError, SingularError
from codedinv.protocol.job import Scheme as SchemeName
from codedinv.protocol.limits import format_bytes
from codedinv.protocol.work import SolverChoice

_RCOND_TO_DOUBT = 1e-8
"""Above it, each step of refinement gains half the digits, whatever the scaling."""
_BALANCING_BYTES_EACH = 80  # for each nonzero
_CHANGE_WORTH_TRYING = 3  # bits
_SCHEMES: dict[SchemeName, SchemeFactory] = {"whole": WholeScheme, "split": SplitScheme}


class ScalingMemoryError(ClusterError):
    """The matrix looks singular, and there is no room to try the balanced scaling."""


class Judged(Protocol):
    """What one scaling and one scheme have led to."""

    @property
    def stalled(self) -> bool: ...
    @property
    def rcond(self) -> float: ...
    @property
    def digits(self) -> float | None: ...
    @property
    def figures(self) -> dict[str, object]: ...


_Found = TypeVar("_Found", bound=Judged)


class ScaledPlan(ABC, Generic[_Found]):
    """Overwrites `matrix`."""

    _spread_max = 900.0
    """Of the balanced scaling, in bits. Beyond it a right-hand side could underflow."""

    def __init__(self, context: Context, matrix: Operator, *, hermitian: bool = False) -> None:
        self._context, self._matrix = context, matrix
        self._refinements = 0
        self._null_vector: Array | None = None
        """Of the matrix as it is scaled now, once one holds entry by entry, which settles it."""
        self._singular_in_any_units = False
        self._has_sought_balance = False
        self._obstacle: Exception | None = None
        """What has kept the plan from the balanced scaling."""
        underflows: list[str] = []
        if line := empty_line(matrix):
            raise SingularError(
                f"the matrix is singular: {line} (counting from 1) is all zeros; try pinv for its "
                "pseudoinverse"
            )
        if context.spec.stop == "residual":
            with np.errstate(under="call", call=lambda kind, _: underflows.append(kind)):
                self._scaling = equilibrate_square(matrix, hermitian=hermitian)
        else:
            # The paper's rules compare absolute sizes with epsilon, which scaling would change.
            zeros = np.zeros(matrix.shape[0], dtype=np.int64)
            definite = bool((matrix.diagonal().real > 0).all()) and is_hermitian(matrix)
            self._scaling = Scaling(zeros, zeros, definite)
        self._may_have_lost_entries = bool(underflows)

    @abstractmethod
    def _solve(self, system: System, scheme: Scheme, choice: SolverChoice) -> Steps[_Found]:
        """In the present scaling."""

    def _scaling_is_wasteful(self, found: _Found) -> bool:
        """Whether a result that looks sound would have many more digits in another scaling."""
        return False

    def _on_rows_rescaled(self, exponents: Array) -> None:
        return

    def _residual_spread(self) -> float:
        """How much undoing the scaling typically magnifies a relative residual."""
        return 1.0

    def _best(self) -> Steps[_Found]:
        scheme, *fallbacks = self._context.schemes
        best = yield from self._in_best_scaling(scheme)
        # Mixing columns costs the split scheme's factors the accuracy of their small entries.
        if fallbacks and (
            self._null_vector is None if isinstance(best, Exception) else best.stalled
        ):
            self._refinements += 1
            best = _better(best, (yield from self._in_best_scaling(fallbacks[0])))
        if isinstance(best, Exception):
            raise self._cause_of(best)
        return best

    def _cause_of(self, failure: Exception) -> Exception:
        """A matrix that looks singular may only be in poor units, which are ours to mend."""
        if not isinstance(failure, RoundFailedError):
            return failure
        if self._may_have_lost_entries and self._pattern_is_singular():
            return AccuracyError(
                "the matrix cannot be told from a singular one: the entries that would decide it "
                "are over 1e308 times smaller than others in their rows and columns"
            )
        return failure if self._singular_in_any_units else self._obstacle or failure

    def _pattern_is_singular(self) -> bool:
        if not isinstance(self._matrix, np.ndarray):
            self._matrix.eliminate_zeros()
        return affordable_blocks(self._matrix, self._context.rng, self._context.storage).singular

    def _run_attempt(self, attempt: Attempt) -> Steps[Outcome]:
        try:
            return (yield from attempt.run())
        finally:
            self._refinements += attempt.refiner.rounds

    def _in_best_scaling(self, scheme: SchemeName) -> Steps[_Found | Exception]:
        best = yield from self._attempt(scheme)
        if self._scaling_in_doubt(best) and self._rebalance():
            self._refinements += 1
            best = _better(best, (yield from self._attempt(scheme)))
        return best

    def _attempt(self, name: SchemeName) -> Steps[_Found | Exception]:
        """Gives the error in place of an outcome if another scaling or scheme may do better."""
        context = self._context
        system = System(self._matrix, context.rng, context.room.panel_columns)
        choice = solver_choice(context, self._residual_spread())
        choice = replace(choice, definite=self._scaling.definite)
        scheme = _SCHEMES[name](context, system, choice)
        try:
            return (yield from self._solve(system, scheme, choice))
        except (GrowthError, CheckFailedError, RoundFailedError) as error:
            if isinstance(error, RoundFailedError) and error.cause != "singular":
                raise
            if (proof := scheme.proof) is not None:
                if is_settled := holds_entrywise(system, proof):
                    self._null_vector = proof[:, 0]
                self._singular_in_any_units |= is_settled or vectors_overlap(system, proof)
            return error.with_traceback(None)

    def _scaling_in_doubt(self, found: _Found | Exception) -> bool:
        if self._context.spec.stop != "residual":
            return False
        if isinstance(found, Exception):
            return self._null_vector is None and not isinstance(found, GrowthError)
        # Cholesky's accuracy does not depend on the scaling, and an iteration is held to rtol.
        if found.figures["method"] == "cholesky" or self._context.spec.iterative:
            return False
        if found.rcond < _RCOND_TO_DOUBT and (found.stalled or _digits(found) < DIGITS_FEW):
            return True
        return self._scaling_is_wasteful(found)

    def _rebalance(self) -> bool:
        """Change to the balanced scaling, unless it is about the one in use or out of reach."""
        change = None if self._has_sought_balance else self._balanced_scaling()
        self._has_sought_balance = True
        if not change or _wider_spread(change) <= _CHANGE_WORTH_TRYING:
            return False
        scale(self._matrix, change.rows, change.columns)
        old = self._scaling
        rows, columns = old.rows + change.rows, old.columns + change.columns
        self._scaling = Scaling(rows, columns, replaced=old.replaced or old)
        self._on_rows_rescaled(change.rows)
        return True

    def _balanced_scaling(self) -> Scaling | None:
        # Imported here because scipy.optimize takes long to load, and few jobs come this way.
        from codedinv.master.plans.scaling.balanced import balanced_scalings

        needed = _BALANCING_BYTES_EACH * count_entries(self._matrix)
        if needed > self._context.storage.scratch_bytes:
            self._obstacle = ScalingMemoryError(
                "the matrix is too ill-conditioned in its present units, and looking for better "
                f"ones takes {format_bytes(needed)} more of the master's memory",
                cause="memory",
            )
            return None
        for change in balanced_scalings(self._matrix):
            if _wider_spread(change) <= self._spread_max:
                return change
            self._obstacle = self._obstacle or AccuracyError(
                "the matrix is too ill-conditioned in its present units, and better ones would "
                f"span 2^{_wider_spread(change)}, which is beyond the range of double precision"
            )
        return None


def _wider_spread(scaling: Scaling) -> int:
    return int(max(np.ptp(scaling.rows), np.ptp(scaling.columns)))


def empty_line(matrix: Operator) -> str:
    """The first row or column that is all zeros, such as "row 3", if there is one."""
    # A nonzero diagonal settles it at once for most matrices.
    if matrix.diagonal().all():
        return ""
    for line, oriented in (("row", matrix.T), ("column", matrix)):
        sums = column_sums(oriented, np.ones(matrix.shape[0]))
        if not sums.all():
            return f"{line} {np.argmin(sums) + 1}"
    return ""


def _better(first: _Found | Exception, second: _Found | Exception) -> _Found | Exception:
    """The balanced scaling's, unless it has clearly fewer digits."""
    if isinstance(first, Exception):
        return second
    if isinstance(second, Exception) or _digits(second) < _digits(first) - 1:
        return first
    return second


def _digits(found: Judged) -> float:
    return found.digits or 0.0
