"""Conjugate gradients and steepest descent for many right-hand sides at once."""

import math
from dataclasses import dataclass, replace

import numpy as np

from codedinv.protocol.arrays import UNIT_ROUNDOFF, Array, Operator
from codedinv.solvers.checkpoints import checkpoint
from codedinv.solvers.iterative.descent import Descent, Measure, NotDefiniteError, Recipe
from codedinv.solvers.iterative.monitors import SingularValueRange
from codedinv.solvers.iterative.operator import BlockOperator

_MEASURES: dict[str, Measure] = {"residual": "residual", "gradient": "gradient", "step": "step"}
_ROUNDING_FLOOR = 16 * UNIT_ROUNDOFF
# A singular system can blow x up until |A| |x| would excuse any residual at all.
_EXCUSABLE_RESIDUAL_MAX = 1e-4
_RESTART_REDUCTION = 16
_TARGET_RANGE = (1e-100, 1e100)  # targets are squared, and their logarithms taken


@dataclass(frozen=True)
class Stopping:
    """When a column is finished.

    "residual": |b - Ax| <= tolerance |b|, or for least squares |A^H (b - Ax)| <= tolerance |A^H b|.
    "gradient": |grad f| <= tolerance for f = |Ax - b|^2, the paper's rule for steepest descent.
    "step": |x_t - x_(t-1)| <= tolerance, the paper's rule for CG.
    """

    rule: str = "residual"
    tolerance: float = 1e-10
    max_iterations: int = 0  # 0 chooses by method and size

    def __post_init__(self) -> None:
        if self.rule not in _MEASURES:
            raise ValueError(f"unknown stopping rule {self.rule!r}: use {', '.join(_MEASURES)}")
        if not 0 <= self.tolerance < math.inf:
            raise ValueError(f"the tolerance must be finite and not negative: {self.tolerance}")
        if self.max_iterations < 0:
            raise ValueError(f"max_iterations must not be negative: {self.max_iterations}")


class NotConvergedError(Exception):
    """The iteration reached its cap, stagnated, or was on course to overrun the cap by far."""

    def __init__(self, residual: float, iterations: int) -> None:
        super().__init__(residual, iterations)
        self.residual = residual
        self.iterations = iterations

    def __str__(self) -> str:
        return (
            f"no convergence: the relative residual is {self.residual:.1e}"
            f" after {self.iterations} iterations"
        )


