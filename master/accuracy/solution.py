"""Columns of a solution as they stand, and what the checks say about them.

A figure is measured when it is first asked for, and again only after the columns have changed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from codedinv.master.accuracy.checks import digits
from codedinv.master.accuracy.checks.entrywise import (
    Floor,
    backward_errors,
    best_units,
    residual_and_sizes,
    rounding_level,
)
from codedinv.master.accuracy.checks.normwise import ResidualCheck, Residuals
from codedinv.master.accuracy.checks.system import Equations
from codedinv.master.accuracy.checks.tolerances import (
    RATIO_MAX,
    CheckFailedError,
    excess_to_refine,
)
from codedinv.master.accuracy.scaling.powers import Scaling
from codedinv.protocol.arrays import RCOND_MIN, UNIT_ROUNDOFF, Array, spans
from codedinv.protocol.codes.decoding import AMPLIFICATION_MAX
from codedinv.protocol.conditioning import singular
from codedinv.protocol.errors import AccuracyError
from codedinv.protocol.job import JobSpec

SMALL_ORDER = 512
"""Up to here, multiplying out every column costs the master less than a round takes."""
FEW_COLUMNS = 32
"""Multiplying out this many costs about as much as reading the matrix."""
DROWNED = 1e-3
"""With a larger backward error, some entries are mostly noise. A correction gains 16 digits on
them at best, and they may lie any distance below the rest."""

_SHRINKAGE = 1e-4
"""A step that leaves this share of the residual is progress, whatever the backward error says."""
_RESIDUAL_TO_MEASURE = 0.1
"""An inverse X stands in for the true one in its own error estimate, which is off by the factor
I + (AX - I). An iteration's residual may be too large for that."""


class Solution:
    """`impose` changes some columns in place, to what is known of them in advance."""

    def __init__(
        self,
        equations: Equations,
        values: Array,
        impose: Callable[[Array, Array], None] = lambda *_: None,
    ) -> None:
        self.equations, self.values, self._impose = equations, values, impose
        self.is_small, self.corrections = len(values) <= SMALL_ORDER, 0
        self.floor: Floor | None = None
        self.changed, self.held, self.gaining = np.zeros((3, equations.width), dtype=bool)
        """Of each column: whether it was corrected, is held to rounding, and gained last time."""
        self.backward_errors, self._peaks = np.zeros((2, equations.width))
        """Zero for a column that has not been measured."""
        self._terms: tuple[Array, Array] | None = None

    @cached_property
    def level(self) -> float:
        """The backward error that counts as rounding."""
        return rounding_level(self.equations.system.matrix)

    def residual(self, columns: Array) -> Array:
        if self.equations.width <= FEW_COLUMNS:
            return self._residual_and_sizes(columns)[0]
        return self.equations.residual(self.values, columns)

    def failing_residual(self, columns: Array) -> Array:
        """Only of the equations that are off by more than their own rounding, or nearly so.

        The rounding of large equations would leak into small ones again at every step. Without it
        the residual keeps shrinking, though the backward error stays near 1 until the last step.
        """
        residual, sizes = self._residual_and_sizes(columns)
        residual[np.abs(residual) <= self.level / 2 * sizes] = 0
        return residual

    def store(self, columns: Array, values: Array) -> None:
        self._put(columns, values)
        self.measure(columns[self.backward_errors[columns] > 0])

    def on_change(self) -> None:
        self._terms = None

    def measure(self, columns: Array) -> None:
        for panel in spans(len(columns), self.equations.system.panel_columns):
            self._measure_panel(columns[panel])

    def _measure_panel(self, columns: Array) -> None:
        residual, sizes = self._residual_and_sizes(columns)
        errors = backward_errors(residual, sizes)
        if len(drowned := np.flatnonzero(errors > DROWNED)):
            # Noise in place of a true zero can be all there is in an equation, and no step removes
            # it. So these columns are also tried with their smallest entries set to zero.
            values = self.values[:, columns[drowned]]
            magnitudes = np.abs(values)
            values[magnitudes <= AMPLIFICATION_MAX * UNIT_ROUNDOFF * magnitudes.max(axis=0)] = 0
            terms = residual_and_sizes(self.equations, values, columns[drowned], self.floor)
            if (better := backward_errors(*terms) < DROWNED).any():
                self._put(columns[drowned[better]], values[:, better])
                for old, new in zip((residual, sizes), terms, strict=True):
                    old[:, drowned[better]] = new[:, better]
                errors = backward_errors(residual, sizes)
        # Any step can nudge a large equation that nearly fails over the line, so counting it
        # would hide the progress of the small ones.
        misses, allowed = np.abs(residual), self.level * sizes
        failing = misses.max(axis=0, where=misses > allowed, initial=0)
        self.gaining[columns] = errors <= self.backward_errors[columns] / 2
        self.gaining[columns] |= failing <= _SHRINKAGE * self._peaks[columns]
        self._peaks[columns] = misses.max(axis=0, where=2 * misses > allowed, initial=0)
        self.backward_errors[columns] = errors

    def _put(self, columns: Array, values: Array) -> None:
        self._impose(values, columns)
        self.values[:, columns] = values
        self.changed[columns] = True
        self.on_change()

    def _residual_and_sizes(self, columns: Array) -> tuple[Array, Array]:
        equations = self.equations
        if equations.width > FEW_COLUMNS:
            return residual_and_sizes(equations, self.values[:, columns], columns, self.floor)
        if self._terms is None:
            every = np.arange(equations.width)
            self._terms = residual_and_sizes(equations, self.values, every, self.floor)
        return self._terms[0][:, columns], self._terms[1][:, columns]


