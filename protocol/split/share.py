"""The loop of the split scheme, as a worker runs it on a share. Only the panels know the kernel."""

from collections.abc import Callable, Iterator

import numpy as np

from codedinv.protocol.arrays import Array, panels
from codedinv.protocol.codes.blocks import combined_identity
from codedinv.protocol.split.cholesky import CholeskyPanel
from codedinv.protocol.split.layout import Kernel, Layout
from codedinv.protocol.split.lu import LuPanel
from codedinv.protocol.split.panels import Panel
from codedinv.protocol.split.qr import QrPanel

KERNELS: dict[Kernel, type[Panel]] = {"lu": LuPanel, "cholesky": CholeskyPanel, "qr": QrPanel}

_ALIASING_WIDTH = 64
_CACHE_LINE_NUMBERS = 8


class Share:
    def __init__(self, layout: Layout, coefficients: Array) -> None:
        self._layout, self._coefficients = layout, coefficients
        self._parts: list[tuple[slice, Array]] = []
        for columns, top in layout.parts:
            # By rows, since elimination swaps rows and updates all those below a pivot.
            # Rows a power of two apart would all compete for the same few lines of the cache.
            width = columns.stop - columns.start
            padding = 0 if width % _ALIASING_WIDTH else _CACHE_LINE_NUMBERS
            shape = (layout.height - top, width + padding)
            values = np.empty(shape, complex if layout.is_complex else float)
            self._parts.append((columns, values[:, :width]))

    def load(self, number: int, strip: Array) -> None:
        layout, rows = self._layout, self._layout.load_span(number)
        width = layout.loaded_width(number)
        for columns, block in [*self._blocks(0, width), *self._blocks(layout.matrix_width)]:
            # The strip has nothing between its last columns of A and the right-hand side.
            shift = layout.matrix_width - width if columns.start >= width else 0
            top = layout.height - len(block)
            part = strip[max(0, top - rows.start) :, columns.start - shift : columns.stop - shift]
            block[rows.stop - top - len(part) : rows.stop - top] = part

    def forward(self, step: int, arrays: dict[str, Array], answer: Callable[[], None]) -> None:
        """The next slice comes first, so that the master factors while the rest is updated."""
        layout = self._layout
        panel = KERNELS[layout.kernel](layout.panel_span(step), arrays)
        spent, ahead = layout.slice_span(step), layout.slice_span(step + 1)
        self._update(panel, ahead.start, ahead.stop)
        answer()
        self._update(panel, ahead.stop, layout.matrix_width)
        for _, block in self._blocks(layout.matrix_width):
            panel.forward(block)
        if not layout.inverting:
            return
        for _, block in self._blocks(0, spent.start):
            panel.swap_rows(block)
        identity = combined_identity(panel.span.stop - panel.span.start, self._coefficients)
        for _, block in self._blocks(spent.start, spent.stop):
            block[:] = 0
            block[panel.span.start - layout.size :][: identity.shape[0]] = identity.toarray()
        for _, block in self._blocks(0, spent.stop):
            panel.eliminate(block)

    def backward(self, step: int, arrays: dict[str, Array]) -> None:
        panel = KERNELS[self._layout.kernel](self._layout.panel_span(step), arrays)
        for _, block in self._blocks(self._layout.result_start):
            panel.backward(block)

    def slice_after(self, position: int) -> Array:
        columns, (height, _) = (
            self._layout.slice_after(position),
            self._layout.slice_shape(position),
        )
        ((_, block),) = self._blocks(columns.start, columns.stop)
        block = block[-height:]
        by_columns = np.empty(block.shape, block.dtype, order="F")
        # Transposing all rows at once would stride through the whole share for each column.
        for rows in panels(*block.shape):
            by_columns[rows] = block[rows]
        return by_columns

    def _update(self, panel: Panel, start: int, stop: int) -> None:
        layout = self._layout
        for columns, block in self._blocks(start, stop) if layout.factoring else ():
            first, last = (
                min(layout.size, layout.blocks * n) for n in (columns.start, columns.stop)
            )
            panel.update(block, slice(first, last), self._coefficients)

    def _blocks(self, start: int, stop: int | None = None) -> Iterator[tuple[slice, Array]]:
        """These columns, in as many blocks as they are stored in."""
        for held, values in self._parts:
            first, last = (
                max(start, held.start),
                held.stop if stop is None else min(stop, held.stop),
            )
            if first < last:
                yield slice(first, last), values[:, first - held.start : last - held.start]
