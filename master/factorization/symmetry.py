"""The inverse of a symmetric or Hermitian matrix, made exactly so by averaging."""

from typing import Literal, TypeAlias

import numpy as np

from codedinv.master.accuracy.scaling.powers import Scaling, scale
from codedinv.master.storage import Storage
from codedinv.protocol.arrays import TILE_SIDE, Array, Operator, is_symmetric, tile_pairs
from codedinv.protocol.stopping import stoppable

Symmetry: TypeAlias = Literal["hermitian", "symmetric"]
"""A real symmetric matrix counts as Hermitian."""


def exact_symmetry(matrix: Operator) -> Symmetry | None:
    kinds: list[Symmetry] = ["hermitian", "symmetric"] if np.iscomplexobj(matrix) else ["hermitian"]
    return next(
        (kind for kind in kinds if is_symmetric(matrix, conjugate=kind == "hermitian")), None
    )


class Averaging:
    """Averages a scaled inverse with its mirror image in place, and can take that back.

    Averaging lowers the error but can raise the residual, so only a check can tell if it may stay.
    An entry of a `refined` column is kept as it is, if its partner's column was not refined.
    """

    def __init__(
        self, inverse: Array, symmetry: Symmetry, scaling: Scaling, refined: Array, storage: Storage
    ) -> None:
        self._inverse, self._symmetry, self._refined = inverse, symmetry, refined
        self._shifts = scaling.columns - scaling.rows
        self._shifted = bool(np.ptp(self._shifts))
        pairs, side = list(tile_pairs(len(inverse))), min(TILE_SIDE, len(inverse))
        slots = storage.zeros((len(pairs), side, side), inverse.dtype)
        self._differences = []
        for (down, across), slot in stoppable(zip(pairs, slots, strict=True)):
            tile, mirrored = inverse[down, across], self._mirrored(across, down)
            room = slot.T[: tile.shape[0], : tile.shape[1]]
            self._differences.append(np.subtract(tile, mirrored, out=room))
            share = self._own_share(down, across)
            tile *= share
            mirrored *= 1 - share
            tile += mirrored
            if down != across:
                inverse[across, down] = self._mirrored(down, across)

    def undo(self) -> None:
        """Up to one rounding of each pair's larger entry."""
        inverse, pairs = self._inverse, tile_pairs(len(self._inverse))
        for (down, across), difference in zip(pairs, self._differences, strict=True):
            share = self._own_share(down, across)
            inverse[down, across] += (1 - share) * difference
            if down != across:
                inverse[across, down] -= self._mirror(share * difference, down, across)

    def _own_share(self, down: slice, across: slice) -> Array | float:
        own, partners = self._refined[across], self._refined[down, None]
        return 0.5 + 0.5 * own - 0.5 * partners if own.any() or partners.any() else 0.5

    def _mirrored(self, down: slice, across: slice) -> Array:
        return self._mirror(self._inverse[down, across], down, across)

    def _mirror(self, tile: Array, down: slice, across: slice) -> Array:
        """What this tile says of the opposite one, given that the user's inverse is symmetric."""
        image = np.array((tile.conj() if self._symmetry == "hermitian" else tile).T, order="F")
        if self._shifted:
            scale(image, -self._shifts[across], self._shifts[down])
        return image
