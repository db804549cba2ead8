"""Threads for array work. Each job has its own, so a small one never waits for a large one's."""

import threading
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from codedinv.master.actions import Compute

_THREADS_FOR_A_JOB = 2


class JobThreads:
    def __init__(self, jobs_max: int, on_done: Callable[[Compute, object], object]) -> None:
        self._pool = ThreadPoolExecutor(_THREADS_FOR_A_JOB * jobs_max)  # started only as needed
        self._on_done = on_done
        self._lock = threading.Lock()
        self._waiting: dict[str, deque[Compute]] = {}
        self._busy: Counter[str] = Counter()

    def submit(self, action: Compute) -> None:
        with self._lock:
            self._waiting.setdefault(action.job, deque()).append(action)
            if self._busy[action.job] == _THREADS_FOR_A_JOB:
                return
            self._busy[action.job] += 1
        with suppress(RuntimeError):  # if the host allows no further thread, an old one will do
            self._pool.submit(self._work_for, action.job)

    def close(self) -> None:
        with self._lock:
            self._waiting.clear()
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _work_for(self, job: str) -> None:
        while action := self._next(job):
            self._on_done(action, action.run())

    def _next(self, job: str) -> Compute | None:
        with self._lock:
            if waiting := self._waiting.get(job):
                return waiting.popleft()
            self._waiting.pop(job, None)
            self._busy -= Counter([job])
            return None
