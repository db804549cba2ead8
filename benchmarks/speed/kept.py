"""A kept factorization beside SciPy's, and what a hard matrix costs beside an easy one."""

import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import psutil
import scipy.linalg

import codedinv
from benchmarks.speed.measuring import (
    STRAGGLERS,
    WORKERS,
    Settings,
    gaussian,
    race,
    table,
    timed,
    verify,
)
from benchmarks.speed.throttle import family

_SIZE, _SOLVES = 6000, 10
_SADDLE_SIZES = (1056, 6000)


def solves(_: Settings) -> None:
    a, sides = gaussian(_SIZE), np.random.default_rng(0).standard_normal((_SOLVES, _SIZE))
    singles: dict[str, list[float]] = {"SciPy": [], "codedinv": []}

    def lap(name: str, factor: Callable[[], Callable[[np.ndarray], np.ndarray]]) -> float:
        made: list[Any] = []
        seconds = timed(lambda: made.append(factor()))
        for b in sides:
            singles[name].append(timed(lambda b=b: made.append(made[0](b))))
        np.testing.assert_allclose(np.array(made[1:]) @ a.T, sides, atol=1e-6)
        return seconds + sum(singles[name][-_SOLVES:])

    def theirs() -> Callable[[np.ndarray], np.ndarray]:
        factors = scipy.linalg.lu_factor(a, check_finite=False)
        return partial(scipy.linalg.lu_solve, factors, check_finite=False)

    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as cluster:
        factoring = {"SciPy": theirs, "codedinv": lambda: cluster.factor(a).solve}
        totals = race({name: partial(lap, name, f) for name, f in factoring.items()}, repeats=5)
    one = {name: statistics.median(seconds) for name, seconds in singles.items()}
    cases = {"One more solve": one, f"Factoring, and {_SOLVES} solves": totals}
    rows = [(case, *s.values(), s["codedinv"] / s["SciPy"]) for case, s in cases.items()]
    table([f"N = {_SIZE:,}", "SciPy, seconds", "codedinv", "x SciPy"], rows)


def saddle_points(_: Settings) -> None:
    rows = []
    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as cluster:
        for size in _SADDLE_SIZES:
            matrices = {"easy": gaussian(size), "hard": _saddle_point(size)}
            seconds = race({n: partial(_cpu_s, cluster, a) for n, a in matrices.items()}, repeats=3)
            rows.append((f"{size:,}", *seconds.values(), seconds["hard"] / seconds["easy"]))
    table(["N", "Gaussian, CPU seconds", "Saddle point", "Ratio"], rows)


def _saddle_point(size: int) -> np.ndarray:
    """A diagonal that spans 12 decades, bordered by Gaussian constraints and a zero corner."""
    rng, count = np.random.default_rng(size), size // 4
    border = rng.standard_normal((count, size - count))
    diagonal = np.diag(10 ** rng.uniform(-6, 6, size - count))
    return np.block([[diagonal, border.T], [border, np.zeros((count, count))]])


def _cpu_s(cluster: codedinv.LocalCluster, a: np.ndarray) -> float:
    """Of all daemons. A compute process that has ended counts with its parent."""

    def so_far() -> float:
        pids = (p for pid in (cluster.master_pid, *cluster.worker_pids) for p in family(pid))
        return sum(sum(psutil.Process(pid).cpu_times()[:4]) for pid in pids)

    before, inverse = so_far(), cluster.inv(a)
    seconds = so_far() - before
    verify(a, inverse)
    return seconds
