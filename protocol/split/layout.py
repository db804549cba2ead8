"""The shape of a share, and the program that every worker runs on its own.

A share is N rows of `matrix_width` combined columns of A, then `rhs_width` of the right-hand
side. Its program is a list of positions:

    load      a strip of the share's rows arrives
    forward   a panel's forward step is applied
    backward  its backward step is applied, last panel first
    read      nothing changes, and a strip of the result may be asked for

After some positions the master wants a *slice*, a few columns of the share. From k slices it
decodes the next panel to factor, or a strip of the result.

For Cholesky the share of A is a staircase: groups of columns keep only the rows from their first
pivot down. So does an inverse that takes their place.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from codedinv.protocol.arrays import Array
from codedinv.protocol.codes.blocks import block_width

Move: TypeAlias = Literal["load", "forward", "backward", "read"]
Kernel: TypeAlias = Literal["lu", "cholesky", "qr"]

_FLOPS_PER_NUMBER_SENT = 400  # about 8 ns on either count
_GROUP_WIDTH = 64  # narrower ones make slow products
_GROUPS_MIN, _GROUPS_MAX = 8, 16  # g of them hold (1 + 1 / g) / 2 of a full share


@dataclass(frozen=True)
class Layout:
    size: int
    blocks: int
    slice_width: int
    load_rows: int
    is_complex: bool
    factoring: bool
    """False when the factors exist already, and a share holds only what is solved for."""
    inverting: bool
    """The identity takes the place of A's columns as they are spent."""
    rhs_columns: int = 0
    kept_panel_width: int = 0
    """Of factors that exist already, which may have been made with another number of blocks."""
    kernel: Kernel = "lu"
    forward_only: bool = False
    further_rows: int = 0
    """Of a tall matrix, beyond `size`. It is only factored."""

    @property
    def height(self) -> int:
        return self.size + self.further_rows

    @property
    def panel_width(self) -> int:
        return self.kept_panel_width or self.blocks * self.slice_width

    @property
    def read_width(self) -> int:
        """A result much wider than the matrix comes back in strips as large as those that load."""
        if self.rhs_columns <= 2 * self.size:
            return self.slice_width
        return max(self.slice_width, min(self.load_rows, self.size) * self.width // self.size)

    @property
    def steps(self) -> int:
        return block_width(self.size, self.panel_width)

    @property
    def matrix_width(self) -> int:
        if not (self.factoring or self.inverting):
            return 0
        whole, rest = divmod(self.size, self.panel_width)
        return whole * self.slice_width + block_width(rest, self.blocks)

    @cached_property
    def group_steps(self) -> int:
        """How many slices are stored together."""
        groups = min(_GROUPS_MAX, max(_GROUPS_MIN, self.matrix_width // _GROUP_WIDTH))
        return block_width(self.steps, groups if self.kernel == "cholesky" else 1)

    @property
    def parts(self) -> list[tuple[slice, int]]:
        """The columns of each block that a share is stored in, and its first row."""
        parts = [(slice(self.matrix_width, self.width), 0)]
        for step in range(0, self.steps, self.group_steps):
            first, stop = (self.slice_span(at).start for at in (step, step + self.group_steps))
            parts.append((slice(first, stop), self.panel_span(step).start))
        return [(columns, top) for columns, top in parts if columns.start < columns.stop]

    @property
    def width(self) -> int:
        return self.matrix_width + block_width(self.rhs_columns, self.blocks)

    @property
    def result_start(self) -> int:
        """The share's columns from here on become the result."""
        return 0 if self.inverting else self.matrix_width

    @property
    def item_bytes(self) -> int:
        return 16 if self.is_complex else 8

    @property
    def share_bytes(self) -> int:
        sizes = (
            (self.height - top) * (columns.stop - columns.start) for columns, top in self.parts
        )
        return sum(sizes) * self.item_bytes

    @property
    def panel_bytes(self) -> int:
        return self.height * self.panel_width * self.item_bytes

    @cached_property
    def first_forward(self) -> int:
        return block_width(self.height, self.load_rows) if self.factoring or self.rhs_columns else 0

    @cached_property
    def first_backward(self) -> int:
        return self.first_forward + self.steps

    @cached_property
    def first_read(self) -> int:
        return self.first_backward + (0 if self.forward_only else self.steps)

    @cached_property
    def positions(self) -> int:
        reads = block_width(self.width - self.result_start, self.read_width)
        # With no result to make, the last slice ends the program, and its panel goes nowhere.
        return self.first_read + reads if reads else self.first_backward - 1

    def move_at(self, position: int) -> tuple[Move, int]:
        """The kind of move, and the number of its strip or panel."""
        if position < self.first_forward:
            return "load", position
        if position < self.first_backward:
            return "forward", position - self.first_forward
        if position < self.first_read:
            return "backward", self.first_read - 1 - position
        return "read", position - self.first_read

    def panel_span(self, step: int) -> slice:
        """The columns of A that a panel holds, which are also the rows of its pivots."""
        return slice(step * self.panel_width, min((step + 1) * self.panel_width, self.size))

    def load_span(self, strip: int) -> slice:
        return slice(strip * self.load_rows, min((strip + 1) * self.load_rows, self.height))

    def loaded_width(self, strip: int) -> int:
        """How many of the share's columns of A have any of this strip's rows."""
        group = (self.load_span(strip).stop - 1) // (self.panel_width * self.group_steps)
        return min(self.matrix_width, (group + 1) * self.group_steps * self.slice_width)

    def slice_span(self, step: int) -> slice:
        """The columns of a share that combine a panel's."""
        width = self.slice_width
        return slice(
            min(step * width, self.matrix_width), min((step + 1) * width, self.matrix_width)
        )

    def step_sliced_at(self, position: int) -> int | None:
        """The panel whose slice is ready after this position, if any is."""
        step = position - self.first_forward + 1
        return step if self.factoring and 0 <= step < self.steps else None

    def slice_number(self, position: int) -> int:
        """Counted from 1: those of the panels, and then those of the result."""
        step = self.step_sliced_at(position)
        return 1 + (self.steps + position - self.first_read if step is None else step)

    def slice_after(self, position: int) -> slice:
        """The columns that the master may want after this position. It must have some."""
        if (step := self.step_sliced_at(position)) is not None:
            return self.slice_span(step)
        start = self.result_start + (position - self.first_read) * self.read_width
        return slice(start, min(start + self.read_width, self.width))

    def slice_shape(self, position: int) -> tuple[int, int]:
        """It has the share's last so many rows."""
        columns, step, top = self.slice_after(position), self.step_sliced_at(position), 0
        if self.kernel == "cholesky" and step is not None:
            top = self.panel_span(step).start
        elif self.inverting:
            read = max(0, position - self.first_read)
            top = self.panel_span(read - read % self.group_steps).start
        return self.height - top, columns.stop - columns.start

    @cached_property
    def done_before(self) -> Array:
        """For each position, and for the end, the part of a worker's work that lies before it."""
        work = np.cumsum([0, *map(self._work_at, range(self.positions))])
        return np.asarray(work / work[-1])

    def _work_at(self, position: int) -> float:
        move, number = self.move_at(position)
        if move == "load":
            return _FLOPS_PER_NUMBER_SENT * min(self.load_rows, self.height) * self.width
        if move == "read":
            return _FLOPS_PER_NUMBER_SENT * self.size * self.read_width
        span, spent = self.panel_span(number), self.slice_span(number).stop
        is_half, rhs = self.kernel == "cholesky", self.width - self.matrix_width
        rows, columns = self.height - span.start, rhs + self.inverting * spent
        if move == "forward":
            columns += self.factoring * (self.matrix_width - spent) // (1 + is_half)
        elif not is_half:
            rows, columns = span.stop, self.width - self.result_start
        return float(rows * (span.stop - span.start) * (2 * columns + _FLOPS_PER_NUMBER_SENT))
