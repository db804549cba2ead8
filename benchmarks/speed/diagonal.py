"""The diagonal of a sparse matrix's inverse, where the whole inverse would take 7.2 GB."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

import codedinv
from benchmarks.speed import peers
from benchmarks.speed.measuring import CORES, STRAGGLERS, WORKERS, Settings, race, table
from benchmarks.speed.memory import kernel_figure
from benchmarks.speed.throttle import family

_SIDES = (200, 150)
_PANEL_WIDTHS = (8, 16, 32)


def grid(_: Settings) -> None:
    lines = [
        scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        for side in _SIDES
    ]
    a, lap = scipy.sparse.csc_array(scipy.sparse.kronsum(*lines)), partial(_lap, _truth(lines))
    with (
        codedinv.LocalCluster(WORKERS, STRAGGLERS) as coded,
        codedinv.LocalCluster(CORES, 0) as plain,
    ):
        ours = {f"{c.workers} workers, s = {c.stragglers}": c for c in (coded, plain)}
        theirs = {
            f"splu, {w} columns at a time": partial(peers.splu_diagonal, a, w)
            for w in _PANEL_WIDTHS
        }
        runs = theirs | {name: partial(cluster.inv_diagonal, a) for name, cluster in ours.items()}
        seconds = race({name: partial(lap, run) for name, run in runs.items()}, repeats=3)
        peaks = {name: _peak_megabytes(cluster) for name, cluster in ours.items()}
    best = min(seconds[name] for name in theirs)
    rows = [(name, s, s / best, *peaks.get(name, ("", ""))) for name, s in seconds.items()]
    table([f"N = {a.shape[0]:,}", "Seconds", "x splu", "Master, MB", "A worker"], rows)


def _truth(lines: list[Any]) -> np.ndarray:
    """From the eigenvectors of the grid's two lines."""
    (across, first), (down, second) = (np.linalg.eigh(line.toarray()) for line in lines)
    return (second**2 @ (1 / np.add.outer(down, across)) @ (first**2).T).ravel()


def _lap(truth: np.ndarray, run: Callable[[], np.ndarray]) -> float:
    began = time.perf_counter()
    diagonal = run()
    seconds = time.perf_counter() - began
    np.testing.assert_allclose(diagonal, truth, rtol=1e-10)
    return seconds


def _peak_megabytes(cluster: codedinv.LocalCluster) -> tuple[int, int]:
    """The kernel's high-water marks, with the program. A worker's adds that of its child."""
    workers = (sum(kernel_figure(p, "VmHWM") for p in family(pid)) for pid in cluster.worker_pids)
    return round(kernel_figure(cluster.master_pid, "VmHWM") / 1e6), round(max(workers) / 1e6)