@dataclass(frozen=True)
class Solved:
    """What a scheme found out while it solved."""

    rcond: float
    """An estimate in the 1-norm. An inverse shows its own."""
    amplification: float
    """How much decoding may have magnified rounding."""
    mixed: bool
    """Whether a column may hold the rounding of others, which solving it unmixed would remove."""
    figures: dict[str, object]
    """Entries for the report: at least "scheme", "method" and "amplification"."""
    influence: Array | None = None
    """inverse(A)^H probes, if probes were given."""
    is_hermitian: bool = False
    """For an inverse: whether it was made exactly so."""


@dataclass(frozen=True)
class Review:
    residuals: Residuals
    rcond: float
    digits: float | None
    excess: Array
    """Each column's error, as a share of what would call for solving it again."""
    rounding: float
    """The relative error that rounding alone would leave in the hardest column."""


@dataclass(eq=False)
class SquareSolution(Solution):
    spec: JobSpec
    equations: Equations
    scaling: Scaling
    values: Array
    solved: Solved
    gauge: digits.Gauge | None
    tolerance: float
    """The residual that an iterative solver was first asked for."""
    is_reducible: bool
    impose: Callable[[Array, Array], None]

    def __post_init__(self) -> None:
        super().__init__(self.equations, self.values, self.impose)
        self.is_inverse = self.equations.rhs is None
        self.strictness = 1.0
        """By this factor, the error that calls for a correction is lowered."""
        self._check = ResidualCheck(self.equations)

    def on_change(self) -> None:
        super().on_change()
        vars(self).pop("review", None)

    @cached_property
    def review(self) -> Review:
        """Raises SingularError if the result is so large that the matrix must be singular."""
        spec, equations = self.spec, self.equations
        exactly = spec.residual_bound is not None or equations.width <= FEW_COLUMNS
        residuals = self._check.measure(self.values, self.residual, exactly=exactly)
        # For a solve this is only a bound on the condition number, but no worker can hide it.
        condition = equations.system.one_norm * residuals.magnification
        if not condition * RCOND_MIN <= 1:
            raise singular()
        rcond = min(1.0 if self.is_inverse else self.solved.rcond, 1 / max(1.0, condition))
        errors = self.gauge and self.gauge.errors(equations, self.values)
        is_usable = not spec.iterative or residuals.scaled_residual < _RESIDUAL_TO_MEASURE
        if self.is_inverse and is_usable:
            errors = digits.errors_of_inverse(equations, self.values)
        trusted = digits.digits_of(errors.worst_column()) if errors else None
        if spec.iterative or not errors:
            return Review(residuals, rcond, trusted, np.zeros(equations.width), 0.0)
        excess = self._excess(errors)
        if self.is_inverse and not self.is_small and self.scaling.mixed_units:
            # Other results are refined equation by equation, which holds in any units.
            in_best_units = digits.errors_of_inverse(self._in_best_units, self.values)
            excess = np.maximum(excess, self._excess(in_best_units))
        return Review(residuals, rcond, trusted, excess, errors.worst_rounding())

    def _excess(self, errors: digits.Errors) -> Array:
        excess, size = errors.excess(as_one_result=self.is_inverse), len(self.values)
        return excess / excess_to_refine(size, np.median(excess), self.solved.amplification)

    @cached_property
    def _in_best_units(self) -> Equations:
        exponents = best_units(self.equations.system.matrix, self.values)
        return replace(self.equations, column_exponents=exponents)

    def spoiled(self) -> Array:
        return self.review.excess * self.strictness > 1

    def columns_over(self, ratio_max: float) -> Array:
        """Those above this limit for LAPACK's ratio, or above their share of rtol."""
        residuals, rtol = self.review.residuals, self.spec.residual_bound
        poor = (residuals.ratios > ratio_max) & (not self.spec.iterative)
        if rtol and residuals.residual > rtol and self.spec.stop == "residual":
            poor |= residuals.shares > rtol / (2 * len(poor) ** 0.5)
        return np.flatnonzero(poor)

    def shortfall(self) -> float:
        """The digits by which it is still behind what rounding explains."""
        stalled = self.backward_errors[self.changed].max(initial=0) / self.level
        return float(np.log10(max(1.0, stalled, self.review.excess.max())))

    def checked_figures(self) -> dict[str, object]:
        """For the report. Raises AccuracyError unless the promise is kept."""
        review, rtol, iterative = self.review, self.spec.residual_bound, self.spec.iterative
        ratio, residual = review.residuals.ratio, review.residuals.residual
        if rtol and not residual <= rtol:
            raise AccuracyError(
                f"did not converge to rtol {rtol:.2g}: the residual reached is "
                f"{residual:.2g} (rcond {review.rcond:.2g}); try a larger rtol"
            )
        if not iterative and ratio > RATIO_MAX:
            raise CheckFailedError(
                f"the result fails its check (ratio {ratio:.3g}, limit {RATIO_MAX:g}): "
                f"elimination is too inexact for this matrix (rcond {review.rcond:.2g}); try pinv"
            )
        return self.solved.figures | {
            "residual": residual,
            "check_ratio": None if iterative else ratio,
            "backward_error": float(self.backward_errors.max()) if self.gauge else None,
            "rcond": review.rcond,
            "digits": review.digits,
        }
