"""Every message of the protocol. One with arrays is bulk data; the others overtake it."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import ClusterCause
from codedinv.protocol.job import JobSpec
from codedinv.protocol.split.layout import Layout
from codedinv.protocol.work import Findings, Work

Complaint: TypeAlias = Literal[
    "singular", "not_converged", "missing", "memory", "crashed", "cancelled", "error"
]
DealReason: TypeAlias = Literal[
    "first", "rateless", "conditioning", "replacement", "shortage", "timeout"
]
TileName: TypeAlias = Literal["matrix", "rhs", "result"]
FailureKind: TypeAlias = Literal["input", "singular", "accuracy", "cluster"]


@dataclass(frozen=True, eq=False)
class Message:
    arrays: dict[str, Array] = field(
        default_factory=dict, kw_only=True, repr=False, metadata={"plain": False}
    )


# Any peer and the master


@dataclass(frozen=True, eq=False)
class Hello(Message):
    role: Literal["worker", "client"]
    release: str
    instance: str
    """Random for each process, so that a reconnection replaces the old connection."""
    host: str = ""
    """Equal for workers that share a machine's cores."""
    cores: int = 1
    """Those that a worker may use, which it shares with the other workers on its host."""
    memory: int = 0
    """The bytes that a worker may use for jobs, or the limit that it shares within its group."""
    host_memory: int = 0
    """The bytes that it shares with the other workers on its host; 0 if `memory` is its own."""
    memory_group: str = ""
    """Equal for workers of one host under one limit, such as those of one container."""


@dataclass(frozen=True, eq=False)
class Welcome(Message):
    name: str
    master: str = ""
    """Random for each master process, so that a restart can be told from a lost connection."""


@dataclass(frozen=True, eq=False)
class Refused(Message):
    """Readable under every protocol version, so its fields must never change."""

    reason: str
    final: bool


@dataclass(frozen=True, eq=False)
class Heartbeat(Message):
    pass


# Client to master. Job numbers belong to the connection, so no client can name another's job.


@dataclass(frozen=True, eq=False)
class Submit(Message):
    number: int
    spec: JobSpec
    elapsed: float = 0.0
    """The seconds of its timeout that earlier attempts and connecting have used up."""


@dataclass(frozen=True, eq=False)
class Upload(Message):
    """Arrays: a sparse matrix (see `matrices`) and "generator", if the job has either."""

    number: int


@dataclass(frozen=True, eq=False)
class Tile(Message):
    """Arrays: "values", the part of a dense matrix that starts at this row and column."""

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
    """The client has its result, or no longer wants one."""

    number: int


@dataclass(frozen=True, eq=False)
class StatusRequest(Message):
    number: int


# Master to client


@dataclass(frozen=True, eq=False)
class Proceed(Message):
    number: int
    job: str = ""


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


# Master to worker


@dataclass(frozen=True, eq=False)
class Operand(Message):
    """A matrix for later tasks. With a sealed secret, its values are the coefficients of f(x)."""

    job: str
    name: str
    rows: int
    columns: int
    is_complex: bool
    secret: bytes = field(default=b"", repr=False)
    passing: bool = False
    """It is for one round, so the last such operand can go."""


@dataclass(frozen=True, eq=False)
class Task(Message):
    """Arrays: "coefficients". A worker learns nothing else about the code."""

    job: str
    task: int
    work: Work
    workers_on_host: int
    standby: bool = False
    """Enough other workers have rows, so where cores are short this task should yield to them."""


@dataclass(frozen=True, eq=False)
class Step(Message):
    """A task of the split scheme: one position of a share's program.

    Arrays: "coefficients", and "values" as f(x) to load, "moves" and "factors" to go forward, or
    "triangle" and "above" to go backward.
    """

    job: str
    task: int
    share: int
    generation: int
    """A worker drops its shares when this changes."""
    layout: Layout
    position: int
    slice_wanted: bool
    workers_on_host: int
    standby: bool = False
    secret: bytes = field(default=b"", repr=False)
    """Of f(x), sealed, with position 0."""


@dataclass(frozen=True, eq=False)
class Cancel(Message):
    """Drop this job's tasks, and keep what it holds."""

    job: str


@dataclass(frozen=True, eq=False)
class EndJob(Message):
    job: str


# Worker to master


@dataclass(frozen=True, eq=False)
class Started(Message):
    """Also shows that every operand sent before this task has arrived."""

    task: int
    job: str = field(default="", kw_only=True)


@dataclass(frozen=True, eq=False)
class Iterating(Message):
    task: int
    iteration: int
    residual: float
    job: str = field(default="", kw_only=True)


@dataclass(frozen=True, eq=False)
class Reply(Message):
    """Arrays: "values", and "witness" where the master needs one to check them."""

    task: int
    findings: Findings
    job: str = field(default="", kw_only=True)


@dataclass(frozen=True, eq=False)
class Slice(Message):
    """The answer to a step. Arrays: "values" if a slice was wanted."""

    task: int
    busy_s: float = 0.0
    """The time spent computing since the answer before, most of it on the step before."""
    job: str = field(default="", kw_only=True)


@dataclass(frozen=True, eq=False)
class TaskFailed(Message):
    """Arrays: "proof", a vector that the matrix sends to zero, with the complaint "singular"."""

    task: int
    complaint: Complaint
    detail: str = ""
    job: str = field(default="", kw_only=True)


@dataclass(frozen=True, eq=False)
class StillHolding(Message):
    """After a reconnection, for each job that the worker has kept. The job may be over by now."""

    job: str


@dataclass(frozen=True, eq=False)
class Draining(Message):
    """Send no more tasks: the worker leaves once those in hand are done."""
