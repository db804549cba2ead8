"""The factors of the split scheme, kept as the log of panels that workers replay."""

import numpy as np

from codedinv.master.accuracy.checks.system import System
from codedinv.protocol.arrays import RCOND_MIN, Array
from codedinv.protocol.conditioning import Conditioning, singular
from codedinv.protocol.determinants import Determinant, permutation_sign
from codedinv.protocol.split.layout import Layout
from codedinv.protocol.split.panels import Panel
from codedinv.protocol.split.share import KERNELS
from codedinv.protocol.stopping import stoppable

_RCOND_TO_SEEK_NULL_VECTOR = 1e-10
"""The factors' own error stays under 1e-11 even at the largest amplification."""
_NULL_VECTOR_STEPS = 4


class Factors:
    """`room` is flat, and large enough for all panels. One never changes once it is in the log."""

    def __init__(self, layout: Layout, room: Array) -> None:
        self.layout, self.panels = layout, list[Panel]()
        self.order = np.arange(layout.size)
        """Row i of the factors' product is row order[i] of A."""
        self.amplification = 1.0
        """The most by which decoding a panel may have magnified rounding."""
        self._room = room

    def append(self, columns: Array) -> Panel:
        """Factor the next columns of the matrix as the panels so far have left it."""
        room, self._room = self._room[: columns.size], self._room[columns.size :]
        span = self.layout.panel_span(len(self.panels))
        panel = KERNELS[self.layout.kernel].factor(span, columns, room)
        panel.swap_rows(self.order)
        self.panels.append(panel)
        return panel

    def solve(self, rhs: Array, *, forward: bool = True, backward: bool = True) -> Array:
        block = self._copy(rhs)
        for panel in stoppable(self.panels if forward else ()):
            panel.forward(block)
        for panel in stoppable(reversed(self.panels) if backward else ()):
            panel.backward(block)
        return block

    def solve_adjoint(self, rhs: Array) -> Array:
        return self.solve_transposed(rhs.conj()).conj()

    def solve_transposed(self, rhs: Array) -> Array:
        block = self._copy(rhs)
        for panel in stoppable(self.panels):
            panel.backward_transposed(block)
        for panel in stoppable(reversed(self.panels)):
            panel.forward_transposed(block)
        return block

    def root_times(self, block: Array, *, adjoint: bool = False) -> Array:
        """L block, or L^H block, for Cholesky's L."""
        product = np.zeros_like(self._copy(block))
        for panel in stoppable(self.panels):
            for rows, columns, upper in panel.parts_of_upper():
                if adjoint:
                    product[rows] += upper @ block[columns]
                else:
                    product[columns] += upper.conj().T @ block[rows]
        return product

    def determinant(self) -> Determinant:
        pivots = np.concatenate([panel.pivots() for panel in self.panels])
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
        return np.array(rhs, self._room.dtype, order="F")
