"""The daemon's side of the compute process: a task queue, cancelling, and replacing it."""

import asyncio
import logging
import os
import signal
from collections import deque
from collections.abc import Callable

from codedinv.protocol.host import processes
from codedinv.protocol.host.logs import log
from codedinv.protocol.wire.channel import Sink
from codedinv.protocol.wire.codec import Specs
from codedinv.protocol.wire.messages import Cancel, Message, Operand, Started, Task, TaskFailed
from codedinv.worker.compute import child as compute
from codedinv.worker.compute import pipe

_CANCEL_GRACE_S = 0.03  # a task this close to done is cheaper to finish than to kill
_REAP_POLL_S = 0.02


class Executor:
    def __init__(self, threads: int, report: Callable[[Message], None]) -> None:
        self._threads = threads
        self._report = report
        self._loop = asyncio.get_running_loop()
        self._pid = 0
        self._job = ""
        self._operands: dict[str, Operand] = {}
        self._queue: deque[Task] = deque()
        self._running: Task | None = None
        self._kill_timer: asyncio.TimerHandle | None = None
        self._start_process()

    @property
    def idle(self) -> bool:
        return not (self._job or self._running or self._queue)

    def accept(self, message: Operand | Task) -> None:
        self._enter(message.job)
        if isinstance(message, Operand):
            self._operands[message.name] = message
        else:
            self._queue.append(message)
            self._advance()

    def stream(self, operand: Operand, specs: Specs) -> Sink | None:
        """Pass an operand on as it arrives, so that only the compute process ever holds it."""
        self._enter(operand.job)
        if self._kill_timer:
            self._replace_process()
        if self._running:
            return None
        self._streaming, target = True, self._pipe
        target.send_header(operand, specs)
        return target.write

    def end_stream(self) -> None:
        self._streaming = False

    def cancel(self, *, job_over: bool) -> None:
        self._queue.clear()
        if self._streaming:
            self._replace_process()  # it is halfway through a message that will never end
        elif self._running and not self._kill_timer:
            log("task cancelled", job=self._running.job)
            self._kill_timer = self._loop.call_later(_CANCEL_GRACE_S, self._replace_process)
        if job_over:
            self._job = ""
            self._operands.clear()
            self._handed_over.clear()
            self._pipe.send(Cancel(job_over=True))

    def close(self) -> None:
        if self._pid:
            os.waitpid(self._kill_process(), 0)

    def _enter(self, job: str) -> None:
        if self._job not in ("", job):
            self.cancel(job_over=True)
        self._job = job

    def _advance(self) -> None:
        if self._running or not self._queue:
            return
        task = self._running = self._queue.popleft()
        for name in task.work.operands():
            if name in self._operands:
                self._hand_over(name)
        self._pipe.send(task)
        self._report(Started(task.task))

    def _hand_over(self, name: str) -> None:
        if self._operands[name].secret:
            # Keeping a second copy of the whole matrix would double the worker's memory.
            self._pipe.send(self._operands.pop(name))
        elif name not in self._handed_over:
            self._handed_over.add(name)
            self._pipe.send(self._operands[name])

    def _on_outcome(self, outcome: Message) -> None:
        if self._running and not self._kill_timer:
            kind = getattr(outcome, "complaint", "reply")
            log("task finished", job=self._running.job, outcome=kind)
            self._report(outcome)
        self._become_free()

    def _on_death(self) -> None:
        log("compute process died", logging.WARNING, job=self._job)
        if self._running and not self._kill_timer:
            self._report(TaskFailed(self._running.task, "crashed", "its compute process died"))
        self._replace_process()

    def _become_free(self) -> None:
        if self._kill_timer:
            self._kill_timer.cancel()
        self._running = self._kill_timer = None
        self._advance()

    def _replace_process(self) -> None:
        self._reap(self._kill_process())
        try:
            self._start_process()
        except OSError as error:
            # Staying connected would look healthy and never answer.
            raise SystemExit(f"cannot start a compute process: {error.strerror}") from error
        self._become_free()

    def _start_process(self) -> None:
        ours, theirs = pipe.socket_pair()
        self._handed_over: set[str] = set()
        self._streaming = False
        parent, descriptor = os.getpid(), theirs.fileno()
        with theirs:
            if processes.CAN_FORK:
                self._pid = processes.fork(
                    lambda: compute.serve(theirs, parent, self._threads), descriptor
                )
            else:
                arguments = [str(parent), str(self._threads)]
                self._pid = processes.spawn(compute.__name__, arguments, descriptor)
        self._pipe = pipe.DaemonEnd(ours, self._on_outcome, self._on_death)

    def _kill_process(self) -> int:
        pid, self._pid = self._pid, 0
        os.kill(pid, signal.SIGKILL)
        self._pipe.close()
        return pid

    def _reap(self, pid: int) -> None:
        # Freeing gigabytes takes the kernel a while, so do not wait for it.
        if os.waitpid(pid, os.WNOHANG)[0] == 0:
            self._loop.call_later(_REAP_POLL_S, self._reap, pid)
