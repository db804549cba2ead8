"""Starting child processes quickly, and making sure that they die with their parent."""

import ctypes
import fcntl
import gc
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence

CAN_FORK = sys.platform == "linux"
"""A fork skips the imports, which take longer than most jobs. macOS's libraries forbid it."""

FIRST_INHERITED = 3
"""A spawned process finds the descriptors that it was given here and after."""

_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36
_PARENT_POLL_S = 0.2


def fork(main: Callable[[], object], keep: Sequence[int] = ()) -> int:
    """Run `main` in a copy of this process that holds only the standard streams and `keep`."""
    with warnings.catch_warnings():
        # ZeroMQ's threads stay behind, and the child uses none of their locks.
        warnings.simplefilter("ignore", DeprecationWarning)
        pid = os.fork()
    if pid:
        return pid
    status = 1
    try:
        gc.freeze()  # collecting the parent's sockets would close descriptors since reused
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        os.closerange(3, min(keep, default=3))  # the listing needs one, and none may be free
        for descriptor in map(int, os.listdir("/proc/self/fd")):  # noqa: PTH208
            if descriptor > 2 and descriptor not in keep:
                os.closerange(descriptor, descriptor + 1)
        main()
        status = 0
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(status)


def spawn(
    module: str,
    arguments: list[str],
    keep: Sequence[int] = (),
    environment: Mapping[str, str] = os.environ,
) -> int:
    """Run a module in a new interpreter that does not import from the current folder."""
    # Copies above the targets first, or one move could overwrite the source of the next.
    copies = [
        fcntl.fcntl(kept, fcntl.F_DUPFD_CLOEXEC, FIRST_INHERITED + len(keep)) for kept in keep
    ]
    moves = [(os.POSIX_SPAWN_DUP2, copy, to) for to, copy in enumerate(copies, FIRST_INHERITED)]
    command = [sys.executable, "-P", "-m", module, *arguments]
    try:
        return os.posix_spawn(sys.executable, command, environment, file_actions=moves)
    finally:
        for copy in copies:
            os.close(copy)


def die_with(parent: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
        if os.getppid() != parent:
            os._exit(1)
    else:
        threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def adopt_orphans() -> None:
    """Reap grandchildren too; the first process of a container often does not."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def _watch(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_PARENT_POLL_S)
    os._exit(1)
