"""A job while it has workers: its plan takes a step, the workers run a round, and so on."""

import math
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any, TypeAlias

from codedinv.master.actions import Compute
from codedinv.master.records.roster import Worker
from codedinv.master.rounds.contract import (
    Elimination,
    GoodReplies,
    RejectedError,
    Result,
    Round,
    SecondAttempt,
    Steps,
    UnstableError,
)
from codedinv.master.rounds.job_workers import JobWorkers
from codedinv.master.rounds.run import RoundRun
from codedinv.master.rounds.split.run import SplitRun
from codedinv.master.rounds.voting import Ballot, VoteRun
from codedinv.master.schemes.context import Context
from codedinv.protocol.errors import IndefiniteError, SingularError

_Step: TypeAlias = Round | Elimination | SecondAttempt


class Execution:
    def __init__(
        self,
        context: Context,
        workers: JobWorkers,
        steps: Steps[Result],
        least_worker_bytes: int,
        on_end: Callable[[Result | Exception, float], None],
    ) -> None:
        self.workers = workers
        self.round: RoundRun | SplitRun | None = None
        self.in_hand: Result | None = None
        """A result that has passed its checks, while the plan tries for a better one."""
        self.in_hand_since = math.inf
        self._context, self._history, self._on_end = context, workers.history, on_end
        self._least_worker_bytes = least_worker_bytes
        self._threshold, self._scheme = context.threshold, context.schemes[0]
        self._steps = steps
        self._resume(partial(next, self._steps))

    def advance(self, now: float) -> None:
        if self.round is None:
            return
        self.workers.begin_turn()
        self.round.dispatch(now)
        if outcome := self.round.outcome:
            same_phase = isinstance(self.round, RoundRun) and self.round.has_further_strips
            self._close_round(now)
            # The plan may have an answer to trouble with the matrix, but none to the cluster's.
            if isinstance(outcome, SingularError | IndefiniteError | UnstableError | RejectedError):
                self._resume(partial(self._steps.throw, outcome))
            elif isinstance(outcome, Exception):
                self._on_end(outcome, now)
                return
            elif isinstance(outcome, GoodReplies):
                self._resume(partial(self._steps.send, outcome))
            else:
                self._resume(partial(next, self._steps))
            if not same_phase:
                self._history.enter("decoding", now)

    def vacate(self, worker: Worker, now: float) -> None:
        """The master has all that it takes to give the worker its part again."""
        if self.round:
            self.round.vacate(worker, now)
        self.workers.vacate(worker, now)

    def close(self, now: float) -> dict[str, Any]:
        """Ends any round, and returns the report's figures about the workers."""
        self._close_round(now)
        del self._steps
        context, history = self._context, self._history
        return {
            "code": context.code_name,
            "scheme": self._scheme,
            "workers": context.workers,
            "stragglers": context.workers - context.threshold,
            "threshold": self._threshold,
            "rounds": 1,
            "replies_used": history.count("used"),
            "replies_rejected": history.count("rejected"),
            "second_attempt": "; then ".join(history.second_attempts),
            "relays": history.relays,
            "wrong_pieces": history.wrong_pieces,
            "fed_by_master": history.fed_by_master,
            "tasks": [asdict(record) for record in history.tasks],
        }

    def _resume(self, step: Callable[[], _Step]) -> None:
        self.workers.actions.append(Compute(partial(_take_step, step), self._on_step))

    def _on_step(self, value: _Step | Result | Exception, now: float) -> None:
        if isinstance(value, Round):
            self.workers.least_memory = value.worker_bytes or self._least_worker_bytes
            if self._context.spec.code == "rateless":
                self._threshold = max(self._threshold, value.code.blocks)
            self._scheme = "whole"
            run = VoteRun if isinstance(value, Ballot) else RoundRun
            self.round = run(value, self.workers, now)
        elif isinstance(value, Elimination):
            self.round = SplitRun(value, self.workers, now)
        elif isinstance(value, SecondAttempt):
            if value.in_hand:
                self.in_hand, self.in_hand_since = value.in_hand, min(now, self.in_hand_since)
            if value.reason:
                self._history.begin_second_attempt(value.reason, now)
            self._resume(partial(next, self._steps))
        else:
            self._on_end(value, now)

    def _close_round(self, now: float) -> None:
        if self.round:
            self.round.close(now)
            self.round = None


def _take_step(step: Callable[[], _Step]) -> _Step | Result:
    try:
        return step()
    except StopIteration as finished:
        result: Result = finished.value
        return result
