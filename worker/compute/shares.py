"""A worker's part in the split scheme: it runs the layout's program on its coded shares."""

from collections.abc import Callable

import numpy as np

from codedinv.protocol.codes import lagrange
from codedinv.protocol.split.share import Share
from codedinv.protocol.wire.messages import Message, Slice, Step, TaskFailed


class Shares:
    """Usually one. A worker takes more only when too few others are left."""

    def __init__(self) -> None:
        self._generation = 0
        self._shares: dict[int, _Progress] = {}

    def take(self, step: Step, send: Callable[[Message], None]) -> None:
        """Answers as early as it can, so that the master works while the share is updated."""
        if step.generation != self._generation:
            self._generation, self._shares = step.generation, {}
        if step.position == 0:
            self._shares.pop(step.share, None)  # freed before its successor is allocated
            self._shares[step.share] = _Progress(step)
        held = self._shares.get(step.share)
        if held is None or held.position < min(step.position, step.layout.first_read):
            send(TaskFailed(step.task, "missing"))
            return

        def answer() -> None:
            arrays = {"values": held.share.slice_after(step.position)} if step.slice_wanted else {}
            send(Slice(step.task, arrays=arrays))

        # After a reconnection the master repeats the steps whose answers it never got.
        if step.position != held.position or step.position >= step.layout.first_read:
            answer()
        else:
            with np.errstate(all="ignore"):
                held.advance(step, answer)


class _Progress:
    """A share, and how far through its program it is."""

    def __init__(self, first: Step) -> None:
        self.position, self._secret = 0, lagrange.Secret.from_bytes(first.secret)
        self.share = Share(first.layout, first.arrays["coefficients"])

    def advance(self, step: Step, answer: Callable[[], None]) -> None:
        layout = step.layout
        move, number = layout.move_at(step.position)
        if move == "load":
            rows = layout.load_span(number)
            height = rows.stop - rows.start
            count = height * (layout.loaded_width(number) + layout.width - layout.matrix_width)
            strip = lagrange.decode_in_place(
                step.arrays["values"], self._secret, count, is_complex=layout.is_complex
            )
            self.share.load(number, strip.reshape(height, -1))
            answer()
        elif move == "forward":
            self.share.forward(number, step.arrays, answer)
        else:
            answer()
            self.share.backward(number, step.arrays)
        self.position += 1
