"""A host that refuses a process or a thread, and saying which limit to look at."""

import errno
import os
import resource
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from codedinv.protocol.errors import RefusedError
from codedinv.protocol.host.cgroups import group_folders, numbers_in
from codedinv.protocol.limits import format_bytes

_ROOT = Path("/")
_THREAD_EXIT_S = 1.0


class HostRefusedError(RefusedError):
    """This machine would not start a process or a thread that is needed."""


def is_refused_thread(error: BaseException) -> bool:
    """Neither Python nor Arrow has a class for it."""
    words = ("can't start new thread", "Unknown error: Failed to launch worker thread")
    return str(error).startswith(words)


def describe_refusal(error: Exception, root: Path = _ROOT) -> str:
    """Why a process or a thread did not start, with the values of the limits that can cause it."""
    if isinstance(error, OSError) and error.errno != errno.EAGAIN:
        files = _soft_limit(resource.RLIMIT_NOFILE) if error.errno == errno.EMFILE else None
        return (error.strerror or str(error)) + (f" (ulimit -n is {files})" if files else "")
    if not (isinstance(error, OSError) or is_refused_thread(error)):
        return str(error)
    groups = numbers_in(*(folder / "pids.max" for folder in group_folders("pids", root)))
    limits = {
        "ulimit -u": _soft_limit(resource.RLIMIT_NPROC),
        "the control group's pids.max": min(groups, default=None),
    }
    known = ", ".join(f"{name} is {value}" for name, value in limits.items() if value is not None)
    words = "the process limit, which counts threads too, is reached" + f" ({known})" * bool(known)
    # A thread's stack is refused in the same words as the thread.
    if is_refused_thread(error) and (size := _soft_limit(resource.RLIMIT_AS)):
        words += f", or memory is short (ulimit -v is {format_bytes(size)})"
    return words


@contextmanager
def starting(what: str) -> Iterator[None]:
    """Turns the failure to start a process or a thread into a HostRefusedError."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise HostRefusedError(f"cannot start {what}: {describe_refusal(error)}") from None


def try_threads(count: int) -> None:
    """Start this many threads and end them, ahead of a library that aborts if it is refused one.

    Raises RuntimeError. Another process can still take the room before the library does.
    """
    done = threading.Event()
    threads = [threading.Thread(target=done.wait, daemon=True) for _ in range(count)]
    try:
        for thread in threads:
            thread.start()
    finally:
        done.set()
    deadline = time.monotonic() + _THREAD_EXIT_S
    for thread in threads:
        thread.join(_THREAD_EXIT_S)
        # Linux counts a thread for a moment after it is joined.
        while os.access(f"/proc/self/task/{thread.native_id}", os.F_OK):
            if time.monotonic() > deadline:
                return
            time.sleep(0.0001)


def _soft_limit(kind: int) -> int | None:
    limit = resource.getrlimit(kind)[0]
    return None if limit == resource.RLIM_INFINITY else limit
