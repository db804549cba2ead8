"""One job, from its submission until its client lets go of the answer.

The answer of `factor` is a kept factorization. A *question* to that is a job too, with the first
as its *keeper*. Questions take turns, and share the keeper's place on the workers.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from threading import Event
from typing import Any

from codedinv.master.actions import Action, Compute, Peer, Send
from codedinv.master.jobs.execution import Execution
from codedinv.master.jobs.kept import Kept
from codedinv.master.jobs.placement import Placement
from codedinv.master.jobs.transfers import Intake, ReducingIntake, tile_of
from codedinv.master.operations.plan import Shelf, plan
from codedinv.master.records.bookings import Tenant
from codedinv.master.records.history import History
from codedinv.master.rounds.contract import Result
from codedinv.master.rounds.job_workers import JobWorkers
from codedinv.master.rounds.run import RoundRun
from codedinv.master.rounds.split.run import SplitRun
from codedinv.master.schemes.context import Context
from codedinv.master.storage import Storage
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import (
    AccuracyError,
    ClusterError,
    IndefiniteError,
    InputError,
    SingularError,
)
from codedinv.protocol.host.logs import log, log_internal_error
from codedinv.protocol.job import SchemeChoice
from codedinv.protocol.wire.codec import ProtocolError, Specs
from codedinv.protocol.wire.matrices import json_to_array
from codedinv.protocol.wire.messages import (
    Answer,
    FailureKind,
    Fetch,
    JobFailed,
    Proceed,
    Progress,
    Reduced,
    Submit,
    Tile,
    Upload,
)
from codedinv.protocol.wire.tiles import TILE_BYTES

_FAILURE_KINDS: dict[type[Exception], FailureKind] = {
    InputError: "input",
    SingularError: "singular",
    IndefiniteError: "indefinite",
    AccuracyError: "accuracy",
    ClusterError: "cluster",
}
_PLACE_NEWS_EVERY_S = 1.0  # when a job ends, every waiting one moves up


class State(Enum):
    QUEUED = auto()
    UPLOADING = auto()
    READY = auto()
    RUNNING = auto()
    ANSWERED = auto()
    KEPT = auto()
    OVER = auto()


class Job:
    def __init__(
        self,
        job_id: str,
        order: int,
        client: Peer,
        client_name: str,
        submission: Submit,
        now: float,
    ) -> None:
        self.id, self.spec, self.tenant = job_id, submission.spec, Tenant(order)
        self.client, self.client_name, self.number = client, client_name, submission.number
        timeout = self.spec.timeout
        self._deadline = now + timeout - max(0.0, submission.elapsed) if timeout else math.inf
        self.state = State.QUEUED
        self.actions: list[Action] = []
        # No method, since that cycle would keep an ended job until a full collection.
        announce = partial(_announce, self.actions, client, self.number, self.spec.progress)
        self.history = History(job_id, now, announce)
        self.storage: Storage | None = None
        self.execution: Execution | None = None
        self.stalled_since: float | None = None
        """Since when it has had no workers that could run it, even without other jobs."""
        self.held_to: SchemeChoice = "auto"
        """The scheme for which the master has room, once that is settled."""
        self.admitted_threshold = 0
        """Of the last placement that was large enough for it, if any has been."""
        self.place, self.waiting_for = 0, ""
        """While other jobs hold it up: its place in the queue from 1, and what it needs."""
        self.kept_out_since = math.inf
        """When, in this wait, kept factorizations were first all that stood in its way."""
        self.upload_s_per_byte = 0.0
        self.bytes_to_workers = self.bytes_from_workers = 0
        self.ending = ""
        """Once over: done, cancelled, abandoned, or the kind of failure."""
        self._place_told, self._place_told_at = (0, ""), -math.inf
        self._figures: dict[str, Any] = {}
        self._intake: Intake | ReducingIntake | None = None
        self._upload: dict[str, Array] = {}
        self._result: Array | None = None
        self._computing, self._work_unwanted = 0, Event()
        self.asked = submission.spec
        self.kept: Kept | None = None
        self.keeper: Job | None = None
        self.question: Job | None = None
        """The one whose turn it is."""

    @property
    def deadline(self) -> float:
        """A second attempt that the job can do without gets half of the time that is left."""
        since = self.execution.in_hand_since if self.execution else math.inf
        return min(self._deadline, (self._deadline + since) / 2)

    @property
    def is_busy(self) -> bool:
        """For a keeper. Work that has been stopped may still be using the factorization."""
        return bool(self.question or self._computing)

    def ask(self, keeper: "Job") -> None:
        self.spec, self.keeper, self.tenant = (
            keeper.spec.question(self.asked),
            keeper,
            keeper.tenant,
        )

    @property
    def round(self) -> RoundRun | SplitRun | None:
        return self.execution.round if self.execution else None

    def take_actions(self) -> list[Action]:
        taken = [self._tracked(a) if isinstance(a, Compute) else a for a in self.actions]
        self.actions.clear()
        return taken

    def wait(self, place: int, waiting_for: str, now: float) -> None:
        """With place 0, it no longer waits for other jobs."""
        self.place, self.waiting_for = news = place, waiting_for
        if not place:
            self.kept_out_since = math.inf
        is_due = not place or now - self._place_told_at >= _PLACE_NEWS_EVERY_S
        if news != self._place_told and is_due:
            self._place_told, self._place_told_at = news, now if place else -math.inf
            if self.spec.progress and (place or self.round):  # otherwise a new phase says so
                self.history.tell_place(place, waiting_for)

    def invite(self, storage: Storage, now: float) -> None:
        self.state, self.storage = State.UPLOADING, storage
        self.history.enter("uploading", now)
        intake = partial(ReducingIntake if self.spec.reduced_from else Intake, self.asked, storage)
        make = Compute(intake, self._on_intake_ready)
        if storage.claim.disk_bytes:  # some file systems take long to set room aside
            self.actions.append(make)
        else:
            make.then(make.run(), now)

    def admit(self, message: Upload | Tile, specs: Specs) -> dict[str, Array]:
        if self.state is not State.UPLOADING or self._intake is None:
            raise ProtocolError("an upload came that was not asked for")
        return self._intake.admit(message, specs)

    def on_upload(self, message: Upload | Tile, now: float) -> None:
        if self._intake is None:
            return
        if isinstance(self._intake, ReducingIntake):
            self.actions.append(Compute(self._intake.take(message), self._on_reduced))
        else:
            self._intake.take(message)
            self._note_if_uploaded(now)

    def _on_reduced(self, error: Exception | None, now: float) -> None:
        if error:
            self.fail(error, now)
        elif isinstance(self._intake, ReducingIntake):
            self._intake.unreduced -= 1
            self.actions.append(Send(self.client, Reduced(self.number)))
            self._note_if_uploaded(now)

    def _note_if_uploaded(self, now: float) -> None:
        if self._intake and self._intake.is_complete:
            seconds = now - self.history.submitted - self.history.phases[-1][1]
            self.upload_s_per_byte = seconds / (self.asked.matrix_bytes + self.asked.rhs_bytes)
            self.state, self._upload, self._intake = State.READY, self._intake.arrays, None
            self.history.enter("queued", now)

    def on_fetch(self, fetch: Fetch) -> None:
        if self.state is State.OVER:
            return
        if self._result is None:
            raise ProtocolError("a result was asked for that is not ready")
        self.actions.append(Send(self.client, tile_of(self._result, fetch), self.number))

    def start(
        self,
        context: Context,
        workers: JobWorkers,
        placement: Placement,
        shortfall: str,
        now: float,
    ) -> None:
        self.state, self._figures["shortfall"] = State.RUNNING, shortfall
        log("job started", job=self.id, workers=context.workers, threshold=context.threshold)
        self.history.enter("encoding", now)
        shelf = Shelf()
        if self.keeper and self.keeper.kept:
            shelf, self.keeper.question, self.tenant.is_idle = self.keeper.kept.shelf, self, False
        elif self.spec.operation == "factor":
            self.kept = Kept(context, workers, placement, shelf)
        steps = plan(context, self._upload, shelf)
        self.execution = Execution(context, workers, steps, placement.least_bytes, self._on_end)

    def fail(self, error: Exception, now: float) -> None:
        if isinstance(error, MemoryError):
            detail = f": {error}" if str(error) else ""
            error = ClusterError(f"the master ran out of memory{detail}", cause="memory")
        kind = next((k for cls, k in _FAILURE_KINDS.items() if isinstance(error, cls)), None)
        reason = str(error)
        if kind is None:
            reason = f"internal error in the master: {error!r}"
            log_internal_error(self.id, error)
        if self.execution and (in_hand := self.execution.in_hand):
            log("second attempt given up", logging.WARNING, job=self.id, reason=reason)
            self.history.second_attempts.append(f"it was given up, and the first stands: {reason}")
            self._on_end(in_hand, now)
            return
        log("job failed", logging.WARNING, job=self.id, reason=reason)
        failure = JobFailed(self.number, kind or "cluster", reason)
        if isinstance(error, ClusterError):
            failure = replace(failure, cause=error.cause, crowded=error.crowded)
        self._end_with(failure, failure.kind, now)

    def cancel(self, reason: str, now: float) -> None:
        log("job cancelled", job=self.id, reason=reason)
        self.ending = "cancelled"
        self._end_with(JobFailed(self.number, "cluster", reason, "cancelled"), self.ending, now)

    def stop(self, ending: str, now: float) -> None:
        kept, self.kept, self.state = self.kept, None, State.OVER
        self.ending = self.ending or ending
        self._end_work(now)
        if self.question and not self.question.ending:
            self.question.cancel(f"its factorization {self.id} was closed", now)
        if kept:
            kept.workers.release(now)
        self._upload, self._intake, self._result = {}, None, None
        self._let_go()

    def _tracked(self, action: Compute) -> Compute:
        self._computing += 1
        then = partial(self._on_computed, action.then)
        return Compute(action.function, then, self.id, self._work_unwanted)

    def _on_computed(self, then: Callable[[Any, float], None], value: Any, now: float) -> None:
        self._computing -= 1
        if self._work_unwanted.is_set():
            self._let_go()
        else:
            then(value, now)

    def _let_go(self) -> None:
        """Work that has yet to stop holds its arrays, so their room is not free for another job."""
        if self._computing:
            return
        if self.keeper and self.keeper.question is self:
            self.keeper.question = None
        if self.storage and self.state is State.OVER:
            self.storage.release()

    def _end_with(self, failure: JobFailed, ending: str, now: float) -> None:
        self.stop(ending, now)
        arrays = {"json": json_to_array(self._report())}
        self.actions.append(Send(self.client, replace(failure, arrays=arrays)))

    def _on_intake_ready(self, intake: Intake | ReducingIntake | Exception, now: float) -> None:
        if isinstance(intake, Exception):
            self.fail(intake, now)
        else:
            self._intake = intake
            self.actions.append(Send(self.client, Proceed(self.number, self.id)))
            self._note_if_uploaded(now)

    def _on_end(self, result: Result | Exception, now: float) -> None:
        if isinstance(result, Exception):
            self.fail(result, now)
            return
        self._end_work(now)
        phases = [*self.history.phases, ("downloading", now - self.history.submitted)]
        report = self._report() | result.figures | {"phases": phases}
        arrays, self._result = {"json": json_to_array(report)}, result.values
        if result.values.nbytes <= TILE_BYTES:
            arrays["values"] = result.values
        self.actions.append(Send(self.client, Answer(self.number, arrays=arrays), self.number))
        self.state, self.ending = (State.KEPT, "") if self.kept else (State.ANSWERED, "done")
        self._deadline = math.inf
        self.history.enter("kept" if self.kept else "downloading", now)
        self._let_go()
        log("job done", job=self.id, seconds=round(now - self.history.submitted, 3))

    def _report(self) -> dict[str, Any]:
        return self._figures | {
            "job": self.id,
            "phases": self.history.phases,
            "bytes_to_workers": self.bytes_to_workers,
            "bytes_from_workers": self.bytes_from_workers,
        }

    def _end_work(self, now: float) -> None:
        """On the workers, and on the master's own threads."""
        self._work_unwanted.set()
        self.actions[:] = [action for action in self.actions if not isinstance(action, Compute)]
        self.place, self.waiting_for = 0, ""
        if self.execution:
            self._figures |= self.execution.close(now)
            if kept := (self.keeper or self).kept:
                kept.rest(self.execution.workers, now)
            else:
                self.execution.workers.release(now)
            self.execution = None


def _announce(
    actions: list[Action], client: Peer, number: int, wants_all: bool, progress: Progress
) -> None:
    # Every client gets the phases: should this master die, they tell what it was doing.
    if wants_all or not progress.worker:
        actions.append(Send(client, replace(progress, number=number)))
