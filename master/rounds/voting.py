"""A round for a figure that no check can confirm: it ends when enough workers agree.

Every worker is asked once. If the others are gone or barred, a majority of those who answered
will do. One alone does when no other is connected, or when the job may have all others as
stragglers and they are overdue.
"""

from abc import abstractmethod

from codedinv.master.rounds.contract import GoodReplies, Round
from codedinv.master.rounds.job_workers import JobWorkers
from codedinv.master.rounds.open_tasks import OpenTask
from codedinv.master.rounds.run import RoundRun
from codedinv.protocol.errors import ClusterError
from codedinv.protocol.wire.messages import Reply

_SECOND_WORD_FACTOR, _SECOND_WORD_EXTRA_S = 3.0, 5.0
"""How long a second word may take, against the first. A quick liar gains from a short wait."""


class Ballot(Round):
    quorum: int
    threshold: int
    """The job's k: no more replies than this can be counted on."""

    @abstractmethod
    def agree(self, one: Reply, other: Reply) -> bool:
        """For replies that have passed their check."""


class VoteRun(RoundRun):
    """A vote's task stays open until the count, which says whether it is used or rejected."""

    def __init__(self, ballot: Round, workers: JobWorkers, now: float) -> None:
        assert isinstance(ballot, Ballot)
        self._ballot = ballot
        self._votes: dict[OpenTask, Reply] = {}
        self._first_word_s = 0.0
        super().__init__(ballot, workers, now)

    def dispatch(self, now: float) -> None:
        if self.outcome or not self._votes:
            super().dispatch(now)
            return
        self.lack, leading = "", self._leading()
        awaited = [task for task in self._tasks if task not in self._votes]
        if len(self._votes) == 1 == self._ballot.threshold:
            awaited = [task for task in awaited if not self._is_overdue(task, now)]
        asked = {task.worker.name for task in self._tasks}
        unasked = [worker for worker in self._workers.unbarred(now) if worker.name not in asked]
        expected = sum(task.worker.responsive(now) for task in awaited)
        for worker in unasked[: max(0, self._ballot.quorum - len(leading) - expected)]:
            self._tasks.send(worker, leading[0].row, "shortage", now)
        # A second word is worth waiting for a worker that has gone quiet.
        if unasked or expected or (awaited and len(leading) < 2):
            return
        if len(leading) < 2 and any(w.name not in asked for w in self._workers.wants(now)):
            self.lack = "other jobs have held the workers"
        elif 2 * len(leading) > len(self._votes):
            self._count(leading, now)
        elif not awaited:
            names = ", ".join(sorted(task.worker.name for task in self._votes))
            self.outcome = ClusterError(
                f"the workers disagree ({names}), and there is no other to decide between them"
            )

    def _accept(self, task: OpenTask, reply: Reply, now: float) -> None:
        if any(voter.worker.name == task.worker.name for voter in self._votes):
            self._tasks.end(task, "late", "", now)
            return
        self._votes[task] = reply
        self._first_word_s = self._first_word_s or now - task.assigned_at
        self._workers.blame.on_good_reply(task.worker.name)
        if len(leading := self._leading()) >= self._ballot.quorum:
            self._count(leading, now)

    def _is_overdue(self, task: OpenTask, now: float) -> bool:
        allowed_s = _SECOND_WORD_FACTOR * self._first_word_s + _SECOND_WORD_EXTRA_S
        allowed_s *= self._workers.crowding(task.worker, task.assigned_at)
        return task.is_with_worker and now - task.assigned_at > allowed_s

    def _leading(self) -> list[OpenTask]:
        votes = self._votes
        groups = (
            [task for task, reply in votes.items() if self._ballot.agree(anchor, reply)]
            for anchor in votes.values()
        )
        return max(groups, key=len)

    def _count(self, majority: list[OpenTask], now: float) -> None:
        for task in self._votes:
            if task in majority:
                self._tasks.end(task, "used", "", now)
            else:
                self._fault(task, "wrong", f"{len(majority)} other workers disagree with it", now)
        rows = self._ballot.code.row_set([task.row for task in majority])
        self.outcome = GoodReplies(rows, [self._votes[task] for task in majority])
