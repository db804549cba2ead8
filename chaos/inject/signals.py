"""Stopping and killing a daemon together with its compute process, and seeing that it worked."""

import asyncio
import contextlib
import signal
import sys
import time
from collections.abc import AsyncIterator, Callable

import psutil

from codedinv.protocol.errors import ClusterError

PATIENCE_S = 40.0
POLL_S = 0.003

_ENDED = (psutil.STATUS_ZOMBIE, psutil.STATUS_DEAD)


def is_alive(process: psutil.Process) -> bool:
    return _status(process) not in _ENDED


def is_stopped(process: psutil.Process) -> bool:
    return _status(process) == psutil.STATUS_STOPPED


def exit_cleanly_on_sigterm() -> None:
    """Leave through Python, so that the faults in force are healed on the way out."""

    def leave(number: int, _: object) -> None:
        # Raised inside whichever task is running, SystemExit would be logged as that task's error.
        try:
            asyncio.get_running_loop().call_soon_threadsafe(sys.exit, 128 + number)
        except RuntimeError:
            sys.exit(128 + number)

    signal.signal(signal.SIGTERM, leave)


async def kill(daemon: psutil.Process) -> None:
    """Kill only the daemon. Its compute process must then end by itself, as after any crash."""
    with contextlib.suppress(psutil.NoSuchProcess):
        daemon.kill()
    await _until(lambda: _is_gone(daemon), f"process {daemon.pid} survived SIGKILL")


@contextlib.asynccontextmanager
async def stopped(daemon: psutil.Process) -> AsyncIterator[list[psutil.Process]]:
    """Keep a daemon and its children stopped. Yields those that the kernel shows as stopped."""
    family = [daemon]
    try:
        # Once the daemon has stopped it cannot replace its compute process.
        await _stop(daemon)
        with contextlib.suppress(psutil.NoSuchProcess):
            family += daemon.children()
        for child in family[1:]:
            await _stop(child)
        yield [process for process in family if is_stopped(process)]
    finally:
        for process in reversed(family):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.resume()


async def _stop(process: psutil.Process) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        process.suspend()
    halted = (psutil.STATUS_STOPPED, *_ENDED)
    await _until(lambda: _status(process) in halted, f"process {process.pid} ignored SIGSTOP")


def _is_gone(process: psutil.Process) -> bool:
    """A process shows as a zombie while its other threads are dying, and they hold its ports."""
    try:
        return not is_alive(process) and process.num_threads() <= 1
    except psutil.NoSuchProcess:
        return True


def _status(process: psutil.Process) -> str:
    try:
        return process.status() if process.is_running() else psutil.STATUS_DEAD
    except psutil.NoSuchProcess:
        return psutil.STATUS_DEAD


async def _until(condition: Callable[[], bool], failure: str) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise ClusterError(failure)
        await asyncio.sleep(POLL_S)
