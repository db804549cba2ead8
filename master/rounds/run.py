"""One round in progress: who has which row, which replies are good, and when to stop."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import median

from codedinv.master.actions import Abort, Action, Compute, Send, SkipIncoming
from codedinv.master.records.history import History, Outcome, Stage, TaskRecord
from codedinv.master.records.roster import Roster, Worker
from codedinv.master.rounds.contract import GoodReplies, Round, RoundFailedError
from codedinv.master.rounds.dealers import Row
from codedinv.protocol.wire.codec import Specs
from codedinv.protocol.wire.matrices import value_dtype
from codedinv.protocol.wire.messages import Cancel, Reply, Started, Task, TaskFailed

PATIENCE_S = 5.0
"""How long a round waits for a second opinion when too few workers have failed to be believed.
It then asks them once more, and waits as long again."""

_OVERDUE_FACTOR, _OVERDUE_EXTRA_S = 3.0, 1.0
_TYPICAL_UNTIL_KNOWN_S = 5.0
_MISHAPS_MAX = 4


@dataclass
class Crew:
    """What the rounds of one job share."""

    roster: Roster
    history: History
    actions: list[Action]
    task_ids: Iterator[int]
    slots: dict[Worker, int]
    """The secret shuffle: which generator row each worker gets."""
    quorum: int
    """How many workers must fail alike to be believed without proof."""
    sent: dict[Worker, dict[str, int]] = field(default_factory=dict)
    """For each worker, the operands it was sent and the task each went with."""


@dataclass(eq=False)
class _Task:
    id: int
    worker: Worker
    row: Row
    own: bool
    record: TaskRecord
    assigned_at: float
    stage: Stage = "receiving"


class RoundRun:
    def __init__(self, plan: Round, crew: Crew, now: float) -> None:
        self.outcome: GoodReplies | RoundFailedError | None = None
        self._round, self._crew, self._history = plan, crew, crew.history
        self._tasks: dict[int, _Task] = {}
        self._good: list[tuple[Row, Reply]] = []
        self._durations: list[float] = []
        self._proven: set[Worker] = set()
        self._barred: dict[Worker, RoundFailedError] = {}
        self._mishaps: Counter[Worker] = Counter()
        self._stalled_since: float | None = None
        self._asked_again = False
        self._history.begin_round(plan.name, plan.dealer.blocks, now)
        for worker, slot in sorted(crew.slots.items(), key=lambda s: not s[0].responsive(now)):
            row = plan.dealer.first_row(slot)
            if row and worker.connected and not worker.draining:
                standby = len(self._tasks) >= plan.dealer.blocks
                self._assign(worker, row, now, own=True, standby=standby)

    def busy_workers(self) -> set[Worker]:
        return {task.worker for task in self._tasks.values() if task.stage != "checking"}

    def admit(self, worker: Worker, message: Reply | TaskFailed, specs: Specs, now: float) -> bool:
        """Judge an answer by its header, before any memory is spent on it."""
        task = self._task_for(worker, message.task, now)
        if task is None:
            return False
        wanted = self._round.reply_shapes
        shapes = wanted if isinstance(message, Reply) else {"proof": (self._round.proof_length,)}
        dtype = value_dtype(self._round.is_complex)
        found = {name: spec.shape for name, spec in specs.items() if spec.dtype == dtype}
        if found != shapes or len(specs) != len(shapes):
            self._reject(task, "it has the wrong shape or type", now)
            return False
        self._advance(task, "replying", now)
        return True

    def on_message(self, worker: Worker, message: Started | Reply | TaskFailed, now: float) -> None:
        if isinstance(message, Started):
            task = self._tasks.get(message.task)
            if task and task.worker is worker and task.stage == "receiving":
                self._advance(task, "computing", now)
        elif task := self._task_for(worker, message.task, now):
            if message.arrays:
                self._begin_check(task, message, now)
            elif isinstance(message, TaskFailed):
                self._on_complaint(task, message, now)
            else:
                self._reject(task, "it is empty", now)

    def on_worker_lost(self, worker: Worker, now: float) -> None:
        for task in self._pending(worker):
            self._end(task, "lost", "the worker disconnected", now)

    def dispatch(self, now: float) -> None:
        """Give rows to workers that can take one, or end the round if none ever will."""
        if self.outcome:
            return
        load = Counter(task.worker for task in self._tasks.values() if task.stage != "checking")
        able = [worker for worker in self._crew.roster.available(now) if worker not in self._barred]
        # A worker with a good reply behind it has the factors already.
        for worker in sorted(able, key=lambda worker: worker not in self._proven):
            if load[worker] == 0:
                row = self._round.dealer.next_row(*self._rows_in_prospect(now))
                if row is None:
                    break
                self._assign(worker, row, now)
                load[worker] += 1
            ahead = load[worker] == 1 and worker in self._proven and self._round.dealer.row_ahead()
            if ahead:
                self._assign(worker, ahead, now)
        self._give_up_if_hopeless(bool(able), now)

    def close(self, now: float) -> None:
        """Cancel the stragglers and let go of everything that was being sent."""
        for worker in self.busy_workers():
            self._cancel(worker)
        for task in list(self._tasks.values()):
            self._end(task, "late", "", now)
        self._round.operands.clear()
        self._good = []

    def _rows_in_prospect(self, now: float) -> tuple[list[Row], list[Row]]:
        tasks = self._tasks.values()
        in_hand = [row for row, _ in self._good]
        in_hand += [task.row for task in tasks if task.stage == "checking"]
        typical = median(self._durations) if self._durations else _TYPICAL_UNTIL_KNOWN_S
        overdue_after = _OVERDUE_FACTOR * typical + _OVERDUE_EXTRA_S
        # With enough rows in hand but badly conditioned, those still out belong to stragglers.
        past_threshold = len(in_hand) >= self._round.dealer.blocks
        expected = [
            task.row
            for task in tasks
            if task.stage != "checking"
            and task.worker.responsive(now)
            and now - task.assigned_at < overdue_after
            and not (task.own and past_threshold)
        ]
        return in_hand, expected

    def _assign(
        self, worker: Worker, row: Row, now: float, *, own: bool = False, standby: bool = False
    ) -> None:
        crew, work = self._crew, self._round.work(row)
        task_id = next(crew.task_ids)
        sent = crew.sent.setdefault(worker, {})
        for name in work.operands():
            if name not in sent:
                sent[name] = task_id
                operand = self._round.operands[name]
                sealed = worker.seal(operand.secret) if operand.secret else b""
                crew.actions.append(Send(worker.peer, replace(operand, secret=sealed), "tasks"))
        neighbours = crew.roster.per_host[worker.hello.host]
        arrays = {"coefficients": self._round.coefficients(row)}
        message = Task(self._history.job, task_id, work, neighbours, standby, arrays=arrays)
        crew.actions.append(Send(worker.peer, message, "tasks"))
        record = self._history.assign(worker, row, now)
        self._tasks[task_id] = _Task(task_id, worker, row, own, record, now)

    def _task_for(self, worker: Worker, task_id: int, now: float) -> _Task | None:
        task = self._tasks.get(task_id)
        if task and task.worker is worker and task.stage != "checking":
            return task
        if task_id not in worker.cancelled and worker not in self._barred:
            reason = "it answers a task that is not open"
            self._history.end(
                worker, self._history.assign(worker, None, now), "rejected", reason, now
            )
            self._bar(worker, RoundFailedError("rejected", f"{worker.name}: {reason}"), now)
        return None

    def _begin_check(self, task: _Task, message: Reply | TaskFailed, now: float) -> None:
        self._advance(task, "checking", now)
        if isinstance(message, Reply):
            check = partial(self._round.fault_in, task.row, message)
            action = Compute(check, partial(self._on_reply_checked, task, message))
        else:
            prove = partial(self._round.proves_singular, message.arrays["proof"])
            action = Compute(prove, partial(self._on_proof_checked, task))
        self._crew.actions.append(action)

    def _on_reply_checked(self, task: _Task, reply: Reply, fault: object, now: float) -> None:
        if task.id not in self._tasks or self.outcome:
            return
        if fault is not None:
            self._reject(task, str(fault), now)
            return
        self._good.append((task.row, reply))
        self._proven.add(task.worker)
        self._durations.append(now - task.assigned_at)
        self._end(task, "used", "", now)
        if len(self._good) >= self._round.dealer.blocks:
            rows = self._round.dealer.row_set([row for row, _ in self._good])
            if rows.determined:
                self.outcome = GoodReplies(rows, [reply for _, reply in self._good])

    def _on_proof_checked(self, task: _Task, proven: object, now: float) -> None:
        if task.id not in self._tasks or self.outcome:
            return
        if proven is True:
            self._end(task, "used", "it proved the matrix singular", now)
            self.outcome = RoundFailedError("singular", "proven")
        else:
            self._reject(task, "it calls the matrix singular, and its proof is false", now)

    def _on_complaint(self, task: _Task, message: TaskFailed, now: float) -> None:
        worker, complaint = task.worker, message.complaint
        if complaint == "singular":
            self._reject(task, "it calls the matrix singular without proof", now)
        elif complaint == "not_converged":
            self._end(task, "failed", f"no convergence: {message.detail}", now)
            self._bar(worker, RoundFailedError("not_converged", message.detail), now)
        else:
            self._on_mishap(task, message, now)

    def _on_mishap(self, task: _Task, message: TaskFailed, now: float) -> None:
        """A lost compute process takes its operands along; the worker may try again."""
        worker = task.worker
        sent = self._crew.sent[worker]
        for name in self._round.work(task.row).operands():
            if sent.get(name, task.id) <= task.id:
                sent.pop(name, None)
        detail = message.detail or "it no longer held the matrix"
        self._end(task, "failed", detail, now)
        self._mishaps[worker] += 1
        if message.complaint == "error" or self._mishaps[worker] >= _MISHAPS_MAX:
            self._bar(worker, RoundFailedError("error", f"{worker.name}: {detail}"), now)
        elif message.complaint == "missing":
            self._assign(worker, task.row, now, own=task.own)

    def _reject(self, task: _Task, reason: str, now: float) -> None:
        self._end(task, "rejected", reason, now)
        self._bar(task.worker, RoundFailedError("rejected", f"{task.worker.name}: {reason}"), now)

    def _bar(self, worker: Worker, failure: RoundFailedError, now: float) -> None:
        self._barred[worker] = failure
        if pending := self._pending(worker):
            self._cancel(worker)
            for task in pending:
                self._end(task, "failed", "withdrawn after an earlier fault", now)

    def _give_up_if_hopeless(self, anyone_able: bool, now: float) -> None:
        if not self._barred:
            return
        # A worker that reconnects is still one witness.
        failures = list({worker.name: error for worker, error in self._barred.items()}.values())
        cause, agreeing = Counter(failure.cause for failure in failures).most_common(1)[0]
        failure = next(failure for failure in failures if failure.cause == cause)
        believed = agreeing >= self._crew.quorum
        stalled = not anyone_able and all(t.stage != "checking" for t in self._tasks.values())
        if cause == "not_converged":
            seconded = agreeing >= min(2, len(self._crew.roster.known))
            settled = believed or (stalled and seconded)
        elif cause == "rejected" and self._round.has_fallback and not self._good:
            settled = believed or stalled  # the plan tries again, so being wrong costs only time
        else:
            settled = believed and stalled
        if settled:
            self.outcome = failure
        elif not stalled:
            self._stalled_since = None
        elif self._stalled_since is None:
            self._stalled_since = now
        elif now - self._stalled_since >= PATIENCE_S and self._crew.roster.available(now):
            if self._asked_again:
                self.outcome = failure
            self._barred, self._stalled_since, self._asked_again = {}, None, True

    def _pending(self, worker: Worker) -> list[_Task]:
        return [t for t in self._tasks.values() if t.worker is worker and t.stage != "checking"]

    def _cancel(self, worker: Worker) -> None:
        tasks = self._pending(worker)
        worker.cancelled.extend(task.id for task in tasks)
        unconfirmed = {task.id for task in tasks if task.stage == "receiving"}
        sent = self._crew.sent[worker]
        self._crew.sent[worker] = {name: at for name, at in sent.items() if at not in unconfirmed}
        peer = worker.peer
        self._crew.actions += [Abort(peer, "tasks"), Send(peer, Cancel(False)), SkipIncoming(peer)]

    def _advance(self, task: _Task, stage: Stage, now: float) -> None:
        task.stage = stage
        self._history.advance(task.record, stage, now)

    def _end(self, task: _Task, outcome: Outcome, detail: str, now: float) -> None:
        del self._tasks[task.id]
        self._history.end(task.worker, task.record, outcome, detail, now)
