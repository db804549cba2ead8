"""Improving columns of a square solve with further rounds."""

from collections.abc import Iterator

import numpy as np

from codedinv.master.checks.entrywise import Floor, backward_errors, rounding_level, term_sizes
from codedinv.master.checks.system import Equations
from codedinv.master.plans.scaling.columns import scale_rhs
from codedinv.master.plans.scaling.powers import scale
from codedinv.master.plans.square.scheme import Resolver
from codedinv.master.plans.square.structure import InverseStructure
from codedinv.master.rounds.contract import Steps
from codedinv.protocol.arrays import UNIT_ROUNDOFF, Array, one_norm, spans
from codedinv.protocol.codes.decoding import AMPLIFICATION_MAX
from codedinv.protocol.precise import precise_residual

_STEPS_MAX = 12  # at 13 digits each, enough for entries that lie 150 decades apart
_SHRINKAGE = 1e-4
"""A step that leaves this share of the residual is progress, whatever the backward error says."""
_NEWTON_RESIDUAL_MAX = 1e-4
"""An inverse can correct itself with no round, which multiplies its error by the residual."""
_COPIES = 6  # of the columns in hand: values, right-hand sides, residuals, and their sizes
_DROWNED = 1e-3
"""With a larger backward error, some entries are mostly noise. A correction gains 16 digits on
them at best, and they may lie any distance below the rest."""


