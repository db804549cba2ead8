"""The tasks that workers have been sent and that are not yet settled."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from codedinv.master.actions import Send
from codedinv.master.records.history import Outcome, Stage, TaskRecord
from codedinv.master.records.roster import Worker
from codedinv.master.rounds.blame import Fault
from codedinv.master.rounds.codes import Row
from codedinv.master.rounds.contract import Round
from codedinv.master.rounds.job_workers import JobWorkers
from codedinv.protocol.wire.messages import DealReason, Task


@dataclass(eq=False)
class OpenTask:
    id: int
    worker: Worker
    row: Row
    reason: DealReason
    record: TaskRecord
    assigned_at: float
    stage: Stage = "receiving"

    @property
    def is_with_worker(self) -> bool:
        return self.stage != "checking"


class OpenTasks:
    def __init__(self, plan: Round, workers: JobWorkers) -> None:
        self._round, self._workers, self._history = plan, workers, workers.history
        self._tasks: dict[int, OpenTask] = {}

    def __iter__(self) -> Iterator[OpenTask]:
        return iter(list(self._tasks.values()))

    def __len__(self) -> int:
        return len(self._tasks)

    def __contains__(self, task: OpenTask) -> bool:
        return task.id in self._tasks

    def loads(self) -> Counter[Worker]:
        return Counter(task.worker for task in self if task.is_with_worker)

    def held_by(self, worker: Worker) -> list[OpenTask]:
        return [task for task in self if task.worker is worker and task.is_with_worker]

    def find(self, worker: Worker, task_id: int) -> OpenTask | None:
        task = self._tasks.get(task_id)
        return task if task and task.worker is worker and task.is_with_worker else None

    def send(
        self, worker: Worker, row: Row, reason: DealReason, now: float, *, standby: bool = False
    ) -> None:
        """The task goes behind those of its operands that the worker lacks."""
        workers, job, work = self._workers, self._workers.job, self._round.work(row)
        task_id = next(workers.task_ids)
        workers.book(worker)
        names = workers.ledger.book(worker, work.operands(), task_id)
        lacking = [self._round.operands[name] for name in names]
        if workers.is_kept:
            workers.ledger.note_lag(worker, task_id, gets_matrix=any(o.secret for o in lacking))
        for operand in lacking:
            sealed = worker.seal(operand.secret) if operand.secret else b""
            workers.actions.append(Send(worker.peer, replace(operand, secret=sealed), job))
        arrays = {"coefficients": self._round.coefficients(row)}
        message = Task(job, task_id, work, workers.neighbours(worker), standby, arrays=arrays)
        workers.actions.append(Send(worker.peer, message, job))
        record = self._history.assign(worker, row.index, row.coefficients, reason, now)
        self._tasks[task_id] = OpenTask(task_id, worker, row, reason, record, now)

    def advance(self, task: OpenTask, stage: Stage, now: float) -> None:
        task.stage = stage
        self._history.advance(task.record, stage, now)

    def end(self, task: OpenTask, outcome: Outcome, detail: str, now: float) -> None:
        del self._tasks[task.id]
        self._history.end(task.worker, task.record, outcome, detail, now)

    def withdraw(self, worker: Worker, outcome: Outcome, detail: str, now: float) -> None:
        tasks = self.held_by(worker)
        self._workers.cancel(worker, [task.id for task in tasks])
        for task in tasks:
            self.end(task, outcome, detail, now)

    def blame(self, worker: Worker, fault: Fault, detail: str, now: float) -> None:
        self._workers.blame.record(worker.name, fault, detail)
        if self._workers.blame.is_barred(worker.name):
            self.withdraw(worker, "failed", "withdrawn after an earlier fault", now)
