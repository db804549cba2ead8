"""Least squares in one round, in which every worker factors the whole matrix."""

from dataclasses import replace
from functools import cached_property
from statistics import median_low

from codedinv.master.rounds.contract import GoodReplies, Steps
from codedinv.master.schemes.interface import Fit, LeastSquaresScheme
from codedinv.master.schemes.whole.coded_matrix import CodedMatrix, workers_findings
from codedinv.master.schemes.whole.rounds import LeastSquaresRound
from codedinv.protocol.arrays import Array, frobenius_norm


class WholeLeastSquares(LeastSquaresScheme):
    @cached_property
    def _matrix(self) -> CodedMatrix:
        return CodedMatrix(self.context, self._system, self.choice)

    def fit(self, rhs: Array | None, probes: Array | None) -> Steps[Fit]:
        matrix, (rows, columns) = self._matrix, self._system.matrix.shape
        good = yield from matrix.run(
            lambda: LeastSquaresRound("least squares", matrix, rhs, self._units, probes=probes)
        )
        self.choice, findings = matrix.choice, [reply.findings for reply in good.replies]
        # Only a reply that claims full rank has had its influence checked. Another may be zero.
        checked = replace(good, replies=[r for r in good.replies if r.findings.rank == columns])
        solved = replace(
            workers_findings(good),
            rcond=min(1.0, max(0.0, min(found.rcond for found in findings))),
            influence=_most_cautious(checked if checked.replies else good, "influence"),
        )
        misfit_influence = _most_cautious(good, "misfit_influence")
        return Fit(
            good.decode(rows if rhs is None else rhs.shape[1]),
            solved,
            median_low(found.rank for found in findings),
            max(0.0, *(found.null_space_error for found in findings)),
            misfit_influence,
        )

    def solve_again(self, rhs: Array, *, mixed: bool, tolerance: float = 0.0) -> Steps[Array]:
        good = yield from self._matrix.run(
            lambda: LeastSquaresRound("refinement", self._matrix, rhs, self._units, mixed=mixed)
        )
        return good.decode(rhs.shape[1])


def _most_cautious(good: GoodReplies, name: str) -> Array | None:
    arrays = (reply.arrays[name] for reply in good.replies if name in reply.arrays)
    return max(arrays, key=frobenius_norm, default=None)
