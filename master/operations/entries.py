"""Some entries of an inverse: a sweep for all of them, then full solves while those do better.

A full solve brings whole columns to the master, where they get every check and refinement that
`solve` has. The worst-looking columns always get one, which also tests the sweep from end to end.
"""

from functools import partial
from typing import Any

import numpy as np

from codedinv.master.accuracy.checks.digits import WEIGHT_SPAN, digits_of
from codedinv.master.accuracy.checks.system import weights
from codedinv.master.accuracy.checks.tolerances import excess_to_refine
from codedinv.master.accuracy.refinement import correction
from codedinv.master.accuracy.scaling.columns import unscale_entries
from codedinv.master.accuracy.solution import SMALL_ORDER, SquareSolution
from codedinv.master.factorization.attempts import Attempt, Attempts
from codedinv.master.factorization.matrix import Factorization
from codedinv.master.factorization.structure import InverseStructure
from codedinv.master.operations.selection import Selection
from codedinv.master.operations.sweep import Sweep
from codedinv.master.rounds.contract import Result, Steps
from codedinv.protocol.arrays import DIGITS_FEW, UNIT_ROUNDOFF, Array, unit_columns
from codedinv.protocol.codes.decoding import AMPLIFICATION_MAX
from codedinv.protocol.precise import precise_residual

_FIRST_BATCH = 32
_BATCHES_MIN = 8  # so that no large part of a large inverse is ever held
_COPIES = 8  # of a batch: the solution, its right-hand side, and those of the precise residual
_NOISE = AMPLIFICATION_MAX * UNIT_ROUNDOFF  # of a column's largest entry
_SPARSE_EXCESS = 50  # sparse elimination has short sums, and little error of its own
_TINY = np.finfo(float).tiny
_WORST_IS_LARGEST = ("residual", "check_ratio", "backward_error", "amplification", "iterations")


def entries(factorization: Factorization, selection: Selection) -> Steps[Result]:
    context = factorization.context
    structure = InverseStructure(factorization.matrix, context.rng, context.storage, in_memory=True)
    return Attempts(
        factorization, lambda: _Entries(factorization, selection, structure).find()
    ).best()


