"""Bounds on the errors of entries whose columns are gone, from a few combinations of those.

The error of a combination X R of columns is inverse(A) times its residual, which one more solve
gives. Its row i is as long as row i of the columns' errors, so it bounds each of them. The bound
is too high by up to the square root of the number of columns, which are therefore kept in groups.
"""

import threading

import numpy as np

from codedinv.master.checks.digits import SAFETY
from codedinv.master.checks.pieces import Witness
from codedinv.master.checks.system import System
from codedinv.master.plans.parts.selection import Selection
from codedinv.master.plans.square.scheme import Resolver
from codedinv.master.rounds.contract import Steps
from codedinv.protocol.arrays import UNIT_ROUNDOFF, Array, frobenius_norm
from codedinv.protocol.pieces import WITNESS_COLUMNS

GROUPS_MAX = 16


class Sketch:
    def __init__(self, system: System, groups: int) -> None:
        self._system, self._groups = system, groups
        size = system.matrix.shape[0]
        shape = (size, groups, WITNESS_COLUMNS)
        self._solutions, self._sides = np.zeros((2, *shape), system.matrix.dtype)
        self._group_of, self._scale_of = np.zeros(size, dtype=np.int64), np.zeros(size)
        self._added = 0
        self._lock = threading.Lock()  # several strips may be decoded at once

    def add(self, witnesses: list[Witness], amplification: float = 1.0) -> None:
        """For the same columns: those of the replies that they were decoded from, or their own."""
        columns = witnesses[0].columns
        # Large columns would otherwise swamp the bounds of small ones in their group.
        size = max(frobenius_norm(witness.solution) for witness in witnesses)
        with self._lock:
            group, self._added = self._added % self._groups, self._added + 1
            self._group_of[columns], self._scale_of[columns] = group, size * amplification
            for witness in witnesses:
                factors = self._system.rng.choice([-1.0, 1.0], WITNESS_COLUMNS) / size
                self._solutions[:, group] += witness.solution * factors
                self._sides[columns, group] += witness.weights * factors

    def errors(self, selection: Selection, resolver: Resolver) -> Steps[Array]:
        """For each entry. Its column must have been added."""
        used = min(self._groups, self._added)
        solutions, sides = self._solutions[:, :used], self._sides[:, :used]
        flat = (len(solutions), -1)
        residuals = sides.reshape(flat) - self._system.matrix @ solutions.reshape(flat)
        errors = yield from resolver.solve_again(residuals / UNIT_ROUNDOFF, mixed=True)
        levels = np.linalg.norm(errors.reshape(solutions.shape), axis=2)
        # Decoding rounds too, even where the solves were exact.
        levels += np.linalg.norm(solutions, axis=2)
        rows, columns = selection.rows, selection.columns
        scales = SAFETY * UNIT_ROUNDOFF * self._scale_of[columns]
        return np.asarray(levels[rows, self._group_of[columns]] * scales)
