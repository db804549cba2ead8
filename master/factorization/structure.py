"""What is known of an inverse in advance: zeros that the pattern forces, and signs.

The code mixes columns, so without this an exact zero would come back as rounding noise.
"""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csc_array

from codedinv.master.accuracy.scaling.blocks import Blocks, entries_of, find_blocks, pattern_of
from codedinv.master.storage import Storage
from codedinv.protocol.arrays import Array, Operator, column_sums, count_entries, panels
from codedinv.protocol.limits import format_bytes

_SAMPLES_PER_LINE = 32
_PATTERN_BYTES_EACH = 48  # for each nonzero, in listing them and matching rows with columns


@dataclass(frozen=True)
class BlockSearch:
    found: Blocks | None = None
    """If there are several."""
    singular: bool = False
    """Every matrix of this pattern is."""
    bytes_lacking: int = 0
    """What the search would have taken, if it was left out."""


def affordable_blocks(matrix: Operator, rng: np.random.Generator, storage: Storage) -> BlockSearch:
    if _plainly_one_block(matrix, rng):
        return BlockSearch()
    needed = _PATTERN_BYTES_EACH * count_entries(matrix) if isinstance(matrix, np.ndarray) else 0
    if needed > storage.scratch_bytes:
        return BlockSearch(bytes_lacking=needed)
    blocks = find_blocks(pattern_of(matrix))
    return BlockSearch(blocks if blocks and blocks.count > 1 else None, singular=blocks is None)


class InverseStructure:
    """Holds in any scaling, since that changes neither the pattern nor the signs.

    Entry (i, j) of the inverse is zero unless the block of row j reaches that of column i. That
    takes a bit for each pair of blocks, which with `in_memory` must fit the job's scratch space.
    """

    def __init__(
        self,
        matrix: Operator,
        rng: np.random.Generator,
        storage: Storage,
        *,
        in_memory: bool = False,
    ) -> None:
        self._matrix, self.caution = matrix, ""
        self._blocks: tuple[Array, Array, Array] | None = None
        search = affordable_blocks(matrix, rng, storage)
        blocks, lacking = search.found, search.bytes_lacking
        if blocks and in_memory and blocks.count**2 // 8 > storage.scratch_bytes // 2:
            lacking = blocks.count**2 // 4
        elif blocks:
            zeros = np.zeros if in_memory else storage.zeros
            reach = zeros((blocks.count, -(-blocks.count // 8)), np.uint8)
            self._blocks = blocks.of_row, blocks.of_column, _fill_reach(blocks, reach)
        if lacking:
            self.caution = (
                "zeros of this inverse may hold rounding noise: finding them takes "
                f"{format_bytes(lacking)} more of the master's memory"
            )
        self._has_leontief_signs = _has_leontief_signs(matrix)
        self._non_negative = False

    @property
    def reducible(self) -> bool:
        return self._blocks is not None

    def of_columns(self, columns: Array) -> Self:
        """For a result of just these columns, which cannot show the signs."""
        part = copy.copy(self)
        part._has_leontief_signs = False
        if self._blocks:
            part._blocks = self._blocks[0][columns], *self._blocks[1:]
        return part

    def forced_zeros(self, rows: Array, columns: Array) -> Array:
        """For each of these entries, whether the pattern makes it zero."""
        if self._blocks is None:
            return np.zeros(len(rows), dtype=bool)
        of_row, of_column, reach = self._blocks
        targets = of_column[rows]
        return np.asarray((reach[of_row[columns], targets >> 3] >> (targets & 7)) & 1 == 0)

    def impose(self, inverse: Array) -> None:
        """On the whole result, in place."""
        if self._has_leontief_signs and not self._non_negative:
            # With these signs, a positive v with A v > 0 proves that the inverse is non-negative.
            # The row sums of the inverse give A v = 1.
            sums = inverse.real.sum(axis=1)
            self._non_negative = bool((sums > 0).all() and ((self._matrix @ sums).real > 0.5).all())
        self.impose_on_columns(inverse, np.arange(inverse.shape[1]))

    def impose_on_columns(self, values: Array, columns: Array) -> None:
        """`values` holds just these columns of the inverse."""
        if self._non_negative:
            np.maximum(values.real, 0, out=values.real)
        if self._blocks is None:
            return
        of_row, of_column, reach = self._blocks
        for panel in panels(len(columns), len(values)):
            unreached = np.unpackbits(~reach[of_row[columns[panel]]], axis=1, bitorder="little")
            np.copyto(values[:, panel].T, 0, where=unreached.view(bool).take(of_column, axis=1))


def _fill_reach(blocks: Blocks, reach: Array) -> Array:
    """For each block, one bit for each block that a path of entries leads to."""
    for block, members in enumerate(blocks.columns_by_block()):
        bits = reach[block]
        bits[block >> 3] = 1 << (block & 7)
        targets = blocks.of_row[blocks.pattern.indices[entries_of(blocks.pattern, members)[0]]]
        if targets.min() < block:
            # In a dense triangle the nearest block already leads to all the others.
            bits |= reach[targets[targets < block].max()]
        others = np.unique(targets[(bits[targets >> 3] >> (targets & 7)) & 1 == 0])
        bits |= np.bitwise_or.reduce(reach[others], axis=0)
    return reach


def _plainly_one_block(matrix: Operator, rng: np.random.Generator) -> bool:
    """Spares a dense matrix the listing of all its entries, if a few already link everything."""
    if not isinstance(matrix, np.ndarray):
        return False
    if matrix.diagonal().all() and matrix[0].all() and matrix[:, 0].all():
        return True
    lines = np.repeat(np.arange(len(matrix)), _SAMPLES_PER_LINE)
    others = rng.integers(len(matrix), size=len(lines))
    rows, columns = np.concatenate([lines, others]), np.concatenate([others, lines])
    found = matrix[rows, columns] != 0
    sample = csc_array((found[found], (rows[found], columns[found])), shape=matrix.shape)
    blocks = find_blocks(sample)
    return blocks is not None and blocks.count == 1


def _has_leontief_signs(matrix: Operator) -> bool:
    """Real, with a positive diagonal and no other positive entry."""
    if not (matrix.diagonal().real > 0).all():
        return False
    if not isinstance(matrix, np.ndarray):
        return _positive_count(matrix.data) == matrix.shape[0]
    return all(_positive_count(matrix[rows]) == len(matrix[rows]) for rows in panels(*matrix.shape))


def _positive_count(values: Array) -> int:
    """-1 if any is not real."""
    if np.iscomplexobj(values) and values.imag.any():
        return -1
    return int(np.count_nonzero(values.real > 0))


def empty_line(matrix: Operator) -> str:
    """The first row or column that is all zeros, such as "row 3", if there is one."""
    # A nonzero diagonal settles it at once for most matrices.
    if matrix.diagonal().all():
        return ""
    for line, oriented in (("row", matrix.T), ("column", matrix)):
        sums = column_sums(oriented, np.ones(matrix.shape[0]))
        if not sums.all():
            return f"{line} {np.argmin(sums) + 1}"
    return ""
