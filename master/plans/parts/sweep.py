"""The quick way to the wanted entries: each column is solved for once, and none is kept."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from codedinv.master.checks.pieces import Witness
from codedinv.master.checks.system import System, draw_probes
from codedinv.master.plans.context import Context
from codedinv.master.plans.parts.piece_round import PieceRound
from codedinv.master.plans.parts.selection import Selection
from codedinv.master.plans.parts.sketch import GROUPS_MAX, Sketch
from codedinv.master.plans.split.scheme import SplitScheme
from codedinv.master.plans.square.scheme import Scheme
from codedinv.master.plans.square.whole import WholeScheme
from codedinv.master.rounds.contract import Steps
from codedinv.protocol.arrays import Array
from codedinv.protocol.codes.blocks import block_width
from codedinv.protocol.pieces import WITNESS_COLUMNS, Piece, cut_into_pieces


class Sweep:
    """After `run` it has the values and bounds on their errors, in the scaling of `system`."""

    def __init__(self, context: Context, system: System, selection: Selection) -> None:
        self._context, self._system, self._selection = context, system, selection
        # The sketch's four arrays then take no more than two of the job's working panels.
        groups = context.room.panel_columns // (2 * WITNESS_COLUMNS)
        self._sketch = Sketch(system, max(1, min(GROUPS_MAX, groups)))
        self.values = np.zeros(len(selection), system.matrix.dtype)
        self.errors = np.full(len(selection), np.inf)
        self.amplification = 1.0

    def run(self, scheme: Scheme) -> Steps[None]:
        if isinstance(scheme, SplitScheme):
            weights = draw_probes(self._system.rng, self._selection.size, WITNESS_COLUMNS)
            take = partial(self._take_columns, weights)
            self.amplification = yield from scheme.stream_inverse(self._selection.touched, take)
        else:
            assert isinstance(scheme, WholeScheme)
            yield from self._in_pieces(scheme)
        self.errors = yield from self._sketch.errors(self._selection, scheme)

    def _take_columns(self, weights: Array, columns: Array, values: Array) -> None:
        entries, places = self._selection.entries_in(columns)
        self.values[entries] = values[self._selection.rows[entries], places]
        self._sketch.add([Witness(columns, weights[columns], values @ weights[columns])])

    def _in_pieces(self, scheme: WholeScheme) -> Steps[None]:
        size, touched = self._selection.size, self._selection.touched
        blocks = self._context.dealer(len(touched)).blocks
        # At this width a diagonal's rows take as many bytes as their witness, and the sum is least.
        width = math.isqrt(size * WITNESS_COLUMNS // blocks) + 1
        piece_columns = scheme.columns_at_once(blocks * width, copies=0)
        pieces = cut_into_pieces(self._selection.pattern_between(0, size - 1), piece_columns)
        strips = list(_strips(pieces, size, blocks))
        for number, strip in enumerate(strips, 1):
            yield from self._take_strip(scheme, strip, piece_columns, (number, len(strips)))

    def _take_strip(
        self, scheme: WholeScheme, strip: list[Piece], piece_columns: int, place: tuple[int, int]
    ) -> Steps[None]:
        selection, matrix = self._selection, scheme.matrix
        pattern = selection.pattern_between(strip[0].columns[0], strip[-1].columns[-1])
        made: list[PieceRound] = []

        def make() -> PieceRound:
            dealer = self._context.dealer(len(selection.touched))
            made.append(PieceRound(matrix, pattern, piece_columns, dealer))
            made[-1].place = place
            return made[-1]

        good = yield from matrix.run(make)
        self.amplification = max(self.amplification, good.rows.amplification)
        by_reply = map(made[-1].witnesses, good.rows.coefficients, good.replies)
        for witnesses in zip(*by_reply, strict=True):
            self._sketch.add(list(witnesses), good.rows.amplification)
        for piece, values in zip(strip, made[-1].decode(good), strict=True):
            entries, places = selection.entries_in(piece.columns)
            self.values[entries] = values[piece.rows.searchsorted(selection.rows[entries]), places]


def _strips(pieces: list[Piece], size: int, blocks: int) -> Iterator[list[Piece]]:
    """The pieces of each round, whose reply is no larger than the solution of one piece."""
    allowed = size * block_width(len(pieces[0].columns), blocks)
    strip: list[Piece] = []
    taken = 0
    for piece in pieces:
        needed = len(piece.rows) * block_width(len(piece.columns), blocks) + size * WITNESS_COLUMNS
        if strip and taken + needed > allowed:
            yield strip
            strip, taken = [], 0
        strip.append(piece)
        taken += needed
    yield strip
