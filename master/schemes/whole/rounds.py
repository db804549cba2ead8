"""The rounds in which every worker solves with the whole matrix."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from codedinv.master.accuracy.checks.replies import (
    LeastSquaresCheck,
    SolveCheck,
    allowing_for_growth,
)
from codedinv.master.accuracy.checks.system import System
from codedinv.master.rounds.codes import Code, Row
from codedinv.master.rounds.contract import Round
from codedinv.master.schemes.needs import least_for_whole_rounds
from codedinv.master.schemes.whole.coded_matrix import CodedMatrix
from codedinv.protocol.arrays import Array
from codedinv.protocol.codes.blocks import block_width
from codedinv.protocol.wire.messages import Reply, TaskFailed
from codedinv.protocol.work import Work


class SolveRound(Round):
    """Workers return inverse(A) times a combination of the blocks of `rhs`, or of the identity.

    With `probes` they add the "influence", inverse(A)^H probes, for the estimate of the error.
    `strip` picks columns of the identity. `asked` has the matrix or its transpose.
    """

    def __init__(
        self,
        name: str,
        matrix: CodedMatrix,
        rhs: Array | None,
        *,
        probes: Array | None = None,
        mixed: bool = True,
        strip: slice = slice(0, None),
        asked: System | None = None,
        code: Code | None = None,
    ) -> None:
        self._matrix, self._context, self._system = matrix, matrix.context, asked or matrix.system
        self._rhs, self._probes = rhs, probes
        self.name = name
        self.is_complex = self._context.spec.is_complex
        sizes = (self._context.spec, self._context.workers, self._context.threshold)
        self.worker_bytes = least_for_whole_rounds(*sizes)
        self.has_fallback = matrix.choice.family == "direct"
        rows, columns = self._system.matrix.shape
        rhs_columns = len(range(rows)[strip]) if rhs is None else rhs.shape[1]
        self.code = code or self._context.code(rhs_columns, mixed=mixed)
        self.reply_shapes = {"values": (columns, block_width(rhs_columns, self.code.blocks))}
        self.proof_shape = (columns, 2)
        if probes is not None:
            self.reply_shapes["influence"] = (rows, probes.shape[1])
        operand = matrix.operand()
        self.operands = {operand.name: operand}
        self._work = Work(
            "solve",
            operand.name,
            right=self._add_operand(rhs, passing=True),
            probes=self._add_operand(probes, passing=True),
            combine=self._context.spec.combine,
            solver=matrix.choice,
            first_column=strip.start,
            stop_column=strip.stop,
            transposed=self._system is not matrix.system,
        )

    def work(self, row: Row) -> Work:
        return self._work

    def fault_in(self, row: Row, reply: Reply) -> str | None:
        return allowing_for_growth(partial(self._fault_in, row, reply), reply.findings.growth)

    def fault_in_proof(self, claim: TaskFailed) -> str | None:
        return self._matrix.fault_in_proof(claim)

    def _fault_in(self, row: Row, reply: Reply, growth: float) -> str | None:
        fault = self._check.fault_in_solution(row.coefficients, reply.arrays["values"], growth)
        if fault or self._probes is None:
            return fault
        return self._check.fault_in_influence(self._probes, reply.arrays["influence"], growth)

    @cached_property
    def _check(self) -> SolveCheck:
        return SolveCheck(self._system, self._rhs, self._work)

    def _add_operand(self, values: Array | None, *, passing: bool = False) -> str:
        if values is None:
            return ""
        operand = replace(self._context.plain_operand(values), passing=passing)
        self.operands[operand.name] = operand
        return operand.name


class LeastSquaresRound(SolveRound):
    """The same with the pseudoinverse.

    `units` has the factor by which each column was scaled, or each row if the matrix is wide.
    Below full rank, workers need it to find the solution that is best in the user's norm.
    """

    def __init__(
        self,
        name: str,
        matrix: CodedMatrix,
        rhs: Array | None,
        units: Array,
        *,
        probes: Array | None = None,
        mixed: bool = True,
    ) -> None:
        super().__init__(name, matrix, rhs, probes=probes, mixed=mixed)
        rows, columns = self._system.matrix.shape
        self._norm_weights = norm_weights(units, rows < columns)
        self.proof_shape = (min(rows, columns), 1)
        if matrix.choice.family in ("direct", "stable"):
            self.reply_shapes["witness"] = (rows, 1)
        if probes is not None:
            self.reply_shapes["misfit_influence"] = probes.shape
        if not matrix.choice.truncate:
            column = units[:, None].astype(self._system.matrix.dtype)
            self._work = replace(self._work, units=self._add_operand(column))

    def _fault_in(self, row: Row, reply: Reply, growth: float) -> str | None:
        arrays, check = reply.arrays, self._check
        fault = check.fault_in_solution(row.coefficients, arrays["values"], growth)
        if not fault and "witness" in arrays:
            fault = check.fault_in_norm(arrays["values"], arrays["witness"], reply.findings, growth)
        if not fault and self._probes is not None:
            influences = arrays["influence"], arrays["misfit_influence"]
            fault = check.fault_in_influences(self._probes, *influences, reply.findings)
        return fault

    def fault_in_proof(self, claim: TaskFailed) -> str | None:
        return self._check.fault_in_proof(claim.arrays["proof"])

    @cached_property
    def _check(self) -> LeastSquaresCheck:
        return LeastSquaresCheck(self._system, self._rhs, self._work, self._norm_weights)


def norm_weights(units: Array, wide: bool) -> Array:
    """What turns our squared norms into the user's: of the residual if wide, else the solution."""
    return np.asarray((units.min() / units if wide else units / units.max()) ** 2)
