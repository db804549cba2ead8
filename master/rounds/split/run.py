"""One run of the split scheme. Each share follows the panels at its own pace.

A straggler is behind, not cancelled: it is asked for no slice that has been decoded already, and
counts again when it reaches the newest panel.
"""

from collections import Counter
from functools import partial

from codedinv.master.actions import Compute, Send
from codedinv.master.records.history import Outcome
from codedinv.master.records.roster import Worker
from codedinv.master.rounds.blame import Fault, fault_of
from codedinv.master.rounds.contract import Elimination
from codedinv.master.rounds.job_workers import GAVE_WAY, JobWorkers
from codedinv.master.rounds.split.collecting import Collecting
from codedinv.master.rounds.split.holders import STEPS_IN_FLIGHT, Share, ShareHolders
from codedinv.master.rounds.split.relaying import Relaying
from codedinv.protocol.arrays import Array
from codedinv.protocol.wire.codec import Specs
from codedinv.protocol.wire.matrices import value_dtype
from codedinv.protocol.wire.messages import (
    Message,
    Parcel,
    RelayNews,
    Reply,
    Slice,
    Started,
    Step,
    TaskFailed,
)


class SplitRun:
    def __init__(self, stage: Elimination, workers: JobWorkers, now: float) -> None:
        self.outcome: Elimination | Exception | None = None
        self._stage, self._layout = stage, stage.layout
        self._workers, self._history = workers, workers.history
        self._history.begin_round(stage.name, self._layout.blocks, now, 1, self._layout.steps)
        workers.blame.on_new_round()
        self._collecting = Collecting(stage, workers.actions)
        self._holders = ShareHolders(stage, workers, now)
        self._relaying = Relaying(stage, workers)
        self._leaders: set[Share] = set()
        self._furthest: Counter[str] = Counter()
        self._checks_running = 0
        self._step_told = self._collecting.step

    @property
    def lack(self) -> str:
        return self._holders.lack

    def busy_workers(self) -> set[Worker]:
        return {share.worker for share in self._holders.shares}

    def admit(self, worker: Worker, message: Message, specs: Specs, now: float) -> bool:
        """Judge a slice by its header, and spend no memory on one that has come too late."""
        share = self._answered_share(worker, message, now)
        if share is None:
            return False
        if not isinstance(message, Slice):
            self._fault(worker, "wrong", "it is not a slice of its share", now)
            return False
        position, asked = share.in_flight[message.task]
        if not asked or {n: (s.dtype, s.shape) for n, s in specs.items()} != self._due(position):
            self._fault(worker, "wrong", "it has the wrong shape or type", now)
        elif self._collecting.wants(position):
            return True
        else:
            self._on_step_done(share, message, now)
        return False

    def on_message(self, worker: Worker, message: Message, now: float) -> None:
        if isinstance(message, Started):
            for share in self._holders.held_by(worker):
                if message.task in share.in_flight and not _has_begun(share):
                    self._history.advance(share.record, "computing", now)
        elif isinstance(message, RelayNews):
            self._relaying.on_news(worker, message, self._holders.held_by(worker))
        elif isinstance(message, Slice | Reply | TaskFailed) and (
            answered := self._answered_share(worker, message, now)
        ):
            self._on_answer(answered, message, now)

    def on_worker_left(self, worker: Worker, now: float) -> None:
        """Its shares stay on the books, since it may come back with them."""
        if worker.draining:
            self._withdraw(worker, "left", "it was asked to stop", now)
        elif self._holders.held_by(worker):
            self._stop_tasks(worker, "lost", "the worker disconnected", now)
            self._workers.blame.record(worker.name, self._workers.fault_of_loss(worker), "")
            if self._workers.blame.is_barred(worker.name):
                self._holders.drop(worker)

    def vacate(self, worker: Worker, now: float) -> None:
        self._withdraw(worker, "left", GAVE_WAY, now)

    def dispatch(self, now: float) -> None:
        if self.outcome:
            return
        if self._collecting.finished or self._collecting.failure:
            self.outcome = self._collecting.failure or self._stage
            return
        self._leaders = self._holders.review(now)
        self._relaying.review(self._holders.shares, now)
        leading_workers = {share.worker for share in self._leaders}
        for share in self._holders.shares:
            # A share that the job can do without must not slow one that it needs.
            in_the_way = share not in self._leaders and share.worker in leading_workers
            if share.worker.connected and not in_the_way:
                self._feed(share, now)
        self.outcome = self._workers.reason_to_give_up(now, checking=self._checks_running > 0)

    def close(self, now: float) -> None:
        self._collecting.close()
        self._relaying.close()
        for worker in self.busy_workers():
            self._withdraw(worker, None, "", now)

    def _feed(self, share: Share, now: float) -> None:
        while len(share.in_flight) < STEPS_IN_FLIGHT and not share.preparing:
            position = self._collecting.next_position(share.next_to_send)
            if position is None:
                return
            move, number = self._layout.move_at(position)
            if move == "load":
                share.preparing = True
                make = partial(self._stage.strip, number, share.row, share.secret)
                then = partial(self._on_strip_made, share, position)
                self._workers.actions.append(Compute(make, then))
            elif move == "read":
                self._send(share, position, {}, now)
            elif self._relaying.prepare(share.worker, position, self._leaders):
                parcel = self._relaying.parcel_for(share.worker, position)
                arrays = {} if parcel else self._stage.panel_arrays(position)
                self._send(share, position, arrays, now, parcel)
            else:
                return

    def _on_strip_made(
        self, share: Share, position: int, strip: Array | Exception, now: float
    ) -> None:
        share.preparing = False
        if isinstance(strip, Exception):
            self.outcome = self.outcome or strip
        elif (
            share in self._holders.shares
            and share.worker.connected
            and position == share.next_to_send
        ):
            self._send(share, position, {"values": strip}, now)

    def _send(
        self,
        share: Share,
        position: int,
        arrays: dict[str, Array],
        now: float,
        parcel: Parcel | None = None,
    ) -> None:
        workers, worker, job = self._workers, share.worker, self._workers.job
        step = Step(
            job,
            next(workers.task_ids),
            share.id,
            share.generation,
            self._layout,
            position,
            self._collecting.wants(position),
            workers.neighbours(worker),
            standby=share not in self._leaders,
            secret=b"" if position else worker.seal(share.secret.to_bytes()),
            parcel=parcel,
            # With an array in each, no step overtakes another.
            arrays={"coefficients": share.row.coefficients, **arrays},
        )
        if position >= self._layout.first_read and share.record.computed is None:
            self._history.advance(share.record, "replying", now)
        elif step.slice_wanted and self._collecting.step > self._step_told:
            self._tell_position(share, now)  # so a client hears of a step before any slice of it
        workers.actions.append(Send(worker.peer, step, job))
        if not share.in_flight:
            share.waiting_since = now
        share.in_flight[step.task] = (position, step.slice_wanted)
        share.next_to_send = position + 1

    def _due(self, position: int) -> dict[str, tuple[str, tuple[int, ...]]]:
        shape = self._layout.slice_shape(position)
        return {"values": (value_dtype(self._layout.is_complex), shape)}

    def _answered_share(self, worker: Worker, message: Message, now: float) -> Share | None:
        task = getattr(message, "task", 0)
        for share in self._holders.held_by(worker):
            if task in share.in_flight:
                return share
        if task not in worker.cancelled and not self._workers.blame.is_barred(worker.name):
            reason = "it answers a task that is not open"
            if not self._holders.held_by(worker):
                self._history.reject_unasked(worker, reason, now)
            self._fault(worker, "wrong", reason, now)
        return None

    def _on_answer(self, share: Share, message: Slice | Reply | TaskFailed, now: float) -> None:
        position, asked = share.in_flight[message.task]
        if isinstance(message, TaskFailed):
            self._fault(share.worker, *fault_of(message), now)
        elif isinstance(message, Reply) or asked != bool(message.arrays):
            self._fault(share.worker, "wrong", "it is empty", now)
        else:
            self._on_step_done(share, message, now)
            if asked and self._collecting.wants(position):
                self._checks_running += 1
                on_checked = partial(self._on_checked, share, position)
                self._collecting.offer(position, share.row, message.arrays["values"], on_checked)

    def _on_step_done(self, share: Share, answer: Slice, now: float) -> None:
        # An answer without arrays overtakes a slice, and the earlier step may yet be repeated.
        position, _ = share.in_flight.pop(answer.task)
        open_positions = (earlier for earlier, _ in share.in_flight.values())
        share.position = min(open_positions, default=share.next_to_send)
        seconds, leading = now - share.waiting_since, share in self._leaders
        crowding = self._workers.crowding(share.worker, share.waiting_since)
        self._holders.pace.note_step(
            share.id, position, seconds, answer.busy_s, leading=leading, crowding=crowding
        )
        # A worker's shares take turns, and waiting for its turn makes none of them late.
        for held in self._holders.held_by(share.worker):
            held.waiting_since = now
        name = share.worker.name
        if position >= self._furthest[name]:
            self._furthest[name] = position + 1
            self._workers.blame.on_headway(name)
        self._tell_position(share, now)

    def _tell_position(self, share: Share, now: float) -> None:
        slowest = min((leader.position for leader in self._leaders), default=0)
        own, done = self._layout.done_before[[share.position, slowest]].tolist()
        self._step_told = self._collecting.step
        self._history.move(share.record, own, done, self._step_told, now)

    def _on_checked(
        self, share: Share, position: int, fault: str | None, place: int, now: float
    ) -> None:
        self._checks_running -= 1
        if self.outcome:
            return
        if fault is None:
            if place:
                share.slices_used += 1
                number, beyond_k = self._layout.slice_number(position), place > self._layout.blocks
                self._history.use_slice(share.record, number, beyond_k=beyond_k)
            self._workers.blame.on_good_reply(share.worker.name)
        elif not self._workers.blame.is_barred(share.worker.name):
            if share.record.ended is not None:  # it left before its slice was judged
                self._history.reject_unasked(share.worker, fault, now)
            self._fault(share.worker, "wrong", fault, now)

    def _fault(self, worker: Worker, fault: Fault, detail: str, now: float) -> None:
        self._withdraw(worker, "rejected" if fault == "wrong" else "failed", detail, now)
        self._workers.blame.record(worker.name, fault, detail)

    def _withdraw(self, worker: Worker, outcome: Outcome | None, detail: str, now: float) -> None:
        self._stop_tasks(worker, outcome, detail, now)
        self._holders.drop(worker)

    def _stop_tasks(self, worker: Worker, outcome: Outcome | None, detail: str, now: float) -> None:
        """Without an outcome, a share was used if any of its slices was."""
        shares = self._holders.held_by(worker)
        self._workers.cancel(worker, [task for share in shares for task in share.in_flight])
        for share in shares:
            share.in_flight.clear()
            if share.record.ended is None:
                ending = outcome or ("used" if share.slices_used else "late")
                self._history.end(worker, share.record, ending, detail, now)


def _has_begun(share: Share) -> bool:
    return share.record.started is not None or share.record.computed is not None
