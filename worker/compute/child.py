"""The main loop of a compute process.

Solving happens outside the daemon because LAPACK calls hold the GIL, which would starve the
channel, and because a crash in them should cost one task and not the worker.
"""

import contextlib
import math
import signal
import socket
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from codedinv.protocol.host.allocator import release_buffers, reuse_buffers
from codedinv.protocol.host.processes import FIRST_INHERITED, die_with
from codedinv.protocol.wire.messages import EndJob, Iterating, Message, Slice, Step, Task
from codedinv.solvers.checkpoints import TaskCancelledError, watched_by
from codedinv.worker.compute import pipe
from codedinv.worker.compute.holdings import Holdings
from codedinv.worker.compute.threads import STANDBY_STEP_NICENESS, STANDBY_TASK_NICENESS, Cores

_LOOK_EVERY_S = 0.02
_TELL_EVERY_S = 0.5


def serve(connection: socket.socket, cancels: socket.socket, parent: int, threads: int) -> None:
    """Answer tasks until the daemon hangs up."""
    reuse_buffers()
    die_with(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with contextlib.suppress(OSError):  # short of memory, the kernel should pick this process
        Path("/proc/self/oom_score_adj").write_text("800")
    child = _Child(connection, pipe.CancelReader(cancels), Cores(threads))
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            child.take_message()


class _Child:
    def __init__(self, connection: socket.socket, cancels: pipe.CancelReader, cores: Cores) -> None:
        self._connection, self._cancels, self._cores = connection, cancels, cores
        self._holdings = Holdings(self._send)
        self._busy_since = self._busy_before_s = 0.0
        self._looked_at = self._told_at = 0.0

    def take_message(self) -> None:
        try:
            message = pipe.receive(self._connection)
        except pipe.NoRoomError as error:
            self._holdings.refuse(error.message, str(error))
            return
        if isinstance(message, Task | Step):
            run = partial(self._run, message, message.task)
            niceness = STANDBY_STEP_NICENESS if isinstance(message, Step) else STANDBY_TASK_NICENESS
            self._cores.run(run, message.workers_on_host, niceness=niceness * message.standby)
        elif message:
            self._holdings.handle(message)
            if isinstance(message, EndJob):
                release_buffers()

    def _run(self, message: Message, task: int) -> None:
        self._looked_at, self._told_at = -math.inf, time.monotonic()
        self._busy_since = time.monotonic()
        with watched_by(partial(self._at_checkpoint, task)):
            self._holdings.handle(message)
        self._busy_before_s = time.monotonic() - self._busy_since

    def _send(self, message: Message) -> None:
        if isinstance(message, Slice):
            since, self._busy_since = self._busy_since, time.monotonic()
            message = replace(message, busy_s=self._busy_before_s + self._busy_since - since)
        pipe.send(self._connection, message)

    def _at_checkpoint(self, task: int, iteration: int, residual: float) -> None:
        now = time.monotonic()
        if now - self._looked_at >= _LOOK_EVERY_S:
            self._looked_at = now
            if task <= self._cancels.latest():
                raise TaskCancelledError
        if iteration and math.isfinite(residual) and now - self._told_at >= _TELL_EVERY_S:
            self._told_at = now
            pipe.send(self._connection, Iterating(task, iteration, residual))


if __name__ == "__main__":
    sockets = (socket.socket(fileno=FIRST_INHERITED + index) for index in range(2))
    serve(next(sockets), next(sockets), int(sys.argv[1]), int(sys.argv[2]))
