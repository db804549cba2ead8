"""Solutions for matrices of doubles, computed with so many digits that they round correctly."""

from decimal import Decimal, localcontext

import numpy as np

_DIGITS = 250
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


def _eliminate(a, b):
    table, size = np.hstack([a, b]), len(a)
    for step in range(size):
        pivot = step + np.argmax(np.abs(table[step:, step]))
        table[[step, pivot]] = table[[pivot, step]]
        table[step, step:] /= table[step, step]
        others = np.flatnonzero((table[:, step] != 0) & (np.arange(size) != step))
        table[others, step:] -= np.outer(table[others, step], table[step, step:])
    return table[:, size:]
