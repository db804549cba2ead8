"""The workers as one job sees them: what all of its rounds share."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from codedinv.master.actions import Abort, Action, Send, SkipIncoming
from codedinv.master.records.history import History
from codedinv.master.records.roster import Roster, Worker
from codedinv.master.rounds.blame import Blame, Situation
from codedinv.master.rounds.ledger import Ledger
from codedinv.protocol.wire.messages import Cancel, EndJob


@dataclass
class Workforce:
    roster: Roster
    history: History
    actions: list[Action]
    task_ids: Iterator[int]
    row_numbers: dict[str, int]
    """The secret shuffle: by a worker's name, the row of the generator that it gets."""
    blame: Blame
    ledger: Ledger = field(default_factory=Ledger)
    least_memory: int = 0
    """Smaller workers get no task in this round."""

    def able(self, now: float) -> list[Worker]:
        return [w for w in self.roster.available(now) if self._is_large_enough(w)]

    def unbarred(self, now: float) -> list[Worker]:
        return [w for w in self.able(now) if not self.blame.is_barred(w.name)]

    def first_rows(self, now: float) -> list[tuple[Worker, int]]:
        """Who starts a round with which row. Quiet workers come last, so they are on standby."""
        workers = filter(
            self._is_large_enough, filter(None, map(self.roster.known.get, self.row_numbers))
        )
        return [
            (worker, self.row_numbers[worker.name])
            for worker in sorted(workers, key=lambda worker: not worker.responsive(now))
            if worker.connected and not (worker.draining or self.blame.is_barred(worker.name))
        ]

    def cancel(self, worker: Worker, tasks: list[int]) -> None:
        """These must be all of its tasks. Whatever is on its way to it or from it stops too."""
        if tasks:
            job, peer = self.history.job, worker.peer
            worker.cancelled.extend(tasks)
            self.ledger.forget_unconfirmed(worker)
            self.actions += [Abort(peer, job), Send(peer, Cancel(job)), SkipIncoming(peer)]

    def reason_to_give_up(
        self, now: float, *, checking: bool, has_fallback: bool = False
    ) -> Exception | None:
        able = self.able(now)
        situation = Situation(
            stalled=not checking and all(self.blame.is_barred(worker.name) for worker in able),
            has_fallback=has_fallback,
            workers_answering=len(able),
            workers_known=len(self.roster.known),
        )
        return self.blame.reason_to_give_up(situation, now)

    def release(self) -> None:
        """Free what the workers hold. One that is away asks when it comes back."""
        for worker in self.roster.connected.values():
            if self.ledger.knows(worker):
                self.actions.append(Send(worker.peer, EndJob(self.history.job)))

    def _is_large_enough(self, worker: Worker) -> bool:
        return self.roster.memory_of(worker) >= self.least_memory
