"""Panels of a matrix whose entries lie one after another in a file.

Not mmap, which answers a truncated file or a full disk with SIGBUS.
"""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from codedinv.protocol.arrays import Array


@dataclass(frozen=True)
class RawMatrix:
    descriptor: int
    offset: int
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    order: Literal["C", "F"]

    @property
    def chunks(self) -> tuple[int, int]:
        return (1, self.shape[1]) if self.order == "C" else (self.shape[0], 1)

    @property
    def end(self) -> int:
        return self.offset + self.shape[0] * self.shape[1] * self.dtype.itemsize

    def __getitem__(self, place: tuple[slice, slice]) -> Array:
        rows, columns = spans(place, self.shape)
        panel = np.empty((len(rows), len(columns)), self.dtype, self.order)
        for position, run in self._runs(panel, rows, columns):
            while run:
                count = os.preadv(self.descriptor, [run], position)
                if not count:
                    raise EOFError("it ends before its last entry")
                position, run = position + count, run[count:]
        return panel

    def __setitem__(self, place: tuple[slice, slice], values: Array) -> None:
        rows, columns = spans(place, self.shape)
        panel = np.asarray(values, self.dtype, self.order)
        for position, run in self._runs(panel, rows, columns):
            while run:
                count = os.pwrite(self.descriptor, run, position)
                position, run = position + count, run[count:]

    def _runs(self, panel: Array, rows: range, columns: range) -> Iterator[tuple[int, memoryview]]:
        """The stretches of the panel that are unbroken in the file, and where each starts."""
        if panel.shape != (len(rows), len(columns)):
            raise ValueError(f"a panel of {panel.shape} does not fit {rows}, {columns}")
        lines, within = (rows, columns) if self.order == "C" else (columns, rows)
        line_bytes = math.prod(self.chunks) * self.dtype.itemsize
        start = self.offset + lines.start * line_bytes + within.start * self.dtype.itemsize
        data = panel.ravel(self.order).view(np.uint8).data
        run_bytes = len(within) * self.dtype.itemsize
        if run_bytes == line_bytes:
            yield start, data
            return
        for line in range(len(lines)):
            yield start + line * line_bytes, data[line * run_bytes : (line + 1) * run_bytes]


def spans(place: tuple[slice, slice], shape: tuple[int, int]) -> tuple[range, range]:
    rows, columns = (range(side)[part] for part, side in zip(place, shape, strict=True))
    if rows.step != 1 or columns.step != 1:
        raise IndexError("a panel takes adjacent rows and columns")
    return rows, columns
