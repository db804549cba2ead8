"""Messages between a client and the master."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from codedinv.protocol.errors import ClusterCause
from codedinv.protocol.job import JobSpec
from codedinv.protocol.wire.messages.connection import Message

DealReason: TypeAlias = Literal[
    "first", "rateless", "conditioning", "replacement", "shortage", "timeout"
]
TileName: TypeAlias = Literal["matrix", "rhs", "result"]
FailureKind: TypeAlias = Literal["input", "singular", "indefinite", "accuracy", "cluster"]

OPERATOR = "(operator)"
"""The client that may cancel any job. `keys issue` refuses such a name."""


# Client to master. Job numbers belong to the connection, so no client gets another's result.


@dataclass(frozen=True, eq=False)
class Submit(Message):
    number: int
    spec: JobSpec
    elapsed: float = 0.0
    """The seconds of its timeout that earlier attempts and connecting have used up."""
    earlier_job: str = ""
    """The last attempt, which may have been cancelled while the connection was failing."""


@dataclass(frozen=True, eq=False)
class Upload(Message):
    """Arrays: a sparse matrix (see `matrices`) and "generator", if the job has either."""

    number: int


@dataclass(frozen=True, eq=False)
class Tile(Message):
    """Arrays: "values", the part of a dense matrix that starts at this row and column.

    For a job that is reduced on arrival, "matrix" is whole rows, with the right-hand side's last.
    """

    number: int
    name: TileName
    row: int
    column: int


@dataclass(frozen=True, eq=False)
class Fetch(Message):
    """Asks for a tile of the result. The client picks the shape, to suit where it is writing."""

    number: int
    row: int
    column: int
    rows: int
    columns: int


@dataclass(frozen=True, eq=False)
class Release(Message):
    """The client has its result, or no longer wants one. A kept factorization is freed."""

    number: int


@dataclass(frozen=True, eq=False)
class CancelRequest(Message):
    """Answered by an empty Answer, or by JobFailed if it is refused."""

    number: int
    job: str


@dataclass(frozen=True, eq=False)
class StatusRequest(Message):
    number: int


# Master to client


@dataclass(frozen=True, eq=False)
class Proceed(Message):
    number: int
    job: str = ""


@dataclass(frozen=True, eq=False)
class Reduced(Message):
    """The master has done with one tile, so there is room for another."""

    number: int


@dataclass(frozen=True, eq=False)
class Progress(Message):
    number: int
    job: str
    phase: str
    worker: str
    state: str
    replies: int
    threshold: int
    reason: DealReason | Literal[""] = ""
    iteration: int = 0
    residual: float = 0.0
    step: int = 0
    steps: int = 0
    position: float = 0.0
    done: float = 0.0
    seconds_left: float | None = None
    slice_used: int = 0
    place: int = 0
    waiting_for: str = ""
    second_attempt: str = ""


@dataclass(frozen=True, eq=False)
class Answer(Message):
    """Arrays: "json" (a report or the status), and "values" for a result that fits one tile."""

    number: int


@dataclass(frozen=True, eq=False)
class JobFailed(Message):
    """Arrays: "json", the report so far."""

    number: int
    kind: FailureKind
    reason: str
    cause: ClusterCause = "other"
    crowded: bool = False