class _Entries:
    """One attempt. Its values and errors are in the present scaling."""

    def __init__(
        self, factorization: Factorization, selection: Selection, structure: InverseStructure
    ) -> None:
        self._factorization, self._selection, self._structure = factorization, selection, structure
        self._spec, self._scaling = factorization.context.spec, factorization.scaling
        self._figures: dict[str, Any] = {}
        """Those of the worst batch."""
        self._rcond, self._shortfall = 1.0, 0.0

    def find(self) -> Steps[Attempt]:
        selection, sweep = self._selection, Sweep(self._factorization, self._selection)
        # A bound on the residual, and the solvers that go with one, need whole columns.
        is_plain = self._spec.residual_bound is None and self._spec.combine == "before"
        is_swept = (
            is_plain and selection.size > SMALL_ORDER and len(selection.touched) > _FIRST_BATCH
        )
        if is_swept:
            yield from sweep.run()
        self._values, self._errors = sweep.values, sweep.errors
        self._like_zero = self._structure.forced_zeros(selection.rows, selection.columns)
        """Within its error of zero, where that error is only the rounding of its column."""
        self._values[self._like_zero] = self._errors[self._like_zero] = 0
        # A sweep may be as far behind a refined solve as `inv` may.
        typical = selection.size if self._spec.stored is None else _SPARSE_EXCESS
        excess_max = excess_to_refine(selection.size, typical, sweep.amplification)
        estimates = self._relative(self._errors)
        pending, wanted = np.argsort(-estimates, kind="stable"), _FIRST_BATCH
        while len(pending):
            wanted = selection.size if selection.size <= SMALL_ORDER else wanted
            width = self._factorization.scheme.columns_at_once(min(wanted, len(pending)), _COPIES)
            batch, pending, before = np.sort(pending[:width]), pending[width:], self._values.copy()
            yield from self._solve_in_full(selection.touched[batch])
            if len(pending) and is_swept:
                off = self._relative(np.abs(self._values - before))[batch]
                left = self._relative(self._errors)[batch]
                was_as_good = 2 * np.sum(off <= excess_max * left) >= len(batch)
                # The sweep's bounds are cautious, and should not be all that brings a warning.
                needless_warning = left.min() < 10.0**-DIGITS_FEW < estimates[pending[0]]
                if was_as_good and not needless_warning:
                    break
            wanted = min(2 * wanted, max(SMALL_ORDER // 2, selection.size // _BATCHES_MIN))
        digits = None if self._spec.iterative else digits_of(self._relative(self._errors).max())
        figures = {"rcond": self._rcond, "digits": digits, "caution": self._caution()}
        result = Result(self._unscaled()[:, None], self._figures | figures)
        return Attempt(result, self._rcond, digits, self._shortfall)

    def _solve_in_full(self, columns: Array) -> Steps[None]:
        factorization, structure = self._factorization, self._structure.of_columns(columns)
        rhs = unit_columns(self._selection.size, columns, self._values.dtype).toarray()
        solution = yield from factorization.solve(rhs, -self._scaling.rows[columns], structure)
        yield from factorization.refine(solution)
        self._note(solution)
        values, errors = solution.values, np.zeros(rhs.shape)
        if not self._spec.iterative:
            errors = yield from self._correct(values, rhs)
            for array in (values, errors):
                structure.impose(array)
        entries, places = self._selection.entries_in(columns)
        rows = self._selection.rows[entries]
        self._values[entries], self._errors[entries] = values[rows, places], errors[rows, places]
        sizes, noise = np.abs(self._values[entries]), _NOISE * np.abs(values).max(axis=0)[places]
        self._like_zero[entries] = sizes <= np.minimum(self._errors[entries], noise)

    def _note(self, solution: SquareSolution) -> None:
        earlier = self._figures
        latest: dict[str, Any] = solution.checked_figures()
        known = (name for name in _WORST_IS_LARGEST if earlier.get(name) is not None)
        self._figures = latest | {name: max(earlier[name], latest[name]) for name in known}
        self._shortfall = max(self._shortfall, solution.shortfall())
        self._rcond = min(self._rcond, solution.review.rcond)

    def _correct(self, values: Array, rhs: Array) -> Steps[Array]:
        """A step with a precise residual. Its size is each entry's error before, and so a bound."""
        factorization, mixed = self._factorization, len(rhs) > SMALL_ORDER
        solve = partial(factorization.scheme.solve_again, mixed=mixed)
        change = yield from correction(solve, precise_residual(factorization.matrix, values, rhs))
        errors, sizes = np.abs(change), np.abs(values)
        largest = errors.max(axis=0)
        # The code's own noise would spoil small entries that refinement has got right.
        values += np.where(errors > mixed * _NOISE * largest, change, 0)
        # One correction may be small by chance. No entry has more digits than its column.
        sizes *= UNIT_ROUNDOFF + largest / sizes.max(axis=0)
        return np.asarray(errors + sizes + _NOISE * largest)

    def _relative(self, errors: Array) -> Array:
        """For each touched column its largest error over its largest entry, in the user's units."""
        selection = self._selection
        units = weights(self._scaling.columns, WEIGHT_SPAN)[selection.rows]
        peaks = selection.column_peaks(units * np.abs(self._values))
        with np.errstate(over="ignore"):
            relative = selection.column_peaks(units * errors) / np.maximum(peaks, _TINY)
        return np.where(self._only_zeros(), 0, relative)

    def _only_zeros(self) -> Array:
        """The touched columns in which every wanted entry is zero, as far as can be told."""
        return np.asarray(self._selection.column_peaks(~self._like_zero) == 0)

    def _caution(self) -> str:
        """A true zero has no digits to count. But in some units, it may matter that it is not."""
        selection = self._selection
        doubtful = self._only_zeros() & selection.column_peaks(self._values != 0)
        if not doubtful.any():
            return self._structure.caution
        return (
            f"in {doubtful.sum():,} of the columns, the first being column "
            f"{selection.touched[doubtful][0] + 1} (counting from 1), what was asked for cannot be "
            "told from zero, and may be rounding noise"
        )

    def _unscaled(self) -> Array:
        """Of two entries that must be alike, the one with the smaller error stands for both."""
        rows, columns = self._selection.rows, self._selection.columns
        exponents = self._scaling.columns[rows] + self._scaling.rows[columns]
        values, symmetry = unscale_entries(self._values, exponents), self._factorization.symmetry
        if symmetry:
            mirrors, own = self._selection.mirrors(), np.arange(len(values))
            with np.errstate(divide="ignore"):
                ranks = np.log2(self._errors) + exponents
            yields = (ranks[mirrors] < ranks) | ((ranks[mirrors] == ranks) & (mirrors < own))
            images = values[mirrors[yields]]
            values[yields] = images.conj() if symmetry == "hermitian" else images
        if symmetry == "hermitian":
            values[rows == columns] = values[rows == columns].real
        return values
