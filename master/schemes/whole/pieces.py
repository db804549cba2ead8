"""A round in which workers solve for columns of the inverse, and return only the wanted rows."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate

import numpy as np
from scipy.sparse import csc_array

from codedinv.master.accuracy.checks.pieces import Witness
from codedinv.master.accuracy.checks.replies import allowing_for_growth
from codedinv.master.rounds.codes import Code, Row
from codedinv.master.rounds.contract import GoodReplies, Round
from codedinv.master.schemes.interface import Swept
from codedinv.master.schemes.whole.coded_matrix import CodedMatrix
from codedinv.protocol.arrays import Array, Sparse, spans
from codedinv.protocol.codes.blocks import block_width
from codedinv.protocol.pieces import WITNESS_COLUMNS, cut_into_pieces
from codedinv.protocol.wire.messages import Reply, TaskFailed
from codedinv.protocol.work import Work


class PieceRound(Round):
    """A reply's "values" are one long column: the rows of one piece after another."""

    name = "entries"

    def __init__(
        self, matrix: CodedMatrix, pattern: Sparse, piece_columns: int, code: Code
    ) -> None:
        self._matrix, self.code = matrix, code
        self.is_complex = matrix.context.spec.is_complex
        self.has_fallback = matrix.choice.family == "direct"
        self.pieces = cut_into_pieces(pattern, piece_columns)
        sizes = (len(p.rows) * block_width(len(p.columns), code.blocks) for p in self.pieces)
        self._starts = list(accumulate(sizes, initial=0))
        self.reply_shapes = {
            "values": (self._starts[-1], 1),
            "witness": (pattern.shape[0], WITNESS_COLUMNS * len(self.pieces)),
        }
        self.proof_shape = (pattern.shape[0], 2)
        operand = matrix.operand()
        wanted = replace(matrix.context.plain_operand(pattern), passing=True)
        self.operands = {operand.name: operand, wanted.name: wanted}
        self._work = Work(
            "entries",
            operand.name,
            right=wanted.name,
            solver=matrix.choice,
            piece_columns=piece_columns,
        )

    def work(self, row: Row) -> Work:
        return self._work

    def fault_in(self, row: Row, reply: Reply) -> str | None:
        def check(growth: float) -> str | None:
            witnesses = self._witnesses(row.coefficients, reply)
            faults = (found.fault(self._matrix.system, growth) for found in witnesses)
            return next(filter(None, faults), None)

        return allowing_for_growth(check, reply.findings.growth)

    def fault_in_proof(self, claim: TaskFailed) -> str | None:
        return self._matrix.fault_in_proof(claim)

    def _witnesses(self, coefficients: Array, reply: Reply) -> Iterator[Witness]:
        claimed = reply.arrays["witness"]
        places = spans(claimed.shape[1], WITNESS_COLUMNS)
        parts = zip(self.pieces, self._by_piece(reply.arrays["values"]), places, strict=True)
        for piece, rows, place in parts:
            yield Witness.of_reply(piece, coefficients, rows, claimed[:, place])

    def decode(self, good: GoodReplies) -> list[Swept]:
        """One for each piece. Frees the replies' arrays."""
        by_reply = map(self._witnesses, good.rows.coefficients, good.replies)
        witnesses = list(zip(*by_reply, strict=True))
        values = self._by_piece(good.decode(self.code.blocks))
        return [
            Swept(piece.rows, piece.columns, part, list(found), good.rows.amplification)
            for piece, part, found in zip(self.pieces, values, witnesses, strict=True)
        ]

    def _by_piece(self, values: Array) -> list[Array]:
        parts = np.split(values, self._starts[1:-1])
        return [p.reshape(len(piece.rows), -1) for p, piece in zip(parts, self.pieces, strict=True)]


def patterns_by_round(pattern: Sparse, piece_columns: int, blocks: int) -> Iterator[Sparse]:
    """Each has as many pieces as give a reply no larger than the solution of one piece."""
    size, pieces = pattern.shape[0], cut_into_pieces(pattern, piece_columns)
    allowed = size * block_width(len(pieces[0].columns), blocks)
    first = taken = 0
    for piece in pieces:
        needed = len(piece.rows) * block_width(len(piece.columns), blocks) + size * WITNESS_COLUMNS
        if taken and taken + needed > allowed:
            yield _between(pattern, first, piece.columns[0])
            first, taken = piece.columns[0], 0
        taken += needed
    yield _between(pattern, first, size)


def _between(pattern: Sparse, first: int, stop: int) -> Sparse:
    begin, end = pattern.indptr[[first, stop]]
    starts = pattern.indptr.clip(begin, end) - begin
    return csc_array((np.ones(end - begin), pattern.indices[begin:end], starts), pattern.shape)
