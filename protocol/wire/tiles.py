"""Cutting a dense matrix into the tiles in which it travels between a client and the master."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from codedinv.protocol.arrays import Array, spans
from codedinv.protocol.wire.codec import ArraySpec, allocate

TILE_BYTES = 8 * 2**20
UNREDUCED_TILES_MAX = 4
"""Of a matrix that the master reduces as it arrives, and does not store."""


class Region(NamedTuple):
    rows: slice
    columns: slice

    @classmethod
    def at(cls, row: int, column: int, shape: tuple[int, ...]) -> "Region":
        return cls(slice(row, row + shape[0]), slice(column, column + shape[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    def corner_of(self, part: "Region") -> tuple[int, int]:
        """The row and column, in the whole matrix, at which a part of this region starts."""
        return self.rows.start + part.rows.start, self.columns.start + part.columns.start

    def transposed(self) -> "Region":
        return Region(self.columns, self.rows)

    def lies_in(self, shape: tuple[int, ...]) -> bool:
        return all(
            0 <= span.start < span.stop <= size for span, size in zip(self, shape, strict=True)
        )


def regions(
    shape: tuple[int, int], item_bytes: int, chunks: tuple[int, int] = (1, 1)
) -> Iterator[Region]:
    """Whole chunks, about a tile's worth at a time, and as wide as that allows.

    This suits a copy that is stored by rows. A region exceeds a tile only if one chunk does.
    """
    rows, columns = shape
    entries = TILE_BYTES // item_bytes
    height, width = min(chunks[0], rows), min(chunks[1], columns)
    if (height, width) == (rows, 1):
        # This side is stored by columns, so only squares give long runs of bytes on both sides.
        height = min(rows, max(math.isqrt(entries), entries // columns))
    width = min(columns, width * max(1, entries // (height * width)))
    height *= max(1, entries // (height * width))
    return (
        Region(down, across) for down in spans(rows, height) for across in spans(columns, width)
    )


def regions_by_columns(
    shape: tuple[int, int], item_bytes: int, chunks: tuple[int, int] = (1, 1)
) -> Iterator[Region]:
    """The same for a copy that is stored by columns."""
    return map(Region.transposed, regions(shape[::-1], item_bytes, chunks[::-1]))


def landing_place(destination: Array, spec: ArraySpec) -> Array:
    """Where to receive a tile: in its destination itself, if the bytes come in that order."""
    is_contiguous = destination.flags.c_contiguous or destination.flags.f_contiguous
    if is_contiguous and ArraySpec.of(destination) == spec:
        return destination
    return np.asarray(allocate({"": spec})[""])
