"""Least squares where some columns are combinations of others, and columns differ in units.

The rank is judged in the master's scaling, but the solution must be the shortest in the user's
units. An SVD there would lose the small columns. So the fit uses a basis of independent columns,
and each coefficient is then shared with the columns that depend on it. A column that takes part
in no dependence keeps its coefficient exactly.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, qr, solve_triangular

from codedinv.protocol.arrays import EPS, Array, Operator, adjoint_times, column_norms
from codedinv.solvers.base import dense_columns, growth_within_range
from codedinv.solvers.least_squares.orthogonal import Qr
from codedinv.solvers.least_squares.tall import TallFactors

_COEFFICIENT_MAX = 2
_ROUNDINGS = 8  # the least noise to expect in a column of R, in eps, however small the matrix


class RedundantColumns(TallFactors):
    """`r` is the triangular factor of `tall`, and `values` are its singular values that count."""

    method = "svd"

    def __init__(self, tall: Array, r: Array, values: Array, cutoff: float, units: Array) -> None:
        self.rank, self.rcond = len(values), float(values[-1] / values[0])
        noise = max(cutoff, _ROUNDINGS * EPS) * values[0]
        order = qr(r, mode="r", pivoting=True, check_finite=False)[1]
        basis, rest = order[: self.rank], order[self.rank :]
        combinations, doubts = _dependence(r, basis, rest, noise, units)
        if _prefer_large_columns(combinations, basis, rest):
            combinations, doubts = _dependence(r, basis, rest, noise, units)
        self.null_space_error = float(doubts.max() * EPS * values[0] / noise)
        self._basis = Qr(tall[:, basis])
        # With rest = basis T, the shortest x with x_basis + T x_rest = z is
        # x_basis = inverse(I + T T^H) z and x_rest = T^H x_basis.
        gram = np.eye(self.rank) + combinations @ combinations.conj().T
        shares = cho_solve(cho_factor(gram), np.diag(units[basis]))
        self._sharing = np.empty((len(units), self.rank), tall.dtype)
        self._sharing[basis], self._sharing[rest] = shares, adjoint_times(combinations, shares)
        self._sharing /= units[:, None]
        # Units far apart can spoil the sharing, and sharing can cancel long coefficients.
        defect = np.linalg.norm(r @ self._sharing - r[:, basis]) / (EPS * values[0])
        self.growth = growth_within_range((1 + defect) / max(self._basis.rcond, EPS))

    def closest(self, rhs: Operator) -> Array:
        return np.asarray(self._sharing @ self._basis.closest(rhs))

    def shortest(self, rhs: Operator) -> Array:
        block = dense_columns(rhs, self._sharing.dtype)
        return self._basis.shortest(adjoint_times(self._sharing, block))


def _dependence(
    r: Array, basis: Array, rest: Array, noise: float, units: Array
) -> tuple[Array, Array]:
    """T with rest = basis T in the user's units, and how far `noise` could move its entries.

    Entries that noise explains become zeros, since a change of units would blow them up.
    """
    q, triangle = qr(r[:, basis], mode="economic", check_finite=False)
    inverse = solve_triangular(triangle, np.eye(len(basis)), check_finite=False)
    targets = adjoint_times(q, r[:, rest])
    exact = solve_triangular(triangle, targets, check_finite=False)
    sizes = 1 + column_norms(exact)
    doubts = noise * np.outer(column_norms(inverse.T), sizes)
    combinations = np.where(np.abs(exact) > doubts, exact, 0)
    for column in np.flatnonzero(column_norms(triangle @ combinations - targets) > noise):
        # The noise in the entries that were kept made up for that in the others, so fit again.
        kept, target = np.flatnonzero(combinations[:, column]), targets[:, column]
        combinations[kept, column] = np.linalg.lstsq(triangle[:, kept], target, rcond=0)[0]
        if np.linalg.norm(triangle @ combinations[:, column] - target) > noise * sizes[column]:
            combinations[:, column] = exact[:, column]
    to_users_units = units[basis, None] / units[rest]
    return combinations * to_users_units, np.where(combinations != 0, doubts, 0) * to_users_units


def _prefer_large_columns(combinations: Array, basis: Array, rest: Array) -> bool:
    """Exchange columns, in place, until no entry of T is large. Tells whether any were.

    I + T T^H is then well conditioned. Each exchange at least doubles the basis's volume.
    """
    for exchanges in range(2 * len(basis)):
        row, column = np.unravel_index(np.argmax(np.abs(combinations)), combinations.shape)
        pivot = combinations[row, column]
        if abs(pivot) <= _COEFFICIENT_MAX:
            return exchanges > 0
        pivot_column, pivot_row = combinations[:, column].copy(), combinations[row] / pivot
        update = np.outer(pivot_column, pivot_row)
        combinations -= update
        combinations[np.abs(combinations) <= EPS**0.5 * np.abs(update)] = 0  # cancelled
        combinations[row], combinations[:, column] = pivot_row, -pivot_column / pivot
        combinations[row, column] = 1 / pivot
        basis[row], rest[column] = rest[column], basis[row]
    return True
