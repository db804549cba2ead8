"""The inverse of a square matrix."""

from codedinv.master.accuracy import policy
from codedinv.master.accuracy.checks.tolerances import RATIO_MAX, RATIO_TO_REFINE
from codedinv.master.accuracy.scaling.columns import unscale
from codedinv.master.accuracy.solution import SquareSolution
from codedinv.master.factorization.attempts import Attempt, Attempts
from codedinv.master.factorization.matrix import Factorization
from codedinv.master.factorization.structure import InverseStructure
from codedinv.master.factorization.symmetry import Averaging
from codedinv.master.rounds.contract import Result, Steps


def inverse(factorization: Factorization, *, is_final: bool = True) -> Steps[Result]:
    context = factorization.context
    structure = InverseStructure(factorization.matrix, context.rng, context.storage)

    def attempt() -> Steps[Attempt]:
        solution = yield from factorization.solve(None, -factorization.scaling.rows, structure)
        # Most inverses need no refinement, so try the finished form first and review only once.
        is_done = not policy.holds_every_column(solution) and _symmetrise(
            factorization, solution, RATIO_TO_REFINE, 1
        )
        if not is_done or policy.is_worth_polishing(solution):
            yield from factorization.refine(solution)
            # The estimates are random, so allow them some change for the worse.
            _symmetrise(factorization, solution, RATIO_MAX, 2 * max(1, *solution.review.excess))
        found = Attempt.of(solution, solution.values, structure.caution)
        unscale(solution.values, solution.equations, solution.review.residuals.peak)
        return found

    return Attempts(factorization, attempt, is_final).best()


def _symmetrise(
    factorization: Factorization, solution: SquareSolution, ratio_max: float, excess_max: float
) -> bool:
    """Beyond these limits, averaging is undone."""
    if not (symmetry := factorization.symmetry):
        return False
    if solution.solved.is_hermitian and symmetry == "hermitian" and not solution.changed.any():
        return _is_within(solution, ratio_max, excess_max)
    storage = factorization.context.storage
    averaging = Averaging(solution.values, symmetry, solution.scaling, solution.changed, storage)
    solution.on_change()
    if _is_within(solution, ratio_max, excess_max):
        return True
    averaging.undo()
    solution.on_change()
    return False


def _is_within(solution: SquareSolution, ratio_max: float, excess_max: float) -> bool:
    return not len(solution.columns_over(ratio_max)) and solution.review.excess.max() <= excess_max
