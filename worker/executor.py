"""The daemon's side of the compute process: a task queue, cancelling, and replacing it."""

import asyncio
import contextlib
import logging
import os
import signal
import socket
from collections import deque
from collections.abc import Callable

from codedinv.protocol.logs import log
from codedinv.protocol.wire.messages import Cancel, Message, Operand, Started, Task, TaskFailed
from codedinv.worker import compute, processes
from codedinv.worker.parcel import Parcel

_CANCEL_GRACE_S = 0.03  # a task this close to done is cheaper to finish than to kill
_REAP_POLL_S = 0.02


class Executor:
    def __init__(self, threads: int, report: Callable[[Message], None]) -> None:
        self._threads = threads
        self._report = report
        self._loop = asyncio.get_running_loop()
        self._job = ""
        self._operands: dict[str, Parcel] = {}
        self._queue: deque[tuple[Task, Parcel]] = deque()
        self._running: Task | None = None
        self._kill_timer: asyncio.TimerHandle | None = None
        self._start_process()

    @property
    def idle(self) -> bool:
        return not (self._job or self._running or self._queue)

    def accept(self, parcel: Parcel) -> None:
        message = parcel.message
        assert isinstance(message, Operand | Task)
        if message.job != self._job:
            if self._job:
                self.cancel(job_over=True)
            self._job = message.job
        if isinstance(message, Operand):
            self._operands[message.name] = parcel
        else:
            self._queue.append((message, parcel))
            self._advance()

    def cancel(self, *, job_over: bool) -> None:
        self._queue.clear()
        if self._running and not self._kill_timer:
            log("task cancelled", job=self._running.job)
            self._kill_timer = self._loop.call_later(_CANCEL_GRACE_S, self._replace_process)
        if job_over:
            self._job = ""
            self._operands.clear()
            self._handed_over.clear()
            self._send(Parcel.pack(Cancel(job_over=True)))

    def close(self) -> None:
        self._kill_process()
        os.waitpid(self._pid, 0)

    def _advance(self) -> None:
        if self._running or not self._queue:
            return
        task, parcel = self._queue.popleft()
        self._running = task
        for name in task.work.operands():
            if name in self._operands:
                self._hand_over(name)
        self._send(parcel)
        self._report(Started(task.task))

    def _hand_over(self, name: str) -> None:
        parcel = self._operands[name]
        if isinstance(parcel.message, Operand) and parcel.message.secret:
            # It is decoded and factored in place, so a replacement process could not use it.
            self._send(self._operands.pop(name))
        elif name not in self._handed_over:
            self._handed_over.add(name)
            self._send(parcel)

    def _send(self, parcel: Parcel) -> None:
        # A dead process is noticed, and dealt with, on the reading side.
        with contextlib.suppress(OSError):
            parcel.send(self._connection)

    def _on_readable(self) -> None:
        task = None if self._kill_timer else self._running
        try:
            outcome = Parcel.receive(self._connection).open()
        except (EOFError, OSError):
            log("compute process died", logging.WARNING, job=self._job)
            if task:
                self._report(TaskFailed(task.task, "crashed", "its compute process died"))
            self._replace_process()
            return
        if task:
            log("task finished", job=task.job, outcome=getattr(outcome, "complaint", "reply"))
            self._report(outcome)
        self._become_free()

    def _become_free(self) -> None:
        if self._kill_timer:
            self._kill_timer.cancel()
        self._running = self._kill_timer = None
        self._advance()

    def _replace_process(self) -> None:
        self._kill_process()
        self._reap(self._pid)
        self._start_process()
        self._become_free()

    def _start_process(self) -> None:
        self._connection, theirs = socket.socketpair()
        self._handed_over: set[str] = set()
        parent, descriptor = os.getpid(), theirs.fileno()
        with theirs:
            if processes.CAN_FORK:
                self._pid = processes.fork(
                    lambda: compute.serve(theirs, parent, self._threads), descriptor
                )
            else:
                arguments = [str(parent), str(self._threads)]
                self._pid = processes.spawn(compute.__name__, arguments, descriptor)
        # Neither direction can hold the daemon for long, even if the process is frozen.
        self._connection.settimeout(1.0)
        self._loop.add_reader(self._connection, self._on_readable)

    def _kill_process(self) -> None:
        self._loop.remove_reader(self._connection)
        self._connection.close()
        os.kill(self._pid, signal.SIGKILL)

    def _reap(self, pid: int) -> None:
        # Freeing gigabytes takes the kernel a while, so do not wait for it.
        if os.waitpid(pid, os.WNOHANG)[0] == 0:
            self._loop.call_later(_REAP_POLL_S, self._reap, pid)
