"""Lost, delayed and slow workers. Dask's workers get the same signals as ours."""

import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from threadpoolctl import threadpool_limits

import codedinv
from benchmarks.speed import peers, plots
from benchmarks.speed.measuring import (
    CORES,
    STRAGGLERS,
    WORKERS,
    Settings,
    gaussian,
    laplacian_3d,
    race,
    table,
    timed,
)
from benchmarks.speed.throttle import signal_family, throttled
from codedinv.solvers.sparse import SparseLu

_EQUAL_SHARE = CORES / (WORKERS + 2)  # what is left over serves the master and the client
_CAP_S = 30.0
_SHORT_TTL = {"distributed.scheduler.worker-ttl": "3s"}
_SHIFT_S, _MEAN_S = 0.05, 0.2
_SPEEDS = (1, 1, 1 / 2, 1 / 2, 1 / 4, 1 / 4)
_FULL_SPEED_SHARE = CORES / 8


def losses(_: Settings) -> None:
    a = gaussian(3000)
    rows = []
    for name, contender, repeats in [
        ("codedinv, split", partial(_ours, "split"), 5),
        ("codedinv, whole", partial(_ours, "whole"), 3),
        ("Dask futures, defaults", partial(_dask, None), 1),
        ("Dask futures, worker-ttl 3 s", partial(_dask, _SHORT_TTL), 1),
    ]:
        calm = race({"": partial(contender, a, None, 0)}, repeats)[""]
        faults = {fault: partial(contender, a, fault, calm / 2) for fault in ("frozen", "killed")}
        outcomes = race(faults, repeats).values()
        rows.append((name, calm, *(_cell(seconds, calm) for seconds in outcomes)))
    table(["N = 3,000, seconds", "No fault", "2 frozen", "2 killed"], rows)


def _cell(seconds: float, calm: float) -> str:
    if np.isnan(seconds):
        return "job lost"
    return f"over {_CAP_S:g}" if seconds >= _CAP_S else f"{seconds:.3g} ({seconds / calm:.2f} x)"


def _ours(scheme: str, a: np.ndarray, fault: str | None, after_s: float) -> float:
    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as cluster:
        cluster.inv(np.eye(WORKERS))
        run = partial(cluster.inv, a, scheme=scheme)
        return _under_fault(run, a, cluster.worker_pids, fault, after_s)


def _dask(
    settings: dict[str, Any] | None, a: np.ndarray, fault: str | None, after_s: float
) -> float:
    with peers.dask_cluster(settings) as client:
        run = partial(peers.dask_futures, client, a, _CAP_S)
        try:
            return _under_fault(run, a, peers.dask_pids(client), fault, after_s)
        except TimeoutError:
            return _CAP_S
        except (CancelledError, OSError):
            return np.nan


def _under_fault(
    run: Callable[[], Any], a: np.ndarray, pids: Sequence[int], fault: str | None, after_s: float
) -> float:
    def strike() -> None:
        for index in range(WORKERS - STRAGGLERS, WORKERS):
            if fault == "frozen":
                shares[index] = 0
            elif fault == "killed":
                signal_family(pids[index], signal.SIGKILL)

    with throttled(pids, [_EQUAL_SHARE] * WORKERS) as shares:
        timer = threading.Timer(after_s, strike)
        timer.start()
        seconds = timed(run, a)
        assert not timer.is_alive(), "the job ended before its fault"
        return seconds


def delays(settings: Settings) -> None:
    """In each job every worker stands still for its own draw, the same for every contender."""
    a = gaussian(200)
    draws = _SHIFT_S + np.random.default_rng(0).exponential(_MEAN_S, (100, WORKERS))
    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as ours, peers.dask_cluster() as client:
        theirs, twice = peers.dask_pids(client), partial(peers.dask_duplicated, client, a)
        runs = {
            "codedinv": (partial(ours.inv, a), ours.worker_pids),
            "codedinv, stragglers=0": (partial(ours.inv, a, stragglers=0), ours.worker_pids),
            "Dask futures": (partial(peers.dask_futures, client, a), theirs),
            "Dask, 4 parts, 2 of them twice": (partial(twice, 4), theirs),
            "Dask, 3 parts, each twice": (partial(twice, 3), theirs),
        }
        laps = [{name: _delayed(*run, a, draw) for name, run in runs.items()} for draw in draws]
    seconds = {name: [lap[name] for lap in laps] for name in runs}
    tails = {name: np.percentile(values, [50, 99]).tolist() for name, values in seconds.items()}
    rows = [(name, *tail, tail[1] / tails["codedinv"][1]) for name, tail in tails.items()]
    table(["100 jobs, N = 200, seconds", "Median", "p99", "p99 x ours"], rows)
    plots.tails(settings.plots / "delays.png", "Shifted-exponential delays, 100 jobs", seconds)


def _delayed(run: Callable[[], Any], pids: Sequence[int], a: np.ndarray, draw: np.ndarray) -> float:
    thaws = [partial(signal_family, pid, signal.SIGCONT) for pid in pids]
    timers = [threading.Timer(delay, thaw) for delay, thaw in zip(draw, thaws, strict=True)]
    for pid, timer in zip(pids, timers, strict=True):
        signal_family(pid, signal.SIGSTOP)
        timer.start()
    try:
        return timed(run, a)
    finally:
        for timer, thaw in zip(timers, thaws, strict=True):
            timer.cancel()
            thaw()


def uneven(_: Settings) -> None:
    a = laplacian_3d(18)
    shares = [_FULL_SPEED_SHARE * speed for speed in _SPEEDS]
    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as ours:
        ours.inv(a, code="rateless")

        def lap(speeds: list[float], **options: Any) -> float:
            with throttled(ours.worker_pids, speeds):
                return timed(partial(ours.inv, a, **options), a)

        laps = {
            "rateless": partial(lap, shares, code="rateless"),
            "brs": partial(lap, shares),
            # The same total speed in equal parts, and no redundant work.
            "perfect split": partial(lap, [sum(shares) / WORKERS] * WORKERS, stragglers=0),
            "its bare arithmetic": lambda: _total_work(a) / sum(shares),
        }
        seconds = race(laps, repeats=3)
    bare = seconds["its bare arithmetic"]
    rows = [(name, s, s / seconds["perfect split"], s / bare) for name, s in seconds.items()]
    table([f"3-D Laplacian, N = {a.shape[0]:,}", "Seconds", "x perfect split", "x bare"], rows)


def _total_work(a: Any) -> float:
    """Seconds of one core for a factorisation on every worker, and every column solved once."""
    factor = partial(SparseLu, a, definite=True, stable=False)
    identity = scipy.sparse.eye_array(a.shape[0], format="csc")
    with threadpool_limits(1):
        return WORKERS * timed(factor) + timed(partial(factor().solve, identity), a)
