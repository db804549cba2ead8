"""The final check of an inverse or a square solve, in the user's own scaling and in ours.

A full product A X would cost more than a worker's whole task. Secret probes bound every
column's residual instead, and the columns they cannot clear are multiplied out.
"""

from dataclasses import dataclass

import numpy as np

from codedinv.master.plans.scaling import Scaling
from codedinv.master.plans.solve_round import System
from codedinv.protocol.arrays import UNIT_ROUNDOFF, Array, column_norms, column_sums, spans

RATIO_MAX = 30.0
"""LAPACK's own threshold for |AX - B|_1 / (N |A|_1 |X|_1 u)."""
RATIO_TO_REFINE = 10.0

_PROBE_SAFETY = 8
_ALWAYS_EXACT = 8
_EXACT_PANEL = 256
_WEIGHT_EXPONENT_MAX = 300  # products of three weights must stay finite


@dataclass(frozen=True)
class Verdict:
    ratios: Array
    """LAPACK's test ratio by column, the worse of the two scalings; 0 where probes cleared it."""
    residuals: Array
    """Each column's share of |AX - B|_F / |B|_F."""
    backward_error: float
    peak: float
    """|X|_1 in our scaling."""
    magnification: float
    """The largest |x|_1 / |b|_1 among the columns: for an inverse, its norm."""

    @property
    def ratio(self) -> float:
        return float(self.ratios.max())

    @property
    def residual(self) -> float:
        return float(np.linalg.norm(self.residuals))


class Judge:
    """For the scaled system (R A C) X = R B S. An inverse has no `rhs`, and S = inverse(R)."""

    def __init__(
        self, system: System, scaling: Scaling, rhs: Array | None, rhs_exponents: Array
    ) -> None:
        self._system, self._rhs = system, rhs
        self._size = len(scaling.rows)
        ones = np.ones(self._size)
        # Each holds a row for our scaling and a row that undoes it, up to a factor that cancels.
        self._row_weights = np.stack([ones, weights(-scaling.rows)])
        self._solution_weights = np.stack([ones, weights(scaling.columns)])
        self._column_weights = np.stack([np.ones(len(rhs_exponents)), weights(-rhs_exponents)])
        self._rows_uniform = np.ptp(scaling.rows) == 0
        sums = column_sums(system.matrix, self._row_weights) / self._solution_weights
        self._matrix_norms = sums.max(axis=1, keepdims=True)
        self._rhs_sums = ones if rhs is None else np.maximum(column_sums(rhs, ones), UNIT_ROUNDOFF)
        users_rows = self._row_weights[1]
        rhs_norms = users_rows if rhs is None else column_norms(users_rows[:, None] * rhs)
        self._rhs_norm = float(np.linalg.norm(rhs_norms * self._column_weights[1])) or 1.0

    def residual_of(self, solution: Array, columns: Array) -> Array:
        """B - A X on these columns."""
        residual = -np.asarray(self._system.matrix @ solution[:, columns])
        if self._rhs is None:
            residual[columns, np.arange(len(columns))] += 1
            return residual
        return np.asarray(residual + self._rhs[:, columns])

    def judge(self, solution: Array, *, exactly: bool) -> Verdict:
        solution_norms = column_sums(solution, self._solution_weights)
        scales = self._scales(solution_norms)
        estimates = self._estimate(solution)
        columns = np.arange(solution.shape[1])
        if not exactly:
            bounds = (_PROBE_SAFETY * self._size**0.5 * estimates / scales).max(axis=0)
            worst = np.argsort(bounds)[-_ALWAYS_EXACT:]
            columns = np.union1d(worst, np.flatnonzero(~(bounds <= RATIO_TO_REFINE)))
        ratios = np.zeros_like(scales)
        for panel in spans(len(columns), _EXACT_PANEL):
            chosen = columns[panel]
            residual = np.abs(self.residual_of(solution, chosen))
            ratios[:, chosen] = self._row_weights @ residual / scales[:, chosen]
            estimates[1, chosen] = column_norms(self._row_weights[1][:, None] * residual)
        ratios[np.isnan(ratios)] = np.inf
        return Verdict(
            ratios.max(axis=0),
            estimates[1] * self._column_weights[1] / self._rhs_norm,
            float(ratios[0].max()) * self._size * UNIT_ROUNDOFF,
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
        return column_norms(
            probed @ solution - (probes if self._rhs is None else probes @ self._rhs)
        )


def weights(exponents: Array) -> Array:
    """2 ** exponents, relative to the largest."""
    return np.asarray(np.exp2(np.maximum(exponents - exponents.max(), -_WEIGHT_EXPONENT_MAX)))
