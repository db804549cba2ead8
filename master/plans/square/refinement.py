"""Improving columns of a square solve with further rounds."""

import numpy as np

from codedinv.master.checks.entrywise import backward_errors, rounding_level
from codedinv.master.checks.system import Equations
from codedinv.master.plans.scaling.columns import scale_rhs
from codedinv.master.plans.scaling.powers import scale
from codedinv.master.plans.square.scheme import Scheme
from codedinv.master.plans.square.structure import InverseStructure
from codedinv.master.rounds.contract import Steps
from codedinv.protocol.arrays import UNIT_ROUNDOFF, Array
from codedinv.protocol.codes.decoding import AMPLIFICATION_MAX

_STEPS_MAX = 5  # as in LAPACK's xGERFS
_DROWNED = 1e-3
"""With a larger backward error, some entries are mostly noise. A correction gains 16 digits on
them at best, and they may lie any distance below the rest."""


class Refiner:
    """Changes `solution` in place."""

    def __init__(
        self,
        equations: Equations,
        scheme: Scheme,
        solution: Array,
        structure: InverseStructure | None,
    ) -> None:
        self._equations, self._scheme, self._solution = equations, scheme, solution
        self._structure = structure
        self.rounds = 0
        self.changed = np.zeros(equations.width, dtype=bool)

    def correct(self, columns: Array, *, mixed: bool = True, tolerance: float = 0.0) -> Steps[None]:
        """Solve for the residual, and add that."""
        residual = self._equations.residual(self._solution, columns)
        zeros = np.zeros(len(residual), dtype=np.int64)
        exponents = scale_rhs(residual, zeros)
        self.rounds += 1
        correction = yield from self._scheme.solve_again(residual, mixed=mixed, tolerance=tolerance)
        scale(correction, zeros, -exponents)
        correction += self._solution[:, columns]
        self._store(correction, columns)

    def refine_entries(self, columns: Array, *, were_mixed: bool) -> Steps[float]:
        """Until each column's componentwise backward error is rounding, or stops halving.

        Gives the largest that is left.
        """
        level = rounding_level(self._equations.system.matrix)
        errors = self.measure(columns)
        drowned = errors > _DROWNED
        if were_mixed and drowned.any():
            yield from self._solve_unmixed(columns[drowned])
            errors[drowned] = self.measure(columns[drowned])
        active = errors > level
        for _ in range(_STEPS_MAX):
            if not active.any():
                break
            yield from self.correct(columns[active], mixed=not drowned[active].any())
            before, errors[active] = errors[active], self.measure(columns[active])
            active[active] = (errors[active] > level) & (errors[active] <= before / 2)
        return float(errors.max(initial=0))

    def measure(self, columns: Array) -> Array:
        """The componentwise backward errors, after clearing noise where that lowers them.

        Noise in place of a true zero can be all there is in an equation, and no step removes it.
        """
        values = self._solution[:, columns]
        errors = backward_errors(self._equations, values, columns)
        doubtful = np.flatnonzero(errors > _DROWNED)
        values, sizes = values[:, doubtful], np.abs(values[:, doubtful])
        values[sizes <= AMPLIFICATION_MAX * UNIT_ROUNDOFF * sizes.max(axis=0)] = 0
        cleared = backward_errors(self._equations, values, columns[doubtful])
        better = cleared < _DROWNED
        if better.any():
            self._store(values[:, better], columns[doubtful[better]])
        errors[doubtful[better]] = cleared[better]
        return errors

    def _solve_unmixed(self, columns: Array) -> Steps[None]:
        self.rounds += 1
        rhs = self._equations.rhs_columns(columns)
        self._store((yield from self._scheme.solve_again(rhs, mixed=False)), columns)

    def _store(self, values: Array, columns: Array) -> None:
        if self._structure:
            self._structure.impose_on_columns(values, columns)
        self._solution[:, columns] = values
        self.changed[columns] = True
