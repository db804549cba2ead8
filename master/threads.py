"""Threads for array work. Each job has its own, so a small one never waits for a large one's."""

import logging
import threading
from collections import Counter, deque
from collections.abc import Callable

from codedinv.master.actions import Compute
from codedinv.protocol.host.logs import log
from codedinv.protocol.host.refusals import describe_refusal, starting

_THREADS_FOR_A_JOB = 2
_IDLE_S = 1.0
"""Then a thread ends, since its stack and its cache of freed blocks keep memory in use."""


class JobThreads:
    """One thread always stays, so work goes on when the host allows no further ones."""

    def __init__(self, on_done: Callable[[Compute, object], object]) -> None:
        self._on_done = on_done
        self._changed = threading.Condition()
        self._owed: Counter[str] = Counter()
        self._ready: deque[Compute] = deque()
        self._behind: dict[str, deque[Compute]] = {}
        """What waits for the job's own earlier actions, and not for a thread."""
        self._threads = self._busy = 0
        self._is_refused = self._is_closed = False

    def start(self) -> None:
        with self._changed, starting("a thread for the master's array work"):
            self._add_thread()

    def submit(self, action: Compute) -> None:
        with self._changed:
            self._owed[action.job] += 1
            if self._owed[action.job] > _THREADS_FOR_A_JOB:
                self._behind.setdefault(action.job, deque()).append(action)
                return
            self._ready.append(action)
            self._changed.notify()
            if self._busy + len(self._ready) > self._threads:
                self._try_to_add_thread()

    def close(self) -> None:
        """Nothing further is begun or handed back."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def _add_thread(self) -> None:
        threading.Thread(target=self._work, name="codedinv-arrays").start()
        self._threads += 1

    def _try_to_add_thread(self) -> None:
        try:
            self._add_thread()
        except RuntimeError as error:
            if not self._is_refused:
                reason = f"jobs take turns on {self._threads}, since {describe_refusal(error)}"
                log("thread refused", logging.WARNING, reason=reason)
            self._is_refused = True

    def _work(self) -> None:
        while action := self._next():
            self._finish(action, action.run())
            del action  # or a waiting thread would keep the job's arrays

    def _next(self) -> Compute | None:
        with self._changed:
            while not self._changed.wait_for(lambda: self._ready or self._is_closed, _IDLE_S):
                self._is_refused &= bool(self._owed)  # one warning for each busy spell
                if self._threads > 1:
                    self._threads -= 1
                    return None
            if self._is_closed:
                return None
            self._busy += 1
            return self._ready.popleft()

    def _finish(self, action: Compute, value: object) -> None:
        with self._changed:
            self._busy -= 1
            self._owed -= Counter([action.job])
            if behind := self._behind.get(action.job):
                self._ready.append(behind.popleft())
                if not behind:
                    del self._behind[action.job]
            if not self._is_closed:
                self._on_done(action, value)
