"""A job while it has workers: its plan takes a step, the workers run a round, and so on."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

from codedinv.master.actions import Compute
from codedinv.master.plans.context import Context
from codedinv.master.plans.planner import plan
from codedinv.master.records.roster import Worker
from codedinv.master.rounds.contract import GoodReplies, Result, Round
from codedinv.master.rounds.run import RoundRun
from codedinv.master.rounds.split.contract import Elimination
from codedinv.master.rounds.split.run import SplitRun
from codedinv.master.rounds.voting import Ballot, VoteRun
from codedinv.master.rounds.workforce import Workforce
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import ClusterError


class Execution:
    def __init__(
        self,
        context: Context,
        workforce: Workforce,
        upload: dict[str, Array],
        least_worker_bytes: int,
        on_end: Callable[[Result | Exception, float], None],
    ) -> None:
        self.workforce = workforce
        self.round: RoundRun | SplitRun | None = None
        self._context, self._history, self._on_end = context, workforce.history, on_end
        self._least_worker_bytes = least_worker_bytes
        self._threshold, self._scheme = context.threshold, context.schemes[0]
        self._steps = plan(context, upload)
        self._resume(partial(next, self._steps))

    def advance(self, now: float) -> None:
        if self.round is None:
            return
        self.workforce.begin_turn()
        self.round.dispatch(now)
        if outcome := self.round.outcome:
            same_phase = isinstance(self.round, RoundRun) and self.round.has_further_strips
            self._close_round(now)
            # The plan may have an answer to trouble with the matrix, but none to the cluster's.
            if isinstance(outcome, ClusterError | MemoryError):
                self._on_end(outcome, now)
                return
            if not same_phase:
                self._history.enter("decoding", now)
            if isinstance(outcome, Exception):
                self._resume(partial(self._steps.throw, outcome))
            elif isinstance(outcome, GoodReplies):
                self._resume(partial(self._steps.send, outcome))
            else:
                self._resume(partial(next, self._steps))

    def vacate(self, worker: Worker, now: float) -> None:
        """The master has all that it takes to give the worker its part again."""
        if self.round:
            self.round.vacate(worker, now)
        self.workforce.vacate(worker, now)

    def close(self, now: float) -> dict[str, Any]:
        """Frees the workers, and returns the report's figures about them."""
        self._close_round(now)
        self.workforce.release()
        del self._steps
        context, history = self._context, self._history
        return {
            "code": context.code,
            "scheme": self._scheme,
            "workers": context.workers,
            "stragglers": context.workers - context.threshold,
            "threshold": self._threshold,
            "rounds": 1,
            "replies_used": history.count("used"),
            "replies_rejected": history.count("rejected"),
            "relays": history.relays,
            "wrong_pieces": history.wrong_pieces,
            "fed_by_master": history.fed_by_master,
            "tasks": [asdict(record) for record in history.tasks],
        }

    def _resume(self, step: Callable[[], Round | Elimination]) -> None:
        self.workforce.actions.append(Compute(partial(_take_step, step), self._on_step))

    def _on_step(self, value: Round | Elimination | Result | Exception, now: float) -> None:
        if isinstance(value, Round):
            self.workforce.least_memory = value.worker_bytes or self._least_worker_bytes
            if self._context.spec.code == "rateless":
                self._threshold = max(self._threshold, value.dealer.blocks)
            self._scheme = "whole"
            run = VoteRun if isinstance(value, Ballot) else RoundRun
            self.round = run(value, self.workforce, now)
        elif isinstance(value, Elimination):
            self.round = SplitRun(value, self.workforce, now)
        else:
            self._on_end(value, now)

    def _close_round(self, now: float) -> None:
        if self.round:
            self.round.close(now)
            self.round = None


def _take_step(step: Callable[[], Round | Elimination]) -> Round | Elimination | Result:
    try:
        return step()
    except StopIteration as finished:
        result: Result = finished.value
        return result
