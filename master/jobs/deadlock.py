"""Running jobs that have lost workers may each need the memory that another of them holds."""

from collections.abc import Iterator

from codedinv.master.jobs.job import Job
from codedinv.master.records.bookings import Bookings
from codedinv.master.records.roster import Worker

GIVE_WAY_AFTER_S = 5.0
"""Giving way throws work away, and a lost worker is often back by then."""


def must_give_way(
    job: Job, wants: dict[Worker, int], stuck: list[Job], bookings: Bookings
) -> Iterator[tuple[Job, Worker]]:
    """Later jobs that cannot go on either, on one worker where their room would be enough."""
    later = {other.tenant: other for other in stuck if other.tenant.order > job.tenant.order}
    for worker, size in wants.items():
        held = bookings.on(worker)
        staying = {tenant: booked for tenant, booked in held.items() if tenant not in later}
        if len(staying) < len(held) and bookings.fits_beside(staying, job.tenant, worker, size):
            yield from [(later[tenant], worker) for tenant in held if tenant in later]
            return
