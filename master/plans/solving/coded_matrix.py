"""A matrix that travels as f(x), and that workers factor once and keep under its name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from codedinv.master.checks.replies import allowing_for_growth
from codedinv.master.checks.singularity import fault_in_proof
from codedinv.master.checks.system import System
from codedinv.master.plans.context import Context
from codedinv.master.rounds.contract import GoodReplies, Round, RoundFailedError, Steps
from codedinv.protocol.arrays import Array
from codedinv.protocol.codes import lagrange
from codedinv.protocol.wire.matrices import to_arrays
from codedinv.protocol.wire.messages import Operand, TaskFailed
from codedinv.protocol.work import SolverChoice


class CodedMatrix:
    """With `keep_encoded`, f(x) is kept for later rounds, at the cost of a copy of the matrix."""

    def __init__(
        self, context: Context, system: System, choice: SolverChoice, *, keep_encoded: bool = False
    ) -> None:
        self.context, self.system, self.choice = context, system, choice
        self._name = context.operand_name()
        self.keep_encoded = keep_encoded
        self._encoded: Operand | None = None
        self.proof: Array | None = None
        """That it is singular, once a worker has sent a true one."""

    def operand(self) -> Operand:
        operand = self._encoded or self._encode()
        if self.keep_encoded:
            self._encoded = operand
        return replace(operand, name=self._name)

    def run(self, make_round: Callable[[], Round]) -> Steps[GoodReplies]:
        """Run a round, and run it again with the stable solver if the quick one is of no use."""
        try:
            return (yield make_round())
        except RoundFailedError as failure:
            if failure.cause not in ("unstable", "rejected") or self.choice.family != "direct":
                raise
        self.choice = replace(self.choice, family="stable")
        self._name = self.context.operand_name()  # the old name stands for the old factors
        return (yield make_round())

    def take_proof(self, claim: TaskFailed) -> str | None:
        """Says why it is of no use, if it is not."""
        proof = claim.arrays["proof"]
        fault = allowing_for_growth(partial(fault_in_proof, self.system, proof), claim.growth)
        if not fault:
            self.proof = proof
        return fault

    def _encode(self) -> Operand:
        context, matrix = self.context, self.system.matrix
        secret = lagrange.Secret.draw(context.threshold, context.random)
        arrays = to_arrays(matrix)
        arrays["values"] = lagrange.encode(arrays["values"], secret, context.storage.zeros)
        rows, columns = matrix.shape
        is_complex = context.spec.is_complex
        return Operand(
            context.job, self._name, rows, columns, is_complex, secret.to_bytes(), arrays=arrays
        )
