"""One round in progress: it has the workers' answers checked, and ends when enough are good."""

import math
from functools import partial
from statistics import median_high

from codedinv.master.actions import Compute
from codedinv.master.records.history import Outcome
from codedinv.master.records.roster import Worker
from codedinv.master.rounds.blame import Fault, fault_of
from codedinv.master.rounds.codes import Row
from codedinv.master.rounds.contract import UNSTABLE, GoodReplies, Round
from codedinv.master.rounds.dealer import Dealer
from codedinv.master.rounds.job_workers import GAVE_WAY, JobWorkers
from codedinv.master.rounds.open_tasks import OpenTask, OpenTasks
from codedinv.protocol.conditioning import singular
from codedinv.protocol.host.logs import log_internal_error
from codedinv.protocol.limits import format_bytes
from codedinv.protocol.wire.codec import Specs
from codedinv.protocol.wire.matrices import value_dtype
from codedinv.protocol.wire.messages import Iterating, Message, Reply, Slice, Started, TaskFailed

_GROWTH_SCATTER = 1e3  # how far apart honest workers' figures for one matrix could be


class RoundRun:
    def __init__(self, plan: Round, workers: JobWorkers, now: float) -> None:
        self.outcome: GoodReplies | Exception | None = None
        self.has_further_strips = plan.place[0] < plan.place[1]
        self.lack = ""
        """What stops the job, if no worker has room. Any one that has can finish the round."""
        self._round, self._workers, self._history = plan, workers, workers.history
        self._tasks = OpenTasks(plan, workers)
        self._dealer = Dealer(plan.code, self._tasks, workers)
        self._good: list[tuple[Row, Reply]] = []
        self._pleas: dict[Worker, float] = {}
        """The growth that each worker has given as the reason for a bad answer."""
        self._history.begin_round(plan.name, plan.code.blocks, now, *plan.place)
        workers.blame.on_new_round()
        self._dealer.deal_first_rows(now)

    def busy_workers(self) -> set[Worker]:
        return set(self._tasks.loads())

    def admit(self, worker: Worker, message: Message, specs: Specs, now: float) -> bool:
        """Judge an answer by its header, before any memory is spent on it."""
        task = self._answered_task(worker, getattr(message, "task", 0), now)
        if task is None:
            return False
        wanted = self._round.reply_shapes
        shapes = wanted if isinstance(message, Reply) else {"proof": self._round.proof_shape}
        dtype = value_dtype(self._round.is_complex)
        found = {name: spec.shape for name, spec in specs.items() if spec.dtype == dtype}
        if isinstance(message, Slice) or found != shapes or len(specs) != len(shapes):
            self._fault(task, "wrong", "it has the wrong shape or type", now)
            return False
        self._tasks.advance(task, "replying", now)
        return True

    def on_message(self, worker: Worker, message: Message, now: float) -> None:
        match message:
            case Started():
                task = self._tasks.find(worker, message.task)
                if task and task.stage == "receiving":
                    self._workers.ledger.confirm(worker, task.id)
                    self._tasks.advance(task, "computing", now)
            case Iterating():
                if task := self._tasks.find(worker, message.task):
                    self._history.iterate(task.record, message.iteration, message.residual, now)
            case Reply() | TaskFailed():
                if task := self._answered_task(worker, message.task, now):
                    self._on_answer(task, message, now)

    def on_worker_left(self, worker: Worker, now: float) -> None:
        if worker.draining:
            self._tasks.withdraw(worker, "left", "it was asked to stop", now)
        elif self._tasks.held_by(worker):
            self._tasks.withdraw(worker, "lost", "the worker disconnected", now)
            self._tasks.blame(worker, self._workers.fault_of_loss(worker), "", now)

    def vacate(self, worker: Worker, now: float) -> None:
        self._tasks.withdraw(worker, "left", GAVE_WAY, now)

    def dispatch(self, now: float) -> None:
        """Give rows to workers that can take one, or end the round if none ever will."""
        if self.outcome:
            return
        self.lack = ""
        if not self._workers.unbarred(now) and self._workers.wants(now):
            self.lack = "other jobs have held the workers"
        elif not self._workers.able(now):
            needed = format_bytes(self._workers.least_memory)
            self.lack = f"no worker has had the {needed} of memory that the job needs"
        self._dealer.deal_further_rows(now)
        self.outcome = self._workers.reason_to_give_up(
            now,
            checking=any(not task.is_with_worker for task in self._tasks),
            has_fallback=self._round.has_fallback and not self._good,
        )

    def close(self, now: float) -> None:
        """Cancel the stragglers and let go of everything that was being sent."""
        for worker in self._tasks.loads():
            self._tasks.withdraw(worker, "late", "", now)
        for task in self._tasks:
            self._tasks.end(task, "late", "", now)
        if isinstance(self.outcome, GoodReplies):
            self._reject_false_pleas(self.outcome.replies, now)
        passing = [name for name, operand in self._round.operands.items() if operand.passing]
        self._workers.ledger.forget(passing)
        self._round.operands.clear()
        self._good = []

    def _reject_false_pleas(self, good: list[Reply], now: float) -> None:
        """All factor the same matrix, so growth that the others did not see is the worker's own."""
        usual = median_high(reply.findings.growth for reply in good)
        for worker, growth in self._pleas.items():
            if growth > _GROWTH_SCATTER * usual:
                self._history.reject_unasked(worker, "its factors grew, and no others did", now)

    def _answered_task(self, worker: Worker, task_id: int, now: float) -> OpenTask | None:
        if task := self._tasks.find(worker, task_id):
            return task
        if task_id not in worker.cancelled and not self._workers.blame.is_barred(worker.name):
            reason = "it answers a task that is not open"
            self._history.reject_unasked(worker, reason, now)
            self._tasks.blame(worker, "wrong", reason, now)
        return None

    def _on_answer(self, task: OpenTask, message: Reply | TaskFailed, now: float) -> None:
        if not message.arrays:
            if isinstance(message, Reply):
                self._fault(task, "wrong", "it is empty", now)
            else:
                self._on_complaint(task, message, now)
            return
        self._tasks.advance(task, "checking", now)
        if isinstance(message, Reply):
            check = partial(self._round.fault_in, task.row, message)
        else:
            check = partial(self._round.fault_in_proof, message)
        self._workers.actions.append(Compute(check, partial(self._on_checked, task, message)))

    def _on_checked(
        self, task: OpenTask, answer: Reply | TaskFailed, fault: str | Exception | None, now: float
    ) -> None:
        if task not in self._tasks or self.outcome:
            return
        if isinstance(fault, MemoryError):  # the master's trouble, and none of the worker's
            self.outcome = fault
        elif isinstance(fault, Exception):  # ours too, but a liar could bring it about
            log_internal_error(self._history.job, fault)
            self._fault(task, "unchecked", f"the master's check raised {fault!r}", now)
        elif fault == UNSTABLE:
            figures = answer.findings if isinstance(answer, Reply) else answer
            self._pleas[task.worker] = figures.growth
            self._fault(task, "unstable", fault, now)
        elif fault is not None:
            self._fault(task, "wrong", fault, now)
        elif isinstance(answer, Reply):
            self._accept(task, answer, now)
        else:
            self._tasks.end(task, "used", "it proved the matrix singular", now)
            self.outcome = singular(*answer.arrays["proof"].T)

    def _accept(self, task: OpenTask, reply: Reply, now: float) -> None:
        self._good.append((task.row, reply))
        self._dealer.on_good_reply(task, now)
        self._workers.blame.on_good_reply(task.worker.name)
        self._tasks.end(task, "used", "", now)
        if len(self._good) >= self._round.code.blocks:
            rows = self._round.code.row_set([row for row, _ in self._good])
            if rows.determined:
                self.outcome = GoodReplies(rows, [reply for _, reply in self._good])

    def _on_complaint(self, task: OpenTask, message: TaskFailed, now: float) -> None:
        worker, (fault, detail) = task.worker, fault_of(message)
        if fault == "not_converged":
            self._tasks.end(task, "failed", f"no convergence: {detail}", now)
            self._tasks.blame(worker, fault, detail, now)
            return
        if fault == "unstable":
            self._pleas[worker] = math.inf
        if fault != "wrong":
            self._workers.ledger.forget_through(worker, task.id)
        self._fault(task, fault, detail, now)
        if fault == "missing" and not self._workers.blame.is_barred(worker.name):
            self._tasks.send(worker, task.row, task.reason, now)

    def _fault(self, task: OpenTask, fault: Fault, detail: str, now: float) -> None:
        outcome: Outcome = "rejected" if fault == "wrong" else "failed"
        self._tasks.end(task, outcome, detail, now)
        self._tasks.blame(task.worker, fault, detail, now)
