"""The condition number of a matrix whose factors are at hand, and the proof that it is singular."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from codedinv.protocol.arrays import RCOND_MIN, Array
from codedinv.protocol.errors import SingularError

Step: TypeAlias = Callable[[Array], Array]

_RCOND_TO_SEARCH = 1e-6
"""One solve understates the condition number by a factor of about N, so below this, look closer."""
_ESTIMATOR_STEPS = 2


class Conditioning:
    """Hager's search for the column that sets the 1-norm of the inverse.

    LAPACK's estimators return only the norm; the column is what proves a matrix singular.
    Without `search`, the estimate may fall far short for a matrix that is far from singular.
    """

    def __init__(
        self, solve: Step, solve_adjoint: Step, start: Array, norm: float, *, search: bool = True
    ) -> None:
        self._solve_adjoint = solve_adjoint
        self.column = solve(start / np.abs(start).sum())
        search = search or norm * np.abs(self.column).sum() * _RCOND_TO_SEARCH > 1
        for _ in range(_ESTIMATOR_STEPS if search else 0):
            if not np.isfinite(self.column).all():
                break
            unit = np.zeros_like(start)
            unit[np.argmax(np.abs(solve_adjoint(np.sign(self.column))))] = 1
            column = solve(unit)
            if np.abs(column).sum() <= np.abs(self.column).sum():
                break
            self.column = column
        condition = norm * float(np.abs(self.column).sum())
        self.rcond = 1 / max(1.0, condition) if np.isfinite(condition) else 0.0

    def require_invertible(self, growth: float) -> float:
        if self.rcond < RCOND_MIN:
            left = self._solve_adjoint(self.column / np.abs(self.column).max())
            raise singular(self.column, left, growth=growth)
        return self.rcond


def singular(*null_vectors: Array, growth: float = 1.0) -> SingularError:
    """A square solve gives one of the matrix and one of its conjugate transpose.

    They become the error's proof, unless finding them overflowed.
    """
    error = SingularError(
        "the matrix is singular to working precision; try pinv for its pseudoinverse"
    )
    error.growth = growth
    if null_vectors:
        proof = np.column_stack(null_vectors)
        largest = np.abs(proof).max(axis=0)
        error.proof = proof / largest if ((largest > 0) & (largest < np.inf)).all() else None
    return error
