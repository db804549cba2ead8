"""A scaling, kept as integer exponents so that it cannot overflow, and applying one."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from codedinv.protocol.arrays import Array, Operator, panels

SAFE_EXPONENT = 300  # products of three factors within this neither overflow nor underflow


@dataclass(frozen=True, eq=False)
class Scaling:
    """The scaled matrix is diag(2 ** rows) A diag(2 ** columns)."""

    rows: Array
    columns: Array
    definite: bool = False
    """The scaled matrix is Hermitian, with a diagonal that allows it to be positive definite."""
    replaced: "Scaling | None" = None
    """The quick scaling, if this is the balanced one."""

    def transposed(self) -> "Scaling":
        return Scaling(self.columns, self.rows, self.definite, self.replaced)

    @property
    def spread(self) -> int:
        """In bits, of rows and columns together."""
        return int(np.ptp(self.rows) + np.ptp(self.columns))

    @property
    def users_spread(self) -> int:
        """How far apart the user's units look. Balancing adds a drift of its own along chains."""
        return (self.replaced or self).spread

    @property
    def uniform(self) -> bool:
        return bool(np.ptp(self.rows) == 0 and np.ptp(self.columns) == 0)

    @property
    def mixed_units(self) -> bool:
        """Other units would have led to another scaled matrix, which is not so if `definite`."""
        return not (self.uniform or self.definite)


def scale(matrix: Operator, rows: Array, columns: Array) -> None:
    """Multiply entry (i, j) by 2 ** (rows[i] + columns[j]), in place."""
    if isinstance(matrix, csc_array):
        _shift(matrix.data, rows[matrix.indices] + np.repeat(columns, np.diff(matrix.indptr)))
    elif not matrix.flags.c_contiguous and matrix.flags.f_contiguous:
        scale(matrix.T, columns, rows)
    elif max(np.abs(rows).max(), np.abs(columns).max()) > SAFE_EXPONENT:
        for panel in panels(*matrix.shape):
            _shift(matrix[panel], rows[panel, None] + columns)
    elif np.ptp(rows) == 0:
        if (columns + rows[0]).any():
            matrix *= np.exp2(columns + rows[0])
    else:
        row_factors, column_factors = np.exp2(rows), np.exp2(columns)
        for panel in panels(*matrix.shape):
            matrix[panel] *= np.outer(row_factors[panel], column_factors)


def _shift(values: Array, exponents: Array) -> None:
    for part in (values.real, values.imag) if np.iscomplexobj(values) else (values,):
        np.ldexp(part, exponents, out=part)
