"""The compute process: it owns the factors, and its death costs one task."""

import contextlib
import os
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from threadpoolctl import ThreadpoolController

from codedinv.protocol.host.processes import die_with
from codedinv.protocol.wire.messages import Cancel, Message, Operand, Task, TaskFailed
from codedinv.worker.compute import pipe
from codedinv.worker.compute.workbench import Workbench

_STANDBY_NICENESS = 6  # about a quarter of the weight: it yields, but never starves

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
            message = pipe.receive(connection)
            match message:
                case Operand():
                    workbench.store(message)
                case Task():
                    pipe.send(connection, _execute(workbench, message, threads))
                case Cancel():
                    workbench = Workbench()


def _execute(workbench: Workbench, task: Task, threads: int) -> Message:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    fair_share = cores // max(1, task.workers_on_host)
    _use_threads(threads or max(1, min(_BLAS_THREADS, fair_share)))
    try:
        return _run(workbench, task, fair_share)
    except MemoryError as error:
        return TaskFailed(task.task, "error", f"out of memory: {error}")


def _run(workbench: Workbench, task: Task, fair_share: int) -> Message:
    if not (task.standby and fair_share == 0 and sys.platform == "linux"):
        return workbench.execute(task)
    # Niceness cannot be taken back, but on Linux it belongs to a thread, and ends with it.
    with ThreadPoolExecutor(1, initializer=os.nice, initargs=(_STANDBY_NICENESS,)) as thread:
        return thread.submit(workbench.execute, task).result()


def _use_threads(count: int) -> None:
    for library in _BLAS.lib_controllers:
        if library.get_num_threads() != count:
            library.set_num_threads(count)


if __name__ == "__main__":
    serve(socket.socket(fileno=0), int(sys.argv[1]), int(sys.argv[2]))
