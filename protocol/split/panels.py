"""What the three kernels have in common. A panel is a few factored columns of A = F U.

F is the product of the panels' *forward* steps undone, and U is upper triangular. So a solve is
every panel's forward step, and then every backward step from the last to the first.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.linalg import get_lapack_funcs

from codedinv.protocol.arrays import EPS, Array
from codedinv.protocol.split.in_place import solve_triangular, subtract_product


@dataclass(frozen=True)
class Panel(ABC):
    """Its pivots are in the rows `span`. Methods change their block in place.

    A worker has only the arrays for the step in hand.
    """

    FORWARD_ARRAYS: ClassVar[tuple[str, ...]]
    BACKWARD_ARRAYS: ClassVar[tuple[str, ...]]

    span: slice
    arrays: dict[str, Array]

    @classmethod
    @abstractmethod
    def factor(cls, span: slice, columns: Array, room: Array) -> Self:
        """From these columns as the panels so far have left them. `room` is as large, and flat."""

    def swap_rows(self, block: Array) -> None:
        return

    @abstractmethod
    def eliminate(self, block: Array) -> None:
        """For a block whose rows have been swapped."""

    def forward(self, block: Array) -> None:
        self.swap_rows(block)
        self.eliminate(block)

    def update(self, block: Array, columns: slice, coefficients: Array) -> None:
        """The forward step, for a block that combines these later columns of A."""
        self.forward(block)

    @abstractmethod
    def backward(self, block: Array) -> None: ...

    @abstractmethod
    def forward_transposed(self, block: Array) -> None: ...

    @abstractmethod
    def backward_transposed(self, block: Array) -> None: ...

    @abstractmethod
    def multiply(self, rows: Array) -> Array:
        """Undo the forward step from the right. Gives the lengths of its columns of F."""

    @abstractmethod
    def parts_of_upper(self) -> Iterator[tuple[slice, slice, Array]]:
        """The blocks of U that it holds, each after its rows and columns."""

    @abstractmethod
    def pivots(self) -> Array:
        """Their product is its part of the determinant, but for the sign of any swaps."""


class PanelWithUpper(Panel):
    """It holds its own columns of U: a triangle, and what is above that."""

    BACKWARD_ARRAYS = ("triangle", "above")

    def backward(self, block: Array) -> None:
        solve_triangular(self.arrays["triangle"], block[self.span], lower=False, unit=False)
        subtract_product(block[: self.span.start], self.arrays["above"], block[self.span])

    def backward_transposed(self, block: Array) -> None:
        subtract_product(block[self.span], self.arrays["above"].T, block[: self.span.start])
        solve_triangular(self.arrays["triangle"].T, block[self.span], lower=True, unit=False)

    def parts_of_upper(self) -> Iterator[tuple[slice, slice, Array]]:
        yield slice(self.span.start), self.span, self.arrays["above"]
        yield self.span, self.span, np.triu(self.arrays["triangle"])

    def pivots(self) -> Array:
        return self.arrays["triangle"].diagonal()


def stored_apart(columns: Array, top: int, room: Array) -> tuple[Array, Array]:
    """Copies of the rows above `top` and of the rest, each by columns."""
    width = columns.shape[1]
    above = room[: top * width].reshape((top, width), order="F")
    rest = room[top * width :].reshape((len(columns) - top, width), order="F")
    above[:], rest[:] = columns[:top], columns[top:]
    return above, rest


def replace_zero_pivots(factors: Array) -> None:
    """A change far below rounding, after which solving finds the null vector."""
    zeros = np.flatnonzero(factors.diagonal() == 0)
    factors[zeros, zeros] = EPS / 64


def solve_lower(factors: Array, block: Array, *, unit: bool) -> None:
    """With the identity whose first columns are `factors`, on as many last rows of `block`."""
    width, rows = factors.shape[1], block[-len(factors) :]
    solve_triangular(factors[:width], rows[:width], lower=True, unit=unit)
    subtract_product(rows[width:], factors[width:], rows[:width])


def solve_lower_transposed(factors: Array, block: Array, *, unit: bool) -> None:
    width, rows = factors.shape[1], block[-len(factors) :]
    subtract_product(rows[:width], factors[width:].T, rows[width:])
    solve_triangular(factors[:width].T, rows[:width], lower=False, unit=unit)


def lapack(name: str, array: Array) -> Any:
    return get_lapack_funcs(name, (array,))
