"""Dense inverses without faults: a large one, a small one, and one from a cold start."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import codedinv
from benchmarks.speed import peers, plots
from benchmarks.speed.measuring import (
    CORES,
    STRAGGLERS,
    WORKERS,
    Settings,
    gaussian,
    race,
    table,
    timed,
)


def floor(matrix: np.ndarray) -> float:
    """The workers' bare tasks, summed and divided by the cores."""
    width = -(-len(matrix) // (WORKERS - STRAGGLERS))
    return timed(partial(peers.factor_and_solve, matrix, 0, width)) * WORKERS / CORES


def large(settings: Settings) -> None:
    a = gaussian(4000)
    # One cluster at a time: even an idle Dask cluster takes a share of the cores.
    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as ours:
        runs = {
            "codedinv": partial(ours.inv, a),
            "codedinv, rateless": partial(ours.inv, a, code="rateless"),
            "codedinv, stragglers=0": partial(ours.inv, a, stragglers=0),
            'codedinv, combine="after"': partial(ours.inv, a, combine="after"),
            "numpy, one thread": partial(np.linalg.inv, a),
        }
        ours.inv(a)
        seconds = race(_laps(runs, a) | {"floor": partial(floor, a)}, repeats=3)
    with peers.dask_cluster() as client:
        chunks = {size: partial(peers.dask_array, client, a, size) for size in (1000, 2000, 4000)}
        best = min(chunks, key=lambda size: timed(chunks[size]))
        runs = {
            "Dask futures": partial(peers.dask_futures, client, a),
            f"dask.array, chunks of {best}": chunks[best],
        }
        seconds |= race(_laps(runs, a), repeats=3)
    rows = [(n, s, s / seconds["floor"], s / seconds["Dask futures"]) for n, s in seconds.items()]
    table(["N = 4,000", "Seconds", "x floor", "x Dask futures"], rows)
    plots.bars(settings.plots / "dense.png", "Dense inverse, N = 4,000, no faults", seconds)


def small(_: Settings) -> None:
    a = gaussian(100)
    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as ours:
        seconds = race(_laps({"codedinv": partial(ours.inv, a)}, a), repeats=100)
    with peers.dask_cluster() as client:
        futures = {"Dask futures": partial(peers.dask_futures, client, a)}
        seconds |= race(_laps(futures, a), repeats=100)
    rows = [(name, 1000 * s, s / seconds["Dask futures"]) for name, s in seconds.items()]
    table(["N = 100", "Milliseconds", "x Dask futures"], rows)


def _laps(runs: dict[str, Callable[[], Any]], a: np.ndarray) -> dict[str, Callable[[], float]]:
    return {name: partial(timed, run, a) for name, run in runs.items()}


def cold(_: Settings) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.csv").write_text("2,1,0\n1,3,1\n0,1,4\n")
        commands = {
            "codedinv inv a.csv": [Path(sys.executable).with_name("codedinv"), "inv", "a.csv"],
            "import scipy.linalg": [sys.executable, "-c", "import scipy.linalg"],
        }
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        seconds = race({n: partial(timed, partial(run, c)) for n, c in commands.items()}, 15)
    rows = [(name, s, s / seconds["import scipy.linalg"]) for name, s in seconds.items()]
    table(["Cold start, 3 x 3", "Seconds", "x import"], rows)
