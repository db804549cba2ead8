"""How time and memory grow with the matrix, and the master's cost with the workers."""

import os
import statistics
from functools import partial

import numpy as np

import codedinv
from benchmarks.speed import plots
from benchmarks.speed.measuring import STRAGGLERS, WORKERS, Settings, gaussian, table, timed
from benchmarks.speed.memory import process_peak, worker_peak
from benchmarks.speed.throttle import cpu_seconds

_SIZES = (1000, 2000, 4000, 7000, 10_000)
_WORKER_COUNTS = (4, 8, 16, 32, 64)


def sizes(settings: Settings) -> None:
    seconds, peaks, rows = [], [], []
    for size in _SIZES:
        scheme, taken, *peak = _measure(gaussian(size))
        rows.append((f"{size:,}", scheme, taken, *(used / (8 * size**2) for used in peak)))
        seconds.append(taken)
        peaks.append(peak)
    table(["N", "Scheme", "Seconds", "Master", "Worker and child", "Client"], rows)
    memory = dict(zip(("master", "worker and child", "client"), np.transpose(peaks), strict=True))
    for name, values in {"time": seconds, **memory}.items():
        print(
            f"{name}: N^{_exponent(0, values):.2f} in all, N^{_exponent(-3, values):.2f} from 4,000"
        )
    plots.growth(settings.plots / "growth.png", _SIZES, seconds, memory)


def _exponent(start: int, values: list[float]) -> float:
    return float(np.polyfit(np.log(_SIZES[start:]), np.log(values[start:]), 1)[0])


def _measure(a: np.ndarray) -> tuple[str, float, int, int, int]:
    reports = []

    def invert() -> np.ndarray:
        inverse, report = cluster.inv(a, full_output=True)
        reports.append(report)
        return inverse

    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as cluster:
        cluster.inv(gaussian(300))
        with (
            process_peak(cluster.master_pid) as master,
            worker_peak(cluster.worker_pids) as worker,
            process_peak(os.getpid()) as client,
        ):
            seconds = timed(invert, a)
    return reports[0].scheme, seconds, master[0], worker[0], client[0]


def workers(_: Settings) -> None:
    a, rows = gaussian(1000), []
    for count in _WORKER_COUNTS:
        with codedinv.LocalCluster(count, count // 4) as cluster:
            cluster.inv(a)
            costs = []
            for _repeat in range(3):
                before = cpu_seconds(cluster.master_pid)
                timed(partial(cluster.inv, a), a)
                costs.append(1000 * (cpu_seconds(cluster.master_pid) - before))
        rows.append((count, statistics.median(costs), statistics.median(costs) / count))
    table(["Workers (s = n / 4), N = 1,000", "Master CPU, ms", "For each worker"], rows)
