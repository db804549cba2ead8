"""Messages between the master and a worker."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from codedinv.protocol.split.layout import Layout
from codedinv.protocol.wire.messages.connection import Message
from codedinv.protocol.wire.messages.relay import Parcel
from codedinv.protocol.work import Findings, Work

Complaint: TypeAlias = Literal[
    "singular", "unstable", "not_converged", "missing", "memory", "crashed", "cancelled", "error"
]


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
    """It is for one round, and goes when that is cancelled or the next one begins."""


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

    Arrays: "coefficients", and "values" as f(x) to load, or a panel's to go forward or backward.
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
    parcel: Parcel | None = None
    """In place of the panel's arrays, which are then to be gathered from other workers."""


@dataclass(frozen=True, eq=False)
class Cancel(Message):
    """Drop this job's tasks, and keep what it holds for later rounds."""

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
    """Arrays: "proof", with the complaint "singular". Its columns are null vectors.

    "unstable" says that the method can neither solve nor show that the matrix is singular.
    """

    task: int
    complaint: Complaint
    detail: str = ""
    growth: float = 1.0
    """Of the factors that the proof comes from, as in Findings."""
    job: str = field(default="", kw_only=True)


@dataclass(frozen=True, eq=False)
class StillHolding(Message):
    """After a reconnection, for each job that the worker has kept. The job may be over by now."""

    job: str


@dataclass(frozen=True, eq=False)
class Draining(Message):
    """Send no more tasks: the worker leaves once those in hand are done."""
