"""The contract between a plan, which knows the mathematics, and the job that runs its rounds.

A task is one row of coefficients, and a round ends when the rows in hand determine the blocks.
A plan is a generator: it yields a round and is resumed with its good replies, or with a
SingularError, an UnstableError or a RejectedError. Other failures end the job.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

from codedinv.master.rounds.codes import Code, Row
from codedinv.protocol.arrays import Array
from codedinv.protocol.codes.decoding import RowSet
from codedinv.protocol.codes.lagrange import Secret
from codedinv.protocol.errors import AccuracyError, ClusterError
from codedinv.protocol.split.layout import Layout
from codedinv.protocol.wire.messages import Operand, Reply, TaskFailed
from codedinv.protocol.work import Work

Shapes: TypeAlias = dict[str, tuple[int, int]]

FALSE_PROOF = "it calls the matrix singular, and its proof is false"
UNSTABLE = "the method is unstable on this matrix"
"""The one finding of a check that is no fault of the worker's."""


class Round(ABC):
    name: str
    code: Code
    operands: dict[str, Operand]
    """By name, with secrets not yet sealed. Emptied when the round ends, to free them."""
    is_complex: bool
    reply_shapes: Shapes
    proof_shape = (0, 0)
    has_fallback = False
    """If replies keep being rejected, the plan has a sturdier method to try."""
    worker_bytes = 0
    """The least memory that a worker needs, if it may be more than the job was admitted with."""
    place = (0, 0)
    """For one strip of a result: its number from 1, and how many there are."""

    @abstractmethod
    def work(self, row: Row) -> Work: ...

    def coefficients(self, row: Row) -> Array:
        """What the worker combines its right-hand side with."""
        return row.coefficients

    @abstractmethod
    def fault_in(self, row: Row, reply: Reply) -> str | None:
        """Why this reply is wrong, if it is. Runs off the event loop."""

    def fault_in_proof(self, claim: TaskFailed) -> str | None:
        """The same for the claim that the matrix is singular."""
        return FALSE_PROOF


@dataclass
class GoodReplies:
    rows: RowSet
    replies: list[Reply]

    def decode(self, columns: int) -> Array:
        """Recover the blocks, and free the replies' arrays."""
        values = [reply.arrays["values"] for reply in self.replies]
        for reply in self.replies:
            reply.arrays.clear()
        return self.rows.decode(values, columns)


SliceCheck: TypeAlias = Callable[[Row, Array], str | None]
"""Why a slice is wrong, if it is. It takes time, and stays valid while later panels are made."""


class Elimination(ABC):
    """One run of the split scheme. Methods that take time say so, and run off the event loop."""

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


class UnstableError(AccuracyError):
    """Pivot growth has defeated the method, which is no worker's fault."""


class RejectedError(ClusterError):
    """Every reply failed its check."""


@dataclass
class Result:
    values: Array
    figures: dict[str, object] = field(default_factory=dict)
    """Entries for the report."""


@dataclass(frozen=True)
class SecondAttempt:
    """What follows may fail in any way, and the job then ends with the result in hand, if any."""

    in_hand: Result | None
    reason: str = ""
    """Empty while the plan only looks for a better way."""


_Value = TypeVar("_Value")
Steps: TypeAlias = Generator[Round | Elimination | SecondAttempt, GoodReplies, _Value]
