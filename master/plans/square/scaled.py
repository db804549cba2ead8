"""Any square job: in the quick scaling, and again in the balanced one if that looks at fault."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from codedinv.master.checks.replies import singular_in_any_units
from codedinv.master.checks.system import System
from codedinv.master.plans.context import Context
from codedinv.master.plans.scaling.powers import Scaling, scale
from codedinv.master.plans.scaling.quick import equilibrate_square, is_hermitian
from codedinv.master.plans.solving.method import solver_choice
from codedinv.master.plans.split.elimination import GrowthError
from codedinv.master.plans.split.scheme import SplitScheme
from codedinv.master.plans.square.attempt import Attempt, Outcome
from codedinv.master.plans.square.scheme import Scheme, SchemeFactory
from codedinv.master.plans.square.whole import WholeScheme
from codedinv.master.rounds.contract import RoundFailedError, Steps
from codedinv.protocol.arrays import DIGITS_FEW, Array, Operator, column_sums, count_entries
from codedinv.protocol.errors import SingularError
from codedinv.protocol.job import Scheme as SchemeName
from codedinv.protocol.limits import format_bytes
from codedinv.protocol.work import SolverChoice

_RCOND_TO_DOUBT = 1e-8
"""Above it, each step of refinement gains half the digits, whatever the scaling."""
_BALANCING_BYTES_EACH = 80  # for each nonzero
_CHANGE_WORTH_TRYING = 3  # bits
_SCHEMES: dict[SchemeName, SchemeFactory] = {"whole": WholeScheme, "split": SplitScheme}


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

    def __init__(self, context: Context, matrix: Operator, *, hermitian: bool = False) -> None:
        self._context, self._matrix = context, matrix
        self._refinements = 0
        self._null_vector: Array | None = None
        """Of the matrix as it is scaled now, if the last attempt found one."""
        if line := empty_line(matrix):
            raise SingularError(
                f"the matrix is singular: {line} (counting from 1) is all zeros; try pinv for its "
                "pseudoinverse"
            )
        if context.spec.stop == "residual":
            self._scaling = equilibrate_square(matrix, hermitian=hermitian)
        else:
            # The paper's rules compare absolute sizes with epsilon, which scaling would change.
            zeros = np.zeros(matrix.shape[0], dtype=np.int64)
            definite = bool((matrix.diagonal().real > 0).all()) and is_hermitian(matrix)
            self._scaling = Scaling(zeros, zeros, definite)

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
        if fallbacks and (isinstance(best, Exception) or best.stalled):
            self._refinements += 1
            best = _better(best, (yield from self._in_best_scaling(fallbacks[0])))
        if isinstance(best, Exception):
            raise best
        return best

    def _run_attempt(self, attempt: Attempt) -> Steps[Outcome]:
        try:
            return (yield from attempt.run())
        finally:
            self._refinements += attempt.refiner.rounds

    def _in_best_scaling(self, scheme: SchemeName) -> Steps[_Found | Exception]:
        try:
            best = yield from self._attempt(scheme)
            if self._scaling_in_doubt(best) and self._can_rebalance(best) and self._rebalance():
                self._refinements += 1
                best = _better(best, (yield from self._attempt(scheme)))
        except GrowthError as error:
            return error.with_traceback(None)
        return best

    def _attempt(self, name: SchemeName) -> Steps[_Found | Exception]:
        """Gives the error in place of an outcome if the matrix is singular in this scaling."""
        context = self._context
        system = System(self._matrix, context.rng, context.room.panel_columns)
        choice = solver_choice(context, self._residual_spread())
        choice = replace(choice, definite=self._scaling.definite)
        scheme = _SCHEMES[name](context, system, choice)
        try:
            return (yield from self._solve(system, scheme, choice))
        except (SingularError, RoundFailedError) as error:
            if isinstance(error, RoundFailedError) and error.cause != "singular":
                raise
            self._null_vector = vector = scheme.null_vector
            if vector is not None and singular_in_any_units(system, vector):
                raise
            return error.with_traceback(None)

    def _scaling_in_doubt(self, found: _Found | Exception) -> bool:
        if self._context.spec.stop != "residual":
            return False
        if isinstance(found, Exception):
            return True
        # Cholesky's accuracy does not depend on the scaling, and an iteration is held to rtol.
        if found.figures["method"] == "cholesky" or self._context.spec.iterative:
            return False
        if found.rcond < _RCOND_TO_DOUBT and (found.stalled or _digits(found) < DIGITS_FEW):
            return True
        return self._scaling_is_wasteful(found)

    def _can_rebalance(self, found: _Found | Exception) -> bool:
        """Without the memory, a result stands with its true digits, and "singular" says so."""
        needed = _BALANCING_BYTES_EACH * count_entries(self._matrix)
        fits = needed <= self._context.storage.scratch_bytes
        if not fits and isinstance(found, Exception):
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
        old = self._scaling
        rows, columns = old.rows + change.rows, old.columns + change.columns
        self._scaling = Scaling(rows, columns, replaced=old.replaced or old)
        self._on_rows_rescaled(change.rows)
        return True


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
