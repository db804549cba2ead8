"""Every worker factors the whole matrix, and solves its share of columns."""

import math
from bisect import bisect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from codedinv.master.accuracy.checks.system import System, draw_probes
from codedinv.master.accuracy.solution import Solved
from codedinv.master.rounds.codes import FixedCode
from codedinv.master.rounds.contract import GoodReplies, Steps
from codedinv.master.schemes.context import Context
from codedinv.master.schemes.interface import Scheme, SweepEnd, Swept, Word
from codedinv.master.schemes.needs import PANEL_COLUMNS_MIN, whole_worker_bytes
from codedinv.master.schemes.whole.coded_matrix import CodedMatrix, workers_findings
from codedinv.master.schemes.whole.pieces import PieceRound, patterns_by_round
from codedinv.master.schemes.whole.rounds import SolveRound
from codedinv.master.schemes.whole.vote import Vote, claim_of
from codedinv.protocol.arrays import Array, Sparse, spans
from codedinv.protocol.codes import generators
from codedinv.protocol.codes.blocks import block_width
from codedinv.protocol.pieces import WITNESS_COLUMNS, touched_columns
from codedinv.protocol.work import SolverChoice


class WholeScheme(Scheme):
    """A result too large for the master or the workers is made in strips, a round for each."""

    is_held_by_workers = True

    def __init__(self, context: Context, system: System, choice: SolverChoice) -> None:
        # Solves are often refined. Inverses seldom are, and decoding one needs the memory.
        spec, self._size = context.spec, system.matrix.shape[0]
        few_columns = spec.rhs_columns is not None and 2 * spec.rhs_columns <= spec.rows
        keep_encoded = few_columns or spec.is_partial or spec.is_kept
        self._matrix = CodedMatrix(context, system, choice, keep_encoded=keep_encoded)
        super().__init__(context, system, choice)

    def serve(self, context: Context, asked: System) -> None:
        super().serve(context, asked)
        self._matrix.context = context

    def factor(self) -> Steps[None]:
        """One column in k blocks, so that k workers have the factors when the round ends."""
        context = self._context
        column = draw_probes(context.rng, self._size, 1).astype(self._system.matrix.dtype)
        generator = generators.BUILT_IN[generators.default_code(context.workers)]
        code = FixedCode(generator(context.workers, context.threshold), plain_spares=True)
        yield from self._round("factors", column, code=code)

    def solve(self, rhs: Array | None, probes: Array | None) -> Steps[tuple[Array, Solved]]:
        storage, name = self._context.storage, "inverse" if rhs is None else "solve"
        columns = self._size if rhs is None else rhs.shape[1]
        # f(x) is made while the replies' memory is set aside, so count it as one more copy.
        if self.columns_at_once(columns, copies=1) == columns:
            good = yield from self._round(name, rhs, probes=probes)
            solved = workers_findings(good)
            return storage.count(good.decode(columns)), solved
        self._matrix.keep_encoded = True
        self._matrix.operand()
        solution = storage.zeros((self._size, columns), self._system.matrix.dtype, "F")
        parts: list[Solved] = []
        width = self.columns_at_once(columns, copies=0 if rhs is None else 1)
        for strip in spans(columns, width):
            good = yield from self._round(
                name,
                None if rhs is None else np.ascontiguousarray(rhs[:, strip]),
                (len(parts) + 1, block_width(columns, width)),
                probes=None if parts else probes,
                strip=strip if rhs is None else slice(0, None),
            )
            parts.append(workers_findings(good))
            solution[:, strip] = good.decode(strip.stop - strip.start)
        worst = max(parts, key=lambda part: part.amplification)
        mixed = any(part.mixed for part in parts)
        return solution, replace(worst, influence=parts[0].influence, mixed=mixed)

    def columns_at_once(self, wanted: int, copies: int) -> int:
        context = self._context
        spec, threshold = context.spec, context.threshold

        def too_large_for_workers(columns: int) -> bool:
            return whole_worker_bytes(spec, threshold, columns) > context.room.worker_bytes

        fitting = bisect(range(1, wanted + 1), False, key=too_large_for_workers)
        wanted = min(wanted, max(fitting, PANEL_COLUMNS_MIN * threshold))
        # Every worker's reply may be on its way while the first k are decoded.
        entries_each = self._size * (copies + 1) + self._size * context.workers // threshold
        return context.storage.columns_at_once(entries_each * spec.item_bytes, wanted)

    def solve_again(self, rhs: Array, *, mixed: bool, tolerance: float = 0.0) -> Steps[Array]:
        self._matrix.choice = replace(self._matrix.choice, tolerance=tolerance)
        # Unmixed, every worker replies with every column, which takes k times the memory.
        copies = 1 if mixed else self._context.workers
        solution = np.empty(rhs.shape, rhs.dtype, order="F")
        for strip in spans(rhs.shape[1], self.columns_at_once(rhs.shape[1], copies)):
            good = yield from self._round("refinement", rhs[:, strip], mixed=mixed)
            solution[:, strip] = good.decode(strip.stop - strip.start)
        return solution

    def sweep(self, pattern: Sparse, take: Callable[[Swept], None]) -> Steps[SweepEnd]:
        new_code = partial(self._context.code, len(touched_columns(pattern)))
        blocks, amplification = new_code().blocks, 1.0
        # At this width a diagonal's rows take as many bytes as their witness, and the sum is least.
        width = math.isqrt(self._size * WITNESS_COLUMNS // blocks) + 1
        piece_columns = self.columns_at_once(blocks * width, copies=0)
        parts = list(patterns_by_round(pattern, piece_columns, blocks))
        made: list[PieceRound] = []

        def make(number: int) -> PieceRound:
            made[:] = [PieceRound(self._matrix, parts[number], piece_columns, new_code())]
            made[0].place = number + 1, len(parts)
            return made[0]

        for number in range(len(parts)):
            good = yield from self._matrix.run(partial(make, number))
            amplification = max(amplification, good.rows.amplification)
            for swept in made[0].decode(good):
                take(swept)
        return SweepEnd(amplification)

    def determinant(self, probes: Array) -> Steps[tuple[list[Word], Solved]]:
        good = yield from self._matrix.run(partial(Vote, self._matrix, probes))
        is_confirmed = len(good.replies) > 1 or self._context.workers == 1
        words = [Word(claim_of(vote), vote.arrays["values"], is_confirmed) for vote in good.replies]
        return words, workers_findings(good)

    def _round(
        self, name: str, rhs: Array | None, place: tuple[int, int] = (0, 0), **options: Any
    ) -> Steps[GoodReplies]:
        def make() -> SolveRound:
            made = SolveRound(name, self._matrix, rhs, asked=self._asked, **options)
            made.place = place
            return made

        return self._matrix.run(make)
