"""What each job has booked on each worker: a compute process, and memory."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass

from codedinv.master.records.roster import ProcessId, Roster, Worker

JOBS_OF_A_SIZE = 3
"""A worker runs this many jobs of each size class at once."""


@dataclass(eq=False)
class Tenant:
    """A job, as far as sharing is concerned."""

    order: int
    """Of submission."""
    size_class: int = 0
    is_small: bool = False
    """Its memory is too little to count, so it runs even on a worker that is full."""
    is_idle: bool = False
    """A kept factorization between questions holds memory, but takes no turn at the cores."""
    kept_bytes: int = 0
    """What it then holds on a worker, for as long as its client likes."""


class Bookings:
    """They belong to a worker's process, so they outlive a reconnection, as the job's data do."""

    def __init__(self, roster: Roster) -> None:
        self.version = 0
        """Changes whenever a booking does."""
        self.kept_version = 0
        """Changes when a kept factorization comes or goes."""
        self._roster = roster
        self._on_worker: dict[ProcessId, dict[Tenant, int]] = {}
        self._of_tenant: dict[Tenant, dict[ProcessId, Worker]] = {}

    def on(self, worker: Worker) -> Mapping[Tenant, int]:
        return self._on_worker.get(worker.process, {})

    def active_on(self, worker: Worker) -> list[Tenant]:
        return [tenant for tenant in self.on(worker) if not tenant.is_idle]

    def beside_kept(self, tenant: Tenant, worker: Worker) -> int:
        """The memory that it can have there by waiting."""
        others = ((t, size) for t, size in self.on(worker).items() if t is not tenant)
        return self._roster.memory_of(worker) - sum(min(size, t.kept_bytes) for t, size in others)

    def has_room(self, tenant: Tenant, worker: Worker, size: int) -> bool:
        """For `size` bytes in all, counting what the job has there already."""
        if size <= self.on(worker).get(tenant, -1):
            return size <= self._roster.memory_of(worker)
        return self.fits_beside(self.on(worker), tenant, worker, size)

    def fits_beside(
        self, others: Mapping[Tenant, int], tenant: Tenant, worker: Worker, size: int
    ) -> bool:
        if not tenant.is_small:
            size += sum(held for t, held in others.items() if not (t is tenant or t.is_small))
        return size <= self._roster.memory_of(worker) and has_process_for(tenant, others)

    def book(self, tenant: Tenant, worker: Worker, size: int) -> None:
        held = self._on_worker.setdefault(worker.process, {})
        if size > held.get(tenant, -1):
            held[tenant] = size
            self._of_tenant.setdefault(tenant, {})[worker.process] = worker
            self.version += 1

    def shrink(self, tenant: Tenant, worker: Worker) -> bool:
        """To what it keeps. Whether it had more."""
        if had_more := self.on(worker).get(tenant, 0) > tenant.kept_bytes:
            self._on_worker[worker.process][tenant] = tenant.kept_bytes
            self.version += 1
        return had_more

    def rest(self, tenant: Tenant, size: int, processes: Container[ProcessId], now: float) -> None:
        """Until it is asked something again. It keeps its bookings only on these."""
        self.kept_version += size != tenant.kept_bytes
        tenant.is_idle, tenant.kept_bytes = True, size
        self.version += 1
        workers = self._of_tenant.get(tenant, {})
        for process in [process for process in workers if process not in processes]:
            self.release_on(tenant, workers.pop(process), now)

    def release(self, tenant: Tenant, now: float) -> None:
        self.kept_version += bool(tenant.kept_bytes and tenant in self._of_tenant)
        for worker in self._of_tenant.pop(tenant, {}).values():
            self.release_on(tenant, worker, now)

    def release_on(self, tenant: Tenant, worker: Worker, now: float) -> None:
        held = self._on_worker.get(worker.process, {})
        if tenant in held:
            worker.last_had_jobs[len(self.active_on(worker))] = now
            del held[tenant]
            self.version += 1
            if not held:
                del self._on_worker[worker.process]

    def most_jobs(self, worker: Worker, since: float = math.inf) -> int:
        """The most that the worker has had at once, and at least 1."""
        earlier = (count for count, until in worker.last_had_jobs.items() if until > since)
        return max(1, len(self.active_on(worker)), *earlier)


def has_process_for(tenant: Tenant, others: Mapping[Tenant, int]) -> bool:
    if tenant in others:
        return True
    alike = (other.size_class == tenant.size_class and not other.is_idle for other in others)
    return sum(alike) < JOBS_OF_A_SIZE
