"""The componentwise backward error of a square solve, as in LAPACK's xGERFS.

For a column x it is max_i |b - A x|_i / (|A| |x| + |b|)_i: the least relative change of the
entries of A and b that makes x exact. No choice of units alters it.
"""

import numpy as np

from codedinv.master.checks.digits import WEIGHT_SPAN, users_weights
from codedinv.master.checks.system import Equations
from codedinv.master.checks.tolerances import entrywise_rounding
from codedinv.protocol.arrays import EPS, Array, Operator, column_peaks, column_sums, spans

_UNDERFLOW = np.finfo(float).tiny / EPS  # smaller terms have lost digits to underflow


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


def backward_errors(
    equations: Equations, values: Array, columns: Array, floor: Floor | None = None
) -> Array:
    """`values` holds the solution for just these columns of the right-hand side."""
    matrix = equations.system.for_product(len(columns))
    errors = np.empty(len(columns))
    for panel in spans(len(columns), equations.system.panel_columns):
        rhs, part = equations.rhs_columns(columns[panel]), values[:, panel]
        sizes = term_sizes(matrix, part, rhs, floor)
        errors[panel] = (np.abs(rhs - matrix @ part) / sizes).max(axis=0)
    return np.nan_to_num(errors, nan=1.0)


def term_sizes(matrix: Operator, values: Array, rhs: Array, floor: Floor | None) -> Array:
    """|A| |x| + |b|"""
    sizes = np.asarray(column_sums(matrix.T, np.abs(values).T).T + np.abs(rhs) + _UNDERFLOW)
    if floor:
        sizes += floor.under(values)
    return sizes


def rounding_level(matrix: Operator) -> float:
    if isinstance(matrix, np.ndarray):
        return entrywise_rounding(matrix.shape[1])
    return entrywise_rounding(int(np.bincount(matrix.indices).max()))


def least_condition(matrix: Operator, inverse: Array) -> float:
    """About the lowest condition number that any scaling can give.

    By Bauer's theorem it is the spectral radius of |inverse| |A|, here from a few power steps.
    """
    vector = np.full(len(inverse), 1 / len(inverse))
    for _ in range(4):
        vector = column_sums(matrix, column_sums(inverse, vector / vector.sum()))
    return float(vector.sum())
