"""A round in which workers solve with one matrix, and the check of each reply.

The probes are multiplied by the matrix once, so a check costs one pass over the reply.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from codedinv.master.plans.context import Context
from codedinv.master.rounds.contract import Round
from codedinv.master.rounds.dealers import Row
from codedinv.protocol.arrays import (
    EPS,
    UNIT_ROUNDOFF,
    Array,
    Operator,
    adjoint_times,
    column_norms,
    column_sums,
    frobenius_norm,
    one_norm,
)
from codedinv.protocol.codes.blocks import block_width, challenge, combine
from codedinv.protocol.wire.messages import Reply
from codedinv.protocol.work import SolverChoice, Work

_PROBE_SLACK = 3


def rounding_allowance(length: int) -> float:
    """The backward error that honest arithmetic stays under, for sums of this length."""
    return UNIT_ROUNDOFF * (100 + 10 * math.sqrt(length))


def exceeds(errors: Array, bounds: Array | float) -> bool:
    """True also for NaN, and for a bound that a huge reply has pushed to infinity."""
    return not bool(np.all((errors <= bounds) & np.isfinite(bounds)))


class System:
    """A scaled matrix, and what checking needs to know about it."""

    def __init__(self, context: Context, matrix: Operator) -> None:
        self.matrix = matrix
        self.probes = context.probes(matrix.shape[0])

    @cached_property
    def one_norm(self) -> float:
        return one_norm(self.matrix)

    @cached_property
    def norm(self) -> float:
        """An upper bound on the 2-norm that is also tight for a nearly diagonal matrix."""
        frobenius = frobenius_norm(self.matrix)
        if self.one_norm >= frobenius:
            return frobenius
        row_sums = column_sums(self.matrix.T, np.ones(self.matrix.shape[1]))
        return min(frobenius, float(np.sqrt(self.one_norm * row_sums.max())))

    @cached_property
    def probed(self) -> Array:
        """probes^T A"""
        return np.asarray(self.probes.T @ self.matrix)


class SolveRound(Round):
    """Workers return inverse(A) times a combination of the blocks of `rhs`, or of the identity."""

    def __init__(
        self,
        name: str,
        context: Context,
        system: System,
        matrix_name: str,
        rhs: Array | None,
        choice: SolverChoice,
    ) -> None:
        self.name = name
        self.is_complex = context.spec.is_complex
        self._system, self._rhs = system, rhs
        rows, columns = system.matrix.shape
        rhs_columns = rows if rhs is None else rhs.shape[1]
        self.dealer = context.dealer(rhs_columns)
        self.reply_shapes = {"values": (columns, block_width(rhs_columns, self.dealer.blocks))}
        self.operands = {matrix_name: context.lagrange_operand(system.matrix, matrix_name)}
        self._work = Work("solve", matrix_name, combine=context.spec.combine, solver=choice)
        if rhs is not None:
            operand = context.plain_operand(rhs)
            self.operands[operand.name] = operand
            self._work = replace(self._work, right=operand.name)
        self.has_fallback = choice.family == "direct"
        self._rhs_norms = np.ones(rows) if rhs is None else column_norms(rhs)
        self._allowance = rounding_allowance(max(rows, columns))
        self._tolerance = choice.tolerance if choice.stop == "residual" else choice.residual_max

    def work(self, row: Row) -> Work:
        return self._work

    def fault_in(self, row: Row, reply: Reply) -> str | None:
        return self._fault_in_solution(row.coefficients, reply.arrays["values"])

    @property
    def proof_length(self) -> int:
        return int(min(self._system.matrix.shape))

    def proves_singular(self, proof: Array) -> bool:
        proof = proof / np.abs(proof).max()
        bound = (8 + len(proof) ** 0.5) * EPS * self._system.one_norm * np.abs(proof).sum()
        return not exceeds(np.abs(self._system.matrix @ proof).sum(), bound)

    @cached_property
    def _probed_rhs(self) -> Array:
        probes = self._system.probes.T
        return probes if self._rhs is None else np.asarray(probes @ self._rhs)

    def _fault_in_solution(self, coefficients: Array, values: Array) -> str | None:
        sizes = self._sizes(values)
        if not np.isfinite(sizes).all():
            return "it holds NaN, infinite or absurdly large numbers"
        errors = column_norms(self._residual(coefficients, values))
        if exceeds(errors, self._bounds(sizes, _combined_norms(self._rhs_norms, coefficients))):
            return "it does not solve its equations"
        return None

    def _residual(self, coefficients: Array, values: Array) -> Array:
        return np.asarray(self._system.probed @ values - combine(self._probed_rhs, coefficients))

    def _bounds(self, sizes: Array, rhs_sizes: Array) -> Array:
        rounding = self._allowance * (self._system.norm * sizes + rhs_sizes)
        return np.asarray(rounding + _PROBE_SLACK * self._tolerance * rhs_sizes)

    def _sizes(self, values: Array) -> Array:
        sizes = column_norms(values)
        # Combining after solving can cancel, which leaves the rounding of the larger terms.
        return sizes if self._work.combine == "before" else np.full_like(sizes, 4 * sizes.max())


class LeastSquaresRound(SolveRound):
    """The same with the pseudoinverse: a reply must satisfy the normal equations.

    Those would still hold after adding a null vector, so a direct solver also sends a witness z
    with A^H z equal to a random combination of the reply's columns.
    """

    def __init__(
        self, context: Context, system: System, rhs: Array | None, choice: SolverChoice
    ) -> None:
        super().__init__("least squares", context, system, context.operand_name(), rhs, choice)
        rows, columns = system.matrix.shape
        self._image = np.asarray(system.matrix @ context.probes(columns))
        self._probed_normal = adjoint_times(system.matrix, self._image).conj().T
        if choice.family in ("direct", "stable"):
            self.reply_shapes["witness"] = (rows, 1)
        if choice.truncate:
            self._allowance += _PROBE_SLACK * max(rows, columns) * EPS

    def fault_in(self, row: Row, reply: Reply) -> str | None:
        if fault := super().fault_in(row, reply):
            return fault
        if "witness" not in reply.arrays:
            return None
        values, witness = reply.arrays["values"], reply.arrays["witness"]
        error = adjoint_times(self._system.matrix, witness) - values @ challenge(values)
        size = frobenius_norm(values)
        # A huge witness widens its own bound, so it must be owned up to as a small rcond.
        largest = 10 * len(values) * size / max(EPS, reply.findings.rcond)
        scale = np.minimum(self._system.norm * column_norms(witness), largest) + size
        if exceeds(column_norms(error), self._allowance * scale):
            return "it is not the solution of least norm"
        return None

    def proves_singular(self, proof: Array) -> bool:
        if self._work.solver.truncate:
            return False  # the task was to solve anyway
        matrix = self._system.matrix
        proof = proof[:, None] / np.abs(proof).max()
        image = matrix @ proof if matrix.shape[1] == len(proof) else adjoint_times(matrix, proof)
        bound = (max(matrix.shape) * EPS + self._allowance) * self._system.norm
        return not exceeds(column_norms(image), bound * column_norms(proof))

    @cached_property
    def _probed_rhs(self) -> Array:
        probes = self._image.conj().T
        return probes if self._rhs is None else np.asarray(probes @ self._rhs)

    def _residual(self, coefficients: Array, values: Array) -> Array:
        return np.asarray(self._probed_normal @ values - combine(self._probed_rhs, coefficients))

    def _bounds(self, sizes: Array, rhs_sizes: Array) -> Array:
        return np.asarray(self._system.norm * super()._bounds(sizes, rhs_sizes))


def _combined_norms(norms: Array, coefficients: Array) -> Array:
    """An upper bound on the norm of each column of a combination of blocks."""
    return np.asarray(combine(norms[None, :], np.abs(coefficients))[0])
