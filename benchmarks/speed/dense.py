"""Dense inverses without faults: a large one, a small one, and one from a cold start."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg

import codedinv
from benchmarks.speed import peers, plots, scalapack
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

_LARGE = 8192


def large(settings: Settings) -> None:
    a = gaussian(_LARGE)
    with (
        codedinv.LocalCluster(WORKERS, STRAGGLERS) as coded,
        codedinv.LocalCluster(CORES, 0) as plain,
    ):
        size = f"{WORKERS} workers, s = {STRAGGLERS}"
        runs = {
            "numpy.linalg.inv": partial(np.linalg.inv, a),
            f"codedinv, {size}": partial(coded.inv, a),
            "scipy.linalg.inv": partial(scipy.linalg.inv, a, check_finite=False),
            f"codedinv, {CORES} workers, s = 0": partial(plain.inv, a),
        }
        product = {"A @ A": partial(timed, partial(np.matmul, a, a))}
        seconds = race(product | _laps(runs, a), repeats=3)
        seconds[f"codedinv, whole scheme, {size}"] = timed(partial(coded.inv, a, scheme="whole"), a)
    if scalapack.IS_INSTALLED:
        blocks = {block: scalapack.inverse_seconds(a, block) for block in (64, 128, 256)}
        seconds[f"ScaLAPACK, blocks of {min(blocks, key=blocks.__getitem__)}"] = min(
            blocks.values()
        )
    # Dask comes last, since even an idle cluster of its takes a share of the cores.
    with peers.dask_cluster(workers=1, threads=CORES) as client:
        chunks = {
            width: timed(partial(peers.dask_array, client, a, width), a)
            for width in (_LARGE // 8, _LARGE // 4)
        }
    best = min(chunks, key=chunks.__getitem__)
    seconds[f"dask.array, chunks of {best:,}"] = chunks[best]
    yardsticks = [seconds[name] for name in ("A @ A", "numpy.linalg.inv", "scipy.linalg.inv")]
    rows = [(name, s, *(s / other for other in yardsticks)) for name, s in seconds.items()]
    table([f"N = {_LARGE:,}", "Seconds", "x A @ A", "x numpy", "x SciPy"], rows)
    plots.bars(settings.plots / "dense.png", f"Dense inverse, N = {_LARGE:,}, no faults", seconds)


def small(_: Settings) -> None:
    a = gaussian(100)
    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as ours:
        seconds = race(_laps({"codedinv": partial(ours.inv, a)}, a), repeats=100)
    with peers.dask_cluster() as client:
        futures = {"Dask futures": partial(peers.dask_futures, client, a)}
        seconds |= race(_laps(futures, a), repeats=100)
    seconds |= race(_laps({"numpy.linalg.inv": partial(np.linalg.inv, a)}, a), repeats=100)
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
