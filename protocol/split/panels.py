"""One panel of an LU factorization with partial pivoting, and applying it to other columns."""

from dataclasses import dataclass

from codedinv.protocol.arrays import Array
from codedinv.protocol.split.in_place import solve_triangular, subtract_product


@dataclass(frozen=True)
class LowerPart:
    """The row swaps and the columns of L of the panel whose pivots are in the rows `span`."""

    span: slice
    moves: Array
    """Row moves[0][i] takes the content of row moves[1][i]."""
    factors: Array
    """From the panel's first pivot down. The square on top holds U's triangle too."""

    def swap_rows(self, block: Array) -> None:
        block[self.moves[0]] = block[self.moves[1]]

    def eliminate(self, block: Array) -> None:
        """For a block whose rows have been swapped."""
        span, width = self.span, self.factors.shape[1]
        solve_triangular(self.factors[:width], block[span], lower=True, unit=True)
        subtract_product(block[span.stop :], self.factors[width:], block[span])

    def undo_transposed(self, block: Array) -> None:
        """The transpose of swapping and eliminating, for solves with the transposed matrix."""
        span, width = self.span, self.factors.shape[1]
        subtract_product(block[span], self.factors[width:].T, block[span.stop :])
        solve_triangular(self.factors[:width].T, block[span], lower=False, unit=True)
        block[self.moves[1]] = block[self.moves[0]]


@dataclass(frozen=True)
class UpperPart:
    """The columns of U of the same panel."""

    span: slice
    triangle: Array
    above: Array

    def substitute(self, block: Array) -> None:
        solve_triangular(self.triangle, block[self.span], lower=False, unit=False)
        subtract_product(block[: self.span.start], self.above, block[self.span])

    def substitute_transposed(self, block: Array) -> None:
        subtract_product(block[self.span], self.above.T, block[: self.span.start])
        solve_triangular(self.triangle.T, block[self.span], lower=True, unit=False)
