"""What is known of an inverse in advance: zeros that the pattern forces, and signs.

The code mixes columns, so without this an exact zero would come back as rounding noise.
"""

import numpy as np
from scipy.sparse import csc_array

from codedinv.master.plans.scaling.blocks import Blocks, find_blocks, pattern_of
from codedinv.master.storage import Storage
from codedinv.protocol.arrays import Array, Operator, count_entries, panels
from codedinv.protocol.limits import format_bytes

_SAMPLES_PER_LINE = 32
_PATTERN_BYTES_EACH = 48  # for each nonzero, in listing them and matching rows with columns


class InverseStructure:
    """Holds in any scaling, since that changes neither the pattern nor the signs."""

    def __init__(self, matrix: Operator, rng: np.random.Generator, storage: Storage) -> None:
        self._matrix, self._blocks, self.caution = matrix, None, ""
        if not _plainly_one_block(matrix, rng):
            is_dense = isinstance(matrix, np.ndarray)
            needed = _PATTERN_BYTES_EACH * count_entries(matrix) if is_dense else 0
            if needed <= storage.scratch_bytes:
                self._blocks = _zero_blocks(matrix, storage)
            else:
                self.caution = (
                    "zeros of this inverse may hold rounding noise: finding them takes "
                    f"{format_bytes(needed)} more of the master's memory"
                )
        self._has_leontief_signs = _has_leontief_signs(matrix)
        self._non_negative = False

    @property
    def reducible(self) -> bool:
        return self._blocks is not None

    def impose(self, inverse: Array) -> None:
        """On the whole inverse, in place."""
        if self._has_leontief_signs and not self._non_negative:
            # With these signs, a positive v with A v > 0 proves that the inverse is non-negative.
            # The row sums of the inverse give A v = 1.
            sums = inverse.real.sum(axis=1)
            self._non_negative = bool((sums > 0).all() and ((self._matrix @ sums).real > 0.5).all())
        self.impose_on_columns(inverse, np.arange(len(inverse)))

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


def _zero_blocks(matrix: Operator, storage: Storage) -> tuple[Array, Array, Array] | None:
    """Entry (i, j) of the inverse is zero unless the block of row j reaches that of column i."""
    blocks = find_blocks(pattern_of(matrix))
    if blocks is None or blocks.count == 1:
        return None
    return blocks.of_row, blocks.of_column, _reach(blocks, storage)


def _reach(blocks: Blocks, storage: Storage) -> Array:
    """For each block, one bit for each block that a path of entries leads to."""
    reach = storage.zeros((blocks.count, -(-blocks.count // 8)), np.uint8)
    for block, members in enumerate(blocks.columns_by_block()):
        bits = reach[block]
        bits[block >> 3] = 1 << (block & 7)
        targets = blocks.of_row[blocks.pattern.indices[blocks.entries_of(members)]]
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
