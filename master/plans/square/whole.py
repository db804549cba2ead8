"""The paper's scheme: every worker factors the whole matrix, and solves its share of columns."""

from dataclasses import replace

from codedinv.master.checks.system import System
from codedinv.master.plans.context import Context
from codedinv.master.plans.solving.coded_matrix import CodedMatrix
from codedinv.master.plans.solving.method import workers_figures, workers_rcond
from codedinv.master.plans.solving.rounds import SolveRound
from codedinv.master.plans.square.scheme import Scheme, Solved
from codedinv.master.rounds.contract import GoodReplies, Steps
from codedinv.protocol.arrays import Array
from codedinv.protocol.work import SolverChoice


class WholeScheme(Scheme):
    def __init__(self, context: Context, system: System, choice: SolverChoice) -> None:
        # Solves are often refined. Inverses seldom are, and decoding one needs the memory.
        spec = context.spec
        few_columns = spec.rhs_columns is not None and 2 * spec.rhs_columns <= spec.rows
        self._matrix = CodedMatrix(context, system, choice, keep_encoded=few_columns)

    def solve(self, rhs: Array | None, probes: Array | None) -> Steps[tuple[Array, Solved]]:
        good = yield from self._round("inverse" if rhs is None else "solve", rhs, probes, True)
        solved = Solved(
            good.replies[0].arrays.get("influence"),
            workers_rcond(good),
            good.rows.amplification,
            good.rows.mixes_columns,
            workers_figures(good),
        )
        columns = self._matrix.system.matrix.shape[0] if rhs is None else rhs.shape[1]
        return good.decode(columns), solved

    def solve_again(self, rhs: Array, *, mixed: bool, tolerance: float = 0.0) -> Steps[Array]:
        self._matrix.choice = replace(self._matrix.choice, tolerance=tolerance)
        good = yield from self._round("refinement", rhs, None, mixed)
        return good.decode(rhs.shape[1])

    def _round(
        self, name: str, rhs: Array | None, probes: Array | None, mixed: bool
    ) -> Steps[GoodReplies]:
        matrix, keep = self._matrix, self._keep_null_vector
        return matrix.run(
            lambda: SolveRound(name, matrix, rhs, probes=probes, mixed=mixed, on_singular=keep)
        )

    def _keep_null_vector(self, vector: Array) -> None:
        self.null_vector = vector
