"""Some entries of an inverse: a sweep for all of them, then full solves while those do better.

A full solve brings whole columns to the master, where they get every check and refinement that
`solve` has. The worst-looking columns always get one, which also tests the sweep from end to end.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from codedinv.master.checks.digits import WEIGHT_SPAN, digits_of
from codedinv.master.checks.system import Equations, System, weights
from codedinv.master.checks.tolerances import excess_to_refine
from codedinv.master.plans.context import Context
from codedinv.master.plans.parts.selection import Selection
from codedinv.master.plans.parts.sweep import Sweep
from codedinv.master.plans.scaling.columns import clear_zero_columns, scale_rhs, unscale_entries
from codedinv.master.plans.scaling.powers import scale
from codedinv.master.plans.square.attempt import SMALL_ORDER, Attempt, Outcome
from codedinv.master.plans.square.scaled import ScaledPlan
from codedinv.master.plans.square.scheme import Scheme
from codedinv.master.plans.square.structure import InverseStructure
from codedinv.master.plans.square.symmetry import exact_symmetry
from codedinv.master.rounds.contract import Result, Steps
from codedinv.protocol.arrays import DIGITS_FEW, UNIT_ROUNDOFF, Array, Operator, unit_columns
from codedinv.protocol.codes.decoding import AMPLIFICATION_MAX
from codedinv.protocol.precise import precise_residual
from codedinv.protocol.work import SolverChoice

_FIRST_BATCH = 32
_BATCHES_MIN = 8  # so that no large part of a large inverse is ever held
_COPIES = 8  # of a batch: the solution, its right-hand side, and those of the precise residual
_NOISE = AMPLIFICATION_MAX * UNIT_ROUNDOFF  # of a column's largest entry
_SPARSE_EXCESS = 50  # sparse elimination has short sums, and little error of its own
_TINY = np.finfo(float).tiny
_WORST_IS_LARGEST = ("residual", "check_ratio", "backward_error", "amplification", "iterations")


@dataclass
class _Entries:
    """In the scaling of the attempt that found them."""

    values: Array
    errors: Array
    like_zero: Array
    """Within its error of zero, where that error is only the rounding of its column."""
    row_exponents: Array
    column_exponents: Array
    stalled: bool = False
    rcond: float = 1.0
    digits: float | None = None
    figures: dict[str, object] = field(default_factory=dict)

    def note(self, outcome: Outcome) -> None:
        """The figures are those of the worst batch."""
        earlier: dict[str, Any] = self.figures
        latest: dict[str, Any] = outcome.figures
        known = (name for name in _WORST_IS_LARGEST if earlier.get(name) is not None)
        self.figures = latest | {name: max(earlier[name], latest[name]) for name in known}
        self.stalled |= outcome.stalled
        self.rcond = min(self.rcond, outcome.rcond)


class EntriesPlan(ScaledPlan[_Entries]):
    def __init__(self, context: Context, matrix: Operator, selection: Selection) -> None:
        self._selection, self._symmetry = selection, exact_symmetry(matrix)
        self._structure = InverseStructure(matrix, context.rng, context.storage, in_memory=True)
        super().__init__(context, matrix, hermitian=self._symmetry == "hermitian")

    def run(self) -> Steps[Result]:
        best = yield from self._best()
        rows, columns = self._selection.rows, self._selection.columns
        exponents = best.column_exponents[rows] + best.row_exponents[columns]
        values = unscale_entries(best.values, exponents)
        if self._symmetry:
            with np.errstate(divide="ignore"):
                self._make_symmetric(values, np.log2(best.errors) + exponents)
        figures = {"rcond": best.rcond, "digits": best.digits, "caution": self._caution(best)}
        return Result(values[:, None], best.figures | figures | {"refinements": self._refinements})

    def _solve(self, system: System, scheme: Scheme, choice: SolverChoice) -> Steps[_Entries]:
        selection, sweep = self._selection, Sweep(self._context, system, self._selection)
        if self._sweep_pays():
            yield from sweep.run(scheme)
        zeros = self._structure.forced_zeros(selection.rows, selection.columns)
        scaling = self._scaling
        found = _Entries(sweep.values, sweep.errors, zeros, scaling.rows, scaling.columns)
        found.values[zeros] = found.errors[zeros] = 0
        estimates = self._relative(found, found.errors)
        pending, wanted = np.argsort(-estimates, kind="stable"), _FIRST_BATCH
        while len(pending):
            wanted = selection.size if selection.size <= SMALL_ORDER else wanted
            width = scheme.columns_at_once(min(wanted, len(pending)), _COPIES)
            batch, pending, before = np.sort(pending[:width]), pending[width:], found.values.copy()
            yield from self._solve_in_full(found, selection.touched[batch], system, scheme, choice)
            if len(pending) and self._sweep_pays():
                off = self._relative(found, np.abs(found.values - before))[batch]
                left = self._relative(found, found.errors)[batch]
                was_as_good = 2 * np.sum(off <= self._excess_allowed(sweep) * left) >= len(batch)
                # The sweep's bounds are cautious, and should not be all that brings a warning.
                needless_warning = left.min() < 10.0**-DIGITS_FEW < estimates[pending[0]]
                if was_as_good and not needless_warning:
                    break
            wanted = min(2 * wanted, max(SMALL_ORDER // 2, selection.size // _BATCHES_MIN))
        if not self._context.spec.iterative:
            found.digits = digits_of(self._relative(found, found.errors).max())
        return found

    def _sweep_pays(self) -> bool:
        """A bound on the residual, and the solvers that go with one, need whole columns."""
        spec, selection = self._context.spec, self._selection
        is_plain = spec.residual_bound is None and spec.combine == "before"
        return is_plain and selection.size > SMALL_ORDER and len(selection.touched) > _FIRST_BATCH

    def _excess_allowed(self, sweep: Sweep) -> float:
        """How far a sweep may be behind a refined solve: as far as `inv` may."""
        size = self._selection.size
        typical = size if isinstance(self._matrix, np.ndarray) else _SPARSE_EXCESS
        return excess_to_refine(size, typical, sweep.amplification)

    def _solve_in_full(
        self, found: _Entries, columns: Array, system: System, scheme: Scheme, choice: SolverChoice
    ) -> Steps[None]:
        context, scaling = self._context, self._scaling
        rhs = unit_columns(self._selection.size, columns, self._matrix.dtype).toarray()
        equations = Equations(system, rhs, scaling.rows, scaling.columns, -scaling.rows[columns])
        structure = self._structure.of_columns(columns)
        attempt = Attempt(
            context.spec,
            equations,
            scaling,
            scheme,
            structure,
            None,
            choice.tolerance,
            context.storage,
        )
        outcome = yield from self._run_attempt(attempt)
        found.note(outcome)
        solution, errors = outcome.solution, np.zeros(rhs.shape)
        if not context.spec.iterative:
            errors = yield from self._correct(solution, rhs, scheme)
            for values in (solution, errors):
                structure.impose(values)
        entries, places = self._selection.entries_in(columns)
        rows = self._selection.rows[entries]
        found.values[entries], found.errors[entries] = solution[rows, places], errors[rows, places]
        sizes, noise = np.abs(found.values[entries]), _NOISE * np.abs(solution).max(axis=0)[places]
        found.like_zero[entries] = sizes <= np.minimum(found.errors[entries], noise)

    def _correct(self, solution: Array, rhs: Array, scheme: Scheme) -> Steps[Array]:
        """A step with a precise residual. Its size is each entry's error before, and so a bound."""
        residual = precise_residual(self._matrix, solution, rhs)
        zeros = np.zeros(len(rhs), dtype=np.int64)
        exponents = scale_rhs(residual, zeros)
        mixed = len(rhs) > SMALL_ORDER
        correction = yield from scheme.solve_again(residual, mixed=mixed)
        clear_zero_columns(correction, residual)
        scale(correction, zeros, -exponents)
        errors, sizes = np.abs(correction), np.abs(solution)
        largest = errors.max(axis=0)
        # The code's own noise would spoil small entries that refinement has got right.
        solution += np.where(errors > mixed * _NOISE * largest, correction, 0)
        # One correction may be small by chance. No entry has more digits than its column.
        sizes *= UNIT_ROUNDOFF + largest / sizes.max(axis=0)
        return np.asarray(errors + sizes + _NOISE * largest)

    def _relative(self, found: _Entries, errors: Array) -> Array:
        """For each touched column its largest error over its largest entry, in the user's units."""
        selection = self._selection
        units = weights(found.column_exponents, WEIGHT_SPAN)[selection.rows]
        peaks = selection.column_peaks(units * np.abs(found.values))
        with np.errstate(over="ignore"):
            relative = selection.column_peaks(units * errors) / np.maximum(peaks, _TINY)
        return np.where(self._only_zeros(found), 0, relative)

    def _only_zeros(self, found: _Entries) -> Array:
        """The touched columns in which every wanted entry is zero, as far as can be told."""
        return np.asarray(self._selection.column_peaks(~found.like_zero) == 0)

    def _caution(self, found: _Entries) -> str:
        """A true zero has no digits to count. But in some units, it may matter that it is not."""
        selection = self._selection
        doubtful = self._only_zeros(found) & selection.column_peaks(found.values != 0)
        if not doubtful.any():
            return self._structure.caution
        return (
            f"in {doubtful.sum():,} of the columns, the first being column "
            f"{selection.touched[doubtful][0] + 1} (counting from 1), what was asked for cannot be "
            "told from zero, and may be rounding noise"
        )

    def _make_symmetric(self, values: Array, error_ranks: Array) -> None:
        """Of two entries that must be alike, the one with the smaller error stands for both."""
        mirrors, own = self._selection.mirrors(), np.arange(len(values))
        theirs = error_ranks[mirrors]
        yields = (theirs < error_ranks) | ((theirs == error_ranks) & (mirrors < own))
        images = values[mirrors[yields]]
        values[yields] = images.conj() if self._symmetry == "hermitian" else images
        if self._symmetry == "hermitian":
            on_diagonal = self._selection.rows == self._selection.columns
            values[on_diagonal] = values[on_diagonal].real
