"""What a user would otherwise run."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import dask
import dask.array
import distributed
import numpy as np
import psutil
import scipy.linalg
import scipy.sparse.linalg
from threadpoolctl import threadpool_limits

from benchmarks.speed.measuring import CORES, WORKERS
from codedinv.protocol.arrays import spans

_PANEL_COLUMNS = 32


def factor_and_solve(matrix: np.ndarray, start: int, stop: int) -> np.ndarray:
    """These columns of the inverse."""
    factors = scipy.linalg.lu_factor(matrix, check_finite=False)
    rhs = np.eye(len(matrix), stop - start, -start, order="F")
    return scipy.linalg.lu_solve(factors, rhs, overwrite_b=True, check_finite=False)


@contextmanager
def dask_cluster(
    settings: dict[str, Any] | None = None, workers: int = WORKERS, threads: int = 1
) -> Iterator[distributed.Client]:
    options = {"threads_per_worker": threads, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        dask.config.set(settings or {}),
        distributed.LocalCluster(
            n_workers=workers, silence_logs=logging.CRITICAL, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        pids = dask_pids(client)
        client.run(factor_and_solve, np.eye(2), 0, 1)
        try:
            yield client
        finally:
            for pid in pids:
                with suppress(psutil.NoSuchProcess):
                    psutil.Process(pid).resume()


def dask_pids(client: distributed.Client) -> list[int]:
    return [nanny.pid for nanny in client.cluster.workers.values()]


def dask_futures(
    client: distributed.Client, matrix: np.ndarray, limit_s: float | None = None
) -> np.ndarray:
    """Every worker factors the matrix and solves for its share of the columns."""
    # A small matrix is quicker inside the tasks; a large one is quicker sent once and copied.
    # Where faults are coming, every worker gets a copy first, or Dask would lose the job with it.
    options = {"hash": False, "direct": True, "broadcast": limit_s is not None}
    shared = matrix if len(matrix) <= 500 else client.scatter(matrix, **options)
    cuts = np.linspace(0, len(matrix), WORKERS + 1).astype(int).tolist()
    addresses = [nanny.worker_address for nanny in client.cluster.workers.values()]
    parts = [
        client.submit(
            factor_and_solve,
            shared,
            start,
            stop,
            pure=False,
            workers=address,
            allow_other_workers=True,
        )
        for start, stop, address in zip(cuts, cuts[1:], addresses, strict=False)
    ]
    if limit_s:
        distributed.wait(parts, timeout=limit_s)
    return np.hstack(client.gather(parts, direct=True))


def dask_duplicated(client: distributed.Client, matrix: np.ndarray, parts: int) -> np.ndarray:
    """Fewer parts than workers. The other workers repeat a part, and its first copy is taken."""
    cuts = np.linspace(0, len(matrix), parts + 1).astype(int).tolist()
    part_of = {}
    for index, nanny in enumerate(client.cluster.workers.values()):
        span, place = cuts[index % parts :][:2], nanny.worker_address
        future = client.submit(factor_and_solve, matrix, *span, pure=False, workers=place)
        part_of[future] = index % parts
    done = {}
    for future in distributed.as_completed(part_of):
        done.setdefault(part_of[future], future)
        if len(done) == parts:
            break
    return np.hstack(client.gather([done[part] for part in range(parts)], direct=True))


def splu_inverse(matrix: Any, *, symmetric_ordering: bool) -> np.ndarray:
    inverse = np.empty(matrix.shape, order="F")

    def keep(columns: slice, panel: np.ndarray) -> None:
        inverse[:, columns] = panel

    _splu_in_panels(matrix, symmetric_ordering, _PANEL_COLUMNS, keep)
    return inverse


def splu_diagonal(matrix: Any, panel_columns: int) -> np.ndarray:
    diagonal = np.empty(matrix.shape[0])

    def keep(columns: slice, panel: np.ndarray) -> None:
        diagonal[columns] = panel[columns].diagonal()

    _splu_in_panels(matrix, True, panel_columns, keep)
    return diagonal


def _splu_in_panels(
    matrix: Any, symmetric_ordering: bool, width: int, keep: Callable[[slice, np.ndarray], None]
) -> None:
    """One factorization, then a few columns at a time on every core."""
    size = matrix.shape[0]
    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    factors = scipy.sparse.linalg.splu(matrix.tocsc(), **options if symmetric_ordering else {})

    def solve(columns: slice) -> None:
        units = np.eye(size, columns.stop - columns.start, -columns.start, order="F")
        keep(columns, factors.solve(units))

    with threadpool_limits(1), ThreadPoolExecutor(CORES) as threads:
        list(threads.map(solve, spans(size, width)))


def cg_by_columns(matrix: np.ndarray, rtol: float) -> np.ndarray:
    def solve(unit: np.ndarray) -> np.ndarray:
        return scipy.sparse.linalg.cg(matrix, unit, rtol=rtol)[0]

    # The products release the GIL, and are nearly all of the work.
    with threadpool_limits(1), ThreadPoolExecutor(CORES) as threads:
        return np.column_stack(list(threads.map(solve, np.eye(len(matrix)))))


def dask_array(client: distributed.Client, matrix: np.ndarray, chunk: int) -> np.ndarray:
    shared = dask.delayed(client.scatter(matrix, hash=False, direct=True))
    whole = dask.array.from_delayed(shared, matrix.shape, matrix.dtype)
    return dask.array.linalg.inv(whole.rechunk(chunk)).compute()
