"""One run of the split scheme: making the shares, and taking in what the slices decode to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from codedinv.master.accuracy.checks.slices import FactorProbes, SliceTest
from codedinv.master.accuracy.checks.system import System
from codedinv.master.rounds.codes import Row
from codedinv.master.rounds.contract import Elimination, SliceCheck
from codedinv.master.schemes.context import Context
from codedinv.master.schemes.split.factors import Factors
from codedinv.master.schemes.split.watches import WATCHES
from codedinv.protocol.arrays import Array, Operator, as_dense, column_norms, unit_columns
from codedinv.protocol.codes import lagrange
from codedinv.protocol.codes.blocks import combine
from codedinv.protocol.codes.decoding import RowSet
from codedinv.protocol.split.layout import Layout
from codedinv.protocol.stopping import stoppable

_SPARSE_FROM = 10  # blocks for each that a row uses; reading only those is then quicker

Sink: TypeAlias = Callable[[Array, Array], None]
"""Takes the numbers of some columns of a result, and their last rows: all, except in a staircase.
Several threads may call it."""


@dataclass(eq=False)
class SplitElimination(Elimination):
    """Any result goes to `sink`. A sparse `rhs` holds columns of the identity."""

    name: str
    context: Context
    system: System
    factors: Factors
    layout: Layout
    generator: Array
    rhs: "Operator | None" = None
    sink: Sink = lambda *_: None
    on_factored: Callable[..., None] = lambda: None
    """May end the run by raising."""
    amplification: float = 1.0

    def __post_init__(self) -> None:
        system, layout, rhs = self.system, self.layout, self.rhs
        self._matrix = np.asarray(system.matrix)
        self._probes = FactorProbes(system.probes, self._matrix.dtype, layout.group_steps)
        for panel in stoppable(self.factors.panels):
            self._probes.take_panel(panel)
        if layout.factoring:
            self._watch = WATCHES[layout.kernel](system)
            self._next_test = self._test_of_panel(0)
        if rhs is not None:
            self._probed_rhs = system.probes.T @ rhs
            is_dense = isinstance(rhs, np.ndarray)
            self._rhs_lengths = column_norms(as_dense(rhs)) if is_dense else np.ones(rhs.shape[1])

    def draw_secret(self) -> lagrange.Secret:
        return lagrange.Secret.draw(self.layout.blocks, self.context.random)

    def strip(self, number: int, row: Row, secret: lagrange.Secret) -> Array:
        layout, rows = self.layout, self.layout.load_span(number)
        width = layout.loaded_width(number)
        shape = (rows.stop - rows.start, width + layout.width - layout.matrix_width)
        strip = np.empty(shape, self._matrix.dtype)
        if layout.factoring:
            loaded = self._matrix[rows, : width * layout.blocks]
            combine_rows(loaded, row.coefficients, strip[:, :width])
        if self.rhs is not None:
            combine_rows(as_dense(self.rhs[rows]), row.coefficients, strip[:, width:])
        return lagrange.encode(strip, secret)

    def panel_arrays(self, position: int) -> dict[str, Array]:
        move, step = self.layout.move_at(position)
        panel = self.factors.panels[step]
        names = panel.FORWARD_ARRAYS if move == "forward" else panel.BACKWARD_ARRAYS
        return {name: panel.arrays[name] for name in names}

    def check_at(self, position: int) -> SliceCheck:
        test = self.test_at(position)
        return lambda row, values: test.fault_in(row.coefficients, values)

    def test_at(self, position: int) -> SliceTest:
        layout, columns = self.layout, self._true_columns(position)
        if layout.step_sliced_at(position) is not None:
            return self._next_test
        if self.rhs is not None:
            probed, lengths = self._probed_rhs[:, columns], self._rhs_lengths[columns]
        else:
            probed = self.system.probes[self.factors.order[columns]].T
            lengths = np.ones(probed.shape[1])
        height, _ = layout.slice_shape(position)
        if layout.forward_only:
            return self._probes.test_of_forward(height, probed, lengths)
        group = (layout.size - height) // (layout.panel_width * layout.group_steps)
        return self._probes.test_of_result(group, height, probed, lengths)

    def own_slice(self, position: int, row: Row) -> Array:
        layout, columns = self.layout, self._true_columns(position)
        step, (height, _) = layout.step_sliced_at(position), layout.slice_shape(position)
        if step is not None:
            values = combine(self._matrix[-height:, columns], row.coefficients)
            for panel in stoppable(self.factors.panels[:step]):
                panel.update(values, columns, row.coefficients)
            return values
        rhs: Operator
        if self.rhs is None:
            rhs = unit_columns(layout.size, self.factors.order[columns], self._matrix.dtype)
        else:
            rhs = self.rhs[:, columns]
        combined = combine(as_dense(rhs), row.coefficients)
        return self.factors.solve(combined, backward=not layout.forward_only)[-height:]

    def absorb(self, position: int, rows: RowSet, slices: Sequence[Array]) -> None:
        columns, step = self._true_columns(position), self.layout.step_sliced_at(position)
        decoded = rows.decode(slices, columns.stop - columns.start)
        self.amplification = max(self.amplification, rows.amplification)
        if step is None:
            # The shares invert the matrix with its rows in pivot order, which moves the columns.
            order = self.factors.order if self.layout.inverting else np.arange(columns.stop)
            self.sink(order[columns], decoded)
            return
        panel = self.factors.append(decoded)
        self._watch.take_panel(panel)
        self._probes.take_panel(panel)
        if columns.stop < self.layout.size:
            self._next_test = self._test_of_panel(step + 1)
        else:
            self.factors.amplification = self.amplification
            self.on_factored()

    def _test_of_panel(self, step: int) -> SliceTest:
        span = self.layout.panel_span(step)
        height, _ = self.layout.slice_shape(self.layout.first_forward + step - 1)
        return self._probes.test_of_forward(height, *self._watch.probed(span))

    def _true_columns(self, position: int) -> slice:
        """Of A or of the result: the columns that the slice after this position combines."""
        layout = self.layout
        if (step := layout.step_sliced_at(position)) is not None:
            return layout.panel_span(step)
        if layout.inverting:
            return layout.panel_span(position - layout.first_read)
        width = layout.blocks * layout.read_width
        start = (position - layout.first_read) * width
        return slice(start, min(start + width, layout.rhs_columns))


def combine_rows(rows: Array, coefficients: Array, out: Array) -> None:
    """`combine` in one pass, for a few rows of a matrix that is stored by rows."""
    blocks = len(coefficients)
    if blocks >= _SPARSE_FROM * np.count_nonzero(coefficients):
        out[:] = combine(rows, coefficients)
        return
    whole, rest = divmod(rows.shape[1], blocks)
    groups = rows[:, : whole * blocks].reshape(len(rows), whole, blocks)
    np.matmul(groups, coefficients, out=out[:, :whole])
    if rest:
        out[:, whole] = rows[:, whole * blocks :] @ coefficients[:rest]
