"""The componentwise backward error of a square solve, as in LAPACK's xGERFS.

For a column x it is max_i |b - A x|_i / (|A| |x| + |b|)_i: the least relative change of the
entries of A and b that makes x exact. No choice of units alters it.
"""

import numpy as np

from codedinv.master.accuracy.checks.digits import WEIGHT_SPAN, users_weights
from codedinv.master.accuracy.checks.system import Equations
from codedinv.master.accuracy.checks.tolerances import entrywise_rounding
from codedinv.protocol.arrays import (
    EPS,
    Array,
    Operator,
    column_peaks,
    column_sums,
    product_and_sizes,
)

_UNDERFLOW = np.finfo(float).tiny / EPS  # smaller terms have lost digits to underflow
_POWER_STEPS = 4


class Floor:
    """For an inverse X: how small the terms of an equation must be for it not to matter.

    A residual r changes a column by X r. Entries of an inverse can decay over hundreds of decades,
    and a correction gains about 13, so following them all would take as many whole inverses.
    A backward error e with the floor among the terms adds at most e 2 ** -margin_bits to the error
    of a column in the user's units, relative to its largest entry.
    """

    def __init__(self, equations: Equations, inverse: Array, margin_bits: int) -> None:
        self._users_weights = users_weights(equations)
        influence = np.maximum(column_peaks(inverse, self._users_weights), 2.0**-WEIGHT_SPAN)
        # Beyond the span, the weights no longer give the user's units.
        within_span = np.ptp(equations.column_exponents) <= WEIGHT_SPAN
        self._by_equation = within_span * 2.0**-margin_bits / len(inverse) / influence

    def under(self, values: Array) -> Array:
        """Never above a column's largest entry, so that it stays accurate in our units too."""
        floor = np.outer(self._by_equation, column_peaks(values, self._users_weights))
        return np.asarray(np.minimum(floor, column_peaks(values, np.ones(len(values))), out=floor))


def residual_and_sizes(
    equations: Equations, values: Array, columns: Array, floor: Floor | None = None
) -> tuple[Array, Array]:
    """b - A x and |A| |x| + |b|. `values` holds the solution for just these columns."""
    residual = equations.rhs_columns(columns)
    product, sizes = product_and_sizes(equations.system.for_product(len(columns)), values)
    sizes += np.abs(residual) + _UNDERFLOW
    if floor:
        sizes += floor.under(values)
    residual -= product
    return residual, sizes


def backward_errors(residual: Array, sizes: Array) -> Array:
    return np.asarray(np.nan_to_num((np.abs(residual) / sizes).max(axis=0), nan=1.0))


def sampled_backward_errors(equations: Equations, values: Array, count: int) -> Array:
    """Of a dense solve, in this many random equations. Noise seldom drowns only a few."""
    assert equations.rhs is not None
    chosen = equations.system.rng.integers(len(values), size=count)
    rows, rhs = np.asarray(equations.system.matrix)[chosen], equations.rhs[chosen]
    sizes = column_sums(values, np.abs(rows)) + np.abs(rhs) + _UNDERFLOW
    return backward_errors(rhs - rows @ values, sizes)


def rounding_level(matrix: Operator) -> float:
    if isinstance(matrix, np.ndarray):
        return entrywise_rounding(matrix.shape[1])
    return entrywise_rounding(int(np.bincount(matrix.indices).max()))


def best_units(matrix: Operator, inverse: Array) -> Array:
    """Exponents for the rows of the inverse, with which the condition number is about lowest.

    By Bauer's theorem they undo the Perron vector of |inverse| |A|, here from a few power steps.
    """
    vector = np.ones(len(inverse))
    for _ in range(_POWER_STEPS):
        vector = column_sums(inverse.T, column_sums(matrix.T, vector / vector.max()))
    return np.asarray(-np.frexp(np.maximum(vector, _UNDERFLOW))[1], np.int64)
