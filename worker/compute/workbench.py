"""Turns operands and a task into a reply. No sockets and no processes, so it can be simulated."""

import numpy as np
from scipy.sparse import csc_array

from codedinv.protocol.arrays import Array, Operator, unit_columns
from codedinv.protocol.codes import lagrange
from codedinv.protocol.codes.blocks import block_width, challenge, combine, combined_identity
from codedinv.protocol.errors import SingularError
from codedinv.protocol.pieces import WITNESS_COLUMNS, cut_into_pieces
from codedinv.protocol.wire.matrices import from_arrays
from codedinv.protocol.wire.messages import Operand, Reply, Task, TaskFailed
from codedinv.protocol.work import Findings, Work
from codedinv.solvers.base import (
    Solver,
    SquareFactors,
    TooLargeError,
    Transposed,
    dense_columns,
)
from codedinv.solvers.checkpoints import checkpoint, watched_by
from codedinv.solvers.dense import factor_dense
from codedinv.solvers.iterative.solver import NotConvergedError
from codedinv.solvers.iterative.task_solver import ChosenIteration
from codedinv.solvers.least_squares.choice import factor_least_squares
from codedinv.solvers.sparse import SparseLu


class Workbench:
    def __init__(self) -> None:
        self._operands: dict[str, Operator] = {}
        self._system_name = ""
        self._passing: list[str] = []
        self._has_had_task = False
        self._factored: Solver | SingularError | None = None
        self._known_influences: dict[tuple[str, str], dict[str, Array]] = {}

    def store(self, operand: Operand) -> None:
        """Take an operand whose secret has been unsealed. Its arrays are overwritten."""
        arrays = dict(operand.arrays)
        if operand.passing:
            if self._has_had_task:  # a round's operands all come before its first task
                self.drop_passing()
            self._passing.append(operand.name)
        if operand.secret:
            # Rounds solve with one matrix at a time, so the previous one can go.
            self._operands.pop(self._system_name, None)
            self._system_name, self._factored = operand.name, None
            sparse = "indices" in arrays
            arrays["values"] = lagrange.decode_in_place(
                arrays["values"],
                lagrange.Secret.from_bytes(operand.secret),
                len(arrays["indices"]) if sparse else operand.rows * operand.columns,
                is_complex=operand.is_complex,
            )
        self._operands[operand.name] = from_arrays(arrays, (operand.rows, operand.columns))

    def drop_passing(self) -> None:
        for name in self._passing:
            self._operands.pop(name, None)
        self._passing, self._has_had_task = [], False

    def execute(self, task: Task) -> Reply | TaskFailed:
        """Raises MemoryError, and TaskCancelledError at a checkpoint."""
        self._has_had_task = True
        if any(name not in self._operands for name in task.work.operands()):
            return TaskFailed(task.task, "missing")
        try:
            # Overflow is an answer here: it is how some singular matrices show themselves.
            with np.errstate(all="ignore"):
                is_product = task.work.kind in ("gram", "product")
                return self._multiply(task) if is_product else self._solve(task)
        except SingularError as error:
            if error.proof is None:
                return TaskFailed(task.task, "unstable", "solving with its factors overflowed")
            proof = {"proof": error.proof}
            return TaskFailed(task.task, "singular", growth=error.growth, arrays=proof)
        except NotConvergedError as error:
            detail = f"residual {error.residual:.2g} after {error.iterations} iterations"
            return TaskFailed(task.task, "not_converged", detail)
        except TooLargeError as error:
            return TaskFailed(task.task, "error", str(error))

    def _multiply(self, task: Task) -> Reply:
        left = self._operands[task.work.left]
        if task.work.kind == "gram":
            product = (left.conj().T if np.iscomplexobj(left) else left.T) @ left
        else:
            product = left @ self._operands[task.work.right]
        values = dense_columns(product, left.dtype)
        return Reply(task.task, Findings("product"), arrays={"values": values})

    def _solve(self, task: Task) -> Reply:
        work = task.work
        solver = self._solver(work)
        checkpoint()
        if work.determinant:
            arrays = self._determinant(solver, work)
        elif work.kind == "entries":
            arrays = self._pieces(solver, work, task.arrays["coefficients"])
        else:
            arrays = self._solution(solver, work, task.arrays["coefficients"])
        findings = Findings(
            solver.method,
            solver.rcond,
            solver.rank,
            solver.iterations,
            solver.null_space_error,
            solver.growth,
        )
        return Reply(task.task, findings, arrays=arrays)

    def _determinant(self, solver: Solver, work: Work) -> dict[str, Array]:
        assert isinstance(solver, SquareFactors)
        values = solver.solve_unrefined(np.array(self._operands[work.right], order="F"))
        determinant = solver.determinant().to_array(np.iscomplexobj(values))
        return {"values": values, "determinant": determinant}

    def _pieces(self, solver: Solver, work: Work, coefficients: Array) -> dict[str, Array]:
        pattern, dtype = csc_array(self._operands[work.right]), self._operands[work.matrix].dtype
        pieces, size = cut_into_pieces(pattern, work.piece_columns), pattern.shape[0]
        witnesses = np.empty((len(pieces), WITNESS_COLUMNS, size), dtype)
        values = []
        for piece, witness in zip(pieces, witnesses, strict=True):
            checkpoint()
            combination = combined_identity(len(piece.columns), coefficients)
            solution = solver.solve(unit_columns(size, piece.columns, dtype) @ combination)
            rows = solution[piece.rows]
            witness[:] = challenge(rows, WITNESS_COLUMNS).T @ solution.T
            values.append(rows.ravel())
            del solution  # before the next is made
        return {"values": np.concatenate(values)[:, None], "witness": witnesses.reshape(-1, size).T}

    def _solution(self, solver: Solver, work: Work, coefficients: Array) -> dict[str, Array]:
        values = np.asfortranarray(self._solve_combined(solver, work, coefficients))
        arrays = {"values": values}
        if work.left:
            product = np.asfortranarray(self._operands[work.left] @ values)
            arrays = {"values": product, "witness": values}
        elif work.solver.least_squares:
            arrays |= self._witness(solver, work, values)
        if work.probes:
            arrays |= self._influences(solver, work)
        return arrays

    def _witness(self, solver: Solver, work: Work, values: Array) -> dict[str, Array]:
        """Shows the master that no column has a part in the null space."""
        combination = values @ challenge(values)
        rows, columns = self._operands[work.matrix].shape
        if work.units and rows >= columns:
            combination *= self._operands[work.units] ** 2
        witness = solver.solve_adjoint(combination)
        return {} if witness is None else {"witness": witness}

    def _influences(self, solver: Solver, work: Work) -> dict[str, Array]:
        """From these the master estimates the error. They are the same for every task."""
        key = work.matrix, work.probes
        if key not in self._known_influences:
            influence = solver.solve_adjoint(np.array(self._operands[work.probes], order="F"))
            assert influence is not None, "only direct solvers are asked"
            arrays = {"influence": influence}
            if work.solver.least_squares:
                arrays["misfit_influence"] = solver.solve(influence)
            self._known_influences = {key: arrays}
        return self._known_influences[key]

    def _solve_combined(self, solver: Solver, work: Work, coefficients: Array) -> Array:
        if work.combine == "before":
            return solver.solve(self._right_hand_side(work, coefficients))
        matrix = self._operands[work.matrix]
        columns = (
            self._operands[work.right].shape[1]
            if work.right
            else len(range(matrix.shape[0])[work.strip])
        )
        shape = (matrix.shape[1], block_width(columns, len(coefficients)))
        total = np.zeros(shape, matrix.dtype, order="F")
        for block in np.flatnonzero(coefficients):
            checkpoint()
            alone = np.eye(1, len(coefficients), int(block))[0]
            solution = solver.solve(self._right_hand_side(work, alone))
            solution *= coefficients[block]
            total += solution
        return total

    def _right_hand_side(self, work: Work, coefficients: Array) -> Operator:
        if work.right:
            return combine(np.asarray(self._operands[work.right]), coefficients)
        return combined_identity(self._operands[work.matrix].shape[0], coefficients, work.strip)

    def _solver(self, work: Work) -> Solver:
        matrix = self._operands[work.matrix]
        if work.solver.family in ("cg", "sd"):
            return ChosenIteration(matrix, work.solver)
        if self._factored is None:
            # Factoring overwrites the matrix, so even a failure is remembered, not repeated.
            try:
                units = np.asarray(self._operands[work.units]).real[:, 0] if work.units else None
                with watched_by(lambda *_: None):  # to stop now would lose the matrix
                    self._factored = _factor(matrix, work, units)
            except SingularError as error:
                self._factored = error.with_traceback(None)
            except BaseException:
                del self._operands[work.matrix]
                raise
        if isinstance(self._factored, SingularError):
            raise self._factored
        if work.transposed:
            assert isinstance(self._factored, SquareFactors)
            return Transposed(self._factored, matrix.dtype)
        return self._factored


def _factor(matrix: Operator, work: Work, units: Array | None) -> Solver:
    choice = work.solver
    stable, must = choice.family == "stable", choice.must_be_definite
    if choice.least_squares:
        return factor_least_squares(matrix, choice, units)
    if isinstance(matrix, np.ndarray):
        # The master reads an inverse's condition number off the result.
        inverting = not (work.left or work.right)
        return factor_dense(
            matrix, definite=choice.definite, stable=stable, needs_rcond=not inverting, must=must
        )
    return SparseLu(matrix, definite=choice.definite, stable=stable, must=must)
