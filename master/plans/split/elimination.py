"""One run of the split scheme: making the shares, and taking in what the slices decode to."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from codedinv.master.checks.slices import FactorProbes, SliceTest
from codedinv.master.checks.system import System
from codedinv.master.plans.context import Context
from codedinv.master.plans.split.factors import Factors
from codedinv.master.rounds.dealers import Row
from codedinv.master.rounds.split.contract import Elimination, SliceCheck
from codedinv.protocol.arrays import Array, Operator, as_dense, column_norms
from codedinv.protocol.codes import lagrange
from codedinv.protocol.codes.blocks import combine
from codedinv.protocol.codes.decoding import RowSet
from codedinv.protocol.errors import AccuracyError
from codedinv.protocol.split.layout import Layout

GROWTH_MAX = 2.0**20
"""Of the lengths of U's rows, where A's entries are about 1. A Gaussian matrix stays under N. Up to
here refinement makes good what growth costs; matrices that pass it go on to 2^N."""
_GROWTH_PROBES = 4
_SPARSE_FROM = 10  # blocks for each that a row uses; reading only those is then quicker

Sink: TypeAlias = Callable[[Array, Array], None]
"""Takes the numbers of some columns of a result, and their values. Several threads may call it."""


class GrowthError(AccuracyError):
    """It reaches the user only where there is no scheme to fall back on."""


class Factorization:
    """What the runs on one matrix share."""

    def __init__(self, context: Context, system: System, layout: Layout, generator: Array) -> None:
        self.context, self.system, self.generator = context, system, generator
        self.matrix = np.asarray(system.matrix)
        self.factors = Factors(layout, context.storage.zeros(self.matrix.shape, self.matrix.dtype))
        self.probes = FactorProbes(system.probes, self.matrix.dtype)
        self.column_lengths = column_norms(self.matrix)
        self.probed = system.probed
        self.amplification = 1.0
        shape = (layout.size, _GROWTH_PROBES)
        mixture = system.rng.uniform(0.5, 1, shape) * system.rng.choice((-1, 1), shape)
        self._eliminated = np.asfortranarray(self.matrix @ mixture)
        """Mixtures of all columns, as the panels so far have left them."""

    def take_panel(self, panel: Array) -> None:
        self.factors.append(panel)
        lower, upper = self.factors.lower[-1], self.factors.upper[-1]
        # Growth in a later panel would overflow in the shares, and look like the workers' fault.
        lower.swap_rows(self._eliminated)
        lower.eliminate(self._eliminated)
        growth = np.abs(self._eliminated).max()
        if not growth <= GROWTH_MAX:
            raise GrowthError(
                "elimination is unstable on this matrix: its entries grew over a million times; "
                "the stable method needs the whole scheme, for which no worker has the memory"
            )
        self.probes.take_panel(lower, upper)


class SplitElimination(Elimination):
    """Any result goes to `sink`. A sparse `rhs` holds columns of the identity.

    `on_factored` may end the run by raising.
    """

    def __init__(
        self,
        name: str,
        work: Factorization,
        layout: Layout,
        rhs: "Operator | None",
        sink: Sink,
        on_factored: Callable[[], None] = lambda: None,
    ) -> None:
        self.name, self.layout, self.generator = name, layout, work.generator
        self._work, self._factors, self._rhs = work, work.factors, rhs
        self._sink, self._on_factored = sink, on_factored
        self._columns = layout.size if layout.inverting else layout.rhs_columns
        if rhs is not None:
            self._probed_rhs = work.system.probes.T @ rhs
            self._rhs_lengths = (
                column_norms(rhs) if isinstance(rhs, np.ndarray) else np.ones(self._columns)
            )

    def draw_secret(self) -> lagrange.Secret:
        return lagrange.Secret.draw(self.layout.blocks, self._work.context.random)

    def strip(self, number: int, row: Row, secret: lagrange.Secret) -> Array:
        layout, rows = self.layout, self.layout.load_span(number)
        strip = np.empty((rows.stop - rows.start, layout.width), self._work.matrix.dtype)
        if layout.factoring:
            combine_rows(self._work.matrix[rows], row.coefficients, strip[:, : layout.matrix_width])
        if self._rhs is not None:
            rhs = as_dense(self._rhs[rows])
            combine_rows(rhs, row.coefficients, strip[:, layout.matrix_width :])
        return lagrange.encode(strip, secret)

    def panel_arrays(self, position: int) -> dict[str, Array]:
        move, step = self.layout.move_at(position)
        if move == "forward":
            lower = self._factors.lower[step]
            return {"moves": lower.moves, "factors": lower.factors}
        upper = self._factors.upper[step]
        return {"triangle": np.asfortranarray(upper.triangle), "above": upper.above}

    def check_at(self, position: int) -> SliceCheck:
        test = self.test_at(position)
        return lambda row, values: test.fault_in(row.coefficients, values)

    def test_at(self, position: int) -> SliceTest:
        work, columns = self._work, self._true_columns(position)
        if self.layout.step_sliced_at(position) is not None:
            return work.probes.test_of_panel(work.probed[:, columns], work.column_lengths[columns])
        if self._rhs is not None:
            probed, lengths = self._probed_rhs[:, columns], self._rhs_lengths[columns]
        else:
            probed = work.system.probes[self._factors.order[columns]].T
            lengths = np.ones(probed.shape[1])
        return work.probes.test_of_result(probed, lengths)

    def own_slice(self, position: int, row: Row) -> Array:
        columns, step = self._true_columns(position), self.layout.step_sliced_at(position)
        if step is not None:
            values = combine(self._work.matrix[:, columns], row.coefficients)
            self._factors.eliminate(values, step)
            return values
        if self._rhs is not None:
            return self._factors.solve(combine(as_dense(self._rhs[:, columns]), row.coefficients))
        places = self._factors.order[columns]
        identity = np.zeros((self.layout.size, len(places)))
        identity[places, np.arange(len(places))] = 1
        return self._factors.solve(combine(identity, row.coefficients))

    def absorb(self, position: int, rows: RowSet, slices: Sequence[Array]) -> None:
        work, columns = self._work, self._true_columns(position)
        decoded = rows.decode(slices, columns.stop - columns.start)
        work.amplification = max(work.amplification, rows.amplification)
        if self.layout.step_sliced_at(position) is None:
            # The shares invert the matrix with its rows in pivot order, which moves the columns.
            order = self._factors.order if self.layout.inverting else np.arange(columns.stop)
            self._sink(order[columns], decoded)
            return
        work.take_panel(decoded)
        if columns.stop == self.layout.size:
            self._on_factored()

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
