"""Timing contenders side by side, and printing what was found."""

import os
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

CORES = len(os.sched_getaffinity(0))
WORKERS, STRAGGLERS = 6, 2


@dataclass(frozen=True)
class Settings:
    matrices: Path | None
    plots: Path


def gaussian(size: int) -> np.ndarray:
    return np.random.default_rng(size).standard_normal((size, size))


def laplacian_3d(side: int) -> Any:
    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return scipy.sparse.csc_array(scipy.sparse.kronsum(scipy.sparse.kronsum(line, line), line))


def timed(run: Callable[[], Any], matrix: Any = None) -> float:
    """Seconds taken. With `matrix`, the result must turn out to be its inverse."""
    began = time.perf_counter()
    result = run()
    seconds = time.perf_counter() - began
    if matrix is not None:
        verify(matrix, result)
    return seconds


def verify(matrix: Any, inverse: Any) -> None:
    probe = np.random.default_rng(0).standard_normal(matrix.shape[0])
    error = np.linalg.norm(matrix @ (inverse @ probe) - probe) / np.linalg.norm(probe)
    if not error < 1e-6:
        raise AssertionError(f"a contender's result is wrong by {error:.1e}")


def race(contenders: dict[str, Callable[[], float]], repeats: int) -> dict[str, float]:
    """Median seconds. Taking turns spreads any drift of the machine over all contenders."""
    laps = [{name: lap() for name, lap in contenders.items()} for _ in range(repeats)]
    return {name: statistics.median(lap[name] for lap in laps) for name in contenders}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in chain([header, ["---"] * len(header)], rows):
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
    print(flush=True)
