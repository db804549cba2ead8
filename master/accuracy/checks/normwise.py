"""LAPACK's test of an inverse or a square solve, in the user's own scaling and in ours.

A full product A X would cost more than a worker's whole task. Secret probes bound every
column's residual instead, and the columns they cannot clear are multiplied out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from codedinv.master.accuracy.checks.system import Equations, weights
from codedinv.master.accuracy.checks.tolerances import PROBE_UNDERSHOOT, RATIO_TO_REFINE
from codedinv.protocol.arrays import (
    UNIT_ROUNDOFF,
    Array,
    column_norms,
    column_sums,
    spans,
    weighted_column_norms,
)

_ALWAYS_EXACT = 8  # the worst-looking columns, so that the reported ratio is a measured one


@dataclass(frozen=True)
class Residuals:
    ratios: Array
    """LAPACK's test ratio by column, the worse of the two scalings; 0 where probes cleared it."""
    shares: Array
    """Each column's share of |AX - B|_F / |B|_F."""
    scaled_residual: float
    """About |AX - B|_F in our scaling."""
    peak: float
    """|X|_1 in our scaling."""
    magnification: float
    """The largest |x|_1 / |b|_1 among the columns: for an inverse, its norm."""

    @property
    def ratio(self) -> float:
        return float(self.ratios.max())

    @property
    def residual(self) -> float:
        return float(np.linalg.norm(self.shares))


class ResidualCheck:
    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._system, self._rhs = system, rhs = equations.system, equations.rhs
        rows, rhs_exponents = equations.row_exponents, equations.rhs_exponents
        self._size = len(rows)
        ones = np.ones(self._size)
        # Each holds a row for our scaling and a row that undoes it, up to a factor that cancels.
        self._row_weights = np.stack([ones, weights(-rows)])
        self._solution_weights = np.stack([ones, weights(equations.column_exponents)])
        self._column_weights = np.stack([np.ones(len(rhs_exponents)), weights(-rhs_exponents)])
        self._rows_uniform = np.ptp(rows) == 0
        users_norm = system.users_norm(self._row_weights[1], self._solution_weights[1])
        self._matrix_norms = np.array([[system.one_norm], [users_norm]])
        self._rhs_sums = ones if rhs is None else np.maximum(column_sums(rhs, ones), UNIT_ROUNDOFF)
        users_rows = self._row_weights[1]
        rhs_norms = users_rows if rhs is None else weighted_column_norms(rhs, users_rows)
        self._rhs_norm = float(np.linalg.norm(rhs_norms * self._column_weights[1])) or 1.0

    def measure(
        self, solution: Array, residual_of: Callable[[Array], Array], *, exactly: bool
    ) -> Residuals:
        """`residual_of` multiplies out the columns with these numbers."""
        solution_norms = column_sums(solution, self._solution_weights)
        scales = self._scales(solution_norms)
        estimates = np.empty_like(scales) if exactly else self._estimate(solution)
        columns = np.arange(solution.shape[1])
        if not exactly:
            # A column's 1-norm is at most sqrt(N) times its 2-norm.
            bounds = (PROBE_UNDERSHOOT * self._size**0.5 * estimates / scales).max(axis=0)
            worst = np.argsort(bounds)[-_ALWAYS_EXACT:]
            columns = np.union1d(worst, np.flatnonzero(~(bounds <= RATIO_TO_REFINE)))
        ratios = np.zeros_like(scales)
        for panel in spans(len(columns), self._system.panel_columns):
            chosen = columns[panel]
            residual = np.abs(residual_of(chosen))
            ratios[:, chosen] = self._row_weights @ residual / scales[:, chosen]
            estimates[:, chosen] = [column_norms(w[:, None] * residual) for w in self._row_weights]
        ratios[np.isnan(ratios)] = np.inf
        return Residuals(
            ratios.max(axis=0),
            estimates[1] * self._column_weights[1] / self._rhs_norm,
            float(np.linalg.norm(estimates[0])),
            float(solution_norms[0].max()),
            float((solution_norms[0] / self._rhs_sums).max()),
        )

    def _scales(self, solution_norms: Array) -> Array:
        """N |A| |X| u for each column. An inverse is measured by its largest column."""
        if self._rhs is None:
            largest = (solution_norms * self._column_weights).max(axis=1, keepdims=True)
            solution_norms = largest / self._column_weights
        scales = self._size * UNIT_ROUNDOFF * self._matrix_norms * solution_norms
        return np.asarray(np.maximum(scales, np.finfo(float).tiny))

    def _estimate(self, solution: Array) -> Array:
        """The 2-norm of each column of the residual, in both scalings."""
        probes, probed = self._system.probes.T, self._system.probed
        ours = self._probe(probes, probed, solution)
        if self._rows_uniform:
            return np.stack([ours, ours])
        probes = probes * self._row_weights[1]
        return np.stack([ours, self._probe(probes, probes @ self._system.matrix, solution)])

    def _probe(self, probes: Array, probed: Array, solution: Array) -> Array:
        return column_norms(probed @ solution - self._equations.times_rhs(probes))
