"""Who holds which share, and who takes over one that is lost.

A new share starts from A and replays the panels so far. A worker without a share takes any row
that no live worker has. Only when fewer than k rows are live does a worker take a further one, and
the next worker without a share relieves it of that.
"""

from collections import Counter
from dataclasses import dataclass, field

from codedinv.master.records.history import TaskRecord
from codedinv.master.records.roster import Worker
from codedinv.master.rounds.codes import Row
from codedinv.master.rounds.contract import Elimination
from codedinv.master.rounds.job_workers import JobWorkers
from codedinv.master.rounds.split.pace import Pace
from codedinv.protocol.codes.lagrange import Secret
from codedinv.protocol.limits import format_bytes
from codedinv.protocol.wire.messages import DealReason

STEPS_IN_FLIGHT = 2
"""One for the worker to start on, and one on the wire. Nothing more is queued for a straggler."""


@dataclass(eq=False)
class Share:
    id: int
    generation: int
    worker: Worker
    row: Row
    secret: Secret
    reason: DealReason
    record: TaskRecord
    position: int = 0
    """The worker has answered for every position before this one."""
    next_to_send: int = 0
    in_flight: dict[int, tuple[int, bool]] = field(default_factory=dict)
    """By task: the position, and whether a slice was asked for."""
    waiting_since: float = 0.0
    preparing: bool = False
    slices_used: int = 0

    def waited_s(self, now: float) -> float:
        return now - self.waiting_since if self.in_flight else 0.0


class ShareHolders:
    def __init__(self, stage: Elimination, workers: JobWorkers, now: float) -> None:
        self.shares: list[Share] = []
        self.lack = ""
        """What stops the job, if too few rows are left and no worker has room for another."""
        self._stage, self._layout, self._workers = stage, stage.layout, workers
        self.pace = Pace(len(stage.generator))
        workers.least_memory = self._bytes_for(1)
        for worker, number in workers.first_rows(now):
            if self._has_room(worker, 1):
                self._give(worker, number, "first", now)

    def held_by(self, worker: Worker) -> list[Share]:
        return [share for share in self.shares if share.worker is worker]

    def drop(self, worker: Worker) -> None:
        self.shares = [share for share in self.shares if share.worker is not worker]

    def review(self, now: float) -> set[Share]:
        """Hand out rows where that helps. Returns the k live shares that are furthest on."""
        self._welcome_back(now)
        answering = [share for share in self.shares if share.worker.available(now)]
        # By worker, or a fresh share on a slow one would be counted on, and starve its first.
        slow = {s.worker for s in answering if self._is_overdue(s, now)}
        live = [share for share in answering if share.worker not in slow]
        self._take_over(live, len(_rows(answering)), now)
        self._relieve(live, now)
        leaders: dict[int | None, Share] = {}
        counts = Counter(share.worker for share in live)
        # The sort is stable, so among equals the same shares lead from one step to the next.
        for share in sorted(live, key=lambda share: (-share.position, counts[share.worker])):
            if len(leaders) < self._layout.blocks:
                leaders.setdefault(share.row.index, share)
        return set(leaders.values())

    def _welcome_back(self, now: float) -> None:
        """A worker that reconnects goes on from where it was. One that restarted has nothing."""
        for share in [share for share in self.shares if not share.worker.connected]:
            current = self._workers.roster.known.get(share.worker.name)
            if current is None or current.process != share.worker.process:
                self.shares.remove(share)
            elif current.connected:
                share.worker, share.next_to_send = current, share.position
                share.record = self._record(current, share.row, share.reason, share.position, now)
                share.slices_used = 0

    def _take_over(self, live: list[Share], rows_answering: int, now: float) -> None:
        needed, covered = self._layout.blocks, _rows(live)
        vacant = [row for row in range(len(self._stage.generator)) if row not in covered]
        self.lack = ""
        if not vacant:
            return
        counts = Counter(share.worker for share in self.shares)
        stuck = {share.worker for share in self.shares if share not in live}
        candidates = self._workers.unbarred(now)
        furthest = {s.worker: s.position for s in sorted(live, key=lambda s: s.position)}
        candidates.sort(key=lambda worker: -furthest.get(worker, 0))
        present = {share.row.index for share in self.shares if share.worker.available(now)}
        for row in sorted(vacant, key=lambda row: row in present):
            roomy = [w for w in candidates if self._has_room(w, counts[w] + 1)]
            quick = [w for w in roomy if w not in stuck]
            # A slow worker is no cure for slowness, but it is better than none.
            last_resort = roomy if rows_answering < needed and row not in present else []
            worker = min(quick or last_resort, key=counts.__getitem__, default=None)
            short = len(covered) < needed
            if worker is None or (counts[worker] and not short):
                break
            reason: DealReason = "replacement"
            if short:
                connected = _rows([share for share in self.shares if share.worker.connected])
                reason = "timeout" if len(connected) >= needed else "shortage"
            live.append(self._give(worker, row, reason, now))
            counts[worker] += 1
            rows_answering += row not in present
            covered.add(row)
        if rows_answering < needed:
            self.lack = (
                f"the workers have had room for only {rows_answering} of the {needed} shares "
                f"that the job needs, of {format_bytes(self._layout.share_bytes)} each"
            )

    def _relieve(self, live: list[Share], now: float) -> None:
        """Give a second holder to each row that one worker carries alone beside another."""
        holders = Counter(share.row.index for share in live)
        carried = [share for share in live if holders[share.row.index] == 1]
        firsts = {share.worker: share for share in reversed(carried)}
        further = [share for share in carried if share is not firsts[share.worker]]
        if not further:
            return
        busy = {share.worker for share in self.shares}
        idle = (w for w in self._workers.unbarred(now) if w not in busy and self._has_room(w, 1))
        for share, worker in zip(further, idle, strict=False):
            assert share.row.index is not None
            live.append(self._give(worker, share.row.index, "replacement", now))

    def _has_room(self, worker: Worker, shares: int) -> bool:
        return self._workers.has_room(worker, self._bytes_for(shares))

    def _bytes_for(self, shares: int) -> int:
        return worker_bytes(self._layout.share_bytes * shares, self._layout.panel_bytes)

    def _is_overdue(self, share: Share, now: float) -> bool:
        waited_s = share.waited_s(now)
        if not self.pace.is_overdue(share.id, waited_s):
            return False
        crowding = self._workers.crowding(share.worker, share.waiting_since)
        return self.pace.is_overdue(share.id, waited_s / crowding)

    def _give(self, worker: Worker, number: int, reason: DealReason, now: float) -> Share:
        row, share_id = Row(self._stage.generator[number], number), next(self._workers.task_ids)
        generation = next((share.generation for share in self.held_by(worker)), share_id)
        record = self._record(worker, row, reason, 0, now)
        secret = self._stage.draw_secret()
        self.shares.append(Share(share_id, generation, worker, row, secret, reason, record))
        self._workers.ledger.clear(worker)
        self._workers.book(worker, self._bytes_for(len(self.held_by(worker))))
        return self.shares[-1]

    def _record(
        self, worker: Worker, row: Row, reason: DealReason, position: int, now: float
    ) -> TaskRecord:
        record = self._workers.history.assign(worker, row.index, row.coefficients, reason, now)
        record.note_position(record.assigned, float(self._layout.done_before[position]))
        return record


def worker_bytes(shares_bytes: int, panel_bytes: int) -> int:
    """The shares, the panel being applied, and those on their way."""
    return shares_bytes + (STEPS_IN_FLIGHT + 1) * panel_bytes


def _rows(shares: list[Share]) -> set[int | None]:
    return {share.row.index for share in shares}
