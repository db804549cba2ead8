"""The LU factors of the split scheme, kept as the log of panels that workers replay."""

from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from codedinv.master.accuracy.checks.system import System
from codedinv.protocol.arrays import EPS, RCOND_MIN, Array
from codedinv.protocol.conditioning import Conditioning, singular
from codedinv.protocol.determinants import Determinant, permutation_sign
from codedinv.protocol.split.layout import Layout
from codedinv.protocol.split.panels import LowerPart, UpperPart
from codedinv.protocol.stopping import stoppable

_RCOND_TO_SEEK_NULL_VECTOR = 1e-10
"""The factors' own error stays under 1e-11 even at the largest amplification."""
_NULL_VECTOR_STEPS = 4


class Factors:
    """`storage` has room for N x N numbers. A panel never changes once it is in the log."""

    def __init__(self, layout: Layout, storage: Array) -> None:
        self.lower: list[LowerPart] = []
        self.upper: list[UpperPart] = []
        self.order = np.arange(layout.size)
        """Row i of L U is row order[i] of A."""
        self.layout, self._storage = layout, storage.reshape(-1)
        self.amplification = 1.0
        """The most by which decoding a panel may have magnified rounding."""

    def append(self, panel: Array) -> None:
        """Factor the next columns of the matrix as the panels so far have left it."""
        size, span = self.layout.size, self.layout.panel_span(len(self.lower))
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
        block = self._copy(rhs)
        self.eliminate(block, len(self.lower))
        for upper in stoppable(reversed(self.upper)):
            upper.substitute(block)
        return block

    def solve_adjoint(self, rhs: Array) -> Array:
        return self.solve_transposed(rhs.conj()).conj()

    def solve_transposed(self, rhs: Array) -> Array:
        block = self._copy(rhs)
        for upper in stoppable(self.upper):
            upper.substitute_transposed(block)
        for lower in stoppable(reversed(self.lower)):
            lower.undo_transposed(block)
        return block

    def determinant(self) -> Determinant:
        pivots = np.concatenate([upper.triangle.diagonal() for upper in self.upper])
        return Determinant.of_pivots(pivots, permutation_sign(self.order))

    def rcond(self, system: System, *, search: bool) -> float:
        """Raises SingularError. Without `search` it may be far too large, if it is not small.

        The factors are those of A + E, where E is the rounding of the code as well as of
        elimination, so a singular matrix can look like one with an rcond of many eps. A settles it.
        """
        start = system.rng.standard_normal((len(self.order), 1))
        found = Conditioning(self.solve, self.solve_adjoint, start, system.one_norm, search=search)
        if found.rcond >= _RCOND_TO_SEEK_NULL_VECTOR:
            return found.rcond
        if found.rcond == 0:
            raise singular()
        shrinkage, vector = self._nearest_null_vector(system, found.column)
        # Singular factors solve nothing, even where they are too poor to lead to A's null vector.
        if min(found.rcond, shrinkage) < RCOND_MIN:
            raise singular(vector, self.solve_adjoint(vector))
        return min(found.rcond, shrinkage)

    def _nearest_null_vector(self, system: System, vector: Array) -> tuple[float, Array]:
        """The least |A v| / (|A| |v|) met, which bounds rcond from above.

        v - inverse(A + E) A v keeps a null vector of A as it is, and shrinks all else by E over
        the other singular values.
        """
        best = (np.inf, vector)
        for _ in range(_NULL_VECTOR_STEPS):
            vector = vector / np.abs(vector).sum()
            image = np.asarray(system.matrix @ vector)
            shrinkage = float(np.abs(image).sum() / system.one_norm)
            if not np.isfinite(shrinkage):
                break
            best = min(best, (shrinkage, vector), key=lambda found: found[0])
            vector = vector - self.solve(image)
        return best

    def _copy(self, rhs: Array) -> Array:
        return np.array(rhs, self._storage.dtype, order="F")


def _moves(pivots: Array, rows: int) -> Array:
    """LAPACK's swaps, which must be made in turn, as moves that can be made at once."""
    sources = np.arange(rows, dtype=np.int32)
    for row, pivot in enumerate(pivots.tolist()):
        sources[row], sources[pivot] = sources[pivot], sources[row]
    moved = np.flatnonzero(sources != np.arange(rows)).astype(np.int32)
    return np.stack([moved, sources[moved]])
