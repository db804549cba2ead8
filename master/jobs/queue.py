"""Which jobs run, and which wait for other jobs.

A job is let in when the master and its workers all have room for it, and only then uploads. So a
waiting job holds nothing, and cannot be what another one waits for.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from random import Random

from codedinv.master.jobs.admission import claim_for, size_class
from codedinv.master.jobs.job import Job, State
from codedinv.master.jobs.patience import Patience
from codedinv.master.jobs.placement import Placement, pick_placement
from codedinv.master.jobs.precedence import Precedence
from codedinv.master.records.bookings import Bookings, has_process_for
from codedinv.master.records.roster import Roster, Worker
from codedinv.master.storage import Claim, Pool, Storage, small_job_bytes
from codedinv.protocol.errors import InputError
from codedinv.protocol.job import JobSpec

WORKERS_MEMORY = "the workers' memory"
_EARLIER_JOBS = "earlier jobs"
_EARLIER_QUESTIONS = "earlier questions to its factorization"
_LOOK_AHEAD = 8  # of each size class, only so many waiting jobs are tried: trying takes time


@dataclass(frozen=True)
class _Request:
    """What a job would take with no others but kept factorizations. It stands until those or the
    workers change."""

    placement: Placement
    claim: Claim
    basis: tuple[int, int]


class Queue:
    def __init__(
        self,
        roster: Roster,
        bookings: Bookings,
        pool: Pool,
        patience: Patience,
        random: Random,
        start: Callable[[Job, Placement, float], None],
    ) -> None:
        self._roster, self._bookings, self._pool = roster, bookings, pool
        self._patience, self._random, self._start = patience, random, start
        self._requests: dict[Job, _Request] = {}

    def forget(self, job: Job) -> None:
        self._requests.pop(job, None)

    def review(
        self, jobs: Sequence[Job], held_up: dict[Job, dict[Worker, int]], now: float
    ) -> None:
        """Jobs come oldest first. `held_up` has the running ones that need others' room."""
        precedence = Precedence(jobs, self._bookings, self._pool)
        needs = dict.fromkeys(held_up, WORKERS_MEMORY)
        for job, wants in held_up.items():
            precedence.add_waiter(job, wants, None)
        for job in [job for job in jobs if job.state is State.READY]:
            with _failing_alone(job, now):
                needs[job] = (
                    self._try_to_answer(job, job.keeper, now)
                    if job.keeper
                    else self._try_to_start(job, precedence, now)
                )
        tried = Counter[int]()
        for job in [job for job in jobs if job.state is State.QUEUED]:
            # A job is judged once when it comes, and again when its turn is near.
            with _failing_alone(job, now):
                if job.keeper:
                    needs[job] = self._try_to_invite_question(job, job.keeper, precedence, now)
                elif job in self._requests and tried[job.tenant.size_class] >= _LOOK_AHEAD:
                    needs[job] = _EARLIER_JOBS
                else:
                    needs[job] = self._try_to_invite(job, precedence, tried, now)
        place = 0
        for job in jobs:
            need = needs.get(job, "")
            place += bool(need)
            if need and not job.execution:
                job.history.enter("queued", now)
            job.wait(place if need else 0, need, now)

    @property
    def _basis(self) -> tuple[int, int]:
        return self._roster.version, self._bookings.kept_version

    def _try_to_invite(
        self, job: Job, precedence: Precedence, tried: Counter[int], now: float
    ) -> str:
        """What it has to wait for, if other jobs hold it up."""
        request = self._request_of(job, now)
        if request is None:
            return ""
        if tried[job.tenant.size_class] >= _LOOK_AHEAD:
            return _EARLIER_JOBS
        placement, claim = request.placement, request.claim
        need = self._lack_on_master(claim)
        if not need and not precedence.allows_job(job.tenant, claim):
            need = _EARLIER_JOBS
        if not need:
            placed = self._place(job, placement, self._connected(), precedence)
            if placed and (placed.schemes == placement.schemes or not job.spec.least_squares):
                self._requests[job] = replace(request, placement=placed)
                self._book(job, placed)
                job.held_to = placement.schemes[0]
                self._pool.sweep()  # the room may be that of a job that has just failed
                job.invite(Storage(self._pool, claim), now)
                return ""
            need = self._lack_on_workers(job, placement)
        tried[job.tenant.size_class] += 1
        precedence.add_waiter(job, dict.fromkeys(placement.workers, placement.booked_bytes), claim)
        return need

    def _try_to_start(self, job: Job, precedence: Precedence, now: float) -> str:
        """Workers may have come or gone during the upload, which has also measured the network."""
        request, available = self._requests[job], self._roster.available(now)
        # The upload says nothing of the network if the cluster is on one host.
        link = job.upload_s_per_byte if len(self._roster.per_host) > 1 else 0.0
        booked = request.placement
        is_intact = all(
            worker.available(now) and self._has_room(job, worker, booked)
            for worker in booked.workers
        )
        placement: Placement | None = booked
        if link or not is_intact or request.basis != self._basis:
            self._bookings.release(job.tenant, now)
            ideal = self._placement_or_wait(job, available, link, now)
            if ideal is None:
                return ""
            placement = self._place(job, ideal, available) or (booked if is_intact else None)
            if placement is None:
                self._requests[job] = replace(request, placement=ideal)
                precedence.add_waiter(job, dict.fromkeys(ideal.workers, ideal.booked_bytes), None)
                return self._lack_on_workers(job, ideal)
        assert placement
        self._book(job, placement)
        self._start(job, placement, now)
        return ""

    def _try_to_invite_question(
        self, job: Job, keeper: Job, precedence: Precedence, now: float
    ) -> str:
        """It waits only for room on the master, since its rounds find their own workers."""
        assert keeper.storage
        placement = self._placement_of_question(job, keeper, now)
        claim = claim_for(job.spec, placement, self._pool, keeper.storage.claim)
        need = self._lack_on_master(claim)
        if not need and not precedence.allows_claim(claim):
            need = _EARLIER_JOBS
        if need:
            precedence.add_waiter(job, {}, claim)
        else:
            self._pool.sweep()
            job.invite(Storage(self._pool, claim), now)
        return need

    def _try_to_answer(self, job: Job, keeper: Job, now: float) -> str:
        if keeper.is_busy:
            return _EARLIER_QUESTIONS
        self._start(job, self._placement_of_question(job, keeper, now), now)
        return ""

    def _placement_of_question(self, job: Job, keeper: Job, now: float) -> Placement:
        """It may have no workers, since many questions need none."""
        assert keeper.kept
        candidates = self._least_busy_first(self._roster.available(now))
        candidates.sort(key=lambda worker: job.tenant not in self._bookings.on(worker))
        spec = replace(job.spec, scheme=keeper.kept.shelf.scheme)
        placement = self._fitting(job, spec, candidates)
        return placement or replace(keeper.kept.placement, workers=[])

    def _request_of(self, job: Job, now: float) -> _Request | None:
        """None if the job waits for workers, or has been refused."""
        request = self._requests.pop(job, None)
        placement: Placement | None
        if request and request.basis == self._basis:
            placement = request.placement
        else:
            job.held_to = "auto"
            if (placement := self._placement_or_wait(job, self._connected(), 0.0, now)) is None:
                return None
        placement, claim = self._with_claim(job, placement)  # others may fill the disk
        least_memory = min(map(self._roster.memory_of, placement.workers))
        job.tenant.size_class = size_class(claim)
        is_small = placement.booked_bytes <= small_job_bytes(least_memory)
        job.tenant.is_small = is_small and not job.spec.is_kept
        self._requests[job] = _Request(placement, claim, self._basis)
        return self._requests[job]

    def _with_claim(self, job: Job, placement: Placement) -> tuple[Placement, Claim]:
        """For least squares, the master may have room only for the other scheme."""
        try:
            return placement, claim_for(job.spec, placement, self._pool)
        except InputError:
            if job.spec.least_squares and job.spec.scheme == "auto":
                job.held_to = "whole" if placement.schemes[0] == "split" else "split"
                if other := self._pick(job, self._least_busy_first(self._connected()), 0.0):
                    with suppress(InputError):
                        claim = claim_for(job.spec, other, self._pool)
                        job.admitted_threshold = other.threshold
                        return other, claim
            raise

    def _placement_or_wait(
        self, job: Job, candidates: list[Worker], link: float, now: float
    ) -> Placement | None:
        placement = self._pick(job, self._least_busy_first(candidates), link)
        if placement is None or self._patience.expects_newcomers(job, now):
            self._patience.await_placement(job, placement, candidates, now)
            return None
        job.stalled_since, job.admitted_threshold = None, placement.threshold
        return placement

    def _pick(self, job: Job, candidates: list[Worker], link: float) -> Placement | None:
        spec = job.spec
        placement = self._fitting(job, spec, candidates, link)
        if placement is None and job.admitted_threshold and not spec.workers:
            # Those lost since then were its stragglers. Sparing as many again means larger shares.
            as_admitted = replace(spec, workers=job.admitted_threshold + spec.stragglers)
            return self._fitting(job, as_admitted, candidates, link)
        return placement

    def _fitting(
        self, job: Job, spec: JobSpec, candidates: list[Worker], link: float = 0.0
    ) -> Placement | None:
        """It makes do with the memory that kept factorizations leave, if that costs no worker."""
        if spec.least_squares and job.held_to != "auto":
            # The master's room for least squares differs by scheme.
            spec = replace(spec, scheme=job.held_to)
        roster, left = self._roster, partial(self._bookings.beside_kept, job.tenant)
        alone = pick_placement(spec, candidates, roster, roster.memory_of, link)
        if alone and any(alone.booked_bytes > left(worker) for worker in alone.workers):
            beside = pick_placement(spec, candidates, roster, left, link)
            if beside and len(beside.workers) == len(alone.workers):
                return beside
        return alone

    def _place(
        self,
        job: Job,
        ideal: Placement,
        candidates: list[Worker],
        precedence: Precedence | None = None,
    ) -> Placement | None:
        """The ideal one or one as large, or most of the workers if the job named no number."""

        def has_room(worker: Worker, placement: Placement) -> bool:
            return self._has_room(job, worker, placement) and (
                precedence is None
                or precedence.allows_worker(job.tenant, worker, placement.booked_bytes)
            )

        if all(has_room(worker, ideal) for worker in ideal.workers):
            return ideal
        roomy = [worker for worker in candidates if has_room(worker, ideal)]
        wanted = len(ideal.workers)
        fewest = wanted if job.spec.workers else max(wanted // 2, job.spec.stragglers) + 1
        if len(roomy) < min(wanted, fewest):
            return None
        placement = self._fitting(job, job.spec, self._least_busy_first(roomy))
        if placement is None or len(placement.workers) < min(wanted, fewest):
            return None
        return (
            placement if all(has_room(worker, placement) for worker in placement.workers) else None
        )

    def _has_room(self, job: Job, worker: Worker, placement: Placement) -> bool:
        return self._bookings.has_room(job.tenant, worker, placement.booked_bytes)

    def _book(self, job: Job, placement: Placement) -> None:
        for worker in placement.workers:
            self._bookings.book(job.tenant, worker, placement.booked_bytes)

    def _lack_on_master(self, claim: Claim) -> str:
        if not self._pool.has_memory_for([claim], self._pool.storages):
            return "the master's memory"
        return "" if self._pool.has_disk_for(claim) else "the master's disk"

    def _lack_on_workers(self, job: Job, placement: Placement) -> str:
        full = [
            worker for worker in placement.workers if not self._has_room(job, worker, placement)
        ]
        if any(not has_process_for(job.tenant, self._bookings.on(worker)) for worker in full):
            return "other jobs of its size"
        return WORKERS_MEMORY if full else _EARLIER_JOBS

    def _connected(self) -> list[Worker]:
        return [worker for worker in self._roster.connected.values() if not worker.draining]

    def _least_busy_first(self, workers: list[Worker]) -> list[Worker]:
        shuffled = self._random.sample(workers, len(workers))
        return sorted(shuffled, key=lambda worker: len(self._bookings.active_on(worker)))


@contextmanager
def _failing_alone(job: Job, now: float) -> Iterator[None]:
    """A job that is refused, or that meets a bug, ends without holding up those behind it."""
    try:
        yield
    except Exception as error:
        job.fail(error, now)
