"""The runs that the split scheme makes for each request, and what the master solves itself."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Literal, TypeAlias

import numpy as np

from codedinv.master.accuracy import policy
from codedinv.master.accuracy.checks.pieces import Witness
from codedinv.master.accuracy.checks.system import Equations, System, draw_probes
from codedinv.master.accuracy.refinement import Resolver, refine
from codedinv.master.accuracy.solution import SMALL_ORDER, Solution, Solved
from codedinv.master.rounds.contract import SecondAttempt, Steps, UnstableError
from codedinv.master.schemes.context import Context
from codedinv.master.schemes.interface import Scheme, SweepEnd, Swept, Word
from codedinv.master.schemes.needs import PANEL_COLUMNS_MAX
from codedinv.master.schemes.split.elimination import Sink, SplitElimination
from codedinv.master.schemes.split.factors import Factors
from codedinv.master.schemes.split.sizing import OWN_COLUMNS_MAX, first_layout
from codedinv.protocol.arrays import (
    Array,
    Operator,
    Sparse,
    column_norms,
    panels,
    spans,
    unit_columns,
)
from codedinv.protocol.codes.blocks import block_width
from codedinv.protocol.errors import IndefiniteError
from codedinv.protocol.limits import WORKERS_MAX
from codedinv.protocol.pieces import WITNESS_COLUMNS, touched_columns
from codedinv.protocol.split.layout import Kernel, Layout
from codedinv.protocol.work import SolverChoice

_SPREAD_TO_REFINE = 1e6
_PANEL_WIDTH_MAX = PANEL_COLUMNS_MAX + WORKERS_MAX  # it is rounded to a multiple of k

_Staircase: TypeAlias = Literal["inverse", "inverse(L)"] | None
"""What a caller can use of Cholesky's shares, which hold only a lower triangle."""


