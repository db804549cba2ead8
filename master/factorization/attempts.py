"""When an operation is done again, in the balanced scaling or in the other scheme.

| The attempt so far                                       | Next                 |
| -------------------------------------------------------- | -------------------- |
| failed, and nothing proves the matrix singular           | scaling, then scheme |
| is ill-conditioned, and short of digits or has very few  | scaling              |
| is a determinant, and ill-conditioned in mixed units     | scaling              |
| is several digits short of what rounding explains        | scheme               |

A result in hand goes to the job first, which ends with it if anything goes wrong from then on.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from codedinv.master.accuracy.checks.singularity import holds_entrywise, vectors_overlap
from codedinv.master.accuracy.checks.tolerances import CheckFailedError
from codedinv.master.accuracy.scaling.powers import Scaling
from codedinv.master.accuracy.solution import SquareSolution
from codedinv.master.factorization.matrix import Factorization, Setting
from codedinv.master.factorization.structure import affordable_blocks
from codedinv.master.rounds.contract import Result, SecondAttempt, Steps, UnstableError
from codedinv.protocol.arrays import DIGITS_FEW, Array, count_entries
from codedinv.protocol.errors import AccuracyError, ClusterError, SingularError
from codedinv.protocol.limits import format_bytes

SEVERAL_DIGITS = 3

_RCOND_TO_DOUBT = 1e-8
"""Above it, each step of refinement gains half the digits, whatever the scaling."""
_BALANCING_BYTES_EACH = 80  # for each nonzero
_CHANGE_WORTH_TRYING = 3  # bits


class ScalingMemoryError(ClusterError):
    """The matrix looks singular, and there is no room to try the balanced scaling."""


@dataclass(frozen=True)
class Attempt:
    """A result that has passed its checks, in the user's units."""

    result: Result
    rcond: float
    digits: float | None
    shortfall: float
    """The digits by which it is behind what rounding explains."""
    is_in_poor_units: bool = False

    @classmethod
    def of(cls, solution: SquareSolution, values: Array, caution: str = "") -> "Attempt":
        """Raises AccuracyError unless the solution keeps the promise."""
        result = Result(values, solution.checked_figures() | {"caution": caution})
        return cls(result, solution.review.rcond, solution.review.digits, solution.shortfall())


