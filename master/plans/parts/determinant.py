"""The determinant: from the master's own factors in the split scheme, and otherwise by a vote.

Factors of A + E give det(A) (1 + trace(E inverse(A))). Solving with them for random columns P
leaves the residual E inverse(A) P, which shows both that trace and the size of its scatter.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from statistics import median_low

import numpy as np

from codedinv.master.checks.digits import SAFETY, digits_of
from codedinv.master.checks.system import System, draw_probes
from codedinv.master.plans.context import Context
from codedinv.master.plans.scaling.blocks import Blocks
from codedinv.master.plans.solving.coded_matrix import CodedMatrix
from codedinv.master.plans.solving.method import workers_figures, workers_rcond
from codedinv.master.plans.solving.rounds import SolveRound
from codedinv.master.plans.split.scheme import SplitScheme
from codedinv.master.plans.square.scaled import ScaledPlan, empty_line
from codedinv.master.plans.square.scheme import Scheme
from codedinv.master.plans.square.structure import affordable_blocks
from codedinv.master.plans.square.whole import WholeScheme
from codedinv.master.rounds.contract import Result, RoundFailedError, Steps
from codedinv.master.rounds.dealers import Row
from codedinv.master.rounds.voting import Ballot
from codedinv.protocol.arrays import (
    DIGITS_FEW,
    EPS,
    Array,
    Operator,
    frobenius_norm,
    one_norm,
    panels,
)
from codedinv.protocol.determinants import Determinant
from codedinv.protocol.errors import AccuracyError
from codedinv.protocol.wire.messages import Reply
from codedinv.protocol.work import SolverChoice

_PROBES = 8
_AGREEMENT = 10  # times the estimated error; other libraries or thread counts round differently
_RCOND_LOW = 1e-2  # over N^2; a Gaussian matrix is seldom below it
_ZERO = Determinant(0.0, -math.inf)
_ONE_WORD = "only one worker answered in time, so no other has confirmed this determinant"


@dataclass(frozen=True)
class _Found:
    determinant: Determinant
    """Of the matrix as the user gave it."""
    rcond: float
    digits: float
    figures: dict[str, object]

    @property
    def stalled(self) -> bool:
        return self.digits < DIGITS_FEW


def log_determinant(context: Context, matrix: Operator) -> Steps[Result]:
    """Overwrites `matrix`."""
    blocks = affordable_blocks(matrix, context.rng, context.storage)
    if blocks.singular or empty_line(matrix):
        return _singular(context, "")
    if blocks.found:
        _drop_couplings(matrix, blocks.found)
    return (yield from _DeterminantPlan(context, matrix).run())


class _DeterminantPlan(ScaledPlan[_Found]):
    _spread_max = math.inf  # only the sum of the exponents is used

    def run(self) -> Steps[Result]:
        try:
            best = yield from self._best()
        except RoundFailedError as error:
            if error.cause != "singular":
                raise
            return self._zero()
        digits = None if best.figures.get("caution") == _ONE_WORD else best.digits
        figures = {"rcond": best.rcond, "digits": digits, "refinements": self._refinements}
        values = best.determinant.to_array(self._context.spec.is_complex)
        return Result(values, best.figures | figures)

    def _zero(self) -> Result:
        if not self._singular_in_any_units:
            raise AccuracyError(
                "the determinant cannot be found: the matrix is too ill-conditioned for double "
                "precision in its own units and in balanced ones, yet nothing shows that it is "
                "singular"
            )
        vector = self._null_vector
        if vector is not None and _is_exact_null_vector(self._matrix, vector):
            return _singular(self._context, "")
        return _singular(
            self._context,
            "the matrix is singular to working precision, so its determinant is given as 0",
        )

    def _scaling_is_wasteful(self, found: _Found) -> bool:
        return self._scaling.mixed_units and found.rcond * len(self._scaling.rows) ** 2 < _RCOND_LOW

    def _solve(self, system: System, scheme: Scheme, choice: SolverChoice) -> Steps[_Found]:
        probes = draw_probes(system.rng, system.matrix.shape[0], _PROBES).astype(self._matrix.dtype)
        if isinstance(scheme, SplitScheme):
            solution, solved = yield from scheme.solve(probes, None)
            scaled, rcond, figures = scheme.determinant(), solved.rcond, solved.figures
            error = _error(system, probes, solution, scaled)
        else:
            assert isinstance(scheme, WholeScheme)
            good = yield from scheme.matrix.run(partial(_Vote, scheme.matrix, probes))
            votes = sorted(good.replies, key=lambda reply: _claim(reply).logarithm)
            scaled, solution = _claim(votes[len(votes) // 2]), votes[0].arrays["values"]
            errors = [_error(system, probes, v.arrays["values"], scaled) for v in votes]
            error = median_low(errors) + max(scaled.distance(_claim(vote)) for vote in votes)
            rcond, figures = workers_rcond(good), workers_figures(good) | {"scheme": "whole"}
            if len(votes) == 1 < self._context.workers:
                figures["caution"] = _ONE_WORD
        # This is only a bound on the condition number, but no worker can hide it.
        # Their own figure decides nothing: a worker that finds it too low has to send a proof.
        bound = one_norm(probes) / (system.one_norm * one_norm(solution))
        rcond = min(rcond, bound)
        residual = frobenius_norm(probes - self._matrix @ solution) / frobenius_norm(probes)
        shift = math.log(2) * int(self._scaling.rows.sum() + self._scaling.columns.sum())
        determinant = Determinant(scaled.sign, scaled.logarithm - shift)
        digits = digits_of(error + EPS * abs(shift))
        return _Found(determinant, rcond, digits, figures | {"residual": residual})


class _Vote(SolveRound, Ballot):
    """Each worker also solves for the probes, which shows how good its factors are."""

    def __init__(self, matrix: CodedMatrix, probes: Array) -> None:
        super().__init__("determinant", matrix, probes, mixed=False)
        self._work = self._work.for_determinant()
        self._columns, self._errors = probes, dict[Reply, float]()
        self.reply_shapes["determinant"] = (2, 1)
        context = matrix.context
        # More than s would outvote s liars, but more than k would wait for a straggler.
        stragglers = context.workers - context.threshold
        self.quorum = min(context.workers, max(2, min(stragglers + 1, context.threshold)))
        self.threshold = context.threshold

    def fault_in(self, row: Row, reply: Reply) -> str | None:
        if fault := super().fault_in(row, reply):
            return fault
        claim = _claim(reply)
        if not (math.isfinite(claim.logarithm) and abs(abs(claim.sign) - 1) <= 4 * EPS):
            return "it is no sign and logarithm"
        self._errors[reply] = _error(self._system, self._columns, reply.arrays["values"], claim)
        return None

    def agree(self, one: Reply, other: Reply) -> bool:
        # A liar can make its own error look large, so the smaller one counts.
        allowed = _AGREEMENT * min(self._errors[one], self._errors[other])
        return _claim(one).distance(_claim(other)) <= allowed


def _claim(reply: Reply) -> Determinant:
    return Determinant.from_array(reply.arrays["determinant"])


def _error(system: System, probes: Array, solution: Array, found: Determinant) -> float:
    """Relative to the determinant. Each pivot rounds too, and so does the sum of logarithms."""
    residual = probes - system.matrix @ solution
    measured = abs(np.vdot(probes, residual)) + frobenius_norm(residual)
    return float(SAFETY * measured + EPS * (len(probes) ** 0.5 + abs(found.logarithm)))


def _is_exact_null_vector(matrix: Operator, vector: Array) -> bool:
    """Products with powers of two round nothing, and neither does fsum."""
    vector = (vector / vector[np.argmax(np.abs(vector))]).real
    if (matrix @ vector).any() or not np.isin(np.frexp(vector)[0], (-0.5, 0, 0.5)).all():
        return False
    rows: Iterable[Array]
    if isinstance(matrix, np.ndarray):
        used = np.flatnonzero(vector)
        rows = (row[used] * vector[used] for row in matrix)
    else:
        by_rows = matrix.tocsr()
        rows = np.split(by_rows.data * vector[by_rows.indices], by_rows.indptr[1:-1])
    return not any(math.fsum(terms.real) or math.fsum(terms.imag) for terms in rows)


def _singular(context: Context, caution: str) -> Result:
    figures = {"rcond": 0.0, "digits": None if caution else digits_of(0), "caution": caution}
    return Result(_ZERO.to_array(context.spec.is_complex), dict(figures))


def _drop_couplings(matrix: Operator, blocks: Blocks) -> None:
    """Only the diagonal blocks count, and the rest can make a sound matrix look singular."""
    if isinstance(matrix, np.ndarray):
        for rows in panels(*matrix.shape):
            matrix[rows][blocks.of_row[rows, None] != blocks.of_column] = 0
    else:
        of_column = np.repeat(blocks.of_column, np.diff(matrix.indptr))
        matrix.data[blocks.of_row[matrix.indices] != of_column] = 0
        matrix.eliminate_zeros()
