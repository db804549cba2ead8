"""A worker's part in the split scheme: it runs the layout's program on its coded shares."""

from collections.abc import Callable

import numpy as np

from codedinv.protocol.arrays import Array, panels
from codedinv.protocol.codes import lagrange
from codedinv.protocol.codes.blocks import combined_identity
from codedinv.protocol.split.layout import Layout
from codedinv.protocol.split.panels import LowerPart, UpperPart
from codedinv.protocol.wire.matrices import value_dtype
from codedinv.protocol.wire.messages import Message, Slice, Step, TaskFailed

_ALIASING_WIDTH = 64
_CACHE_LINE_NUMBERS = 8


class Shares:
    """Usually one. A worker takes more only when too few others are left."""

    def __init__(self) -> None:
        self._generation = 0
        self._shares: dict[int, _Share] = {}

    def take(self, step: Step, send: Callable[[Message], None]) -> None:
        """Answers as early as it can, so that the master works while the share is updated."""
        if step.generation != self._generation:
            self._generation, self._shares = step.generation, {}
        if step.position == 0:
            self._shares.pop(step.share, None)  # freed before its successor is allocated
            self._shares[step.share] = _Share(step.layout, step.secret)
        share = self._shares.get(step.share)
        if share is None or share.position < min(step.position, step.layout.first_read):
            send(TaskFailed(step.task, "missing"))
            return

        def answer() -> None:
            arrays = {"values": share.slice_after(step.position)} if step.slice_wanted else {}
            send(Slice(step.task, arrays=arrays))

        # After a reconnection the master repeats the steps whose answers it never got.
        if step.position != share.position or step.position >= step.layout.first_read:
            answer()
        else:
            with np.errstate(all="ignore"):
                share.advance(step, answer)


class _Share:
    def __init__(self, layout: Layout, secret: bytes) -> None:
        self.position = 0
        self._layout, self._secret = layout, lagrange.Secret.from_bytes(secret)
        # By rows, since elimination swaps rows and updates all those below a pivot.
        # Rows a power of two apart would all compete for the same few lines of the cache.
        padding = 0 if layout.width % _ALIASING_WIDTH else _CACHE_LINE_NUMBERS
        padded = np.empty((layout.size, layout.width + padding), value_dtype(layout.is_complex))
        self._values = padded[:, : layout.width]

    def slice_after(self, position: int) -> Array:
        columns = self._values[:, self._layout.slice_after(position)]
        by_columns = np.empty(columns.shape, columns.dtype, order="F")
        # Transposing all rows at once would stride through the whole share for each column.
        for rows in panels(*columns.shape):
            by_columns[rows] = columns[rows]
        return by_columns

    def advance(self, step: Step, answer: Callable[[], None]) -> None:
        layout, arrays = self._layout, step.arrays
        move, number = layout.move_at(step.position)
        if move == "load":
            strip = self._values[layout.load_span(number)]
            strip[:] = lagrange.decode_in_place(
                arrays["values"], self._secret, strip.size, is_complex=layout.is_complex
            ).reshape(strip.shape)
            answer()
        elif move == "forward":
            self._eliminate(number, step, answer)
        else:
            answer()
            upper = UpperPart(layout.panel_span(number), arrays["triangle"], arrays["above"])
            upper.substitute(self._values[:, layout.result_start :])
        self.position += 1

    def _eliminate(self, number: int, step: Step, answer: Callable[[], None]) -> None:
        layout, values = self._layout, self._values
        lower = LowerPart(layout.panel_span(number), step.arrays["moves"], step.arrays["factors"])
        spent = layout.slice_span(number)
        first = 0 if layout.inverting else spent.stop
        lower.swap_rows(values[:, first:])
        if layout.inverting:
            identity = combined_identity(lower.factors.shape[1], step.arrays["coefficients"])
            values[:, spent] = 0
            values[lower.span, spent] = identity.toarray()
        if not step.slice_wanted:
            answer()
            lower.eliminate(values[:, first:])
            return
        ahead = layout.slice_span(number + 1)
        lower.eliminate(values[:, ahead])
        answer()
        lower.eliminate(values[:, first : ahead.start])
        lower.eliminate(values[:, ahead.stop :])
