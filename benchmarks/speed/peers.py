"""What a user would otherwise run."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
import dask.array
import distributed
import numpy as np
import psutil
import scipy.linalg

from benchmarks.speed.measuring import WORKERS


def factor_and_solve(matrix: np.ndarray, start: int, stop: int) -> np.ndarray:
    """These columns of the inverse."""
    factors = scipy.linalg.lu_factor(matrix, check_finite=False)
    rhs = np.eye(len(matrix), stop - start, -start, order="F")
    return scipy.linalg.lu_solve(factors, rhs, overwrite_b=True, check_finite=False)


@contextmanager
def dask_cluster(settings: dict[str, Any] | None = None) -> Iterator[distributed.Client]:
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        dask.config.set(settings or {}),
        distributed.LocalCluster(
            n_workers=WORKERS, silence_logs=logging.CRITICAL, **options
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


def dask_array(client: distributed.Client, matrix: np.ndarray, chunk: int) -> np.ndarray:
    shared = dask.delayed(client.scatter(matrix, hash=False, direct=True))
    whole = dask.array.from_delayed(shared, matrix.shape, matrix.dtype)
    return dask.array.linalg.inv(whole.rechunk(chunk)).compute()
