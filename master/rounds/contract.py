"""The contract between a plan, which knows the mathematics, and the job that runs its rounds.

A task is one row of coefficients, and a round ends when the rows in hand determine the blocks.
A plan is a generator: it yields a round and is resumed with its good replies, or with
RoundFailedError.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, TypeVar

from codedinv.master.rounds.dealers import Dealer, Row
from codedinv.master.rounds.split.contract import Elimination
from codedinv.protocol.arrays import Array
from codedinv.protocol.codes.decoding import RowSet
from codedinv.protocol.wire.messages import Operand, Reply, TaskFailed
from codedinv.protocol.work import Work

Shapes: TypeAlias = dict[str, tuple[int, int]]

FALSE_PROOF = "it calls the matrix singular, and its proof is false"
UNSTABLE = "the method is unstable on this matrix"
"""The one finding of a check that is no fault of the worker's."""


class Round(ABC):
    name: str
    dealer: Dealer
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


class RoundFailedError(Exception):
    """No more good replies can be had. `rejected` means that every reply failed its check."""

    def __init__(
        self,
        cause: Literal["singular", "not_converged", "unstable", "rejected", "error"],
        detail: str,
    ) -> None:
        super().__init__(detail)
        self.cause = cause


@dataclass
class Result:
    values: Array
    figures: dict[str, object] = field(default_factory=dict)
    """Entries for the report."""


_Value = TypeVar("_Value")
Steps: TypeAlias = Generator[Round | Elimination, GoodReplies, _Value]
