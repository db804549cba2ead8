"""What happened during a job: its timeline, told to the log and the client as it grows."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from codedinv.master.records.roster import Worker
from codedinv.protocol.arrays import Array
from codedinv.protocol.host.logs import log
from codedinv.protocol.wire.messages import DealReason, Progress

Stage: TypeAlias = Literal["receiving", "computing", "replying", "checking"]
Outcome: TypeAlias = Literal["used", "late", "lost", "left", "rejected", "failed"]

_STAGE_TIMES = {"computing": "started", "replying": "computed"}
_ITERATION_NEWS_EVERY_S = 0.25
_DONE_TO_FORECAST = 0.05
POSITIONS_MAX = 40


@dataclass(eq=False)
class TaskRecord:
    """Times are seconds since the job was submitted."""

    worker: str
    round: int
    row: int | None
    blocks: list[int]
    assigned: float
    started: float | None = None
    computed: float | None = None
    ended: float | None = None
    outcome: Outcome | None = None
    detail: str = ""
    reason: DealReason | Literal[""] = ""
    positions: list[tuple[float, float]] = field(default_factory=list)

    def note_position(self, seconds: float, position: float) -> None:
        """When there are enough, the one that bends the line least goes, so pauses stay visible."""
        points = self.positions
        points.append((round(seconds, 3), round(position, 4)))

        def bend(index: int) -> float:
            (x0, y0), (x1, y1), (x2, y2) = points[index - 1 : index + 2]
            return abs((x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0))

        if len(points) > POSITIONS_MAX:
            del points[min(range(1, len(points) - 1), key=bend)]


class History:
    def __init__(self, job: str, submitted: float, announce: Callable[[Progress], None]) -> None:
        self.job = job
        self.submitted = submitted
        self.phase = ""
        self.phases: list[tuple[str, float]] = []
        self.tasks: list[TaskRecord] = []
        self.relays = 0
        self.second_attempts: list[str] = []
        self.wrong_pieces: dict[str, list[str]] = {}
        self.fed_by_master: dict[str, float] = {}
        self._announce = announce
        self._round = self._replies = self._threshold = 0
        self._step = self._steps = 0
        self._done = self._round_began = 0.0
        self._iteration_told_at: dict[str, float] = {}

    def enter(self, phase: str, now: float, **news: Any) -> None:
        if phase != self.phase:
            self.phase = phase
            self.phases.append((phase, now - self.submitted))
            log("job phase", logging.DEBUG, job=self.job, phase=phase)
            self._tell("", "", **news)

    def begin_second_attempt(self, reason: str, now: float) -> None:
        self.second_attempts.append(reason)
        log("second attempt", job=self.job, reason=reason)
        self.enter("second attempt", now, second_attempt=reason)

    def tell_place(self, place: int, waiting_for: str) -> None:
        self._tell("", "", place=place, waiting_for=waiting_for)

    def seconds_in(self, phase: str, now: float) -> float:
        ends = [*(at for _, at in self.phases[1:]), now - self.submitted]
        spans = zip(self.phases, ends, strict=False)
        return sum(end - at for (name, at), end in spans if name == phase)

    def begin_round(self, name: str, threshold: int, now: float, step: int, steps: int) -> None:
        """Steps are the split scheme's panels, or a result's strips, which take a round each."""
        self._round += 1
        self._step, self._steps, self._done = step, steps, max(0, step - 1) / max(1, steps)
        if step <= 1:
            self._round_began = now
        self._replies, self._threshold = 0, threshold
        self.enter(name, now)

    def assign(
        self, worker: Worker, row: int | None, coefficients: Array, reason: DealReason, now: float
    ) -> TaskRecord:
        blocks, at = np.flatnonzero(coefficients).tolist(), now - self.submitted
        record = TaskRecord(worker.name, self._round, row, blocks, at, reason=reason)
        self.tasks.append(record)
        self._tell(worker.name, "receiving", reason=reason)
        return record

    def reject_unasked(self, worker: Worker, detail: str, now: float) -> None:
        record = TaskRecord(worker.name, self._round, None, [], now - self.submitted)
        self.tasks.append(record)
        self._tell(worker.name, "receiving")
        self.end(worker, record, "rejected", detail, now)

    def iterate(self, record: TaskRecord, iteration: int, residual: float, now: float) -> None:
        """Passed on at a limited rate, so that no worker can flood the client."""
        if now - self._iteration_told_at.get(record.worker, -np.inf) >= _ITERATION_NEWS_EVERY_S:
            self._iteration_told_at[record.worker] = now
            self._tell(record.worker, "computing", iteration=iteration, residual=residual)

    def move(self, record: TaskRecord, position: float, done: float, step: int, now: float) -> None:
        """A share of the split scheme has got this far, and the k shares in the lead to `done`."""
        record.note_position(now - self.submitted, position)
        self._step, self._done = step, max(self._done, done)
        seconds_left = self._seconds_left(now)
        self._tell(record.worker, _state_of(record), position=position, seconds_left=seconds_left)

    def use_slice(self, record: TaskRecord, number: int, *, beyond_k: bool) -> None:
        """Slices are numbered by their step, and the strips of the result follow on."""
        if record.outcome:
            return  # it ended while its slice was being checked
        position = record.positions[-1][1]
        reason = "conditioning" if beyond_k else ""
        self._tell(
            record.worker, _state_of(record), position=position, slice_used=number, reason=reason
        )

    def advance(self, record: TaskRecord, stage: Stage, now: float) -> None:
        if stage in _STAGE_TIMES:
            setattr(record, _STAGE_TIMES[stage], now - self.submitted)
        self._tell(record.worker, stage)

    def end(
        self, worker: Worker, record: TaskRecord, outcome: Outcome, detail: str, now: float
    ) -> None:
        record.outcome, record.detail, record.ended = outcome, detail, now - self.submitted
        worker.outcomes[outcome] += 1
        self._replies += outcome == "used"
        if outcome in ("used", "late"):
            log(f"reply {outcome}", logging.DEBUG, job=self.job, worker=worker.name)
        elif outcome == "left":
            log("task left unfinished", job=self.job, worker=worker.name)
        else:
            log(f"task {outcome}", logging.WARNING, job=self.job, worker=worker.name, reason=detail)
        seconds_left = self._seconds_left(now) if outcome == "used" and self._done < 1 else None
        self._tell(worker.name, outcome, seconds_left=seconds_left)

    def count(self, outcome: Outcome) -> int:
        return sum(record.outcome == outcome for record in self.tasks)

    def _seconds_left(self, now: float) -> float | None:
        if self._done < _DONE_TO_FORECAST:
            return None
        return (now - self._round_began) * (1 - self._done) / self._done

    def _tell(self, worker: str, state: str, **more: Any) -> None:
        counts = (self._replies, self._threshold)
        more |= {"step": self._step, "steps": self._steps, "done": self._done}
        self._announce(Progress(0, self.job, self.phase, worker, state, *counts, **more))


def _state_of(share: TaskRecord) -> str:
    return "computing" if share.computed is None else "replying"