@dataclass
class Attempts:
    factorization: Factorization
    attempt: Callable[[], Steps[Attempt]]
    """In the factorization's present setting."""
    is_final: bool = True
    """Whether its result is the job's."""
    spread_max: float = 900.0
    """Of the balanced scaling, in bits. Beyond it a right-hand side could underflow."""
    null_vector: Array | None = None
    """Of the matrix as it is scaled now, once one holds entry by entry, which settles it."""
    is_singular_in_any_units: bool = False

    def best(self) -> Steps[Result]:
        factorization = self.factorization
        best, tried_now = (yield from self._try()), {factorization.setting}
        for remedy in (self._other_scaling, self._other_scheme, self._other_scaling):
            in_hand = self._result(best) if isinstance(best, Attempt) and self.is_final else None
            setting, reason = yield from remedy(best, in_hand)
            # What has not paid once is not tried again for a kept factorization's next question.
            if not reason or setting in (factorization.tried if in_hand else tried_now):
                continue
            yield SecondAttempt(in_hand, reason)
            tried_now.add(setting)
            factorization.use(setting)
            factorization.refinements += 1
            second = yield from self._try()
            factorization.tried.add(setting)
            if isinstance(best, Exception) or _digits(second) >= _digits(best) - 1:
                best = second
                if isinstance(best, Attempt):
                    factorization.best_setting = setting
        if isinstance(best, Exception):
            raise self._cause_of(best)
        return self._result(best)

    def _result(self, attempt: Attempt) -> Result:
        figures = {"rcond": attempt.rcond, "digits": attempt.digits}
        figures["refinements"] = self.factorization.refinements
        return Result(attempt.result.values, figures | attempt.result.figures)

    def _try(self) -> Steps[Attempt | Exception]:
        """Gives the error in place of a result if another scaling or scheme may do better."""
        try:
            return (yield from self.attempt())
        except (UnstableError, CheckFailedError, SingularError) as error:
            if isinstance(error, SingularError) and error.proof is not None:
                system, proof = self.factorization.plain_system, error.proof
                if is_settled := holds_entrywise(system, proof):
                    self.null_vector = proof[:, 0]
                self.is_singular_in_any_units |= is_settled or vectors_overlap(system, proof)
            return error.with_traceback(None)

    def _other_scheme(
        self, best: Attempt | Exception, in_hand: Result | None
    ) -> Steps[tuple[Setting, str]]:
        yield from ()
        context, reason = self.factorization.context, ""
        if isinstance(best, Exception):
            reason = _trouble(best) if self.null_vector is None else ""
        elif best.shortfall >= SEVERAL_DIGITS and context.has_spare_fallback:
            # Mixing columns costs the split scheme's factors the accuracy of their small entries.
            reason = f"the first was {best.shortfall:.0f} digits short of what rounding allows"
        scheme = context.schemes[-1]
        setting = replace(self.factorization.setting, scheme=scheme)
        return setting, reason and f"in the {scheme} scheme, since {reason}"

    def _other_scaling(
        self, best: Attempt | Exception, in_hand: Result | None
    ) -> Steps[tuple[Setting, str]]:
        factorization = self.factorization
        if reason := self._doubt_of_scaling(best):
            if factorization.balanced is None:
                yield SecondAttempt(in_hand)
                factorization.balanced = self._balanced_scaling()
            if factorization.balanced:
                setting = replace(factorization.setting, scaling=factorization.balanced)
                return setting, f"in balanced units, since {reason}"
        return factorization.setting, ""

    def _doubt_of_scaling(self, found: Attempt | Exception) -> str:
        spec = self.factorization.context.spec
        if spec.stop != "residual" or spec.must_be_definite:
            return ""
        if isinstance(found, Exception):
            is_settled = self.null_vector is not None or isinstance(found, UnstableError)
            return "" if is_settled else _trouble(found)
        # Cholesky's accuracy does not depend on the scaling, and an iteration is held to rtol.
        if found.result.figures["method"] == "cholesky" or spec.iterative:
            return ""
        is_short = found.shortfall >= SEVERAL_DIGITS or _digits(found) < DIGITS_FEW
        if found.is_in_poor_units or (found.rcond < _RCOND_TO_DOUBT and is_short):
            return f"the matrix was ill-conditioned in its first ones (rcond {found.rcond:.1e})"
        return ""

    def _balanced_scaling(self) -> Scaling | None:
        """The one in use, if it is about the same or out of range. None if memory lacks for now."""
        # Imported here because scipy.optimize takes long to load, and few jobs come this way.
        from codedinv.master.accuracy.scaling.balanced import balanced_scalings

        factorization = self.factorization
        matrix, old = factorization.matrix, factorization.setting.scaling
        needed = _BALANCING_BYTES_EACH * count_entries(matrix)
        if needed > factorization.context.storage.scratch_bytes:
            factorization.obstacle = ScalingMemoryError(
                "the matrix is too ill-conditioned in its present units, and looking for better "
                f"ones takes {format_bytes(needed)} more of the master's memory",
                cause="memory",
            )
            return None
        factorization.obstacle = None
        for change in balanced_scalings(matrix):
            spread = int(max(np.ptp(change.rows), np.ptp(change.columns)))
            if spread <= _CHANGE_WORTH_TRYING:
                break
            if spread <= self.spread_max:
                return Scaling(old.rows + change.rows, old.columns + change.columns, replaced=old)
            factorization.obstacle = factorization.obstacle or AccuracyError(
                "the matrix is too ill-conditioned in its present units, and better ones would "
                f"span 2^{spread}, which is beyond the range of double precision"
            )
        return old

    def _cause_of(self, failure: Exception) -> Exception:
        """A matrix that looks singular may only be in poor units, which are ours to mend."""
        factorization, obstacle = self.factorization, self.factorization.obstacle
        if not isinstance(failure, SingularError):
            return failure
        if factorization.may_have_lost_entries and self._pattern_is_singular():
            return AccuracyError(
                "the matrix cannot be told from a singular one: the entries that would decide it "
                "are over 1e308 times smaller than others in their rows and columns"
            )
        if obstacle and not self.is_singular_in_any_units:
            return copy(obstacle)  # a traceback on the kept one would hold this job's arrays
        return failure

    def _pattern_is_singular(self) -> bool:
        matrix, context = self.factorization.matrix, self.factorization.context
        if not isinstance(matrix, np.ndarray):
            matrix.eliminate_zeros()
        return affordable_blocks(matrix, context.rng, context.storage).singular


def _trouble(error: Exception) -> str:
    if isinstance(error, SingularError):
        return "the matrix looked singular"
    return "its pivots grew" if isinstance(error, UnstableError) else "the first failed its check"


def _digits(found: Attempt | Exception) -> float:
    return -np.inf if isinstance(found, Exception) else found.digits or 0.0
