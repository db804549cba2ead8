"""The componentwise backward error of a square solve, as in LAPACK's xGERFS.

For a column x it is max_i |b - A x|_i / (|A| |x| + |b|)_i: the least relative change of the
entries of A and b that makes x exact. No choice of units alters it.
"""

import numpy as np

from codedinv.master.checks.system import Equations
from codedinv.master.checks.tolerances import entrywise_rounding
from codedinv.protocol.arrays import EPS, Array, Operator, column_sums, spans

_UNDERFLOW = np.finfo(float).tiny / EPS  # smaller terms have lost digits to underflow


def backward_errors(equations: Equations, values: Array, columns: Array) -> Array:
    """`values` holds the solution for just these columns of the right-hand side."""
    matrix = equations.system.matrix
    errors = np.empty(len(columns))
    for panel in spans(len(columns), equations.system.panel_columns):
        rhs, part = equations.rhs_columns(columns[panel]), values[:, panel]
        errors[panel] = (np.abs(rhs - matrix @ part) / term_sizes(matrix, part, rhs)).max(axis=0)
    return np.nan_to_num(errors, nan=1.0)


def term_sizes(matrix: Operator, values: Array, rhs: Array) -> Array:
    """|A| |x| + |b|"""
    return np.asarray(column_sums(matrix.T, np.abs(values).T).T + np.abs(rhs) + _UNDERFLOW)


def rounding_level(matrix: Operator) -> float:
    if isinstance(matrix, np.ndarray):
        return entrywise_rounding(matrix.shape[1])
    return entrywise_rounding(np.bincount(matrix.indices).max())


def least_condition(matrix: Operator, inverse: Array) -> float:
    """About the lowest condition number that any scaling can give.

    By Bauer's theorem it is the spectral radius of |inverse| |A|, here from a few power steps.
    """
    vector = np.full(len(inverse), 1 / len(inverse))
    for _ in range(4):
        vector = column_sums(matrix, column_sums(inverse, vector / vector.sum()))
    return float(vector.sum())
