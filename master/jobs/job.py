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
from codedinv.master.plans.context import Context
from codedinv.master.plans.planner import plan
from codedinv.master.records.history import History
from codedinv.master.records.roster import Worker
from codedinv.master.rounds.contract import GoodReplies, Result, Round
from codedinv.master.rounds.run import RoundRun
from codedinv.master.rounds.split.contract import Elimination
from codedinv.master.rounds.split.run import SplitRun
from codedinv.master.rounds.workforce import Workforce
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import AccuracyError, ClusterError, InputError, SingularError
from codedinv.protocol.host.logs import log
from codedinv.protocol.limits import WORKERS_MAX
from codedinv.protocol.wire.codec import Specs
from codedinv.protocol.wire.matrices import json_to_array, value_dtype
from codedinv.protocol.wire.messages import Answer, FailureKind, JobFailed, Progress, Submit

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
        self.upload: dict[str, Array] = {}
        self.upload_s_per_byte = 0.0
        self.round: RoundRun | SplitRun | None = None
        self.ending = ""
        """Once over: done, cancelled, or the kind of failure."""
        self._actions = actions
        self._workforce: Workforce | None = None

    def fits(self, specs: Specs) -> bool:
        """Whether an upload is what the submission announced."""
        spec, dtype = self.spec, value_dtype(self.spec.is_complex)
        wanted: dict[str, tuple[str, tuple[int, ...]]] = {
            "values": (dtype, (spec.rows, spec.columns))
        }
        if spec.stored is not None:
            wanted["values"] = (dtype, (spec.stored,))
            wanted["indices"] = ("<i4", (spec.stored,))
            wanted["indptr"] = ("<i4", (spec.columns + 1,))
        if spec.rhs_columns is not None:
            wanted["rhs"] = (dtype, (spec.rows, spec.rhs_columns))
        if spec.code == "custom":
            rows = spec.workers or WORKERS_MAX
            wanted["generator"] = (dtype, (rows, rows - spec.stragglers))
        return wanted == {name: (found.dtype, found.shape) for name, found in specs.items()}

    def on_uploaded(self, arrays: dict[str, Array], now: float) -> None:
        seconds = now - self.history.submitted - self.history.phases[-1][1]
        self.upload_s_per_byte = seconds / max(1, sum(array.nbytes for array in arrays.values()))
        self.state, self.upload = State.READY, arrays
        self.history.enter("queued", now)

    def start(self, context: Context, workforce: Workforce, traffic: Traffic, now: float) -> None:
        self.state = State.RUNNING
        self._context, self._workforce = context, workforce
        self._traffic, self._traffic_before = traffic, traffic()
        self._threshold = context.threshold
        self._steps = plan(context, self.upload)
        log("job started", job=self.id, workers=context.workers, threshold=context.threshold)
        self.history.enter("encoding", now)
        self._resume(partial(next, self._steps))

    def advance(self, now: float) -> None:
        if self.round is None:
            return
        self.round.dispatch(now)
        if outcome := self.round.outcome:
            self._close_round(now)
            # The plan may have an answer to trouble with the matrix, but none to the cluster's.
            if isinstance(outcome, ClusterError | MemoryError):
                self.fail(outcome, now)
                return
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
        failure = JobFailed(self.number, kind or "cluster", reason, cause)
        self._actions.append(Send(self.client, failure))
        self.stop(kind or "cluster", now)

    def stop(self, ending: str, now: float) -> None:
        self._release_workers(now)
        self.state, self.ending = State.OVER, self.ending or ending
        self.upload = {}

    def _resume(self, step: Callable[[], Round | Elimination]) -> None:
        self._actions.append(Compute(partial(_take_step, step), self._on_step))

    def _on_step(self, value: Round | Elimination | Result | Exception, now: float) -> None:
        if self.state is not State.RUNNING or self._workforce is None:
            return
        if isinstance(value, Exception):
            self.fail(value, now)
        elif isinstance(value, Round):
            if self.spec.code == "rateless":
                self._threshold = max(self._threshold, value.dealer.blocks)
            self.round = RoundRun(value, self._workforce, now)
        elif isinstance(value, Elimination):
            self.round = SplitRun(value, self._workforce, now)
        else:
            self._answer(value, now)

    def _answer(self, result: Result, now: float) -> None:
        report = self._report(now) | result.figures
        arrays = {"json": json_to_array(report), "values": result.values}
        self._release_workers(now)
        self._actions.append(Send(self.client, Answer(self.number, arrays=arrays), self.number))
        self.state, self.ending = State.ANSWERED, "done"
        self.history.enter("downloading", now)
        log("job done", job=self.id, seconds=round(now - self.history.submitted, 3))

    def _report(self, now: float) -> dict[str, Any]:
        sent, received = np.subtract(self._traffic(), self._traffic_before).tolist()
        history, context = self.history, self._context
        return {
            "job": self.id,
            "workers": context.workers,
            "stragglers": context.workers - context.threshold,
            "shortfall": _shortfall(self.spec.stragglers, context.workers, context.threshold),
            "threshold": self._threshold,
            "rounds": 1,
            "replies_used": history.count("used"),
            "replies_rejected": history.count("rejected"),
            "bytes_to_workers": sent,
            "bytes_from_workers": received,
            "phases": [*history.phases, ("downloading", now - history.submitted)],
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
