"""Regressions that no daemon can hold, from file to file, beside SciPy and Dask."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import dask.array
import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

from benchmarks.speed.measuring import STRAGGLERS, WORKERS, Settings, table, timed
from benchmarks.speed.standalone import gaussian_file, run_command

_DRIVERS = ("gelsd", "gelsy")  # gelss does all that gelsd does, and a slower SVD
_CHUNK_ROWS = (10_000, 100_000)
_Peer = Callable[[Path, np.ndarray], np.ndarray]


def tall(_: Settings) -> None:
    rows, columns = 100_000, 3000
    # About half of a worker's arithmetic, at 45 Gflop/s.
    halfway_s = rows * columns**2 / (WORKERS - STRAGGLERS) / 45e9
    peers = {f"SciPy, {driver}": partial(_scipy, driver) for driver in _DRIVERS}
    _compare(rows, columns, peers, "1GB", halfway_s)


def narrow(_: Settings) -> None:
    peers = {f"Dask, chunks of {rows:,} rows": partial(_dask, rows) for rows in _CHUNK_ROWS}
    _compare(10**7, 100, peers, "500MB", None)


def _compare(
    rows: int, columns: int, peers: dict[str, _Peer], memory: str, kill_after_s: float | None
) -> None:
    with gaussian_file(rows, columns) as source:
        b, found = np.random.default_rng(0).standard_normal(rows), []
        np.save(rhs := source.with_name("b.npy"), b)
        command, result = (
            ["solve", source, rhs, "--stragglers", STRAGGLERS],
            source.with_name("x.npy"),
        )
        run = run_command(command, result, memory, WORKERS, kill_after_s)
        seconds = {"codedinv": run.seconds}
        for name, peer in peers.items():
            seconds[name] = timed(lambda peer=peer: found.append(peer(source, b)))
        error = max(np.abs(np.load(result).ravel() - x).max() / np.abs(x).max() for x in found)
    if not error < 1e-10:
        raise AssertionError(f"the solutions differ by {error:.1e}")
    times = [(name, s, run.seconds / s) for name, s in seconds.items()]
    table([f"{rows:,} x {columns:,}", "Seconds", "codedinv x that"], times)
    outcome = (*run.peaks(), ", ".join(run.report["lost"]), error)
    table(["Master, MB", "A worker", "Client", "Lost", "Difference"], [outcome])


def _scipy(driver: str, source: Path, b: np.ndarray) -> np.ndarray:
    return scipy.linalg.lstsq(np.load(source, "r"), b, lapack_driver=driver, check_finite=False)[0]


def _dask(chunk_rows: int, source: Path, b: np.ndarray) -> np.ndarray:
    """On threads of one process, each with a BLAS of one thread, as Dask advises."""
    mapped = np.load(source, "r")
    # A name spares the hashing of the file, and slices are read only when they are needed.
    chunks = ((chunk_rows,) * (len(b) // chunk_rows), mapped.shape[1:])
    graph = {
        ("a", i, 0): (np.array, mapped[i * chunk_rows : (i + 1) * chunk_rows])
        for i in range(len(chunks[0]))
    }
    a = dask.array.Array(graph, "a", chunks, float)
    with threadpool_limits(1):
        return dask.array.linalg.lstsq(a, dask.array.from_array(b, chunk_rows))[0].compute()
