"""When a set of rows determines the blocks, and recovering the blocks from their replies."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from codedinv.protocol.arrays import Array, panels

AMPLIFICATION_MAX = 1e3
"""Rows that would magnify the replies' rounding more than this do not yet determine the blocks.
No k rows of a built-in code with up to 12 workers exceed it."""


class RowSet:
    """Unit-length rows of coefficients over `blocks` blocks.

    A row with one nonzero gives its block outright. Only the other rows need linear algebra,
    which keeps a rateless code with hundreds of blocks cheap.
    """

    def __init__(self, rows: Sequence[Array], blocks: int) -> None:
        self.coefficients = np.reshape(rows, (len(rows), blocks))
        self._blocks = blocks
        is_plain = np.count_nonzero(self.coefficients, axis=1) == 1
        self._plain = np.flatnonzero(is_plain).tolist()
        self._mixed = np.flatnonzero(~is_plain).tolist()
        self._known = np.argmax(self.coefficients[self._plain] != 0, axis=1)
        self.unknown = np.setdiff1d(np.arange(blocks), self._known)

    @cached_property
    def _system(self) -> Array:
        return np.asarray(self.coefficients[self._mixed][:, self.unknown])

    @cached_property
    def amplification(self) -> float:
        """How much decoding can magnify errors in the replies; infinite if rows are missing."""
        if len(self.unknown) == 0:
            return 1.0
        if len(self._mixed) < len(self.unknown):
            return np.inf
        smallest = float(np.linalg.svd(self._system, compute_uv=False)[-1])
        return max(1.0, 1 / smallest) if smallest else np.inf

    @property
    def mixes_columns(self) -> bool:
        """Whether a decoded block can hold the rounding of others."""
        return len(self.unknown) > 0

    @property
    def determined(self) -> bool:
        return self.amplification <= AMPLIFICATION_MAX

    def most_useful(self, candidates: Array) -> int:
        """The index of the candidate row that adds most of what these rows lack."""
        _, singular_values, directions = np.linalg.svd(self._system)
        weak = directions[np.count_nonzero(singular_values * AMPLIFICATION_MAX >= 1) :]
        reach = np.linalg.norm(candidates[:, self.unknown] @ weak.conj().T, axis=1)
        return int(np.argmax(reach))

    def decode(self, replies: Sequence[Array], columns: int) -> Array:
        """The first `columns` columns of the matrix whose combinations are `replies`."""
        height, width = replies[0].shape
        dtype = np.result_type(self.coefficients, replies[0])
        blocks = np.empty((width, self._blocks, height), dtype)
        for index, block in zip(self._plain, self._known, strict=True):
            np.divide(replies[index].T, self.coefficients[index, block], out=blocks[:, block])
        if len(self.unknown):
            self._solve_for_unknown(replies, blocks)
        return blocks.reshape(-1, height)[:columns].T

    def _solve_for_unknown(self, replies: Sequence[Array], blocks: Array) -> None:
        width, _, height = blocks.shape
        decoder = np.linalg.pinv(self._system, rtol=0)
        mixed_rows = self.coefficients[self._mixed]
        involved = np.setdiff1d(np.flatnonzero(mixed_rows.any(axis=0)), self.unknown)
        decoder = np.hstack([decoder, -decoder @ mixed_rows[:, involved]])
        for panel in panels(width, height * decoder.shape[1]):
            sources = [replies[index].T[panel] for index in self._mixed]
            sources += [blocks[panel, block] for block in involved]
            blocks[panel, self.unknown] = decoder @ np.stack(sources, axis=1)
