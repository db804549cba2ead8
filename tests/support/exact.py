"""Solutions for matrices of doubles, computed with so many digits that they round correctly."""

import math
from decimal import Decimal, localcontext

import numpy as np
import scipy.linalg

_DIGITS = 250
_BITS = 20  # for each factor, so that a sum of 2,000 complex products is exact
_to_decimal = np.frompyfunc(Decimal, 1, 1)


def solve(a, b):
    """inverse(a) b; or for a rectangular matrix of full rank, pinv(a) b."""
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        x = solve(np.block([[a.real, -a.imag], [a.imag, a.real]]), np.vstack([b.real, b.imag]))
        return x[: a.shape[1]] + 1j * x[a.shape[1] :]
    with localcontext(prec=_DIGITS):
        a, b = _to_decimal(a), _to_decimal(b)
        if a.shape[0] > a.shape[1]:
            return _eliminate(a.T @ a, a.T @ b).astype(float)
        if a.shape[0] < a.shape[1]:
            return (a.T @ _eliminate(a @ a.T, b)).astype(float)
        return _eliminate(a, b).astype(float)


def log_abs_determinant(a):
    if np.iscomplexobj(a):
        return log_abs_determinant(np.block([[a.real, -a.imag], [a.imag, a.real]])) / 2
    with localcontext(prec=_DIGITS):
        table, product = _to_decimal(a), Decimal(1)
        while len(table):
            pivot = np.argmax(np.abs(table[:, 0]))
            table[[0, pivot]] = table[[pivot, 0]]
            product *= abs(table[0, 0])
            table = table[1:, 1:] - np.outer(table[1:, 0] / table[0, 0], table[0, 1:])
        return float(product.ln())


def refine(a, b, digits):
    """inverse(a) b to this many digits of each column's largest entry, quick at any order.

    LAPACK's solution is corrected with exact residuals, so `a` must be in units that suit LAPACK.
    """
    factors, pieces = scipy.linalg.lu_factor(a), list(_pieces(a, axis=1))
    residual, solution, sizes = [b], [], []
    while not sizes or (sizes[-1] > 10.0**-digits * sizes[0]).any():
        step = scipy.linalg.lu_solve(factors, _exact_sum(residual))
        sizes.append(np.abs(step).max(axis=0))
        assert len(sizes) <= digits, "the matrix is too ill-conditioned in these units"
        for _, part in zip(range(2), _pieces(step, axis=0), strict=False):
            solution.append(part)
            residual += [-(piece @ part) for piece in pieces]
    return _exact_sum(solution)


def refined_slogdet(a):
    """For the same matrices. With P L U = A - E, it is det(P L U) det(I + inverse(P L U) E)."""
    order, lower, upper = scipy.linalg.lu(a, p_indices=True)
    error, left, right = a[np.argsort(order)], next(_pieces(lower, 1)), next(_pieces(upper, 0))
    error = error - left @ right - left @ (upper - right) - (lower - left) @ upper
    solve = scipy.linalg.solve_triangular
    # Each pivot of I + change is near 1, so the sum of their logarithms would be mostly rounding.
    change = solve(upper, solve(lower, error, lower=True))
    square = change @ change
    series = np.trace(change) - np.trace(square) / 2 + np.sum(square * change.T) / 3
    logs = np.log(upper.diagonal().astype(complex))
    sign = np.linalg.det(np.eye(len(a))[order]) * np.prod(np.sign(upper.diagonal()))
    return sign * np.exp(1j * series.imag), math.fsum(logs.real) + series.real


def _pieces(values, axis):
    """They add up to `values`. Along the axis, each is on a grid of 2 ** _BITS steps."""
    while values.any():
        exponents = np.frexp(np.abs(values).max(axis=axis, keepdims=True))[1]
        grid = np.exp2(np.maximum(exponents - _BITS, -1000))
        yield (piece := np.rint(values / grid) * grid)
        values = np.where(grid > 2.0**-1000, values - piece, 0)


def _exact_sum(terms):
    terms = np.asarray(terms)
    if np.iscomplexobj(terms):
        return _exact_sum(terms.real) + 1j * _exact_sum(terms.imag)
    sums = [math.fsum(entry) for entry in terms.reshape(len(terms), -1).T.tolist()]
    return np.reshape(sums, terms.shape[1:])


def _eliminate(a, b):
    table, size = np.hstack([a, b]), len(a)
    for step in range(size):
        pivot = step + np.argmax(np.abs(table[step:, step]))
        table[[step, pivot]] = table[[pivot, step]]
        table[step, step:] /= table[step, step]
        others = np.flatnonzero((table[:, step] != 0) & (np.arange(size) != step))
        table[others, step:] -= np.outer(table[others, step], table[step, step:])
    return table[:, size:]
