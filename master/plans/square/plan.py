"""The inverse of a square matrix, or a solve with it."""

import numpy as np

from codedinv.master.checks.entrywise import least_condition
from codedinv.master.checks.system import Equations, System, weights
from codedinv.master.plans.context import Context
from codedinv.master.plans.scaling.columns import scale_rhs, unscale
from codedinv.master.plans.square.attempt import SMALL_ORDER, Attempt, Outcome
from codedinv.master.plans.square.scaled import ScaledPlan
from codedinv.master.plans.square.scheme import Scheme
from codedinv.master.plans.square.structure import InverseStructure
from codedinv.master.plans.square.symmetry import exact_symmetry
from codedinv.master.rounds.contract import Result, Steps
from codedinv.protocol.arrays import Array, Operator
from codedinv.protocol.work import SolverChoice

_WASTE_MAX = 1e3
"""A large inverse is done again if its condition number is this many times what the best scaling
would give, and that accounts for most of the digits lost."""


class SquarePlan(ScaledPlan[Outcome]):
    """Overwrites `matrix` and `rhs`. Without `rhs` the result is the inverse."""

    def __init__(self, context: Context, matrix: Operator, rhs: Array | None) -> None:
        self._rhs = rhs
        self._structure = (
            InverseStructure(matrix, context.rng, context.storage) if rhs is None else None
        )
        self._symmetry = exact_symmetry(matrix) if rhs is None else None
        super().__init__(context, matrix, hermitian=self._symmetry == "hermitian")
        self._rhs_exponents = np.zeros((matrix if rhs is None else rhs).shape[1], dtype=np.int64)
        if context.spec.stop == "residual":
            self._on_rows_rescaled(self._scaling.rows)

    def run(self) -> Steps[Result]:
        best = yield from self._best()
        values = unscale(best.solution, best.equations, best.review.verdict.peak)
        caution = self._structure.caution if self._structure else ""
        return Result(values, best.figures | {"refinements": self._refinements, "caution": caution})

    def _solve(self, system: System, scheme: Scheme, choice: SolverChoice) -> Steps[Outcome]:
        context, scaling = self._context, self._scaling
        equations = Equations(system, self._rhs, scaling.rows, scaling.columns, self._rhs_exponents)
        attempt = Attempt(
            context.spec,
            equations,
            scaling,
            scheme,
            self._structure,
            self._symmetry,
            choice.tolerance,
            context.storage,
        )
        return self._run_attempt(attempt)

    def _scaling_is_wasteful(self, found: Outcome) -> bool:
        # Other results were refined entry by entry. A large inverse is only as good as its scaling.
        is_large_inverse = self._rhs is None and len(found.solution) > SMALL_ORDER
        if not (is_large_inverse and self._scaling.mixed_units and found.rcond < 1 / _WASTE_MAX):
            return False
        least = least_condition(self._matrix, found.solution)
        return 1 / (found.rcond * least) > max(_WASTE_MAX, least)

    def _on_rows_rescaled(self, exponents: Array) -> None:
        change = -exponents if self._rhs is None else scale_rhs(self._rhs, exponents)
        self._rhs_exponents = self._rhs_exponents + change

    def _residual_spread(self) -> float:
        if self._rhs is not None:
            return 1.0
        rows = self._scaling.rows
        typical = np.mean(weights(rows) ** 2) * np.mean(weights(-rows) ** 2)
        return float(np.sqrt(typical) * np.exp2(min(60, np.ptp(rows))))
