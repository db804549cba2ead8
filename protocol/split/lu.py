"""LU with partial pivoting: A = P^T L U."""

from typing import Self

import numpy as np

from codedinv.protocol.arrays import Array, column_norms
from codedinv.protocol.split.panels import (
    PanelWithUpper,
    lapack,
    replace_zero_pivots,
    solve_lower,
    solve_lower_transposed,
    stored_apart,
)


class LuPanel(PanelWithUpper):
    """Row moves[0][i] takes the content of row moves[1][i].

    "factors" has L from the first pivot down. The square on top holds U's triangle too.
    """

    FORWARD_ARRAYS = ("moves", "factors")

    @classmethod
    def factor(cls, span: slice, columns: Array, room: Array) -> Self:
        above, factors = stored_apart(columns, span.start, room)
        pivots = lapack("getrf", factors)(factors, overwrite_a=True)[1]
        replace_zero_pivots(factors)
        moves, triangle = (
            _moves(pivots, len(factors)) + np.int32(span.start),
            factors[: len(pivots)],
        )
        return cls(span, {"moves": moves, "factors": factors, "triangle": triangle, "above": above})

    def swap_rows(self, block: Array) -> None:
        targets, sources = self.arrays["moves"]
        block[targets] = block[sources]

    def eliminate(self, block: Array) -> None:
        solve_lower(self.arrays["factors"], block, unit=True)

    def forward_transposed(self, block: Array) -> None:
        solve_lower_transposed(self.arrays["factors"], block, unit=True)
        targets, sources = self.arrays["moves"]
        block[sources] = block[targets]

    def multiply(self, rows: Array) -> Array:
        span, factors = self.span, self.arrays["factors"]
        width = factors.shape[1]
        corner, below = np.tril(factors[:width], -1) + np.eye(width), factors[width:]
        self.swap_rows(rows.T)
        rows[:, span] = rows[:, span] @ corner + rows[:, span.stop :] @ below
        return np.asarray(np.hypot(column_norms(corner), column_norms(below)))


def _moves(pivots: Array, rows: int) -> Array:
    """LAPACK's swaps, which must be made in turn, as moves that can be made at once."""
    sources = np.arange(rows, dtype=np.int32)
    for row, pivot in enumerate(pivots.tolist()):
        sources[row], sources[pivot] = sources[pivot], sources[row]
    moved = np.flatnonzero(sources != np.arange(rows)).astype(np.int32)
    return np.stack([moved, sources[moved]])
