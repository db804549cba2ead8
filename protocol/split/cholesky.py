"""Cholesky: A = L L^H. A block of A need hold only the rows from its own pivots down."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from codedinv.protocol.arrays import Array, column_norms
from codedinv.protocol.codes.blocks import combine
from codedinv.protocol.errors import IndefiniteError
from codedinv.protocol.split.in_place import solve_triangular, subtract_product
from codedinv.protocol.split.panels import Panel, lapack, solve_lower, solve_lower_transposed


class CholeskyPanel(Panel):
    """Its "factors" are L from the first pivot down."""

    FORWARD_ARRAYS = BACKWARD_ARRAYS = ("factors",)

    @classmethod
    def factor(cls, span: slice, columns: Array, room: Array) -> Self:
        factors, width = room.reshape(columns.shape, order="F"), columns.shape[1]
        corner, failed_order = lapack("potrf", columns)(columns[:width], lower=True)
        if failed_order:
            raise IndefiniteError.at(span.start + failed_order - 1)
        factors[:width], factors[width:] = corner, columns[width:]
        solve_triangular(corner.conj(), factors[width:].T, lower=True, unit=False)
        return cls(span, {"factors": factors})

    def rows(self, rows: slice) -> Array:
        """Of L, in this panel's columns."""
        return self.arrays["factors"][rows.start - self.span.start : rows.stop - self.span.start]

    def eliminate(self, block: Array) -> None:
        solve_lower(self.arrays["factors"], block, unit=False)

    def update(self, block: Array, columns: slice, coefficients: Array) -> None:
        """The rows of U that the block lacks are the panel's own, so it codes them for itself."""
        factors = self.arrays["factors"]
        height = min(len(block), len(factors) - factors.shape[1])
        upper = combine(self.rows(columns).conj().T, coefficients)
        subtract_product(block[-height:], factors[-height:], upper)

    def backward(self, block: Array) -> None:
        """A block that begins below the pivots has none of the rows that change."""
        if len(block) >= len(self.arrays["factors"]):
            solve_lower_transposed(self.arrays["factors"].conj(), block, unit=False)

    def forward_transposed(self, block: Array) -> None:
        solve_lower_transposed(self.arrays["factors"], block, unit=False)

    def backward_transposed(self, block: Array) -> None:
        solve_lower(self.arrays["factors"].conj(), block, unit=False)

    def multiply(self, rows: Array) -> Array:
        rows[:, self.span] = rows[:, self.span.start :] @ self.arrays["factors"]
        return column_norms(self.arrays["factors"])

    def parts_of_upper(self) -> Iterator[tuple[slice, slice, Array]]:
        yield self.span, slice(self.span.start, None), self.arrays["factors"].conj().T

    def pivots(self) -> Array:
        return np.asarray(self.arrays["factors"].diagonal().real ** 2)
