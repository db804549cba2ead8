"""The LU factors of the split scheme, kept as the log of panels that workers replay."""

from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from codedinv.protocol.arrays import EPS, Array
from codedinv.protocol.determinants import Determinant, permutation_sign
from codedinv.protocol.split.layout import Layout
from codedinv.protocol.split.panels import LowerPart, UpperPart
from codedinv.protocol.stopping import stoppable


class Factors:
    """`storage` has room for N x N numbers. A panel never changes once it is in the log."""

    def __init__(self, layout: Layout, storage: Array) -> None:
        self.lower: list[LowerPart] = []
        self.upper: list[UpperPart] = []
        self.order = np.arange(layout.size)
        """Row i of L U is row order[i] of A."""
        self._layout, self._storage = layout, storage.reshape(-1)

    def append(self, panel: Array) -> None:
        """Factor the next columns of the matrix as the panels so far have left it."""
        size, span = self._layout.size, self._layout.panel_span(len(self.lower))
        top, width = span.start, panel.shape[1]
        room = self._storage[top * size : span.stop * size]
        above = room[: top * width].reshape((top, width), order="F")
        factors = room[top * width :].reshape((size - top, width), order="F")
        above[:], factors[:] = panel[:top], panel[top:]
        getrf: Any = get_lapack_funcs("getrf", (factors,))
        pivots = getrf(factors, overwrite_a=True)[1]
        # A change far below rounding, after which solving finds the null vector.
        zeros = np.flatnonzero(factors.diagonal() == 0)
        factors[zeros, zeros] = EPS / 64
        lower = LowerPart(span, _moves(pivots, size - top) + np.int32(top), factors)
        lower.swap_rows(self.order)
        self.lower.append(lower)
        self.upper.append(UpperPart(span, factors[:width], above))

    def eliminate(self, block: Array, panels: int) -> None:
        """Apply the first few panels in place."""
        for lower in stoppable(self.lower[:panels]):
            lower.swap_rows(block)
            lower.eliminate(block)

    def solve(self, rhs: Array) -> Array:
        """A vector gives a vector, which SciPy's operators rely on."""
        block = self._copy(rhs)
        self.eliminate(block, len(self.lower))
        for upper in stoppable(reversed(self.upper)):
            upper.substitute(block)
        return block.reshape(rhs.shape)

    def solve_adjoint(self, rhs: Array) -> Array:
        block = self._copy(rhs.conj())
        for upper in stoppable(self.upper):
            upper.substitute_transposed(block)
        for lower in stoppable(reversed(self.lower)):
            lower.undo_transposed(block)
        return block.conj().reshape(rhs.shape)

    def determinant(self) -> Determinant:
        pivots = np.concatenate([upper.triangle.diagonal() for upper in self.upper])
        return Determinant.of_pivots(pivots, permutation_sign(self.order))

    def _copy(self, rhs: Array) -> Array:
        return np.array(rhs.reshape(len(rhs), -1), self._storage.dtype, order="F")


def _moves(pivots: Array, rows: int) -> Array:
    """LAPACK's swaps, which must be made in turn, as moves that can be made at once."""
    sources = np.arange(rows, dtype=np.int32)
    for row, pivot in enumerate(pivots.tolist()):
        sources[row], sources[pivot] = sources[pivot], sources[row]
    moved = np.flatnonzero(sources != np.arange(rows)).astype(np.int32)
    return np.stack([moved, sources[moved]])
