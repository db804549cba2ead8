"""inverse(A)^H probes for the estimate of the error, from factors whose small entries are noise."""

import numpy as np

from codedinv.master.checks.system import Equations, System
from codedinv.master.plans.split.factors import Factors
from codedinv.master.plans.square.refinement import Refiner
from codedinv.master.plans.square.scheme import Resolver
from codedinv.master.rounds.contract import Steps
from codedinv.protocol.arrays import Array

_SPREAD_TO_REFINE = 1e6


def solve_for_influence(system: System, factors: Factors, probes: Array) -> Steps[Array]:
    """Where units lie far apart, noise would pass for influence, and a right result for wrong."""
    influence, sizes = factors.solve_adjoint(probes), np.abs(probes).max(axis=1)
    if sizes.max() <= _SPREAD_TO_REFINE * sizes.min():
        return influence
    lines, columns = np.zeros(len(probes), dtype=np.int64), np.arange(probes.shape[1])
    transposed = System(np.asarray(system.matrix).T, system.rng)
    equations = Equations(transposed, probes.conj(), lines, lines, 0 * columns)
    refiner, conjugate = Refiner(equations, _Transposed(factors), None), influence.conj()
    yield from refiner.refine_entries(conjugate, columns, were_mixed=False)
    return conjugate.conj()


class _Transposed(Resolver):
    def __init__(self, factors: Factors) -> None:
        self._factors = factors

    def columns_at_once(self, wanted: int, copies: int) -> int:
        return max(1, wanted)

    def solve_again(self, rhs: Array, *, mixed: bool, tolerance: float = 0.0) -> Steps[Array]:
        yield from ()
        return self._factors.solve_adjoint(rhs.conj()).conj()
