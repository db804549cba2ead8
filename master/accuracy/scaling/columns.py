"""A right-hand side on its way to the workers, and a solution on its way back."""

import numpy as np

from codedinv.master.accuracy.checks.system import Equations
from codedinv.master.accuracy.checks.tolerances import CheckFailedError
from codedinv.master.accuracy.scaling.powers import scale
from codedinv.master.accuracy.scaling.quick import column_exponents
from codedinv.protocol.arrays import Array, first_non_finite

_TOO_LARGE = "the result has entries too large for double precision"
_NOT_NEGLIGIBLE = 2.0**-300  # an entry that is this small after scaling may underflow to zero


def scale_rhs(rhs: Array, rows: Array) -> Array:
    """Scale in place to match the matrix, with columns of size about 1. Gives the exponents."""
    exponents = column_exponents(rhs, rows)
    scale(rhs, rows, exponents)
    return exponents


def clear_zero_columns(solution: Array, rhs: Array | None) -> None:
    """A zero column has the solution zero, not the rounding of the columns it was mixed with."""
    if rhs is not None:
        solution[:, ~rhs.any(axis=0)] = 0


def unscale(solution: Array, equations: Equations, peak: float, *, paired: bool = False) -> Array:
    """Back to the user's units, in place. No entry of `solution` is larger than `peak`.

    If `paired`, each two columns are the parts of a complex one, and the smaller may underflow.
    """
    columns, rhs_exponents = equations.column_exponents, equations.rhs_exponents
    scale(solution, columns, -rhs_exponents)
    highest = np.frexp(peak)[1] + columns.max() - rhs_exponents
    if highest.max() > np.finfo(float).maxexp - 2 and first_non_finite(solution):
        raise CheckFailedError(_TOO_LARGE)
    if paired and equations.rhs is not None:
        highest = np.fmax(*np.where(equations.rhs.any(axis=0), highest, np.nan).reshape(-1, 2).T)
    if (highest < np.finfo(float).minexp).any() and peak > 0:
        raise CheckFailedError("the result has a column too small for double precision")
    return solution


def unscale_entries(values: Array, exponents: Array) -> Array:
    """The same for single entries of an inverse, each with the sum of its two exponents."""
    column, zero = values[:, None].copy(), np.zeros(1, dtype=np.int64)
    scale(column, exponents, zero)
    if first_non_finite(column):
        raise CheckFailedError(_TOO_LARGE)
    if (np.abs(column[np.abs(values) > _NOT_NEGLIGIBLE]) < np.finfo(float).tiny).any():
        raise CheckFailedError("the result has entries too small for double precision")
    return column[:, 0]
