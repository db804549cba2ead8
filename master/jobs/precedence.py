"""The rule by which a job may go ahead of one that waits.

It may if the waiting job would still fit once the jobs older than itself have ended. So room that
the waiting job cannot use is not left idle, and no stream of later jobs keeps it waiting for ever.
Kept factorizations do not end, and a job that would not fit beside them holds no other back.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from codedinv.master.jobs.job import Job, State
from codedinv.master.records.bookings import Bookings, Tenant
from codedinv.master.records.roster import Worker
from codedinv.master.storage import Claim, Pool


@dataclass(frozen=True)
class _Waiter:
    tenant: Tenant
    on_workers: dict[Worker, int]
    claim: Claim | None
    """None if it has its room on the master already."""


class Precedence:
    """For one pass over the queue."""

    def __init__(self, jobs: Sequence[Job], bookings: Bookings, pool: Pool) -> None:
        self._jobs, self._bookings, self._pool = jobs, bookings, pool
        self._waiters: list[_Waiter] = []
        self._kept = {job.tenant: job.storage for job in jobs if job.state is State.KEPT}

    def add_waiter(self, job: Job, on_workers: dict[Worker, int], claim: Claim | None) -> None:
        in_reach = {
            worker: size
            for worker, size in on_workers.items()
            if job.tenant.is_small or size <= self._bookings.beside_kept(job.tenant, worker)
        }
        if claim and not self._pool.has_memory_for([claim], filter(None, self._kept.values())):
            return
        self._waiters.append(
            _Waiter(job.tenant, in_reach, claim if in_reach == on_workers else None)
        )

    def allows_worker(self, tenant: Tenant, worker: Worker, size: int) -> bool:
        return all(
            self._would_fit(waiter, worker, {tenant: size})
            for waiter in self._waiters
            if worker in waiter.on_workers
        )

    def allows_job(self, tenant: Tenant, claim: Claim) -> bool:
        # Running jobs spread to further workers, so those that have overtaken may have grown.
        fits = (
            self._would_fit(waiter, w, {}) for waiter in self._waiters for w in waiter.on_workers
        )
        return (tenant.is_small or all(fits)) and self.allows_claim(claim)

    def allows_claim(self, claim: Claim) -> bool:
        return all(self._leaves_room(waiter, claim) for waiter in self._waiters)

    def _leaves_room(self, waiter: _Waiter, claim: Claim) -> bool:
        if waiter.claim is None or waiter.claim.is_small != claim.is_small:
            return True
        later = [
            job.storage
            for job in self._jobs
            if job.storage in self._pool.storages
            and (job.tenant.order > waiter.tenant.order or job.tenant in self._kept)
        ]
        if not self._pool.has_memory_for([waiter.claim, claim], later):
            return False
        if not (waiter.claim.disk_bytes and claim.disk_bytes):
            return True
        disk = sum(storage.claim.disk_bytes for storage in later) + claim.disk_bytes
        return waiter.claim.disk_bytes + disk <= self._pool.disk_bytes()

    def _would_fit(self, waiter: _Waiter, worker: Worker, newcomer: dict[Tenant, int]) -> bool:
        tenant, held = waiter.tenant, self._bookings.on(worker)
        later = {t: size for t, size in held.items() if t.order >= tenant.order or t in self._kept}
        if newcomer and not any(_compete(tenant, other) for other in newcomer):
            return True
        size = waiter.on_workers[worker]
        return self._bookings.fits_beside(later | newcomer, tenant, worker, size)


def _compete(one: Tenant, other: Tenant) -> bool:
    """For a worker's processes, or for its memory."""
    return one.size_class == other.size_class or not (one.is_small or other.is_small)