class Refiner:
    """Its methods change `solution` in place."""

    def __init__(
        self, equations: Equations, scheme: Resolver, structure: InverseStructure | None
    ) -> None:
        self._equations, self._scheme, self._structure = equations, scheme, structure
        self._level = rounding_level(equations.system.matrix)
        self._errors = np.zeros(equations.width)
        self.changed = np.zeros(equations.width, dtype=bool)
        self.rounds = 0
        self.floor: Floor | None = None

    @property
    def backward_error(self) -> float:
        """The largest componentwise one among the columns that were measured."""
        return float(self._errors.max())

    @property
    def stalled(self) -> bool:
        return bool((self._errors[self.changed] > 10 * self._level).any())

    def correct(
        self, solution: Array, columns: Array, *, mixed: bool, tolerance: float = 0.0
    ) -> Steps[None]:
        """Solve for the residual, and add that."""
        for batch in self._batches(columns):
            residual = self._equations.residual(solution, batch)
            yield from self._add_solution(solution, batch, residual, mixed, tolerance)

    def polish(self, solution: Array) -> Steps[None]:
        """A step with a more precise residual, which wins back digits lost to ill-conditioning."""
        equations, columns = self._equations, np.arange(self._equations.width)
        residual = precise_residual(
            equations.system.matrix, solution, equations.rhs_columns(columns)
        )
        if equations.rhs is None and one_norm(residual) < _NEWTON_RESIDUAL_MAX:
            self._store(solution, solution + solution @ residual, columns)
        else:
            yield from self._add_solution(solution, columns, residual, mixed=False)
        self._measure(solution, columns)
        yield from self._mend_equations(solution, columns)

    def refine_entries(self, solution: Array, columns: Array, *, were_mixed: bool) -> Steps[None]:
        """Until each column's componentwise backward error is rounding, or stops falling."""
        errors = self._errors
        self._measure(solution, columns[errors[columns] == 0])  # `search` has done the others
        drowned = errors > _DROWNED
        for batch in self._batches(np.flatnonzero(drowned & were_mixed)):
            yield from self._solve_unmixed(solution, batch)
        for poor in self._batches(columns[errors[columns] > self._level]):
            yield from self.correct(solution, poor, mixed=not drowned[poor].any())
            yield from self._mend_equations(solution, poor)

    def search(self, solution: Array, worst_first: Array, batch: int) -> Array:
        """The columns to refine, where measuring all would cost more than a worker's task.

        It goes on in growing batches until one has no backward error above N u, the classical
        bound on the rounding of a sum of N terms.
        """
        limit, start = len(solution) * UNIT_ROUNDOFF, 0
        while len(columns := worst_first[start : start + batch]):
            self._measure(solution, columns)
            if self._errors[columns].max() <= limit:
                break
            start, batch = start + batch, 2 * batch
        return np.flatnonzero(self._errors > limit)

    def _batches(self, columns: Array) -> Iterator[Array]:
        width = self._scheme.columns_at_once(len(columns), _COPIES)
        return (columns[span] for span in spans(len(columns), width))

    def _mend_equations(self, solution: Array, columns: Array) -> Steps[None]:
        """Correct only for the equations that are off by more than their own rounding.

        The rounding of large equations would leak into small ones again at every step. Without it
        the residual keeps shrinking, though the backward error stays near 1 until the last step.
        """
        errors = self._errors
        last_errors, last_peaks = np.full((2, len(errors)), np.inf)
        for _ in range(_STEPS_MAX):
            columns = columns[errors[columns] > self._level]
            if not len(columns):
                return
            residual, peaks, failing_peaks = self._beyond_rounding(solution, columns)
            gaining = errors[columns] <= last_errors[columns] / 2
            gaining |= failing_peaks <= _SHRINKAGE * last_peaks[columns]
            if not gaining.any():
                return
            columns = columns[gaining]
            last_errors[columns], last_peaks[columns] = errors[columns], peaks[gaining]
            yield from self._add_solution(solution, columns, residual[:, gaining], mixed=False)

    def _beyond_rounding(self, solution: Array, columns: Array) -> tuple[Array, Array, Array]:
        """The residual to correct, its largest entries, and those of the equations that fail.

        One that nearly fails is corrected too. But any step can nudge a large equation over that
        line, so counting it would hide the progress of the small ones.
        """
        matrix = self._equations.system.for_product(len(columns))
        values, rhs = solution[:, columns], self._equations.rhs_columns(columns)
        allowed = self._level * term_sizes(matrix, values, rhs, self.floor)
        residual = rhs - matrix @ values
        sizes = np.abs(residual)
        failing_peaks = sizes.max(axis=0, where=sizes > allowed, initial=0)
        allowed /= 2
        residual[sizes <= allowed] = 0
        return residual, sizes.max(axis=0, where=sizes > allowed, initial=0), failing_peaks

    def _add_solution(
        self, solution: Array, columns: Array, residual: Array, mixed: bool, tolerance: float = 0.0
    ) -> Steps[None]:
        zeros = np.zeros(len(residual), dtype=np.int64)
        exponents = scale_rhs(residual, zeros)
        self.rounds += 1
        correction = yield from self._scheme.solve_again(residual, mixed=mixed, tolerance=tolerance)
        scale(correction, zeros, -exponents)
        correction += solution[:, columns]
        self._store(solution, correction, columns)
        self._measure(solution, columns[self._errors[columns] > 0])

    def _measure(self, solution: Array, columns: Array) -> None:
        for panel in spans(len(columns), self._equations.system.panel_columns):
            self._measure_panel(solution, columns[panel])

    def _measure_panel(self, solution: Array, columns: Array) -> None:
        """Noise in place of a true zero can be all there is in an equation, and no step removes it.

        So a column that looks drowned is also tried with its smallest entries set to zero.
        """
        equations, floor = self._equations, self.floor
        self._errors[columns] = backward_errors(equations, solution[:, columns], columns, floor)
        drowned = columns[self._errors[columns] > _DROWNED]
        values = solution[:, drowned]
        sizes = np.abs(values)
        values[sizes <= AMPLIFICATION_MAX * UNIT_ROUNDOFF * sizes.max(axis=0)] = 0
        errors = backward_errors(equations, values, drowned, floor)
        better = errors < _DROWNED
        self._store(solution, values[:, better], drowned[better])
        self._errors[drowned[better]] = errors[better]

    def _solve_unmixed(self, solution: Array, columns: Array) -> Steps[None]:
        self.rounds += 1
        rhs = self._equations.rhs_columns(columns)
        self._store(solution, (yield from self._scheme.solve_again(rhs, mixed=False)), columns)
        self._measure(solution, columns)

    def _store(self, solution: Array, values: Array, columns: Array) -> None:
        if self._structure:
            self._structure.impose_on_columns(values, columns)
        solution[:, columns] = values
        self.changed[columns] = True
