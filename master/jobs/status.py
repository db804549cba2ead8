"""Workers and jobs as `codedinv status` shows them."""

from collections.abc import Iterable
from typing import Any

from codedinv.master.jobs.job import Job
from codedinv.master.records.roster import Roster, Worker


def describe_workers(roster: Roster, busy: set[Worker], now: float) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "state": _state(worker, busy, now),
            "version": worker.hello.release,
            "last_heard_s": round(now - worker.last_heard, 3),
            "replies_used": worker.outcomes["used"],
            "replies_late": worker.outcomes["late"],
            "replies_rejected": worker.outcomes["rejected"],
            "key_expires": worker.key_expires,
            "memory_bytes": roster.memory_of(worker),
        }
        for name, worker in sorted(roster.known.items())
    ]


def describe_jobs(jobs: Iterable[Job], now: float) -> list[dict[str, Any]]:
    return [
        {
            "id": job.id,
            "client": job.client_name,
            "operation": job.spec.operation,
            "shape": [job.asked.rows, job.asked.columns],
            "phase": job.history.phase,
            "seconds": round(now - job.history.submitted, 3),
            "place": job.place or None,
            "waiting_for": job.waiting_for,
            "factorization": job.spec.factors or None,
        }
        for job in jobs
    ]


def _state(worker: Worker, busy: set[Worker], now: float) -> str:
    if not worker.connected:
        return "left" if worker.draining else "lost"
    if not worker.responsive(now):
        return "quiet"
    if worker.draining:
        return "draining"
    return "busy" if worker in busy else "idle"