class SplitScheme(Scheme):
    """It tries Cholesky where that may apply, then LU, and QR if the entries of that grow."""

    is_held_by_workers = False

    def __init__(self, context: Context, system: System, choice: SolverChoice) -> None:
        super().__init__(context, system, choice)
        self._kernels: list[Kernel] = ["cholesky"] if choice.definite else []
        self._kernels += [] if choice.must_be_definite else ["lu", "qr"]
        self._factors: Factors | None = None
        """Only once they are complete, so that an operation which is cut short leaves none."""
        self._rcond = 1.0

    def factor(self, name: str = "factors") -> Steps[None]:
        while not self._factors:
            layout = replace(self._first_layout(), inverting=False, rhs_columns=0)
            yield from self._run(name, layout, None, lambda *_: None)

    def solve(self, rhs: Array | None, probes: Array | None) -> Steps[tuple[Array, Solved]]:
        if rhs is None:
            solution, amplification = yield from self._invert()
            return solution, replace(self._solved(amplification), is_hermitian=self._is_cholesky)
        solution, amplification = yield from self._solve("solve", rhs)
        influence = None if probes is None else (yield from self._influence(probes))
        return solution, replace(self._solved(amplification), influence=influence)

    def root(self, block: Array, probes: Array) -> Steps[tuple[Array, Array, Solved]]:
        yield from self.factor()
        if not self._is_cholesky:
            return (yield from super().root(block, probes))
        times = self._own.factors.root_times
        return times(block), times(times(probes, adjoint=True)), self._solved(1.0)

    def columns_at_once(self, wanted: int, copies: int) -> int:
        size, context = self._system.matrix.shape[0], self._context
        bytes_each = (copies + 1) * size * context.spec.item_bytes
        return context.storage.columns_at_once(bytes_each, min(wanted, size))

    def solve_again(self, rhs: Array, *, mixed: bool, tolerance: float = 0.0) -> Steps[Array]:
        """Only the master can keep columns apart, which it affords for a job with few of them."""
        if not mixed and min(len(rhs), self._context.spec.solved_columns) <= SMALL_ORDER:
            return self._own.solve(rhs)
        return (yield from self._solve("refinement", rhs))[0]

    def sweep(self, pattern: Sparse, take: Callable[[Swept], None]) -> Steps[SweepEnd]:
        """With A = L L^H, the diagonal is the squared lengths of the columns of inverse(L)."""
        size, touched = pattern.shape[0], touched_columns(pattern)
        rows, weights = np.arange(size), draw_probes(self._context.rng, size, WITNESS_COLUMNS)
        is_diagonal = np.array_equal(pattern.indices, touched) and len(touched) == size

        def sink(places: Array, values: Array) -> None:
            columns, solution = touched[places], np.zeros(weights.shape, values.dtype)
            solution[-len(values) :] = values @ weights[columns]
            witnesses = [Witness(columns, weights[columns], solution)]
            if is_diagonal and self._is_cholesky:
                take(Swept(columns, columns, np.diag(column_norms(values) ** 2), witnesses))
            else:
                take(Swept(rows, columns, values, witnesses))

        rhs = None if len(touched) == size else self._unit_columns(touched)
        staircase: _Staircase = "inverse(L)" if is_diagonal else None
        amplification = yield from self._stream("entries", rhs, sink, staircase)
        if is_diagonal and self._is_cholesky:
            # A squared length errs twice as much as the solution that the backward steps give.
            return SweepEnd(amplification, partial(self._own.factors.solve, forward=False), 2.0)
        return SweepEnd(amplification)

    def determinant(self, probes: Array) -> Steps[tuple[list[Word], Solved]]:
        yield from self.factor()
        factors = self._own.factors
        return [Word(factors.determinant(), factors.solve(probes))], self._solved(1.0)

    @property
    def _own(self) -> "_OwnSolver":
        assert self._factors
        return _OwnSolver(self._factors, is_transposed=self._asked is not self._system)

    def _solved(self, amplification: float) -> Solved:
        amplification = max(amplification, self._own.factors.amplification)
        figures: dict[str, object] = {
            "scheme": "split",
            "method": self._kernels[0],
            "amplification": amplification,
        }
        # The factors hold the noise of mixing too, so only a correction removes it, no new solve.
        return Solved(self._rcond, amplification, False, figures)

    @property
    def _is_cholesky(self) -> bool:
        return self._kernels[0] == "cholesky"

    def _invert(self) -> Steps[tuple[Array, float]]:
        matrix = self._system.matrix
        inverse = self._context.storage.zeros(matrix.shape, matrix.dtype, "F")

        def sink(columns: Array, values: Array) -> None:
            if not self._is_cholesky:
                inverse[:, columns] = values
                return
            first, stop = columns[0], columns[-1] + 1
            corner, below = np.split(values[first - len(inverse) :], [len(columns)])
            inverse[first:stop, first:stop] = (corner + corner.conj().T) / 2
            inverse[stop:, first:stop] = below
            for rows in panels(*below.shape):  # in pieces that stay in cache as they are turned
                inverse[first:stop, stop:][:, rows] = below[rows].conj().T

        return inverse, (yield from self._stream("inverse", None, sink, "inverse"))

    def _solve(self, name: str, rhs: Array) -> Steps[tuple[Array, float]]:
        context = self._context
        solution = context.storage.zeros(rhs.shape, self._system.matrix.dtype, "F")
        if rhs.shape[1] <= OWN_COLUMNS_MAX or self._asked is not self._system:
            yield from self.factor(name)
            for strip in spans(rhs.shape[1], max(OWN_COLUMNS_MAX, context.room.panel_columns)):
                solution[:, strip] = self._own.solve(rhs[:, strip])
            return solution, 1.0

        def sink(columns: Array, values: Array) -> None:
            solution[:, columns] = values

        return solution, (yield from self._stream(name, rhs, sink))

    def _stream(
        self, name: str, rhs: "Operator | None", sink: Sink, staircase: _Staircase = None
    ) -> Steps[float]:
        """Has the workers solve, in the run that factors if the job has made room for that.

        Without `rhs` it is for the identity, which takes the place of A where the kernel allows.
        """
        while True:
            layout = self._first_layout()
            in_place = rhs is None and bool(
                staircase if self._is_cholesky else layout.kernel == "lu"
            )
            forward_only = self._is_cholesky and staircase == "inverse(L)"
            is_fused = in_place or (rhs is not None and layout.rhs_columns == rhs.shape[1])
            if self._factors:
                break
            layout = replace(
                layout,
                inverting=in_place,
                forward_only=forward_only,
                rhs_columns=layout.rhs_columns if is_fused and not in_place else 0,
            )
            amplification = yield from self._run(name, layout, rhs if is_fused else None, sink)
            if self._factors and is_fused:
                return amplification
        width, share_bytes = self._factors.layout.panel_width, layout.share_bytes
        layout = replace(
            layout, factoring=False, inverting=in_place, kept_panel_width=width, rhs_columns=0
        )
        if in_place:
            slice_width = block_width(width, layout.blocks)
            layout = replace(layout, slice_width=slice_width, forward_only=forward_only)
            return (yield from self._run(name, layout, None, sink))
        size, amplification = layout.size, 1.0
        columns = self._unit_columns(np.arange(size)) if rhs is None else rhs
        # A share of right-hand sides is then no larger than a share of the matrix.
        at_once = layout.blocks * max(1, share_bytes // (size * layout.item_bytes))
        for strip in spans(columns.shape[1], at_once):

            def moved(places: Array, values: Array, first: int = strip.start) -> None:
                sink(first + places, values)

            layout = replace(layout, rhs_columns=strip.stop - strip.start)
            found = yield from self._run(name, layout, columns[:, strip], moved)
            amplification = max(amplification, found)
        return amplification

    def _run(self, name: str, layout: Layout, rhs: "Operator | None", sink: Sink) -> Steps[float]:
        """If its kernel cannot factor the matrix, it leaves no factors, and the next kernel."""
        context, system = self._context, self._system
        factors = self._factors or Factors(layout, self._room)

        def on_factored() -> None:
            """Before the backward pass, in which a singular matrix would overflow."""
            shows_its_own = context.spec.operation == "inv" and not context.spec.is_kept
            self._rcond = factors.rcond(system, search=not shows_its_own)
            self._factors = factors

        generator = context.fixed_generator(context.threshold)
        run = SplitElimination(
            name, context, system, factors, layout, generator, rhs, sink, on_factored
        )
        try:
            yield run
        except (IndefiniteError, UnstableError) as error:
            if len(self._kernels) == 1:
                raise
            del self._kernels[0]
            yield SecondAttempt(None, f"by {self._kernels[0].upper()}, since {error}")
        return run.amplification

    @cached_property
    def _room(self) -> Array:
        """For the factors of any kernel that may be tried. Only what is used takes memory."""
        matrix = self._system.matrix
        size, is_half = matrix.shape[0], self._kernels == ["cholesky"]
        entries = size * (size + min(size, _PANEL_WIDTH_MAX)) // 2 if is_half else size**2
        return self._context.lasting_storage.zeros((entries,), matrix.dtype)

    def _first_layout(self) -> Layout:
        context = self._context
        blocks = context.fixed_generator(context.threshold).shape[1]
        layout = first_layout(context.spec, context.workers, blocks, context.room)
        return replace(layout, kernel=self._kernels[0])

    def _unit_columns(self, columns: Array) -> Sparse:
        return unit_columns(self._system.matrix.shape[0], columns, self._system.matrix.dtype)

    def _influence(self, probes: Array) -> Steps[Array]:
        """In units far apart, noise would pass for influence, and a right result for wrong."""
        solver = _OwnSolver(self._own.factors, is_transposed=not self._own.is_transposed)
        values, sizes = solver.solve(probes.conj()), np.abs(probes).max(axis=1)
        if sizes.max() > _SPREAD_TO_REFINE * sizes.min():
            lines, columns = np.zeros(len(probes), dtype=np.int64), np.arange(probes.shape[1])
            transposed = System(np.asarray(self._asked.matrix).T, self._context.rng)
            solution = Solution(
                Equations(transposed, probes.conj(), lines, lines, 0 * columns), values
            )
            solution.held[:] = True
            solution.measure(columns)
            yield from refine(solution, solver, policy.ENTRYWISE)
        return values.conj()


class _OwnSolver(Resolver):
    def __init__(self, factors: Factors, *, is_transposed: bool) -> None:
        self.factors, self.is_transposed = factors, is_transposed

    def solve(self, rhs: Array) -> Array:
        return self.factors.solve_transposed(rhs) if self.is_transposed else self.factors.solve(rhs)

    def solve_again(self, rhs: Array, *, mixed: bool, tolerance: float = 0.0) -> Steps[Array]:
        yield from ()
        return self.solve(rhs)
