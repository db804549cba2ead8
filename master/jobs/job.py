"""One job, from its submission until its client lets go of the answer."""

import logging
import math
import traceback
from collections.abc import Callable
from dataclasses import asdict, replace
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np

from codedinv.master.actions import Action, Compute, Peer, Send
from codedinv.master.jobs.transfers import Intake, tile_of
from codedinv.master.plans.context import Context
from codedinv.master.plans.needs import least_for_whole_rounds
from codedinv.master.plans.planner import plan
from codedinv.master.records.history import History
from codedinv.master.records.roster import Worker
from codedinv.master.rounds.contract import GoodReplies, Result, Round
from codedinv.master.rounds.run import RoundRun
from codedinv.master.rounds.split.contract import Elimination
from codedinv.master.rounds.split.run import SplitRun
from codedinv.master.rounds.workforce import Workforce
from codedinv.master.storage import Storage
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import AccuracyError, ClusterError, InputError, SingularError
from codedinv.protocol.host.logs import log
from codedinv.protocol.wire.codec import ProtocolError, Specs
from codedinv.protocol.wire.matrices import json_to_array
from codedinv.protocol.wire.messages import (
    Answer,
    FailureKind,
    Fetch,
    JobFailed,
    Proceed,
    Progress,
    Submit,
    Tile,
    Upload,
)
from codedinv.protocol.wire.tiles import TILE_BYTES

Traffic = Callable[[], tuple[int, int]]
"""The bytes sent to workers and received from them so far."""

_FAILURE_KINDS: dict[type[Exception], FailureKind] = {
    InputError: "input",
    SingularError: "singular",
    AccuracyError: "accuracy",
    ClusterError: "cluster",
}


class State(Enum):
    QUEUED = auto()
    UPLOADING = auto()
    READY = auto()
    RUNNING = auto()
    ANSWERED = auto()
    OVER = auto()


