"""Codes, as the order in which rows are handed out. A worker cannot tell one from another."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from codedinv.protocol.arrays import Array
from codedinv.protocol.codes.decoding import RowSet

_RATELESS_BLOCKS_MAX = 512
_RATELESS_WIDTH_MIN = 32


@dataclass(frozen=True, eq=False)
class Row:
    coefficients: Array
    index: int | None = None
    """Its place in the generator, if it has one."""


class Code(ABC):
    blocks: int

    def first_row(self, slot: int) -> Row | None:
        """The row that the worker in this slot starts with."""
        return None

    def row_ahead(self) -> Row | None:
        """A row for a busy worker to queue, so that it need not wait for its next one."""
        return None

    @abstractmethod
    def next_row(self, in_hand: Sequence[Row], expected: Sequence[Row]) -> Row | None:
        """A row for an idle worker, or None if the `expected` replies should be awaited."""

    def row_set(self, rows: Sequence[Row]) -> RowSet:
        return RowSet([row.coefficients for row in rows], self.blocks)


class FixedCode(Code):
    """One generator row for each worker, and spare rows only when those will not be enough."""

    def __init__(self, generator: Array, *, plain_spares: bool) -> None:
        self.blocks = generator.shape[1]
        self._generator = generator
        # A plain block is the cheapest row, and one of them always mends the weakest direction.
        self._plain_spares = plain_spares

    def first_row(self, slot: int) -> Row | None:
        return Row(self._generator[slot], slot) if slot < len(self._generator) else None

    def next_row(self, in_hand: Sequence[Row], expected: Sequence[Row]) -> Row | None:
        rows = [*in_hand, *expected]
        row_set = self.row_set(rows)
        if row_set.determined:
            return None
        if self._plain_spares:
            plain = np.eye(self.blocks)
            return Row(plain[row_set.most_useful(plain)])
        unused = sorted(set(range(len(self._generator))) - {row.index for row in rows})
        if not unused:
            return None
        return self.first_row(unused[row_set.most_useful(self._generator[unused])])


class RatelessCode(Code):
    """Plain blocks first, then random combinations of the blocks still missing."""

    def __init__(
        self, columns: int, workers: int, blocks_per_worker: int, rng: np.random.Generator
    ) -> None:
        wanted = min(blocks_per_worker * workers, columns // _RATELESS_WIDTH_MIN)
        self.blocks = min(columns, max(workers, wanted), _RATELESS_BLOCKS_MAX)
        self._workers = workers
        self._rng = rng
        self._undealt = list(rng.permutation(self.blocks))

    def row_ahead(self) -> Row | None:
        # Near the end a queued block would sit behind a slow worker while fast ones idle.
        return self._plain_row() if len(self._undealt) > 2 * self._workers else None

    def next_row(self, in_hand: Sequence[Row], expected: Sequence[Row]) -> Row | None:
        if self._undealt:
            return self._plain_row()
        row_set = self.row_set(in_hand)
        if row_set.determined:
            return None
        coefficients = np.zeros(self.blocks)
        coefficients[row_set.unknown] = self._rng.standard_normal(len(row_set.unknown))
        return Row(coefficients / np.linalg.norm(coefficients))

    def _plain_row(self) -> Row:
        return Row(np.eye(1, self.blocks, int(self._undealt.pop()))[0])
