"""The split scheme as the square plan sees it: workers hold shares, the master the factors."""

from dataclasses import replace

from codedinv.master.checks.system import System
from codedinv.master.plans.context import Context
from codedinv.master.plans.split.conditioning import judge_factors
from codedinv.master.plans.split.elimination import Factorization, SplitElimination
from codedinv.master.plans.split.influence import solve_for_influence
from codedinv.master.plans.split.sizing import OWN_COLUMNS_MAX, first_layout
from codedinv.master.plans.square.scheme import Scheme, Solved
from codedinv.master.rounds.contract import RoundFailedError, Steps
from codedinv.protocol.arrays import Array
from codedinv.protocol.work import SolverChoice


class SplitScheme(Scheme):
    """Raises GrowthError if elimination is unstable on this matrix."""

    def __init__(self, context: Context, system: System, choice: SolverChoice) -> None:
        generator = context.fixed_generator(context.threshold)
        self._layout = first_layout(context.spec, context.workers, generator.shape[1], context.room)
        self._work = Factorization(context, system, self._layout, generator)
        self._factors = self._work.factors

    def solve(self, rhs: Array | None, probes: Array | None) -> Steps[tuple[Array, Solved]]:
        layout, work = self._layout, self._work
        coded = layout.inverting or layout.rhs_columns > 0
        name = "inverse" if rhs is None else "solve"
        run = SplitElimination(name, work, layout, rhs if coded else None, self._judge_factors)
        yield run
        solution = run.solution if coded or rhs is None else self._factors.solve(rhs)
        influence = None
        if probes is not None:
            influence = yield from solve_for_influence(work.system, self._factors, probes)
        figures = {"scheme": "split", "method": "lu", "amplification": work.amplification}
        # Even the columns that the master solves go through factors in which columns were mixed.
        mixed = layout.blocks > 1
        return solution, Solved(influence, self._rcond, work.amplification, mixed, figures)

    def columns_at_once(self, wanted: int, copies: int) -> int:
        """A share of right-hand sides is then no larger than a share of the matrix."""
        layout = self._layout
        bytes_each = (copies + 1) * layout.size * layout.item_bytes
        return self._work.context.storage.columns_at_once(bytes_each, min(wanted, layout.size))

    def solve_again(self, rhs: Array, *, mixed: bool, tolerance: float = 0.0) -> Steps[Array]:
        if not mixed or rhs.shape[1] <= OWN_COLUMNS_MAX:
            return self._factors.solve(rhs)
        layout = replace(self._layout, factoring=False, inverting=False, rhs_columns=rhs.shape[1])
        run = SplitElimination("refinement", self._work, layout, rhs)
        yield run
        return run.solution

    def _judge_factors(self) -> None:
        """Before the backward pass, in which a singular matrix would overflow."""
        wanted = not self._layout.inverting
        found = judge_factors(self._work.system, self._factors, estimate_wanted=wanted)
        self._rcond, self.null_vector = found.rcond, found.null_vector
        if found.singular:
            raise RoundFailedError("singular", "")
