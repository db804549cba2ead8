"""How long a job waits, and what it is told when that time is up."""

from collections.abc import Collection

from codedinv.master.jobs.job import Job, State
from codedinv.master.jobs.placement import Placement, describe_lack, workers_wanted
from codedinv.master.records.roster import Roster, Worker
from codedinv.protocol.errors import ClusterError, InputError
from codedinv.protocol.limits import WORKERS_MAX

GATHER_S = 5.0
"""How long after the last newcomer a job waits for more, before it makes do with fewer."""

_QUEUED_WORTH_TELLING = 0.1  # of the timeout


class Patience:
    def __init__(self, roster: Roster, worker_wait_s: float) -> None:
        self._roster, self._worker_wait_s = roster, worker_wait_s

    def expects_newcomers(self, job: Job, now: float) -> bool:
        """Workers that came and went are stragglers, and a job never waits for those."""
        more_may_come = now - self._roster.last_growth < _gather_s(job)
        return more_may_come and len(self._roster.known) < workers_wanted(job.spec)

    def await_placement(
        self, job: Job, placement: Placement | None, candidates: list[Worker], now: float
    ) -> None:
        """For a job whose placement is lacking or may grow. It is refused if it never had one."""
        lack = (
            describe_lack(job.spec, candidates, self._roster)
            if candidates and not placement
            else ""
        )
        has_all = len(candidates) >= (job.spec.workers or WORKERS_MAX)
        is_settled = now - self._roster.changed_at >= _gather_s(job)
        if lack and not job.admitted_threshold and (has_all or is_settled):
            job.fail(InputError(lack), now)
            return
        job.history.enter("waiting for workers", now)
        if placement is None:
            self.await_workers(job, lack, now)

    def await_workers(self, job: Job, lack: str, now: float) -> None:
        if job.stalled_since is None:
            job.stalled_since = now
        waited = self._worker_wait_s
        if not job.spec.timeout and now - job.stalled_since >= waited:
            reason = f"for {waited:g} s, {lack}" if lack else f"no workers for {waited:g} s"
            missing = self._roster.describe_missing(now)
            job.fail(ClusterError(f"{reason}; {missing}", cause="no_workers"), now)

    def await_closing(self, jobs: Collection[Job], now: float) -> None:
        """Other jobs end by themselves, but a kept factorization's room may never come free.

        The time runs on while questions and later jobs come and go. One job fails in a turn, since
        the others may have waited only for that one.
        """
        kept = [job.id for job in jobs if job.state is State.KEPT]
        others = [job for job in jobs if job.state is not State.KEPT and not job.ending]
        if not (kept and all(job.place or job.tenant.is_small for job in others)):
            return
        held_up = [job for job in others if job.place and not job.spec.timeout]
        for job in held_up:
            job.kept_out_since = min(now, job.kept_out_since)
        if held_up and now - (waiting := held_up[0]).kept_out_since >= self._worker_wait_s:
            reason = (
                f"for {self._worker_wait_s:g} s the job has waited for {waiting.waiting_for}, and "
                f"only kept factorizations are in its way ({', '.join(kept)}); close one, or end "
                "it with `codedinv cancel`"
            )
            waiting.fail(ClusterError(reason, cause="memory"), now)

    def time_out(self, job: Job, now: float) -> None:
        assert job.spec.timeout
        timeout, queued_s = job.spec.timeout, job.history.seconds_in("queued", now)
        reason = f"timed out after {timeout:g} s ({job.history.phase})"
        if job.place:
            reason += f", at place {job.place} in the queue, waiting for {job.waiting_for}"
        elif queued_s > _QUEUED_WORTH_TELLING * timeout:
            reason += f", of which {queued_s:.3g} s in the queue behind other jobs"
        if not job.place or job.execution:
            reason += f"; {self._roster.describe_missing(now)}"
        error = ClusterError(reason, cause="timeout")
        error.crowded = bool(job.place) or queued_s > timeout / 2
        job.fail(error, now)


def _gather_s(job: Job) -> float:
    return min(GATHER_S, (job.spec.timeout or 4 * GATHER_S) / 4)