class Job:
    def __init__(
        self,
        job_id: str,
        client: Peer,
        client_name: str,
        submission: Submit,
        actions: list[Action],
        now: float,
    ) -> None:
        self.id, self.spec = job_id, submission.spec
        self.client, self.client_name, self.number = client, client_name, submission.number
        timeout = self.spec.timeout
        self.deadline = now + timeout - max(0.0, submission.elapsed) if timeout else math.inf
        self.state = State.QUEUED
        self.history = History(job_id, now, self._announce)
        self.storage: Storage | None = None
        self.waiting_since: float | None = None
        """Since when it has had no workers that could run it."""
        self.admitted_threshold = 0
        """Of the last team that had room for it, if any has."""
        self.upload_s_per_byte = 0.0
        self.round: RoundRun | SplitRun | None = None
        self.ending = ""
        """Once over: done, cancelled, or the kind of failure."""
        self._actions = actions
        self._workforce: Workforce | None = None
        self._context: Context | None = None
        self._intake: Intake | None = None
        self._upload: dict[str, Array] = {}
        self._result: Array | None = None

    def invite(self, storage: Storage, now: float) -> None:
        self.state, self.storage = State.UPLOADING, storage
        self.history.enter("uploading", now)
        make = Compute(partial(Intake, self.spec, storage), self._on_intake_ready)
        if storage.claim.disk_bytes:  # some file systems take long to set room aside
            self._actions.append(make)
        else:
            make.then(make.run(), now)

    def admit(self, message: Upload | Tile, specs: Specs) -> dict[str, Array]:
        if self.state is not State.UPLOADING or self._intake is None:
            raise ProtocolError("an upload came that was not asked for")
        return self._intake.admit(message, specs)

    def on_upload(self, message: Upload | Tile, now: float) -> None:
        if self._intake is None:
            return
        self._intake.take(message)
        if self._intake.is_complete:
            seconds = now - self.history.submitted - self.history.phases[-1][1]
            self.upload_s_per_byte = seconds / (self.spec.matrix_bytes + self.spec.rhs_bytes)
            self.state, self._upload, self._intake = State.READY, self._intake.arrays, None
            self.history.enter("queued", now)

    def on_fetch(self, fetch: Fetch) -> None:
        if self._result is None:
            raise ProtocolError("a result was asked for that is not ready")
        self._actions.append(Send(self.client, tile_of(self._result, fetch), self.number))

    def start(self, context: Context, workforce: Workforce, traffic: Traffic, now: float) -> None:
        self.state = State.RUNNING
        self._context, self._workforce = context, workforce
        self._traffic, self._traffic_before = traffic, traffic()
        self._threshold, self._scheme = context.threshold, context.schemes[0]
        self._whole_bytes = least_for_whole_rounds(self.spec, context.workers, context.threshold)
        self._steps = plan(context, self._upload)
        log("job started", job=self.id, workers=context.workers, threshold=context.threshold)
        self.history.enter("encoding", now)
        self._resume(partial(next, self._steps))

    def advance(self, now: float) -> None:
        if self.round is None:
            return
        self.round.dispatch(now)
        if outcome := self.round.outcome:
            same_phase = isinstance(self.round, RoundRun) and self.round.has_further_strips
            self._close_round(now)
            # The plan may have an answer to trouble with the matrix, but none to the cluster's.
            if isinstance(outcome, ClusterError | MemoryError):
                self.fail(outcome, now)
                return
            if not same_phase:
                self.history.enter("decoding", now)
            if isinstance(outcome, Exception):
                self._resume(partial(self._steps.throw, outcome))
            elif isinstance(outcome, GoodReplies):
                self._resume(partial(self._steps.send, outcome))
            else:
                self._resume(partial(next, self._steps))

    def on_worker_left(self, worker: Worker, now: float) -> None:
        if self.round:
            self.round.on_worker_left(worker, now)

    def fail(self, error: Exception, now: float) -> None:
        if isinstance(error, MemoryError):
            detail = f": {error}" if str(error) else ""
            error = ClusterError(f"the master ran out of memory{detail}", cause="memory")
        kind = next((k for cls, k in _FAILURE_KINDS.items() if isinstance(error, cls)), None)
        reason, cause = str(error), error.cause if isinstance(error, ClusterError) else "other"
        if kind is None:
            reason = f"internal error in the master: {error!r}"
            frames = "".join(traceback.format_tb(error.__traceback__))
            log("internal error", logging.ERROR, job=self.id, traceback=frames)
        log("job failed", logging.WARNING, job=self.id, reason=reason)
        self._close_round(now)
        arrays = {"json": json_to_array(self._report())}
        failure = JobFailed(self.number, kind or "cluster", reason, cause, arrays=arrays)
        self._actions.append(Send(self.client, failure))
        self.stop(kind or "cluster", now)

    def stop(self, ending: str, now: float) -> None:
        self._release_workers(now)
        self.state, self.ending = State.OVER, self.ending or ending
        self._upload, self._intake, self._result = {}, None, None
        if self.storage:
            self.storage.release()

    def _on_intake_ready(self, intake: Intake | Exception, now: float) -> None:
        if self.state is not State.UPLOADING:
            return
        if isinstance(intake, Exception):
            self.fail(intake, now)
        else:
            self._intake = intake
            self._actions.append(Send(self.client, Proceed(self.number, self.id)))

    def _resume(self, step: Callable[[], Round | Elimination]) -> None:
        self._actions.append(Compute(partial(_take_step, step), self._on_step))

    def _on_step(self, value: Round | Elimination | Result | Exception, now: float) -> None:
        if self.state is not State.RUNNING or self._workforce is None:
            return
        if isinstance(value, Exception):
            self.fail(value, now)
        elif isinstance(value, Round):
            self._workforce.least_memory = self._whole_bytes
            if self.spec.code == "rateless":
                self._threshold = max(self._threshold, value.dealer.blocks)
            self._scheme = "whole"
            self.round = RoundRun(value, self._workforce, now)
        elif isinstance(value, Elimination):
            self._workforce.least_memory = 0  # its staffing counts shares
            self.round = SplitRun(value, self._workforce, now)
        else:
            self._answer(value, now)

    def _answer(self, result: Result, now: float) -> None:
        phases = [*self.history.phases, ("downloading", now - self.history.submitted)]
        report = self._report() | result.figures | {"phases": phases}
        arrays, self._result = {"json": json_to_array(report)}, result.values
        if result.values.nbytes <= TILE_BYTES:
            arrays["values"] = result.values
        self._release_workers(now)
        self._actions.append(Send(self.client, Answer(self.number, arrays=arrays), self.number))
        self.state, self.ending = State.ANSWERED, "done"
        self.history.enter("downloading", now)
        log("job done", job=self.id, seconds=round(now - self.history.submitted, 3))

    def _report(self) -> dict[str, Any]:
        history, context = self.history, self._context
        figures = {"job": self.id, "phases": history.phases}
        if context is None:
            return figures
        sent, received = np.subtract(self._traffic(), self._traffic_before).tolist()
        return figures | {
            "code": context.code,
            "scheme": self._scheme,
            "workers": context.workers,
            "stragglers": context.workers - context.threshold,
            "shortfall": _shortfall(self.spec.stragglers, context.workers, context.threshold),
            "threshold": self._threshold,
            "rounds": 1,
            "replies_used": history.count("used"),
            "replies_rejected": history.count("rejected"),
            "bytes_to_workers": sent,
            "bytes_from_workers": received,
            "tasks": [asdict(record) for record in history.tasks],
        }

    def _close_round(self, now: float) -> None:
        if self.round:
            self.round.close(now)
            self.round = None

    def _release_workers(self, now: float) -> None:
        self._close_round(now)
        if self._workforce:
            self._workforce.release()
            self._workforce = None
            del self._steps

    def _announce(self, progress: Progress) -> None:
        # Every client gets the phases: should this master die, they tell what it was doing.
        if self.spec.progress or not progress.worker:
            self._actions.append(Send(self.client, replace(progress, number=self.number)))


def _shortfall(asked: int, workers: int, threshold: int) -> str:
    spare = workers - threshold
    if spare >= asked:
        return ""
    available = "1 worker was" if workers == 1 else f"{workers} workers were"
    effect = f"could do without {spare}" if spare else "could not do without any"
    return f"only {available} available, so the job {effect}, not the {asked} asked for"


def _take_step(step: Callable[[], Round | Elimination]) -> Round | Elimination | Result:
    try:
        return step()
    except StopIteration as finished:
        result: Result = finished.value
        return result
