"""What an iteration reveals as it runs: the matrix's conditioning, and whether it will finish."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from codedinv.protocol.arrays import EPS, Array

_HOPELESS_FACTOR = 4  # convergence often speeds up, so a projection just past the cap proves little


class SingularValueRange:
    """The extremes of estimates that each lie between the least and greatest singular value."""

    def __init__(self) -> None:
        self._least = math.inf
        self._greatest = 0.0

    def include(self, estimates: Array) -> None:
        self._least = float(estimates.min(initial=self._least))
        self._greatest = float(estimates.max(initial=self._greatest))

    @property
    def rcond(self) -> float | None:
        return self._least / self._greatest if self._greatest > 0 else None


def extreme_ritz_values(steps: Sequence[float], momenta: Sequence[float]) -> Array:
    """The outer eigenvalues of the Lanczos matrix that one column's CG coefficients define.

    Without momenta, as in steepest descent, that matrix is a diagonal of Rayleigh quotients.
    """
    pivots = 1 / np.array(steps)
    if not momenta or len(steps) == 1:
        return np.array([pivots.min(), pivots.max()])
    ratios = np.array(momenta[: len(steps) - 1])
    diagonal = pivots.copy()
    diagonal[1:] += ratios * pivots[:-1]
    beside = np.sqrt(ratios) * pivots[:-1]
    least, greatest = (
        eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(index, index))[0]
        for index in (0, len(steps) - 1)
    )
    return np.array([max(least, EPS * greatest), greatest])


class Forecast:
    """Projects the iterations still needed from the progress over the latter half of a run."""

    def __init__(self, patience: int, budget: int) -> None:
        self._patience = patience
        self._budget = budget
        self._best_gaps: list[float] = []

    def is_hopeless(self, iteration: int, gap: float) -> bool:
        """Call at even intervals. `gap` is the logarithm of the reduction still to be made."""
        gaps = self._best_gaps
        gaps.append(min(gap, gaps[-1]) if gaps else gap)
        if iteration < self._patience:
            return False
        gain_per_iteration = (gaps[len(gaps) // 2] - gaps[-1]) / (iteration / 2)
        return gaps[-1] > gain_per_iteration * _HOPELESS_FACTOR * self._budget
