"""The paper's scheme: every worker factors the whole matrix, and solves its share of columns."""

from bisect import bisect
from dataclasses import replace

import numpy as np

from codedinv.master.checks.system import System
from codedinv.master.plans.context import Context
from codedinv.master.plans.needs import PANEL_COLUMNS_MIN, whole_worker_bytes
from codedinv.master.plans.solving.coded_matrix import CodedMatrix
from codedinv.master.plans.solving.method import workers_figures, workers_rcond
from codedinv.master.plans.solving.rounds import SolveRound
from codedinv.master.plans.square.scheme import Scheme, Solved
from codedinv.master.rounds.contract import GoodReplies, Steps
from codedinv.protocol.arrays import Array, spans
from codedinv.protocol.codes.blocks import block_width
from codedinv.protocol.work import SolverChoice

_ALL = slice(0, None)


class WholeScheme(Scheme):
    """A result too large for the master or the workers is made in strips, a round for each."""

    def __init__(self, context: Context, system: System, choice: SolverChoice) -> None:
        # Solves are often refined. Inverses seldom are, and decoding one needs the memory.
        spec = context.spec
        few_columns = spec.rhs_columns is not None and 2 * spec.rhs_columns <= spec.rows
        keep_encoded = few_columns or spec.is_partial
        self.matrix = CodedMatrix(context, system, choice, keep_encoded=keep_encoded)
        self._context, self._size = context, system.matrix.shape[0]

    def solve(self, rhs: Array | None, probes: Array | None) -> Steps[tuple[Array, Solved]]:
        storage, name = self._context.storage, "inverse" if rhs is None else "solve"
        columns = self._size if rhs is None else rhs.shape[1]
        # f(x) is made while the replies' memory is set aside, so count it as one more copy.
        if self.columns_at_once(columns, copies=1) == columns:
            good = yield from self._round(name, rhs, probes)
            solved = _solved(good)
            return storage.count(good.decode(columns)), solved
        self.matrix.keep_encoded = True
        self.matrix.operand()
        solution = storage.zeros((self._size, columns), self.matrix.system.matrix.dtype, "F")
        parts: list[Solved] = []
        width = self.columns_at_once(columns, copies=0 if rhs is None else 1)
        for strip in spans(columns, width):
            part = None if rhs is None else np.ascontiguousarray(rhs[:, strip])
            place = (len(parts) + 1, block_width(columns, width))
            good = yield from self._round(
                name, part, None if parts else probes, strip if rhs is None else _ALL, place=place
            )
            parts.append(_solved(good))
            solution[:, strip] = good.decode(strip.stop - strip.start)
        return solution, _merged(parts)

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
        self.matrix.choice = replace(self.matrix.choice, tolerance=tolerance)
        # Unmixed, every worker replies with every column, which takes k times the memory.
        copies = 1 if mixed else self._context.workers
        solution = np.empty(rhs.shape, rhs.dtype, order="F")
        for strip in spans(rhs.shape[1], self.columns_at_once(rhs.shape[1], copies)):
            good = yield from self._round("refinement", rhs[:, strip], None, mixed=mixed)
            solution[:, strip] = good.decode(strip.stop - strip.start)
        return solution

    @property
    def proof(self) -> Array | None:
        return self.matrix.proof

    def _round(
        self,
        name: str,
        rhs: Array | None,
        probes: Array | None,
        strip: slice = _ALL,
        *,
        mixed: bool = True,
        place: tuple[int, int] = (0, 0),
    ) -> Steps[GoodReplies]:
        def make() -> SolveRound:
            made = SolveRound(name, self.matrix, rhs, probes=probes, mixed=mixed, strip=strip)
            made.place = place
            return made

        return self.matrix.run(make)


def _solved(good: GoodReplies) -> Solved:
    return Solved(
        good.replies[0].arrays.get("influence"),
        workers_rcond(good),
        good.rows.amplification,
        good.rows.mixes_columns,
        workers_figures(good) | {"scheme": "whole"},
    )


def _merged(strips: list[Solved]) -> Solved:
    worst = max(strips, key=lambda strip: strip.amplification)
    mixed = any(strip.mixed for strip in strips)
    return replace(worst, influence=strips[0].influence, mixed=mixed)
