"""The workers as one job sees them: what all of its rounds share."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from codedinv.master.actions import Action, Send
from codedinv.master.records.history import History
from codedinv.master.records.roster import Roster, Worker
from codedinv.master.rounds.blame import Blame
from codedinv.master.rounds.ledger import Ledger
from codedinv.protocol.wire.messages import EndJob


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

    def unbarred(self, now: float) -> list[Worker]:
        return [w for w in self.roster.available(now) if not self.blame.is_barred(w.name)]

    def release(self) -> None:
        """Free what the workers hold. One that is away asks when it comes back."""
        for worker in self.roster.connected.values():
            if self.ledger.knows(worker):
                self.actions.append(Send(worker.peer, EndJob(self.history.job)))
