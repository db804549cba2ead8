"""The rules by which a worker runs its jobs. No sockets and no clock, so they can be simulated.

Each job has one compute process, which holds the job's operands and factors. The daemon keeps no
copy: it passes bytes on as they arrive.

| Event                          | The job's tasks                  | What the job holds       |
| ------------------------------ | -------------------------------- | ------------------------ |
| The master cancels its tasks   | Stop at their next checkpoint    | Kept, unless `passing`   |
| The connection is lost         | The same                         | Kept for `ORPHANED_S`    |
| The job ends                   | Killed, unless they stop at once | Freed                    |
| The process dies               | Fail, with the way it died       | Lost                     |
| It uses no CPU for `STALLED_S` | The same: it is killed           | Lost                     |
| The host refuses it a process  | Fail, with the limit             | Nothing                  |

After a crash or a stall, the job's next process computes on one thread, which is safer.

One process is always kept. A job that finds it taken gets a further one, which ends soon after
its last job: as a fork, it pins whatever memory the daemon had at that moment.
"""

from collections.abc import Callable

from codedinv.protocol.host.refusals import HostRefusedError
from codedinv.protocol.wire.channel import Sink
from codedinv.protocol.wire.codec import ProtocolError, Specs
from codedinv.protocol.wire.messages import (
    Cancel,
    EndJob,
    Message,
    Operand,
    Step,
    StillHolding,
    Task,
)
from codedinv.worker.compute.job_process import TICK_S, JobProcess, StartProcess

ORPHANED_S = 60.0
_FURTHER_KEPT_TICKS = 4
_ENDING_GRACE_S = 0.03  # a task this close to done is cheaper to finish than to kill


class Executor:
    def __init__(
        self,
        start_process: StartProcess,
        report: Callable[[Message], None],
        call_later: Callable[[float, Callable[[], None]], object],
        memory_bytes: int,
    ) -> None:
        self._start_process, self._report, self._call_later = start_process, report, call_later
        self._memory_bytes = memory_bytes
        self.jobs: dict[str, JobProcess] = {}
        self._spare: JobProcess | None = JobProcess(start_process, report)
        if self._spare.refusal:
            raise HostRefusedError(self._spare.refusal)
        self._further: set[JobProcess] = set()
        self._idle_ticks: dict[JobProcess, int] = {}
        """For the further processes that have no job."""
        self._orphaned_ticks: int | None = None
        self._closed = False
        call_later(TICK_S, self._tick)

    def admit(self, message: Operand | Task | Step, specs: Specs) -> Sink:
        job = self.jobs.get(message.job) or self._open(message.job)
        if job.refusal and self._idle_with_process():  # another job has ended since
            self._end(message.job)
            job = self._open(message.job)
        job.begin(message, specs, self._memory_bytes)
        return job.write

    def deliver(self, message: Message) -> None:
        """An operand or a task comes without arrays: they went to the sink that `admit` gave."""
        match message:
            case Operand() | Task() | Step():
                if job := self.jobs.get(message.job):
                    job.finish(message)
            case Cancel():
                if job := self.jobs.get(message.job):
                    job.end_round()
            case EndJob():
                self._end(message.job)
            case _:
                raise ProtocolError(f"a worker takes no {type(message).__name__}")

    def on_disconnected(self) -> None:
        self._orphaned_ticks = 0
        for job in self.jobs.values():
            job.cancel()

    def on_connected(self) -> None:
        self._orphaned_ticks = None
        for name in self.jobs:
            self._report(StillHolding(name))

    def close(self) -> None:
        self._closed = True
        for job in filter(None, [self._spare, *self._idle_ticks, *self.jobs.values()]):
            job.close(wait=True)

    def _open(self, name: str) -> JobProcess:
        job = self._idle_with_process() or self._spare
        if job is None:
            job = JobProcess(self._start_process, self._report)
            self._further.add(job)
        elif job is self._spare:
            self._spare = None
        else:
            del self._idle_ticks[job]
        job.adopt(name)
        self.jobs[name] = job
        return job

    def _idle_with_process(self) -> JobProcess | None:
        idle = [self._spare, *reversed(self._idle_ticks)]
        return next((job for job in idle if job and not job.refusal), None)

    def _end(self, name: str) -> None:
        job = self.jobs.pop(name, None)
        if job is None:
            return
        if job.one_thread:
            is_further = job in self._further
            self._discard(job)
            if not is_further:
                self._spare = JobProcess(self._start_process, self._report)
            return
        job.retire()
        self._call_later(_ENDING_GRACE_S, job.kill_stale_tasks)
        if job in self._further:
            self._idle_ticks[job] = 0
        else:
            self._spare = job

    def _discard(self, job: JobProcess) -> None:
        job.close()
        self._further.discard(job)
        self._idle_ticks.pop(job, None)

    def _tick(self) -> None:
        if self._closed:
            return
        self._call_later(TICK_S, self._tick)
        for job in self.jobs.values():
            job.watch()
        for job in list(self._idle_ticks):
            self._idle_ticks[job] += 1
            if self._idle_ticks[job] >= _FURTHER_KEPT_TICKS:
                self._discard(job)
        if self._orphaned_ticks is not None:
            self._orphaned_ticks += 1
            if self._orphaned_ticks * TICK_S >= ORPHANED_S:
                for name in list(self.jobs):
                    self._end(name)
