"""The runs that the split scheme makes for each request, and what the master solves itself."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from codedinv.master.accuracy import policy
from codedinv.master.accuracy.checks.pieces import Witness
from codedinv.master.accuracy.checks.system import Equations, System, draw_probes
from codedinv.master.accuracy.refinement import Resolver, refine
from codedinv.master.accuracy.solution import SMALL_ORDER, Solution, Solved
from codedinv.master.rounds.contract import Steps
from codedinv.master.schemes.interface import Scheme, Swept, Word
from codedinv.master.schemes.split.elimination import Sink, SplitElimination
from codedinv.master.schemes.split.factors import Factors
from codedinv.master.schemes.split.sizing import OWN_COLUMNS_MAX, first_layout
from codedinv.protocol.arrays import Array, Operator, Sparse, spans, unit_columns
from codedinv.protocol.pieces import WITNESS_COLUMNS, touched_columns
from codedinv.protocol.split.layout import Layout

_SPREAD_TO_REFINE = 1e6


class SplitScheme(Scheme):
    is_held_by_workers = False
    _factors: Factors | None = None
    """Only once they are complete, so that an operation which is cut short leaves none."""
    _rcond = 1.0

    def factor(self, name: str = "factors") -> Steps[None]:
        if not self._factors:
            layout = replace(self._first_layout(), inverting=False, rhs_columns=0)
            yield from self._run(name, layout, None, lambda *_: None)

    def solve(self, rhs: Array | None, probes: Array | None) -> Steps[tuple[Array, Solved]]:
        name = "inverse" if rhs is None else "solve"
        solution, amplification = yield from self._solve(name, rhs)
        influence = None if probes is None else (yield from self._influence(probes))
        return solution, replace(self._solved(amplification), influence=influence)

    def columns_at_once(self, wanted: int, copies: int) -> int:
        size, context = self._system.matrix.shape[0], self._context
        bytes_each = (copies + 1) * size * context.spec.item_bytes
        return context.storage.columns_at_once(bytes_each, min(wanted, size))

    def solve_again(self, rhs: Array, *, mixed: bool, tolerance: float = 0.0) -> Steps[Array]:
        """The factors hold the noise of mixing anyway, so only a small job is kept from more."""
        if not mixed and len(rhs) <= SMALL_ORDER:
            return self._own.solve(rhs)
        return (yield from self._solve("refinement", rhs))[0]

    def sweep(self, pattern: Sparse, take: Callable[[Swept], None]) -> Steps[float]:
        size, touched = pattern.shape[0], touched_columns(pattern)
        rows, weights = np.arange(size), draw_probes(self._context.rng, size, WITNESS_COLUMNS)

        def sink(places: Array, values: Array) -> None:
            columns = touched[places]
            witness = Witness(columns, weights[columns], values @ weights[columns])
            take(Swept(rows, columns, values, [witness]))

        rhs = None if len(touched) == size else self._unit_columns(touched)
        return (yield from self._stream("entries", rhs, sink))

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
        figures = {"scheme": "split", "method": "lu", "amplification": amplification}
        # The factors hold the noise of mixing too, so only a correction removes it, no new solve.
        return Solved(self._rcond, amplification, False, figures)

    def _solve(self, name: str, rhs: Array | None) -> Steps[tuple[Array, float]]:
        matrix, context = self._system.matrix, self._context
        shape = matrix.shape if rhs is None else rhs.shape
        solution = context.storage.zeros(shape, matrix.dtype, "F")
        if rhs is not None and (shape[1] <= OWN_COLUMNS_MAX or self._asked is not self._system):
            yield from self.factor(name)
            for strip in spans(shape[1], max(OWN_COLUMNS_MAX, context.room.panel_columns)):
                solution[:, strip] = self._own.solve(rhs[:, strip])
            return solution, 1.0

        def sink(columns: Array, values: Array) -> None:
            solution[:, columns] = values

        return solution, (yield from self._stream(name, rhs, sink))

    def _stream(self, name: str, rhs: "Operator | None", sink: Sink) -> Steps[float]:
        """Has the workers solve, in the run that factors if the job has made room for that."""
        layout, size = self._first_layout(), self._system.matrix.shape[0]
        is_fused = layout.inverting if rhs is None else layout.rhs_columns == rhs.shape[1]
        if is_fused and not self._factors:
            return (yield from self._run(name, layout, rhs, sink))
        yield from self.factor()
        columns = self._unit_columns(np.arange(size)) if rhs is None else rhs
        panel_width, amplification = self._own.factors.layout.panel_width, 1.0
        layout = replace(layout, factoring=False, inverting=False, kept_panel_width=panel_width)
        # A share of right-hand sides is then no larger than a share of the matrix.
        for strip in spans(columns.shape[1], size):

            def moved(places: Array, values: Array, first: int = strip.start) -> None:
                sink(first + places, values)

            layout = replace(layout, rhs_columns=strip.stop - strip.start)
            found = yield from self._run(name, layout, columns[:, strip], moved)
            amplification = max(amplification, found)
        return amplification

    def _run(self, name: str, layout: Layout, rhs: "Operator | None", sink: Sink) -> Steps[float]:
        context, system = self._context, self._system
        factors = self._factors or Factors(
            layout, context.lasting_storage.zeros(system.matrix.shape, system.matrix.dtype)
        )

        def on_factored() -> None:
            """Before the backward pass, in which a singular matrix would overflow."""
            self._rcond = factors.rcond(system, search=context.spec.operation != "inv")
            self._factors = factors

        generator = context.fixed_generator(context.threshold)
        run = SplitElimination(
            name, context, system, factors, layout, generator, rhs, sink, on_factored
        )
        yield run
        return run.amplification

    def _first_layout(self) -> Layout:
        context = self._context
        blocks = context.fixed_generator(context.threshold).shape[1]
        return first_layout(context.spec, context.workers, blocks, context.room)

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
