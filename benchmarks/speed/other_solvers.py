"""Sparse LU and block CG, against SciPy on all the cores."""

from functools import partial

import numpy as np

import codedinv
from benchmarks.speed import peers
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

_CLUSTERS = [f"{WORKERS} workers, s = {STRAGGLERS}", f"{CORES} workers, s = 0"]


def sparse(settings: Settings) -> None:
    if settings.matrices is None:
        print("Skipped: give --matrices a folder with add32 and bcsstk16 as .mtx.gz.")
        return
    rows = []
    with (
        codedinv.LocalCluster(WORKERS, STRAGGLERS) as coded,
        codedinv.LocalCluster(CORES, 0) as plain,
    ):
        for name in ("add32", "bcsstk16"):
            a = codedinv.read_matrix(settings.matrices / f"{name}.mtx.gz").values
            runs = {
                "coded": partial(coded.inv, a),
                "plain": partial(plain.inv, a),
                "splu": partial(peers.splu_inverse, a, symmetric_ordering=False),
                "symmetric splu": partial(peers.splu_inverse, a, symmetric_ordering=True),
            }
            seconds = race({n: partial(timed, run, a) for n, run in runs.items()}, repeats=3)
            theirs = min(seconds["splu"], seconds["symmetric splu"])
            ours = (f"{seconds[n]:.3g} ({seconds[n] / theirs:.2g} x)" for n in ("coded", "plain"))
            rows.append((name, theirs, *ours))
    table(["Seconds", "splu in panels", *_CLUSTERS], rows)


def block_cg(_: Settings) -> None:
    size = 2000
    noise = gaussian(size) / np.sqrt(size)
    a, results = noise @ noise.T + np.eye(size), []

    def residual() -> float:
        return float(np.linalg.norm(a @ results[-1] - np.eye(size)) / np.sqrt(size))

    def kept(inverse: np.ndarray) -> np.ndarray:
        results.append(inverse)
        return inverse

    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as ours:
        mine = timed(lambda: kept(ours.inv(a, solver="cg", rtol=1e-8)), a)
    reached = residual()  # SciPy is asked for no more than this
    theirs = timed(lambda: kept(peers.cg_by_columns(a, reached)), a)
    rows = [
        ("codedinv", mine, reached, 1.0),
        ("SciPy, column by column", theirs, residual(), theirs / mine),
    ]
    table(["CG, N = 2,000", "Seconds", "Residual", "x ours"], rows)
