"""Which worker holds which of a job's operands, so that none is sent twice.

Entries belong to a worker's process, so they outlive a round and a reconnection. They may be too
hopeful, and that costs one exchange: the worker says that an operand is missing, and gets it.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field

from codedinv.master.records.roster import ProcessId, Worker

_BACKLOG_MAX = 4  # tasks; a worker that keeps up has two at most


@dataclass
class _Account:
    sent_with: dict[str, int] = field(default_factory=dict)
    """For each operand, the task that it was sent ahead of."""
    confirmed_task: int = 0
    """Operands and tasks arrive in order, so all that was sent up to this task has arrived."""
    backlog: int = 0
    """The tasks sent since then."""


class Ledger:
    def __init__(self) -> None:
        self._accounts: dict[ProcessId, _Account] = defaultdict(_Account)
        self.lagging: dict[Worker, int] = {}
        """Those that a kept factorization leaves in peace, until they start this task."""

    def reset(self) -> None:
        self._accounts.clear()
        self.lagging.clear()

    def keep_only(self, processes: Container[ProcessId]) -> None:
        for process in [process for process in self._accounts if process not in processes]:
            del self._accounts[process]
        self.lagging = {worker: task for worker, task in self.lagging.items() if worker.connected}

    def knows(self, worker: Worker) -> bool:
        return worker.process in self._accounts

    def holds_any(self, worker: Worker) -> bool:
        return self.knows(worker) and bool(self._accounts[worker.process].sent_with)

    def book(self, worker: Worker, operands: Iterable[str], task: int) -> list[str]:
        """Of the operands that this task needs, those that must be sent ahead of it."""
        account = self._accounts[worker.process]
        lacking = [name for name in operands if name not in account.sent_with]
        account.sent_with.update(dict.fromkeys(lacking, task))
        account.backlog += 1
        return lacking

    def note_lag(self, worker: Worker, task: int, *, gets_matrix: bool) -> None:
        """Questions would pile up behind a matrix on its way, or behind one being factored."""
        if gets_matrix or self._accounts[worker.process].backlog >= _BACKLOG_MAX:
            self.lagging[worker] = task

    def clear(self, worker: Worker) -> None:
        """For when it is given a share, which takes the place of its operands."""
        self._accounts[worker.process] = _Account()
        self.lagging.pop(worker, None)

    def confirm(self, worker: Worker, task: int) -> None:
        account = self._accounts[worker.process]
        account.confirmed_task, account.backlog = task, 0
        if task >= self.lagging.get(worker, task + 1):
            del self.lagging[worker]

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
