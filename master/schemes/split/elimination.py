"""One run of the split scheme: making the shares, and taking in what the slices decode to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from codedinv.master.accuracy.checks.slices import FactorProbes, SliceTest
from codedinv.master.accuracy.checks.system import System
from codedinv.master.rounds.codes import Row
from codedinv.master.rounds.contract import Elimination, SliceCheck, UnstableError
from codedinv.master.schemes.context import Context
from codedinv.master.schemes.split.factors import Factors
from codedinv.protocol.arrays import Array, Operator, as_dense, column_norms
from codedinv.protocol.codes import lagrange
from codedinv.protocol.codes.blocks import combine
from codedinv.protocol.codes.decoding import RowSet
from codedinv.protocol.split.layout import Layout
from codedinv.protocol.stopping import stoppable

GROWTH_MAX = 2.0**20
"""Of the lengths of U's rows, where A's entries are about 1. A Gaussian matrix stays under N. Up to
here refinement makes good what growth costs; matrices that pass it go on to 2^N."""
_GROWTH_PROBES = 4
_SPARSE_FROM = 10  # blocks for each that a row uses; reading only those is then quicker

Sink: TypeAlias = Callable[[Array, Array], None]
"""Takes the numbers of some columns of a result, and their values. Several threads may call it."""


@dataclass(eq=False)
class SplitElimination(Elimination):
    """Any result goes to `sink`. A sparse `rhs` holds columns of the identity."""

    name: str
    context: Context
    system: System
    factors: Factors
    layout: Layout
    generator: Array
    rhs: "Operator | None"
    sink: Sink
    on_factored: Callable[[], None]
    """May end the run by raising."""
    amplification: float = 1.0

    def __post_init__(self) -> None:
        system, layout, rhs = self.system, self.layout, self.rhs
        self._matrix = np.asarray(system.matrix)
        self._probes = FactorProbes(system.probes, self._matrix.dtype)
        for lower, upper in stoppable(zip(self.factors.lower, self.factors.upper, strict=True)):
            self._probes.take_panel(lower, upper)
        if layout.factoring:
            self._probed, self._lengths = system.probed, column_norms(self._matrix)
            shape = (layout.size, _GROWTH_PROBES)
            mixture = system.rng.uniform(0.5, 1, shape) * system.rng.choice((-1, 1), shape)
            self._eliminated = np.asfortranarray(self._matrix @ mixture)
            """Mixtures of all columns, as the panels so far have left them."""
        self._columns = layout.size if layout.inverting else layout.rhs_columns
        if rhs is not None:
            self._probed_rhs = system.probes.T @ rhs
            self._rhs_lengths = (
                column_norms(rhs) if isinstance(rhs, np.ndarray) else np.ones(self._columns)
            )

    def draw_secret(self) -> lagrange.Secret:
        return lagrange.Secret.draw(self.layout.blocks, self.context.random)

    def strip(self, number: int, row: Row, secret: lagrange.Secret) -> Array:
        layout, rows = self.layout, self.layout.load_span(number)
        strip = np.empty((rows.stop - rows.start, layout.width), self._matrix.dtype)
        if layout.factoring:
            combine_rows(self._matrix[rows], row.coefficients, strip[:, : layout.matrix_width])
        if self.rhs is not None:
            rhs = as_dense(self.rhs[rows])
            combine_rows(rhs, row.coefficients, strip[:, layout.matrix_width :])
        return lagrange.encode(strip, secret)

    def panel_arrays(self, position: int) -> dict[str, Array]:
        move, step = self.layout.move_at(position)
        if move == "forward":
            lower = self.factors.lower[step]
            return {"moves": lower.moves, "factors": lower.factors}
        upper = self.factors.upper[step]
        return {"triangle": np.asfortranarray(upper.triangle), "above": upper.above}

    def check_at(self, position: int) -> SliceCheck:
        test = self.test_at(position)
        return lambda row, values: test.fault_in(row.coefficients, values)

    def test_at(self, position: int) -> SliceTest:
        columns = self._true_columns(position)
        if self.layout.step_sliced_at(position) is not None:
            return self._probes.test_of_panel(self._probed[:, columns], self._lengths[columns])
        if self.rhs is not None:
            probed, lengths = self._probed_rhs[:, columns], self._rhs_lengths[columns]
        else:
            probed = self.system.probes[self.factors.order[columns]].T
            lengths = np.ones(probed.shape[1])
        return self._probes.test_of_result(probed, lengths)

    def own_slice(self, position: int, row: Row) -> Array:
        columns, step = self._true_columns(position), self.layout.step_sliced_at(position)
        if step is not None:
            values = combine(self._matrix[:, columns], row.coefficients)
            self.factors.eliminate(values, step)
            return values
        if self.rhs is not None:
            return self.factors.solve(combine(as_dense(self.rhs[:, columns]), row.coefficients))
        places = self.factors.order[columns]
        identity = np.zeros((self.layout.size, len(places)))
        identity[places, np.arange(len(places))] = 1
        return self.factors.solve(combine(identity, row.coefficients))

    def absorb(self, position: int, rows: RowSet, slices: Sequence[Array]) -> None:
        columns = self._true_columns(position)
        decoded = rows.decode(slices, columns.stop - columns.start)
        self.amplification = max(self.amplification, rows.amplification)
        if self.layout.step_sliced_at(position) is None:
            # The shares invert the matrix with its rows in pivot order, which moves the columns.
            order = self.factors.order if self.layout.inverting else np.arange(columns.stop)
            self.sink(order[columns], decoded)
            return
        self._take_panel(decoded)
        if columns.stop == self.layout.size:
            self.factors.amplification = self.amplification
            self.on_factored()

    def _take_panel(self, panel: Array) -> None:
        self.factors.append(panel)
        lower, upper = self.factors.lower[-1], self.factors.upper[-1]
        # Growth in a later panel would overflow in the shares, and look like the workers' fault.
        lower.swap_rows(self._eliminated)
        lower.eliminate(self._eliminated)
        if not np.abs(self._eliminated).max() <= GROWTH_MAX:
            raise UnstableError(
                "elimination is unstable on this matrix: its entries grew over a million times; "
                "the stable method needs the whole scheme, for which no worker has the memory"
            )
        self._probes.take_panel(lower, upper)

    def _true_columns(self, position: int) -> slice:
        """Of A or of the result: the columns that the slice after this position combines."""
        layout = self.layout
        if (step := layout.step_sliced_at(position)) is not None:
            return layout.panel_span(step)
        width = layout.blocks * layout.read_width
        start = (position - layout.first_read) * width
        return slice(start, min(start + width, self._columns))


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
