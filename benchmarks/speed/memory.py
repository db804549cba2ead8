"""Peak memory above idle, sampled from /proc while a job runs."""

import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from benchmarks.speed.throttle import family

_PERIOD_S = 0.01


def kernel_figure(pid: int, name: str) -> int:
    match = re.search(rf"{name}:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    return 1024 * int(match[1]) if match else 0


@contextmanager
def process_peak(pid: int) -> Iterator[list[int]]:
    """Gives a list that afterwards holds the kernel's own high-water mark, above idle."""
    Path(f"/proc/{pid}/clear_refs").write_text("5")
    idle, peak = kernel_figure(pid, "VmRSS"), []
    yield peak
    peak.append(kernel_figure(pid, "VmHWM") - idle)


@contextmanager
def worker_peak(pids: Sequence[int]) -> Iterator[list[int]]:
    """The same for the largest worker with its child, whose peaks do not coincide."""
    idle, peak, done = [_worker_bytes(pid) for pid in pids], [0], threading.Event()

    def sample() -> None:
        while not done.wait(_PERIOD_S):
            now = (_worker_bytes(pid) - before for pid, before in zip(pids, idle, strict=True))
            peak[0] = max(peak[0], *now)

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield peak
    finally:
        done.set()
        sampler.join()


def _worker_bytes(pid: int) -> int:
    total = 0
    for member in family(pid):
        with suppress(OSError):
            total += kernel_figure(member, "VmRSS")
    return total
