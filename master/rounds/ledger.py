"""Which worker holds which of a job's operands, so that none is sent twice.

Entries belong to a worker's process, so they outlive a round and a reconnection. They may be too
hopeful, and that costs one exchange: the worker says that an operand is missing, and gets it.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from codedinv.master.records.roster import ProcessId, Worker


@dataclass
class _Account:
    sent_with: dict[str, int] = field(default_factory=dict)
    """For each operand, the task that it was sent ahead of."""
    confirmed_task: int = 0
    """Operands and tasks arrive in order, so all that was sent up to this task has arrived."""


class Ledger:
    def __init__(self) -> None:
        self._accounts: dict[ProcessId, _Account] = defaultdict(_Account)
        self.loading: dict[Worker, int] = {}
        """Those to which a kept matrix is on its way, and the task that follows it."""

    def reset(self) -> None:
        self._accounts.clear()
        self.loading.clear()

    def knows(self, worker: Worker) -> bool:
        return worker.process in self._accounts

    def holds_any(self, worker: Worker) -> bool:
        return self.knows(worker) and bool(self._accounts[worker.process].sent_with)

    def book(self, worker: Worker, operands: Iterable[str], task: int) -> list[str]:
        """Of the operands that this task needs, those that must be sent ahead of it."""
        sent_with = self._accounts[worker.process].sent_with
        lacking = [name for name in operands if name not in sent_with]
        sent_with.update(dict.fromkeys(lacking, task))
        return lacking

    def clear(self, worker: Worker) -> None:
        """For when it is given a share, which takes the place of its operands."""
        self._accounts[worker.process] = _Account()
        self.loading.pop(worker, None)

    def confirm(self, worker: Worker, task: int) -> None:
        self._accounts[worker.process].confirmed_task = task
        if task >= self.loading.get(worker, task + 1):
            del self.loading[worker]

    def forget(self, operands: Sequence[str]) -> None:
        """Those that no later round will use."""
        for account in self._accounts.values():
            for name in operands:
                account.sent_with.pop(name, None)

    def forget_unconfirmed(self, worker: Worker) -> None:
        """For when sending was cut short."""
        if account := self._accounts.get(worker.process):
            last = account.confirmed_task
            account.sent_with = {name: at for name, at in account.sent_with.items() if at <= last}

    def forget_through(self, worker: Worker, task: int) -> None:
        """For when the worker has lost what it held for this task. Later operands may be safe."""
        account = self._accounts[worker.process]
        account.sent_with = {name: at for name, at in account.sent_with.items() if at > task}
