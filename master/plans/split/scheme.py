"""The split scheme as the square plan sees it: workers hold shares, the master the factors."""

from dataclasses import replace

from codedinv.master.checks.system import System
from codedinv.master.plans.context import Context
from codedinv.master.plans.split.conditioning import Conditioning, judge_factors
from codedinv.master.plans.split.elimination import Factorization, Sink, SplitElimination
from codedinv.master.plans.split.influence import solve_for_influence
from codedinv.master.plans.split.sizing import OWN_COLUMNS_MAX, first_layout
from codedinv.master.plans.square.scheme import Scheme, Solved
from codedinv.master.rounds.contract import RoundFailedError, Steps
from codedinv.protocol.arrays import RCOND_MIN, Array, Operator, unit_columns
from codedinv.protocol.determinants import Determinant
from codedinv.protocol.split.layout import Layout
from codedinv.protocol.work import SolverChoice


class SplitScheme(Scheme):
    """Raises GrowthError if elimination is unstable on this matrix."""

    def __init__(self, context: Context, system: System, choice: SolverChoice) -> None:
        generator = context.fixed_generator(context.threshold)
        self._layout = first_layout(context.spec, context.workers, generator.shape[1], context.room)
        self._work = Factorization(context, system, self._layout, generator)
        self._factors = self._work.factors
        self._conditioning = Conditioning(1.0)

    @property
    def proof(self) -> Array | None:
        return self._conditioning.proof

    def solve(self, rhs: Array | None, probes: Array | None) -> Steps[tuple[Array, Solved]]:
        layout, work = self._layout, self._work
        if rhs is None or layout.rhs_columns:
            solution = yield from self._gather("inverse" if rhs is None else "solve", layout, rhs)
        else:
            yield from self._factor_once("solve" if work.context.spec.rhs_columns else "factors")
            solution = yield from self.solve_again(rhs, mixed=True)
        influence = None
        if probes is not None:
            influence = yield from solve_for_influence(work.system, self._factors, probes)
        figures = {"scheme": "split", "method": "lu", "amplification": work.amplification}
        # The factors hold the noise of mixing too, so only a correction removes it, no new solve.
        rcond = self._conditioning.rcond
        return solution, Solved(influence, rcond, work.amplification, False, figures)

    def columns_at_once(self, wanted: int, copies: int) -> int:
        """A share of right-hand sides is then no larger than a share of the matrix."""
        layout = self._layout
        bytes_each = (copies + 1) * layout.size * layout.item_bytes
        return self._work.context.storage.columns_at_once(bytes_each, min(wanted, layout.size))

    def solve_again(self, rhs: Array, *, mixed: bool, tolerance: float = 0.0) -> Steps[Array]:
        if not mixed or rhs.shape[1] <= OWN_COLUMNS_MAX:
            return self._factors.solve(rhs)
        return (yield from self._gather("refinement", self._layout_for(rhs), rhs))

    def stream_inverse(self, columns: Array, sink: Sink) -> Steps[float]:
        """Gives `sink` these columns, a few at a time, and returns the amplification."""
        work, layout = self._work, self._layout
        if layout.inverting:
            yield SplitElimination("entries", work, layout, None, sink, self._judge_factors)
            return work.amplification
        yield from self._factor_once("factors")
        rhs = unit_columns(layout.size, columns, work.matrix.dtype)

        def take(places: Array, values: Array) -> None:
            sink(columns[places], values)

        yield SplitElimination("entries", work, self._layout_for(rhs), rhs, take)
        return work.amplification

    def determinant(self) -> Determinant:
        """After `solve`."""
        return self._factors.determinant()

    def _layout_for(self, rhs: Operator) -> Layout:
        return replace(self._layout, factoring=False, inverting=False, rhs_columns=rhs.shape[1])

    def _factor_once(self, name: str) -> Steps[None]:
        if not self._factors.lower:
            layout, work = replace(self._layout, inverting=False), self._work
            yield SplitElimination(name, work, layout, None, lambda *_: None, self._judge_factors)

    def _gather(self, name: str, layout: Layout, rhs: Array | None) -> Steps[Array]:
        work, shape = self._work, (layout.size, layout.size if rhs is None else rhs.shape[1])
        solution = work.context.storage.zeros(shape, work.matrix.dtype, "F")

        def store(columns: Array, values: Array) -> None:
            solution[:, columns] = values

        yield SplitElimination(name, work, layout, rhs, store, self._judge_factors)
        return solution

    def _judge_factors(self) -> None:
        """Before the backward pass, in which a singular matrix would overflow."""
        wanted = self._work.context.spec.operation != "inv"
        self._conditioning = judge_factors(self._work.system, self._factors, estimate_wanted=wanted)
        if self._conditioning.rcond < RCOND_MIN:
            raise RoundFailedError("singular", "")
