"""What a plan gives the job to have the split scheme run once.

Methods that take time say so, and run off the event loop.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeAlias

from codedinv.master.rounds.dealers import Row
from codedinv.protocol.arrays import Array
from codedinv.protocol.codes.decoding import RowSet
from codedinv.protocol.codes.lagrange import Secret
from codedinv.protocol.split.layout import Layout

SliceCheck: TypeAlias = Callable[[Row, Array], str | None]
"""Why a slice is wrong, if it is. It takes time, and stays valid while later panels are made."""


class Elimination(ABC):
    name: str
    layout: Layout
    generator: Array

    @abstractmethod
    def draw_secret(self) -> Secret: ...

    @abstractmethod
    def strip(self, number: int, row: Row, secret: Secret) -> Array:
        """Some rows of a share, as f(x). Takes time."""

    @abstractmethod
    def panel_arrays(self, position: int) -> dict[str, Array]:
        """For a forward or a backward move whose panel has been factored."""

    @abstractmethod
    def check_at(self, position: int) -> SliceCheck:
        """Call when the slices before this one that go into the factors have been absorbed."""

    @abstractmethod
    def own_slice(self, position: int, row: Row) -> Array:
        """A slice worked out here, which takes as long as a worker's step."""

    @abstractmethod
    def absorb(self, position: int, rows: RowSet, slices: Sequence[Array]) -> None:
        """Decode and keep a panel or a strip of the result. Takes time; may end the round."""
