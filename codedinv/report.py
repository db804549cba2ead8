"""The report of one job, and the events that tell of its progress."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

from codedinv.protocol.errors import InputError

REPORT_FORMAT_VERSION = 1


@dataclass(frozen=True)
class TaskReport:
    """One row given to one worker. Times are seconds since the master took the job."""

    worker: str
    round: int
    row: int | None
    """Its row of the generator; None for a spare or rateless row."""
    blocks: list[int]
    assigned: float
    started: float | None
    computed: float | None
    ended: float
    outcome: str
    """used, late, lost, left, rejected or failed."""
    detail: str
    reason: str = ""
    """Why it was dealt: first, rateless, conditioning, replacement, shortage or timeout."""
    positions: list[tuple[float, float]] = field(default_factory=list, repr=False)
    """In the split scheme: some times, each with the part of its work that was done by then."""


@dataclass(frozen=True)
class Report:
    operation: str
    shape: tuple[int, int]
    solver: str
    code: str
    combine: str
    job: str = ""
    method: str = ""
    workers: int = 0
    stragglers: int = 0
    threshold: int = 0
    rounds: int = 0
    rounds_reason: str = ""
    refinements: int = 0
    iterations: int = 0
    residual: float = 0.0
    check_ratio: float | None = None
    rcond: float = 1.0
    digits: float | None = None
    rank: int | None = None
    caution: str = ""
    amplification: float = 1.0
    seconds: float = 0.0
    replies_used: int = 0
    replies_rejected: int = 0
    bytes_to_workers: int = 0
    bytes_from_workers: int = 0
    resubmissions: int = 0
    phases: list[tuple[str, float]] = field(default_factory=list)
    tasks: list[TaskReport] = field(default_factory=list, repr=False)
    shortfall: str = ""
    """In words, if the job could do without fewer stragglers than were asked for."""
    backward_error: float | None = None
    misfit: float | None = None
    scheme: str = "whole"
    error: str = ""
    """Why the job failed. Its figures of accuracy then mean nothing."""
    relays: int = 0
    """The number of workers that passed panels to each other."""
    wrong_pieces: dict[str, list[str]] = field(default_factory=dict)
    """For each worker accused of relaying a wrong piece, those that say so."""
    fed_by_master: dict[str, float] = field(default_factory=dict)
    """For each relay that could not gather a panel from the others, its longest wait in seconds."""
    second_attempt: str = ""
    """Why the job was done again, and how, if it was."""
    reduced: bool = False
    """The master reduced a narrow matrix as it arrived, and the workers got only what was left."""

    @property
    def used(self) -> list[str]:
        return self._workers_with("used")

    @property
    def late(self) -> list[str]:
        """Workers of whom no reply was used, because the job needed none by then."""
        return [name for name in self._workers_with("late") if name not in self.used]

    @property
    def lost(self) -> list[str]:
        return self._workers_with("lost")

    @property
    def rejected(self) -> list[str]:
        return self._workers_with("rejected")

    def to_dict(self) -> dict[str, Any]:
        names = {key: getattr(self, key) for key in ("used", "late", "lost", "rejected")}
        return {"format_version": REPORT_FORMAT_VERSION, **asdict(self), **names}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        if data.get("format_version", REPORT_FORMAT_VERSION) != REPORT_FORMAT_VERSION:
            raise InputError(f"report format {data['format_version']} needs a newer codedinv")
        known = _known_fields(cls, data)
        known["shape"] = tuple(known["shape"])
        known["phases"] = [tuple(phase) for phase in data.get("phases", [])]
        known["tasks"] = [_task_from_dict(task) for task in data.get("tasks", [])]
        return cls(**known)

    def _workers_with(self, outcome: str) -> list[str]:
        return sorted({task.worker for task in self.tasks if task.outcome == outcome})


@dataclass(frozen=True)
class ProgressEvent:
    """A new phase of the job, or with `worker` set, a new state of that worker's task."""

    job: str
    phase: str
    worker: str = ""
    state: str = ""
    replies: int = 0
    threshold: int = 0
    reason: str = ""
    iteration: int = 0
    residual: float = 0.0
    step: int = 0
    steps: int = 0
    position: float = 0.0
    done: float = 0.0
    seconds_left: float | None = None
    bytes_done: int = 0
    bytes_total: int = 0
    bytes_per_second: float = 0.0
    slice_used: int = 0
    place: int = 0
    waiting_for: str = ""
    second_attempt: str = ""


def _task_from_dict(data: dict[str, Any]) -> TaskReport:
    known = _known_fields(TaskReport, data)
    known["positions"] = [tuple(point) for point in data.get("positions", [])]
    return TaskReport(**known)


def _known_fields(kind: Any, data: dict[str, Any]) -> dict[str, Any]:
    return {item.name: data[item.name] for item in fields(kind) if item.name in data}
