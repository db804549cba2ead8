"""A factorization between its questions, and what it holds on the workers meanwhile."""

from dataclasses import dataclass

from codedinv.master.jobs.placement import Placement
from codedinv.master.operations.plan import Shelf
from codedinv.master.rounds.job_workers import JobWorkers
from codedinv.master.schemes.context import Context
from codedinv.master.schemes.needs import whole_worker_bytes


@dataclass
class Kept:
    """As the job `factor` began. Each question goes on from this with workers of its own."""

    context: Context
    workers: JobWorkers
    placement: Placement
    shelf: Shelf

    def rest(self, workers: JobWorkers, now: float) -> None:
        """After an operation, which had these workers."""
        if not self.shelf.is_held_by_workers:
            workers.release(now)
        least = whole_worker_bytes(self.context.spec, self.context.threshold)
        workers.rest(max(least, self.placement.booked_bytes), now)
