"""What every plan of one job shares: its options, its code and its randomness."""

from collections import Counter
from dataclasses import dataclass, field
from random import Random
from statistics import median_low

import numpy as np

from codedinv.master.rounds.contract import GoodReplies, RoundFailedError
from codedinv.master.rounds.dealers import Dealer, FixedDealer, RatelessDealer
from codedinv.protocol.arrays import EPS, Array, Operator
from codedinv.protocol.codes import generators, lagrange
from codedinv.protocol.codes.decoding import AMPLIFICATION_MAX
from codedinv.protocol.errors import AccuracyError, ClusterError, SingularError
from codedinv.protocol.job import JobSpec
from codedinv.protocol.limits import PROBES
from codedinv.protocol.wire.matrices import to_arrays
from codedinv.protocol.wire.messages import Operand
from codedinv.protocol.work import SolverChoice


@dataclass
class Context:
    job: str
    spec: JobSpec
    workers: int
    threshold: int
    random: Random
    generator: Array | None = None
    """The user's own, with rows of unit length."""
    rng: np.random.Generator = field(init=False)

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.random.getrandbits(128))
        self._operand_count = 0

    @property
    def code(self) -> str:
        return generators.default_code(self.workers) if self.spec.code == "auto" else self.spec.code

    def dealer(self, columns: int) -> Dealer:
        if self.spec.code == "rateless":
            # Dense factors are read anew for every block, and making them is most of the work.
            dense_factors = self.spec.stored is None and not self.spec.iterative
            return RatelessDealer(columns, self.workers, 3 if dense_factors else 8, self.rng)
        generator = self.generator
        if generator is None:
            build = generators.BUILT_IN[self.code]
            generator = build(self.workers, min(self.threshold, columns))
        return FixedDealer(generator, plain_spares=True)

    def probes(self, size: int) -> Array:
        """Columns scaled so that |probes^T r| estimates |r|."""
        return self.rng.normal(scale=PROBES**-0.5, size=(size, PROBES))

    def operand_name(self) -> str:
        self._operand_count += 1
        return f"m{self._operand_count:05}"

    def plain_operand(self, matrix: Operator) -> Operand:
        rows, columns = matrix.shape
        name, is_complex = self.operand_name(), self.spec.is_complex
        return Operand(self.job, name, rows, columns, is_complex, arrays=to_arrays(matrix))

    def lagrange_operand(self, matrix: Operator, name: str) -> Operand:
        secret = lagrange.Secret.draw(self.threshold, self.random)
        arrays = to_arrays(matrix)
        arrays["values"] = lagrange.encode(arrays["values"], secret)
        rows, columns = matrix.shape
        return Operand(
            self.job, name, rows, columns, self.spec.is_complex, secret.to_bytes(), arrays=arrays
        )


def workers_figures(good: GoodReplies) -> dict[str, object]:
    """What the workers said of their solve, taken so that no single one can bend it."""
    replies = good.replies
    return {
        "method": Counter(reply.findings.method for reply in replies).most_common(1)[0][0],
        "iterations": max(0, median_low(reply.findings.iterations for reply in replies)),
        "amplification": good.rows.amplification,
    }


def workers_rcond(good: GoodReplies) -> float:
    return min(1.0, max(0.0, median_low(reply.findings.rcond for reply in good.replies)))


def users_error(failure: RoundFailedError) -> Exception:
    match failure.cause:
        case "singular":
            return SingularError(
                "the matrix is singular to working precision; try pinv for its pseudoinverse"
            )
        case "not_converged":
            return AccuracyError(
                f"the iteration did not converge: it reached {failure}; try the solver direct, "
                "which also tells if the matrix is singular, or a larger rtol or more iterations"
            )
    return ClusterError(f"no worker could give a right reply: {failure}")


def solver_choice(context: Context, spread: float = 1.0) -> SolverChoice:
    """The user's solver. An iteration aims below rtol by what decoding and `spread` will add."""
    spec = context.spec
    if spec.solver != "cg" and spec.solver != "sd":
        return SolverChoice()
    margin = min(AMPLIFICATION_MAX, 4 * context.threshold) * spread
    rtol = spec.residual_bound or 0.0
    return SolverChoice(
        spec.solver,
        stop=spec.stop,
        tolerance=spec.epsilon or max(EPS, rtol / margin),
        residual_max=rtol,
        max_iterations=spec.max_iterations or 0,
    )