class IterativeSolver:
    """Solves matrix @ x = rhs by "cg" or "sd", using only products with the matrix.

    `definite` is a hint that the matrix is Hermitian positive definite. If it proves wrong, the
    solver changes to the least-squares form for good. With `least_squares` the matrix may have
    any shape and rank, and the result is the least-squares solution of minimum norm.
    """

    def __init__(
        self,
        matrix: Operator,
        method: str,
        stopping: Stopping,
        *,
        definite: bool,
        least_squares: bool,
    ) -> None:
        if method not in ("cg", "sd"):
            raise ValueError(f"unknown iterative method {method!r}: use cg or sd")
        self._operator = BlockOperator(matrix)
        self._stopping = stopping
        on_gradient = least_squares and stopping.rule == "residual"
        self._recipe = Recipe(
            conjugate=method == "cg",
            plain=definite and not least_squares,  # the plain form needs a consistent system
            measure="gradient" if on_gradient else _MEASURES[stopping.rule],
        )
        self._patience, default_cap = _iteration_limits(method, min(matrix.shape))
        self._cap = stopping.max_iterations or default_cap
        self._singular_values = SingularValueRange()
        self.iterations = 0  # the most that any column took in the last solve

    @property
    def rcond(self) -> float | None:
        """An estimate from above of 1 / cond_2, or None until some column has taken a step."""
        return self._singular_values.rcond

    def solve(self, rhs: Array) -> Array:
        operator = self._operator
        solution = np.empty((operator.columns, rhs.shape[1]), rhs.dtype, order="F")
        self.iterations = 0
        for panel in operator.panels(rhs.shape[1]):
            block = np.array(rhs[:, panel], order=operator.order)
            exponents = np.frexp(np.abs(block).max(axis=0))[1]
            _scale_columns(block, -exponents)
            solution[:, panel] = self._solve_in_either_form(block, exponents)
            _scale_columns(solution[:, panel], exponents - operator.exponent)
            if not np.isfinite(solution[:, panel]).all():
                raise NotConvergedError(math.inf, self.iterations)
        return solution

    def _solve_in_either_form(self, rhs: Array, exponents: Array) -> Array:
        targets = self._targets(rhs, exponents)
        try:
            return self._solve_panel(rhs, targets)
        except NotDefiniteError:
            self._recipe = replace(self._recipe, plain=False)
            self._singular_values = SingularValueRange()
        return self._solve_panel(rhs, targets)

    def _solve_panel(self, rhs: Array, targets: Array) -> Array:
        """Descend, then restart from the true residual for as long as that halves a miss."""
        operator = self._operator
        self._rhs_size = float(self._sizes(rhs).max()) or 1.0
        descent, stopped = self._descend(rhs.copy(order=operator.order), targets, self._cap)
        solution, counts = descent.solution, descent.iterations
        previous = np.full(len(targets), np.inf)
        while True:
            self.iterations = max(self.iterations, int(counts.max()))
            residual = self._true_residual(rhs, solution)
            if stopped and self._recipe.measure == "step":
                return solution
            misses, floors = self._sizes(residual), self._rounding_floors(rhs, solution)
            again = (misses > targets) & (misses < previous / 2)
            if not (stopped and again.any()):
                break
            aims = np.maximum(targets / 2, np.minimum(misses, floors) / _RESTART_REDUCTION)
            budget = self._cap - int(counts[again].max())
            descent, stopped = self._descend(operator.select(residual, again), aims[again], budget)
            solution[:, again] += descent.solution
            counts[again] += descent.iterations
            previous = np.where(again, misses, 0)
        allowed = floors if self._recipe.measure == "step" else np.maximum(targets, floors)
        failed = ~(misses <= allowed)
        if failed.any():
            reference = np.maximum(self._sizes(rhs), floors)
            raise NotConvergedError(float(max(misses[failed] / reference[failed])), self.iterations)
        return solution

    def _descend(self, residual: Array, targets: Array, budget: int) -> tuple[Descent, bool]:
        descent = Descent(self._operator, self._recipe, residual, targets)
        earlier = self._cap - budget

        def tell(iteration: int, residual: float) -> None:
            checkpoint(earlier + iteration, residual / self._rhs_size)

        stopped = descent.run(budget, self._patience, tell)
        self._singular_values.include(descent.singular_value_estimates())
        return descent, stopped

    def _true_residual(self, rhs: Array, solution: Array) -> Array:
        image = self._operator.times(solution)
        # A solution leans towards the least singular vector, so |Ax| / |x| is a good estimate.
        lengths = self._operator.norms(solution)
        moved = lengths > 0
        self._singular_values.include(self._operator.norms(image)[moved] / lengths[moved])
        np.subtract(rhs, image, out=image)
        return image

    def _sizes(self, residual: Array) -> Array:
        if self._recipe.measure == "gradient":
            residual = self._operator.adjoint_times(residual)
        return self._operator.norms(residual)

    def _targets(self, rhs: Array, exponents: Array) -> Array:
        """What each column's measure must reach, once its b is divided by 2**exponent."""
        rule, tolerance = self._stopping.rule, self._stopping.tolerance
        with np.errstate(over="ignore", under="ignore"):
            if rule == "gradient":  # grad f = 2 A^H (Ax - b)
                targets = np.ldexp(tolerance / 2, -exponents - self._operator.exponent)
            elif rule == "step":
                targets = np.ldexp(tolerance, self._operator.exponent - exponents)
            else:
                targets = max(tolerance, UNIT_ROUNDOFF) * self._sizes(rhs)
        return np.asarray(np.clip(targets, *_TARGET_RANGE))

    def _rounding_floors(self, rhs: Array, solution: Array) -> Array:
        """The size that rounding alone can give the measure of the true residual."""
        operator = self._operator
        rhs_norms = operator.norms(rhs)
        floors: Array = np.minimum(
            _ROUNDING_FLOOR * (operator.frobenius_norm * operator.norms(solution) + rhs_norms),
            _EXCUSABLE_RESIDUAL_MAX * rhs_norms,
        )
        return floors * operator.frobenius_norm if self._recipe.measure == "gradient" else floors


def _iteration_limits(method: str, order: int) -> tuple[int, int]:
    """The iterations before slow progress counts as hopeless, and the default cap."""
    if method == "cg":  # rounding stretches CG's N steps, and it can stall for most of them
        return 2_000 + 10 * order, 10_000 + 100 * order
    return 10_000, 500_000


def _scale_columns(block: Array, exponents: Array) -> None:
    """Multiply each column by 2**exponent in place, even where that power is out of range."""
    with np.errstate(over="ignore", under="ignore"):
        for part in (block.real, block.imag) if np.iscomplexobj(block) else (block,):
            np.ldexp(part, exponents, out=part)
