"""An iterative solver set up as a task asks, behind the interface of the direct ones."""

import numpy as np

from codedinv.protocol.arrays import Array, Operator, adjoint_times, column_norms
from codedinv.protocol.work import SolverChoice
from codedinv.solvers.base import Solver, dense_columns
from codedinv.solvers.iterative.solver import IterativeSolver, NotConvergedError, Stopping


class ChosenIteration(Solver):
    def __init__(self, matrix: Operator, choice: SolverChoice) -> None:
        self.method = "cg" if choice.family == "cg" else "sd"
        self._matrix, self._choice = matrix, choice
        self._solver = IterativeSolver(
            matrix,
            self.method,
            Stopping(choice.stop, choice.tolerance, choice.max_iterations),
            definite=choice.definite,
            least_squares=choice.least_squares,
        )

    def solve(self, rhs: Operator) -> Array:
        block = dense_columns(rhs, self._matrix.dtype)
        solution = self._solver.solve(block)
        self.iterations = max(self.iterations, self._solver.iterations)
        self.rcond = self._solver.rcond or 0.0
        if self._choice.stop != "residual":
            self._require_small_residual(block, solution)
        return solution

    def _require_small_residual(self, rhs: Array, solution: Array) -> None:
        """The paper's rules can stop far from the solution. Say so, or be taken for a liar."""
        residual = rhs - self._matrix @ solution
        if self._choice.least_squares:
            residual, rhs = adjoint_times(self._matrix, residual), adjoint_times(self._matrix, rhs)
        worst = (column_norms(residual) / np.maximum(column_norms(rhs), np.finfo(float).tiny)).max()
        if not worst <= self._choice.residual_max:
            raise NotConvergedError(float(worst), self.iterations)
