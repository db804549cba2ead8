"""Which worker gets which row, and when a reply is no longer worth waiting for."""

from statistics import median

from codedinv.master.records.roster import Worker
from codedinv.master.rounds.codes import Code, RatelessCode, Row
from codedinv.master.rounds.job_workers import JobWorkers
from codedinv.master.rounds.open_tasks import OpenTask, OpenTasks
from codedinv.protocol.wire.messages import DealReason

_OVERDUE_FACTOR, _OVERDUE_EXTRA_S = 3.0, 1.0
_TYPICAL_UNTIL_KNOWN_S = 5.0


class Dealer:
    def __init__(self, code: Code, tasks: OpenTasks, workers: JobWorkers) -> None:
        self._code, self._tasks, self._workers = code, tasks, workers
        self._good_rows: list[Row] = []
        self._durations: list[float] = []
        self._have_replied: set[Worker] = set()

    def deal_first_rows(self, now: float) -> None:
        for worker, number in self._workers.first_rows(now):
            if row := self._code.first_row(number):
                standby = len(self._tasks) >= self._code.blocks
                self._tasks.send(worker, row, "first", now, standby=standby)

    def on_good_reply(self, task: OpenTask, now: float) -> None:
        self._good_rows.append(task.row)
        self._have_replied.add(task.worker)
        self._durations.append(now - task.assigned_at)

    def deal_further_rows(self, now: float) -> None:
        loads = self._tasks.loads()
        for worker in sorted(self._workers.unbarred(now), key=self._cost_to_start):
            if loads[worker] == 0:
                if not self._deal_if_needed(worker, now):
                    return
                loads[worker] += 1
            ready_for_more = loads[worker] == 1 and worker in self._have_replied
            if ready_for_more and (row := self._code.row_ahead()):
                self._tasks.send(worker, row, "rateless", now)

    def _cost_to_start(self, worker: Worker) -> tuple[bool, bool]:
        """Best is a worker that has the factors, then one that has at least the matrix."""
        return worker not in self._have_replied, not self._workers.ledger.holds_any(worker)

    def _is_overdue(self, task: OpenTask, allowed_s: float, now: float) -> bool:
        waited_s = now - task.assigned_at
        if waited_s < allowed_s:
            return False
        return waited_s >= allowed_s * self._workers.crowding(task.worker, task.assigned_at)

    def _deal_if_needed(self, worker: Worker, now: float) -> bool:
        blocks = self._code.blocks
        in_hand = self._good_rows + [task.row for task in self._tasks if not task.is_with_worker]
        outstanding = [task for task in self._tasks if task.is_with_worker]
        typical_s = median(self._durations) if self._durations else _TYPICAL_UNTIL_KNOWN_S
        allowed_s = _OVERDUE_FACTOR * typical_s + _OVERDUE_EXTRA_S
        expected = [
            task.row
            for task in outstanding
            if task.worker.responsive(now)
            and not self._is_overdue(task, allowed_s, now)
            # With k rows in hand but badly conditioned, first rows still out are the stragglers'.
            and not (task.reason == "first" and len(in_hand) >= blocks)
        ]
        row = self._code.next_row(in_hand, expected)
        if row is None:
            return False
        reason: DealReason
        if isinstance(self._code, RatelessCode):
            reason = "rateless"
        elif len(in_hand) + len(expected) >= blocks:
            reason = "conditioning"
        else:
            reason = "timeout" if len(in_hand) + len(outstanding) >= blocks else "shortage"
        self._tasks.send(worker, row, reason, now)
        return True
