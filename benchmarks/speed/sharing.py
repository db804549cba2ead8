"""How long a 3 x 3 job takes while another client's long job runs."""

import itertools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median

import codedinv
from benchmarks.speed.measuring import STRAGGLERS, WORKERS, Settings, gaussian, table, timed
from codedinv.protocol.job import Scheme

_LONG_JOBS: dict[Scheme, int] = {"whole": 5000, "split": 6000}
_IDLE_JOBS = 50
_PAUSE_S = 0.1
_TIMEOUT_S = 300.0


def small_beside_long(_: Settings) -> None:
    with (
        codedinv.LocalCluster(WORKERS, STRAGGLERS) as cluster,
        codedinv.Client(cluster.address, cluster.key) as second,
    ):
        count = itertools.count(1)
        idle = _latencies(second, lambda: next(count) >= _IDLE_JOBS)
        rows = [("Nothing", "", *idle)]
        rows += [_beside(cluster, second, scheme, size) for scheme, size in _LONG_JOBS.items()]
    table(["Beside", "Its seconds", "3 x 3 jobs", "Median, ms", "Worst, ms"], rows)


def _beside(
    cluster: codedinv.LocalCluster, second: codedinv.Client, scheme: Scheme, size: int
) -> tuple[str, float, int, int, int]:
    """From the long job's upload to its download."""
    a = gaussian(size)
    with ThreadPoolExecutor(1) as pool:
        long = pool.submit(timed, partial(cluster.inv, a, scheme=scheme, timeout=_TIMEOUT_S), a)
        latencies = _latencies(second, long.done)
        return f"N = {size:,}, {scheme}", long.result(), *latencies


def _latencies(client: codedinv.Client, is_enough: Callable[[], bool]) -> tuple[int, int, int]:
    """How many jobs ran, and their median and worst milliseconds."""
    a = gaussian(3)
    small = partial(client.inv, a, workers=WORKERS, stragglers=STRAGGLERS, timeout=_TIMEOUT_S)
    seconds = [timed(small, a)]
    while not is_enough():
        time.sleep(_PAUSE_S)
        seconds.append(timed(small, a))
    return len(seconds), round(1000 * median(seconds)), round(1000 * max(seconds))
