"""A matrix that travels as f(x), the solver that workers use on it, and what they say of it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import median_low

import numpy as np

from codedinv.master.accuracy.checks.replies import allowing_for_growth
from codedinv.master.accuracy.checks.singularity import fault_in_curvature, fault_in_proof
from codedinv.master.accuracy.checks.system import System
from codedinv.master.accuracy.solution import Solved
from codedinv.master.rounds.contract import GoodReplies, RejectedError, Round, Steps, UnstableError
from codedinv.master.schemes.context import Context
from codedinv.protocol.arrays import EPS
from codedinv.protocol.codes import lagrange
from codedinv.protocol.codes.decoding import AMPLIFICATION_MAX
from codedinv.protocol.errors import IndefiniteError, SingularError
from codedinv.protocol.wire.matrices import to_arrays
from codedinv.protocol.wire.messages import Operand, TaskFailed
from codedinv.protocol.work import SolverChoice


class CodedMatrix:
    """Workers factor it once, and keep it under its name.

    With `keep_encoded`, f(x) is kept for later rounds, at the cost of a copy of the matrix.
    """

    def __init__(
        self, context: Context, system: System, choice: SolverChoice, *, keep_encoded: bool = False
    ) -> None:
        self.context, self.system, self.choice = context, system, choice
        self._name = context.operand_name()
        self.keep_encoded = keep_encoded
        self._encoded: Operand | None = None

    def operand(self) -> Operand:
        operand = self._encoded or self._encode()
        if self.keep_encoded:
            self._encoded = operand
        return replace(operand, name=self._name)

    def run(self, make_round: Callable[[], Round]) -> Steps[GoodReplies]:
        """Run a round, and run it again with the stable solver if the quick one is of no use."""
        try:
            return (yield make_round())
        except SingularError as error:
            if not self.choice.must_be_definite:
                raise
            raise IndefiniteError.at(int(np.abs(error.proof[:, 1]).argmax())) from None
        except (UnstableError, RejectedError):
            if self.choice.family != "direct":
                raise
        self.choice = replace(self.choice, family="stable")
        self._name = self.context.operand_name()  # the old name stands for the old factors
        return (yield make_round())

    def fault_in_proof(self, claim: TaskFailed) -> str | None:
        if self.choice.must_be_definite:
            return fault_in_curvature(self.system, claim.arrays["proof"])
        check = partial(fault_in_proof, self.system, claim.arrays["proof"])
        return allowing_for_growth(check, claim.growth)

    def _encode(self) -> Operand:
        context, matrix = self.context, self.system.matrix
        secret = lagrange.Secret.draw(context.threshold, context.random)
        arrays = to_arrays(matrix)
        arrays["values"] = lagrange.encode(arrays["values"], secret, context.lasting_storage.zeros)
        rows, columns = matrix.shape
        is_complex = context.spec.is_complex
        return Operand(
            context.job, self._name, rows, columns, is_complex, secret.to_bytes(), arrays=arrays
        )


def solver_choice(context: Context, spread: float = 1.0) -> SolverChoice:
    """The user's solver. An iteration aims below rtol by what decoding and `spread` will add."""
    spec = context.spec
    if spec.solver != "cg" and spec.solver != "sd":
        return SolverChoice()
    # A guess at the amplification, which is known only once the replies are in. A wrong guess
    # costs some iterations or one refinement, since the result is held to rtol itself.
    margin = min(AMPLIFICATION_MAX, 4 * context.threshold) * spread
    rtol = spec.residual_bound or 0.0
    return SolverChoice(
        spec.solver,
        stop=spec.stop,
        tolerance=spec.epsilon or max(EPS, rtol / margin),
        residual_max=rtol,
        max_iterations=spec.max_iterations or 0,
    )


def workers_findings(good: GoodReplies) -> Solved:
    """What the workers said of their solve, taken so that no single one can bend it."""
    findings, rows = [reply.findings for reply in good.replies], good.rows
    figures: dict[str, object] = {
        "scheme": "whole",
        "method": Counter(found.method for found in findings).most_common(1)[0][0],
        "iterations": max(0, median_low(found.iterations for found in findings)),
        "amplification": rows.amplification,
    }
    rcond = min(1.0, max(0.0, median_low(found.rcond for found in findings)))
    influence = good.replies[0].arrays.get("influence")
    return Solved(rcond, rows.amplification, rows.mixes_columns, figures, influence)
