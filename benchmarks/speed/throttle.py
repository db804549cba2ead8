"""Holds processes to shares of a core with SIGSTOP and SIGCONT, which needs no privileges."""

import multiprocessing
import os
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_PERIOD_S = 0.005
_SAVINGS_MAX_S = 0.02


def family(pid: int) -> list[int]:
    """A worker and its compute process."""
    try:
        return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]
    except OSError:
        return []


def signal_family(pid: int, number: int) -> None:
    for member in family(pid):
        with suppress(ProcessLookupError):
            os.kill(member, number)


def cpu_seconds(pid: int) -> float:
    return time.clock_gettime(~pid << 3 | 2)  # Linux's id for the CPU clock of a whole process


@contextmanager
def throttled(pids: Sequence[int], shares: Sequence[float]) -> Iterator[Any]:
    """Gives the shares, which may be changed on the way. A share of 0 freezes a worker."""
    context = multiprocessing.get_context("spawn")
    current, running = context.RawArray("d", shares), context.Event()
    keeper = context.Process(target=_keep, args=(pids, current, running), daemon=True)
    keeper.start()
    running.wait()
    try:
        yield current
    finally:
        keeper.kill()
        keeper.join()
        for pid in pids:
            signal_family(pid, signal.SIGCONT)


def _keep(pids: Sequence[int], shares: Sequence[float], running: Any) -> None:
    used = {member: cpu_seconds(member) for pid in pids for member in family(pid)}
    balances, stopped = [0.0] * len(pids), [False] * len(pids)
    before = time.monotonic()
    running.set()
    while True:
        time.sleep(_PERIOD_S)
        now = time.monotonic()
        for index, pid in enumerate(pids):
            balances[index] += (now - before) * shares[index]
            for member in family(pid):
                with suppress(OSError):
                    total = cpu_seconds(member)
                    balances[index] -= total - used.get(member, 0.0)
                    used[member] = total
            balances[index] = min(balances[index], _SAVINGS_MAX_S)
            stop = balances[index] < 0 or shares[index] == 0
            if stop != stopped[index]:
                stopped[index] = stop
                signal_family(pid, signal.SIGSTOP if stop else signal.SIGCONT)
        before = now
