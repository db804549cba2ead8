"""Who may cancel which job."""

from collections import OrderedDict

from codedinv.master.jobs.job import Job, State
from codedinv.protocol.errors import ClusterError
from codedinv.protocol.wire.messages import OPERATOR, Answer, CancelRequest, JobFailed

_REMEMBERED = 1024


class Cancellations:
    def __init__(self) -> None:
        self._reasons: OrderedDict[str, str] = OrderedDict()

    def cancel(
        self, request: CancelRequest, job: Job | None, name: str, now: float
    ) -> Answer | JobFailed:
        """The answer for the client of this name, who has asked."""
        if job is None or job.state is State.OVER:
            reason = f"the master has no job {request.job!r}: it has ended, or never was"
            return JobFailed(request.number, "input", reason)
        if name not in (job.client_name, OPERATOR):
            reason = (
                f"the job {job.id} belongs to {job.client_name}, and {name} may cancel only its "
                "own; an operator cancels any job with `codedinv cancel --key ca.pem`"
            )
            return JobFailed(request.number, "cluster", reason)
        reason = f"the job {job.id} was cancelled by {'an operator' if name == OPERATOR else name}"
        self._reasons[job.id] = reason
        if len(self._reasons) > _REMEMBERED:
            self._reasons.popitem(last=False)
        job.cancel(reason, now)
        return Answer(request.number)

    def require_not_cancelled(self, job_id: str) -> None:
        """A client whose connection failed before the news came would submit the job again."""
        if reason := self._reasons.get(job_id):
            raise ClusterError(reason, cause="cancelled")
