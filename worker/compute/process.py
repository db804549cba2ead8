"""A real compute process, as its daemon sees it."""

import asyncio
import os
import signal
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack

import psutil

from codedinv.protocol.host import processes
from codedinv.protocol.host.blas import without_threads
from codedinv.protocol.wire.codec import Specs
from codedinv.protocol.wire.messages import Message, TaskFailed
from codedinv.worker.compute import child, pipe
from codedinv.worker.compute.holdings import task_of
from codedinv.worker.compute.job_process import Death, ProcessOwner
from codedinv.worker.compute.threads import blas_has_threads

_REAP_POLL_S = 0.02
_EXIT_WAIT_S = 5.0
_WORKING = (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)

_unreaped: set[int] = set()
"""Processes that were killed, and still count against the host's limits."""


class ComputeProcess:
    def __init__(self, threads: int, owner: ProcessOwner) -> None:
        """Raises OSError if the host refuses the process or its sockets."""
        with ExitStack() as sockets:
            ours, theirs = map(sockets.enter_context, pipe.socket_pair())
            cancels = socket.socketpair(type=socket.SOCK_DGRAM)
            self._cancels, their_cancels = map(sockets.enter_context, cancels)
            try:
                self._pid = _start(theirs, their_cancels, threads)
            except OSError:
                if not _unreaped:
                    raise
                while _unreaped:
                    _wait_for_exit(_unreaped.pop())
                self._pid = _start(theirs, their_cancels, threads)
            sockets.pop_all()
        theirs.close()
        their_cancels.close()
        self._owner = owner
        self._pipe = pipe.DaemonEnd(ours, self._on_message, self._on_hang_up)
        self._cpu_seconds = 0.0

    def begin(self, message: Message, specs: Specs) -> None:
        self._pipe.begin(message, specs)

    def write(self, chunk: memoryview) -> None:
        self._pipe.write(chunk)

    def cancel_through(self, task: int) -> None:
        pipe.send_cancel(self._cancels, task)

    def is_working(self) -> bool:
        """Waiting for a core or for the disk counts as working, since a busy host is no fault."""
        try:
            process = psutil.Process(self._pid)
            before, self._cpu_seconds = self._cpu_seconds, sum(process.cpu_times()[:2])
            return self._cpu_seconds > before or any(s in _WORKING for s in _statuses(process))
        except (psutil.Error, OSError):
            return True

    def kill(self, *, wait: bool = False) -> None:
        if self._pid:
            pid = self._stop()
            if wait:
                _wait_for_exit(pid)
            else:
                _unreaped.add(pid)
                _reap_later(pid)

    def _stop(self) -> int:
        pid, self._pid = self._pid, 0
        os.kill(pid, signal.SIGKILL)
        self._pipe.close()
        self._cancels.close()
        return pid

    def _on_message(self, message: Message | pipe.NoRoomError) -> None:
        if isinstance(message, pipe.NoRoomError):
            message = TaskFailed(task_of(message.message), "memory", f"out of memory: {message}")
        self._owner.on_message(message)

    def _on_hang_up(self) -> None:
        # A process closes its sockets last, so this wait is short.
        self._owner.on_death(_describe_death(_wait_for_exit(self._stop())))


def _statuses(process: psutil.Process) -> Iterator[str]:
    """A task on standby has a thread of its own, and Linux shows a thread as it does a process."""
    yield process.status()
    if sys.platform == "linux":
        yield from (psutil.Process(thread.id).status() for thread in process.threads())


def _start(connection: socket.socket, cancels: socket.socket, threads: int) -> int:
    parent, descriptors = os.getpid(), (connection.fileno(), cancels.fileno())
    if processes.CAN_FORK and not blas_has_threads():
        return processes.fork(
            lambda: child.serve(connection, cancels, parent, threads), descriptors
        )
    arguments = [str(parent), str(threads)]
    return processes.spawn(child.__name__, arguments, descriptors, without_threads(os.environ))


def _describe_death(exit_code: int) -> Death:
    if exit_code == -signal.SIGKILL:
        return Death("was killed, most often for want of memory", by_itself=False)
    if exit_code < 0:
        return Death(f"crashed ({signal.strsignal(-exit_code)})", by_itself=True)
    return Death(f"exited with status {exit_code}; see the worker's log", by_itself=True)


def _wait_for_exit(pid: int) -> int:
    deadline = time.monotonic() + _EXIT_WAIT_S
    while time.monotonic() < deadline:
        ended, status = os.waitpid(pid, os.WNOHANG)
        if ended:
            return os.waitstatus_to_exitcode(status)
        time.sleep(0.001)
    return -signal.SIGKILL


def _reap_later(pid: int) -> None:
    """Freeing gigabytes takes the kernel a while, and the daemon has heartbeats to send."""
    if pid in _unreaped and os.waitpid(pid, os.WNOHANG)[0] == 0:
        asyncio.get_running_loop().call_later(_REAP_POLL_S, _reap_later, pid)
    else:
        _unreaped.discard(pid)
