"""The cost model behind scheme="auto": its constants, and whether it picks the quicker scheme."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import codedinv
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
from benchmarks.speed.throttle import cpu_seconds
from codedinv.master.schemes import costs
from codedinv.master.schemes.split.elimination import combine_rows
from codedinv.master.schemes.split.sizing import first_layout
from codedinv.protocol.codes.generators import BUILT_IN
from codedinv.protocol.job import JobSpec

_SIZES = (200, 500, 1000, 2000, 4000)
_DEFINITE_SIZES = (1000, 2000, 4000)
_TALL_SHAPES = ((3000, 300), (10_000, 500), (20_000, 1500))
_SCHEMES = ("whole", "split")
_OWN_S_PER_BYTE = 17e-9
_SHARE_S_PER_BYTE = 0.05e-9
_MASTER_THREADS = 2  # that one job can keep busy
_FAR = JobSpec("inv", 100_000, 100_000)
_FAR_HOSTS, _FAR_CORES, _FAR_LINK_BYTES_PER_S = (16, 64, 128), 8, 1.25e9


def total_seconds(spec: JobSpec, scheme: str, cluster: costs.Cluster, master_cores: float) -> float:
    """What `auto` compares, and the master's own work, which hardly bears on that choice."""
    own_s = _OWN_S_PER_BYTE + (scheme == "split") * cluster.workers * _SHARE_S_PER_BYTE
    own_s *= spec.matrix_bytes / min(_MASTER_THREADS, master_cores)
    return own_s + costs.predict_seconds(spec, scheme, cluster)


def fit(_: Settings) -> None:
    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as cluster:
        rows = [
            ("F, Gflop/s", _core_flops() / 1e9, costs.CORE_FLOPS / 1e9),
            ("c, ns a byte", _channel_s(cluster) * 1e9, costs.CHANNEL_S_PER_BYTE * 1e9),
            ("t, ms a step and worker", _step_s(cluster) * 1e3, costs.STEP_S * 1e3),
            ("h, ns a byte", _own_s(cluster) * 1e9, _OWN_S_PER_BYTE * 1e9),
            ("r, ns a byte and worker", _share_s() * 1e9, _SHARE_S_PER_BYTE * 1e9),
        ]
        table(["Constant", "Measured", "In the source"], rows)
        comparisons = [_compare(cluster, *problem) for problem in _problems()]
    table(["Job", "Whole, s", "Predicted", "Split, s", "Predicted", "auto takes"], comparisons)
    header = [f"N = {_FAR.rows:,}, hosts", "Minutes", "Without the relay", "A share, GB"]
    table(header, map(_projection, _FAR_HOSTS))


def _projection(hosts: int) -> tuple[object, ...]:
    threshold = hosts - STRAGGLERS
    sizes = (hosts, threshold, _FAR_CORES, 1 / _FAR_LINK_BYTES_PER_S)
    clusters = (costs.Cluster(*sizes, listening) for listening in (hosts, 0))
    minutes = (total_seconds(_FAR, "split", cluster, _FAR_CORES) / 60 for cluster in clusters)
    return (hosts, *minutes, _FAR.matrix_bytes / threshold / 1e9)


def _own_s(cluster: codedinv.LocalCluster) -> float:
    """The master's CPU time, less what its bytes account for."""
    a, before = gaussian(4000), cpu_seconds(cluster.master_pid)
    report = cluster.inv(a, scheme="split", full_output=True)[1]
    moved = report.bytes_to_workers + report.bytes_from_workers
    channel_s = moved * costs.CHANNEL_S_PER_BYTE
    return (cpu_seconds(cluster.master_pid) - before - channel_s) / a.nbytes


def _share_s() -> float:
    """To make one share of 64."""
    a, row = gaussian(6200), BUILT_IN["brs"](64, 62)[-1]
    strip = np.empty((100, 100))

    def make_share() -> None:
        for rows in np.split(a, 62):
            combine_rows(rows, row, strip)

    with threadpool_limits(1):
        return race({"": partial(timed, make_share)}, repeats=5)[""] / a.nbytes


def _core_flops() -> float:
    left, right = gaussian(4000)[:, :256].copy(), gaussian(1500)[:256]
    product = partial(np.matmul, left, right, out=np.empty((len(left), right.shape[1])))
    with threadpool_limits(1):
        seconds = race({"": partial(timed, product)}, repeats=9)[""]
    return 2 * left.size * right.shape[1] / seconds


def _channel_s(cluster: codedinv.LocalCluster) -> float:
    """From the upload of a job that then fails at once, for its empty rows."""
    a, times = np.zeros((4000, 4000)), []
    a[0] = 1

    def note(event: codedinv.ProgressEvent) -> None:
        if event.phase in ("uploading", "encoding") and not event.bytes_total:
            times.append(time.perf_counter())

    for _ in range(3):
        with suppress(np.linalg.LinAlgError):
            cluster.inv(a, progress=note)
    return float(np.median(np.subtract(times[1::2], times[::2]))) / a.nbytes


def _step_s(cluster: codedinv.LocalCluster) -> float:
    """From a job so small that its steps are all that costs."""
    a = gaussian(64)
    layout = first_layout(JobSpec("inv", *a.shape), WORKERS, WORKERS - STRAGGLERS)
    seconds = _race_schemes(partial(cluster.inv, a), repeats=21)
    return (seconds["split"] - seconds["whole"]) / (2 * layout.steps * WORKERS)


def _problems() -> Iterator[tuple[str, JobSpec, tuple[np.ndarray, ...]]]:
    for size in _SIZES:
        yield f"LU, N = {size:,}", JobSpec("inv", size, size), (gaussian(size),)
    for size in _DEFINITE_SIZES:
        a, spec = gaussian(size), JobSpec("inv", size, size, assume_a="pos")
        yield f"Cholesky, N = {size:,}", spec, (a + a.T + size * np.eye(size),)
    for rows, columns in _TALL_SHAPES:
        data = np.random.default_rng(rows).standard_normal((rows, columns + 1))
        spec = JobSpec("solve", rows, columns, rhs_columns=1)
        yield f"QR, {rows:,} x {columns:,}", spec, (data[:, 1:].copy(), data[:, 0])


def _compare(
    cluster: codedinv.LocalCluster, name: str, spec: JobSpec, operands: tuple[np.ndarray, ...]
) -> tuple[object, ...]:
    run = partial(getattr(cluster, spec.operation), *operands, assume_a=spec.assume_a)
    modelled = costs.Cluster(WORKERS, WORKERS - STRAGGLERS, CORES / WORKERS)
    pairs = [
        (seconds, total_seconds(spec, scheme, modelled, CORES))
        for scheme, seconds in _race_schemes(run, repeats=3).items()
    ]
    return (name, *pairs[0], *pairs[1], run(full_output=True)[1].scheme)


def _race_schemes(run: Callable[..., object], repeats: int) -> dict[str, float]:
    return race({s: partial(timed, partial(run, scheme=s)) for s in _SCHEMES}, repeats)
