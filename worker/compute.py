"""The compute process: it owns the factors, and its death costs one task."""

import contextlib
import os
import signal
import socket
import sys
from pathlib import Path

from threadpoolctl import ThreadpoolController

from codedinv.protocol.wire.messages import Cancel, Operand, Task
from codedinv.worker.parcel import Parcel
from codedinv.worker.processes import die_with
from codedinv.worker.workbench import Workbench

# Found once, before any fork: searching the loaded libraries takes milliseconds.
_BLAS = ThreadpoolController().select(user_api="blas")
_BLAS_THREADS = max((int(library["num_threads"]) for library in _BLAS.info()), default=1)


def serve(connection: socket.socket, parent: int, threads: int) -> None:
    """Answer tasks until the daemon hangs up. With `threads` 0, share the host's cores."""
    die_with(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("800")
    workbench = Workbench()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            match Parcel.receive(connection).open():
                case Operand() as message:
                    workbench.store(message)
                case Task() as message:
                    _use_threads(threads or _fair_share(message.workers_on_host))
                    Parcel.pack(workbench.execute(message)).send(connection)
                case Cancel():
                    workbench = Workbench()


def _fair_share(workers_on_host: int) -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return max(1, min(_BLAS_THREADS, cores // max(1, workers_on_host)))


def _use_threads(count: int) -> None:
    for library in _BLAS.lib_controllers:
        if library.get_num_threads() != count:
            library.set_num_threads(count)


if __name__ == "__main__":
    serve(socket.socket(fileno=0), int(sys.argv[1]), int(sys.argv[2]))
