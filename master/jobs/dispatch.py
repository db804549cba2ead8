"""The jobs that the master has, and moving each of them on when something concerns it."""

import math
from collections.abc import Iterator
from itertools import count
from random import Random

from codedinv.master.jobs.job import Job, State
from codedinv.master.jobs.patience import Patience
from codedinv.master.jobs.placement import Placement, describe_shortfall
from codedinv.master.jobs.queue import Queue
from codedinv.master.records.bookings import Bookings
from codedinv.master.records.roster import Roster, Worker
from codedinv.master.rounds.blame import Blame
from codedinv.master.rounds.job_workers import JobWorkers
from codedinv.master.rounds.ledger import Ledger
from codedinv.master.schemes.context import Context, Room
from codedinv.master.schemes.needs import whole_worker_bytes
from codedinv.master.storage import Pool
from codedinv.protocol.errors import ClusterError

_LOOK_AT_ALL_EVERY_S = 0.09  # just under the daemon's tick
GIVE_WAY_AFTER_S = 5.0
"""Giving way throws work away, and a lost worker is often back by then."""


class Dispatch:
    def __init__(self, roster: Roster, pool: Pool, worker_wait_s: float, random: Random) -> None:
        self.jobs: dict[str, Job] = {}
        """By id, oldest first."""
        self._roster, self._random = roster, random
        self._bookings = Bookings(roster)
        self._patience = Patience(roster, worker_wait_s)
        self._queue = Queue(roster, self._bookings, pool, self._patience, random, self._start)
        self._stirred: set[Job] = set()
        self._held_up: dict[Job, dict[Worker, int]] = {}
        self._held_up_since: dict[Job, float] = {}
        self._looked_at, self._versions_seen = -math.inf, (0, 0)
        # Large ids all take the same room on the wire, and none repeats after a restart.
        self._task_ids = count(2**62 + random.getrandbits(61))

    def add(self, job: Job) -> None:
        self.jobs[job.id] = job
        self.look_again()

    def remove(self, job: Job, now: float) -> None:
        del self.jobs[job.id]
        self._queue.forget(job)
        self._release(job, now)
        self._stirred.discard(job)
        self.look_again()

    def look_again(self) -> None:
        """At all jobs and the queue, in the next turn."""
        self._looked_at = -math.inf

    def stir(self, job: Job) -> None:
        """Something has happened to this job."""
        self._stirred.add(job)
        if job.state is State.READY:
            self.look_again()

    def advance(self, now: float) -> None:
        is_due = now - self._looked_at >= _LOOK_AT_ALL_EVERY_S
        all_jobs = is_due or self._versions() != self._versions_seen
        stirred, self._stirred = self._stirred, set()
        # Oldest first, which gives it the first pick of any room that has come free.
        for job in self.jobs.values():
            if job.execution and (all_jobs or job in stirred):
                self._run(job, now)
            if job.keeper and job.keeper.ending and not job.ending:
                job.cancel(f"its factorization {job.keeper.id} was closed", now)
            if not job.ending and now >= job.deadline:
                self._patience.time_out(job, now)
            if job.ending and (all_jobs or job in stirred):
                self._release(job, now)
        if all_jobs or self._versions() != self._versions_seen:
            # Room that comes free from here on is offered to the running jobs in the next turn.
            self._looked_at, self._versions_seen = now, self._versions()
            self._end_deadlock(now)
            self._queue.review(list(self.jobs.values()), self._held_up, now)
            self._patience.await_closing(self.jobs.values(), now)

    def _release(self, job: Job, now: float) -> None:
        if not job.keeper:
            self._bookings.release(job.tenant, now)
        self._note_wants(job, {}, now)

    def _versions(self) -> tuple[int, int]:
        return self._roster.version, self._bookings.version

    def _run(self, job: Job, now: float) -> None:
        assert job.execution
        execution, workers = job.execution, job.execution.workers
        execution.advance(now)
        lack = job.round.lack if job.round else ""
        wants = workers.wants(now) if lack else {}
        self._note_wants(job, wants, now)
        available = self._roster.available(now)
        if job.round and execution.in_hand and (lack or not available):
            job.fail(ClusterError(lack or "no worker was left"), now)
            self._note_wants(job, {}, now)
        elif job.round and not wants and (lack or not available):
            self._patience.await_workers(job, lack if available else "", now)
        else:
            job.stalled_since = None

    def _note_wants(self, job: Job, wants: dict[Worker, int], now: float) -> None:
        if wants:
            self._held_up[job] = wants
            self._held_up_since.setdefault(job, now)
        elif self._held_up.pop(job, None):
            del self._held_up_since[job]

    def _end_deadlock(self, now: float) -> None:
        if not self._held_up:
            return
        stuck = [job for job in self.jobs.values() if job.round and job.round.lack]
        for job in stuck:
            if now - self._held_up_since.get(job, now) >= GIVE_WAY_AFTER_S:
                yielding = list(_must_give_way(job, self._held_up[job], stuck, self._bookings))
                for other, worker in yielding:
                    assert other.execution
                    other.execution.vacate(worker, now)
                if yielding:
                    return

    def _start(self, job: Job, placement: Placement, now: float) -> None:
        assert job.storage
        spec, kept, chosen = job.spec, job.keeper.kept if job.keeper else None, placement.workers
        size = kept.context.workers if kept and not chosen else len(chosen)
        shuffle = self._random.sample(range(size), size)
        workers = JobWorkers(
            spec.factors or job.id,
            spec.is_kept,
            self._roster,
            self._bookings,
            job.tenant,
            job.history,
            job.actions,
            self._task_ids,
            {worker.name: row for worker, row in zip(chosen, shuffle, strict=False)},
            Blame(size, spec.stragglers),
            placement.booked_bytes,
            kept.workers.ledger if kept else Ledger(),
        )
        whole_bytes = whole_worker_bytes(spec, placement.threshold)
        with_room = sum(self._roster.memory_of(worker) >= whole_bytes for worker in chosen)
        context = Context(
            workers.job,
            spec,
            size,
            placement.threshold,
            self._random,
            job.storage,
            kept.context.storage if kept else job.storage,
            Room(job.storage.claim.panel_columns, placement.allowed_bytes),
            placement.schemes,
            has_spare_fallback=with_room > size - placement.threshold,
        )
        if kept:
            context.generator = kept.context.generator
            context.operand_numbers = kept.context.operand_numbers
        shortfall = describe_shortfall(spec, placement, self._roster.available(now), self._roster)
        job.start(context, workers, placement, shortfall, now)


def _must_give_way(
    job: Job, wants: dict[Worker, int], stuck: list[Job], bookings: Bookings
) -> Iterator[tuple[Job, Worker]]:
    """Running jobs that have lost workers may each need the memory that another of them holds.

    So these later ones, which cannot go on either, leave a worker where that would be enough.
    """
    later = {other.tenant: other for other in stuck if other.tenant.order > job.tenant.order}
    for worker, size in wants.items():
        held = bookings.on(worker)
        staying = {tenant: booked for tenant, booked in held.items() if tenant not in later}
        if len(staying) < len(held) and bookings.fits_beside(staying, job.tenant, worker, size):
            yield from [(later[tenant], worker) for tenant in held if tenant in later]
            return
