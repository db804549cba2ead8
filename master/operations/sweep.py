"""The quick way to the wanted entries: each column is solved for once, and none is kept.

Their errors are bounded from a few combinations X R of the columns. The error of one is inverse(A)
times its residual, which one more solve gives. Its row i is as long as row i of the columns'
errors, so it bounds each of them. The bound is too high by up to the square root of the number of
columns, which are therefore kept in groups.
"""

import threading

import numpy as np

from codedinv.master.accuracy.checks.digits import SAFETY
from codedinv.master.factorization.matrix import Factorization
from codedinv.master.operations.selection import Selection
from codedinv.master.rounds.contract import Steps
from codedinv.master.schemes.interface import Swept
from codedinv.protocol.arrays import UNIT_ROUNDOFF, frobenius_norm
from codedinv.protocol.pieces import WITNESS_COLUMNS

_GROUPS_MAX = 16


class Sweep:
    """After `run` it has the values and bounds on their errors, in the present scaling."""

    def __init__(self, factorization: Factorization, selection: Selection) -> None:
        self._factorization, self._selection = factorization, selection
        self.values = np.zeros(len(selection), factorization.matrix.dtype)
        self.errors = np.full(len(selection), np.inf)
        self.amplification = 1.0
        self._added = 0
        self._lock = threading.Lock()

    def run(self) -> Steps[None]:
        factorization, selection, size = self._factorization, self._selection, self._selection.size
        # The four arrays of this shape then take no more than two of the job's working panels.
        groups = factorization.context.room.panel_columns // (2 * WITNESS_COLUMNS)
        shape = (size, max(1, min(_GROUPS_MAX, groups)), WITNESS_COLUMNS)
        self._solutions, self._sides = np.zeros((2, *shape), self.values.dtype)
        self._group_of, self._scale_of = np.zeros(size, dtype=np.int64), np.zeros(size)
        end = yield from factorization.scheme.sweep(selection.pattern, self._take)
        self.amplification = end.amplification
        solutions, sides = self._solutions[:, : self._added], self._sides[:, : self._added]
        solutions = end.complete(solutions.reshape(size, -1)).reshape(sides.shape)
        residuals = sides.reshape(size, -1) - factorization.matrix @ solutions.reshape(size, -1)
        errors = yield from factorization.scheme.solve_again(residuals / UNIT_ROUNDOFF, mixed=True)
        levels = np.linalg.norm(errors.reshape(solutions.shape), axis=2)
        # Decoding rounds too, even where the solves were exact.
        levels += np.linalg.norm(solutions, axis=2)
        scales = end.error_factor * SAFETY * UNIT_ROUNDOFF * self._scale_of[selection.columns]
        self.errors = levels[selection.rows, self._group_of[selection.columns]] * scales

    def _take(self, swept: Swept) -> None:
        columns, rng = swept.columns, self._factorization.context.rng
        entries, places = self._selection.entries_in(columns)
        rows = swept.rows.searchsorted(self._selection.rows[entries])
        self.values[entries] = swept.values[rows, places]
        # Large columns would otherwise swamp the bounds of small ones in their group.
        size = max(frobenius_norm(witness.solution) for witness in swept.witnesses)
        with self._lock:
            group, self._added = self._added % self._sides.shape[1], self._added + 1
            self._group_of[columns], self._scale_of[columns] = group, size * swept.amplification
            for witness in swept.witnesses:
                factors = rng.choice([-1.0, 1.0], WITNESS_COLUMNS) / size
                self._solutions[:, group] += witness.solution * factors
                self._sides[columns, group] += witness.weights * factors
