"""The round for a determinant, which no check can confirm."""

import math
from dataclasses import replace

from codedinv.master.accuracy.checks.digits import determinant_error
from codedinv.master.rounds.codes import Row
from codedinv.master.rounds.voting import Ballot
from codedinv.master.schemes.whole.coded_matrix import CodedMatrix
from codedinv.master.schemes.whole.rounds import SolveRound
from codedinv.protocol.arrays import EPS, Array
from codedinv.protocol.determinants import Determinant
from codedinv.protocol.wire.messages import Reply

_AGREEMENT = 10  # times the estimated error; other libraries or thread counts round differently


class Vote(SolveRound, Ballot):
    """Each worker also solves for the probes, which shows how good its factors are."""

    def __init__(self, matrix: CodedMatrix, probes: Array) -> None:
        super().__init__("determinant", matrix, probes, mixed=False)
        self._work = replace(self._work, determinant=True, combine="before")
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
        claim = claim_of(reply)
        if not (math.isfinite(claim.logarithm) and abs(abs(claim.sign) - 1) <= 4 * EPS):
            return "it is no sign and logarithm"
        values = reply.arrays["values"]
        self._errors[reply] = determinant_error(
            self._system, self._columns, values, claim.logarithm
        )
        return None

    def agree(self, one: Reply, other: Reply) -> bool:
        # A liar can make its own error look large, so the smaller one counts.
        allowed = _AGREEMENT * min(self._errors[one], self._errors[other])
        return claim_of(one).distance(claim_of(other)) <= allowed


def claim_of(reply: Reply) -> Determinant:
    return Determinant.from_array(reply.arrays["determinant"])
