"""How many threads a compute process gives to BLAS, and at what priority it runs a task."""

import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache

import psutil
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the search for libraries)
from threadpoolctl import LibController, ThreadpoolController

from codedinv.protocol.host.blas import users_thread_limit
from codedinv.protocol.host.resources import usable_cores

STANDBY_TASK_NICENESS = 6  # about a quarter of the weight: it yields, but never starves
STANDBY_STEP_NICENESS = 12  # lower still, since the master can promote a share at its next step


@cache
def blas_libraries() -> list[LibController]:
    """Searching takes milliseconds, so a daemon does it once and its forks inherit the answer."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def blas_has_threads() -> bool:
    return any(library.get_num_threads() > 1 for library in blas_libraries())


class Cores:
    """With `threads` 0, the host's cores are shared equally among the workers on it."""

    def __init__(self, threads: int) -> None:
        self._fixed = threads
        self._cores = usable_cores()
        self._limit = users_thread_limit(os.environ) or self._cores
        self._most_started = 1

    def run(self, work: Callable[[], None], workers_on_host: int, *, niceness: int) -> None:
        """The niceness applies only where there are more workers than cores."""
        share = self._cores // max(1, workers_on_host)
        self._use_threads(self._fixed or max(1, min(self._limit, share)))
        if not (niceness and share == 0 and sys.platform == "linux"):
            work()
            return
        # Niceness cannot be taken back, but on Linux it belongs to a thread, and ends with it.
        with ThreadPoolExecutor(1, initializer=_yield_to_others, initargs=(niceness,)) as thread:
            try:
                finished = thread.submit(work)
            except RuntimeError:  # the host allows no further thread
                work()
            else:
                finished.result()

    def _use_threads(self, count: int) -> None:
        for library in blas_libraries():
            if library.get_num_threads() != count and not self._start(library, count):
                self._fixed = 1
                self._use_threads(1)
                return
        self._most_started = max(self._most_started, count)

    def _start(self, library: LibController, count: int) -> bool:
        """OpenBLAS does not notice when the host refuses it a thread, and would wait for ever."""
        if count <= self._most_started or getattr(library, "threading_layer", "") != "pthreads":
            library.set_num_threads(count)
            return True
        before = psutil.Process().num_threads()
        library.set_num_threads(count)
        started = psutil.Process().num_threads() - before
        return bool(started >= library.get_num_threads() - self._most_started)


def _yield_to_others(niceness: int) -> None:
    with suppress(OSError):
        os.nice(niceness)
