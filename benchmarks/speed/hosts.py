"""What more hosts buy. Each worker is held to a small share of a core, as if it had a host."""

from functools import partial
from typing import Any

import codedinv
from benchmarks.speed import plots
from benchmarks.speed.measuring import Settings, gaussian, laplacian_3d, table, timed
from benchmarks.speed.memory import worker_peak
from benchmarks.speed.throttle import cpu_seconds, family, throttled

_WORKER_COUNTS = (2, 4, 8)
_SHARE = 1 / 8
_SIZE = 6000


def dense(settings: Settings) -> None:
    a, rows, seconds = gaussian(_SIZE), [], {}
    for scheme in ("split", "whole"):
        runs = [_measure(a, count, scheme=scheme) for count in _WORKER_COUNTS]
        seconds[f"{scheme} scheme"] = [wall for wall, _, _ in runs]
        for count, (wall, cpu, peak) in zip(_WORKER_COUNTS, runs, strict=True):
            times = (wall, runs[0][0] / wall, cpu, runs[0][1] / cpu)
            rows.append((scheme, count, *times, round(peak / 1e6), round(a.nbytes / count / 1e6)))
    header = ["Workers", "Seconds", "Gain", "A worker's CPU, s", "Gain", "Its memory, MB", "S / k"]
    table([f"N = {_SIZE:,}", *header], rows)
    title = f"Dense inverse, N = {_SIZE:,}, an eighth of a core for each worker"
    plots.speed_up(settings.plots / "hosts.png", title, _WORKER_COUNTS, seconds)


def sparse(_: Settings) -> None:
    a = laplacian_3d(18)
    seconds = {count: _measure(a, count)[0] for count in _WORKER_COUNTS}
    rows = [(count, s, seconds[_WORKER_COUNTS[0]] / s) for count, s in seconds.items()]
    table([f"3-D Laplacian, N = {a.shape[0]:,}: workers", "Seconds", "Gain"], rows)


def _measure(a: Any, workers: int, **options: Any) -> tuple[float, float, int]:
    """The job's seconds, a worker's mean CPU seconds, and the largest one's bytes above idle."""
    with codedinv.LocalCluster(workers, 0) as cluster:
        cluster.inv(gaussian(300), **options)
        pids = cluster.worker_pids
        before = {member: cpu_seconds(member) for pid in pids for member in family(pid)}
        with throttled(pids, [_SHARE] * workers), worker_peak(pids) as peak:
            wall = timed(partial(cluster.inv, a, **options), a)
        cpu = sum(cpu_seconds(member) - start for member, start in before.items())
    return wall, cpu / workers, peak[0]
