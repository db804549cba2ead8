"""The condition number from the master's own factors, and the verdict "singular".

The factors are those of A + E, where E is the rounding of the code as well as of elimination, so
an exactly singular matrix can look like one with an rcond of many eps. A itself settles it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, onenormest

from codedinv.master.checks.system import System
from codedinv.master.plans.split.factors import Factors
from codedinv.protocol.arrays import RCOND_MIN, RCOND_TO_SEARCH, Array

_RCOND_TO_SEEK_NULL_VECTOR = 1e-10
"""E stays under 1e-11 even at the largest amplification."""
_NULL_VECTOR_STEPS = 4


@dataclass(frozen=True)
class Conditioning:
    rcond: float
    proof: Array | None = None


def judge_factors(system: System, factors: Factors, *, estimate_wanted: bool) -> Conditioning:
    """Unless an estimate is wanted, `rcond` may be far too large where it is far from singular."""
    size = len(factors.order)
    start = system.rng.standard_normal((size, 1))
    column = factors.solve(start / np.abs(start).sum())
    rcond = _rcond(system, column)
    if rcond > 0 and (estimate_wanted or rcond < RCOND_TO_SEARCH):
        inverse = LinearOperator(
            (size, size), factors.solve, factors.solve_adjoint, dtype=system.matrix.dtype
        )
        found = np.reshape(onenormest(inverse, t=1, itmax=2, compute_w=True)[1], (size, 1))
        column = min(column, found, key=lambda candidate: _rcond(system, candidate))
        rcond = _rcond(system, column)
    if rcond == 0 or rcond >= _RCOND_TO_SEEK_NULL_VECTOR:
        return Conditioning(rcond)
    shrinkage, vector = _nearest_null_vector(system, factors, column)
    # Singular factors solve nothing, even where they are too poor to lead to A's null vector.
    rcond = min(rcond, shrinkage)
    if rcond >= RCOND_MIN:
        return Conditioning(rcond)
    return Conditioning(rcond, np.hstack([vector, factors.solve_adjoint(vector)]))


def _rcond(system: System, column: Array) -> float:
    condition = system.one_norm * float(np.abs(column).sum())
    return 1 / max(1.0, condition) if np.isfinite(condition) else 0.0


def _nearest_null_vector(system: System, factors: Factors, vector: Array) -> tuple[float, Array]:
    """The least |A v| / (|A| |v|) met, which bounds rcond from above.

    v - inverse(A + E) A v keeps a null vector of A as it is, and shrinks all else by E over the
    other singular values.
    """
    best = (np.inf, vector)
    for _ in range(_NULL_VECTOR_STEPS):
        vector = vector / np.abs(vector).sum()
        image = np.asarray(system.matrix @ vector)
        shrinkage = float(np.abs(image).sum() / system.one_norm)
        if not np.isfinite(shrinkage):
            break
        best = min(best, (shrinkage, vector), key=lambda found: found[0])
        vector = vector - factors.solve(image)
    return best
