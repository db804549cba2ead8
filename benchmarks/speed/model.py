"""The cost model behind scheme="auto": its constants, and whether it picks the quicker scheme."""

import time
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
from codedinv.master.plans import choosing
from codedinv.master.plans.split.sizing import first_layout
from codedinv.protocol.job import JobSpec

_SIZES = (200, 500, 1000, 2000, 4000)
_SCHEMES = ("whole", "split")


def fit(_: Settings) -> None:
    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as cluster:
        rows = [
            ("F, Gflop/s", _core_flops() / 1e9, choosing.CORE_FLOPS / 1e9),
            ("c, ns a byte", _channel_s(cluster) * 1e9, choosing.CHANNEL_S_PER_BYTE * 1e9),
            ("t, ms a step and worker", _step_s(cluster) * 1e3, choosing.STEP_S * 1e3),
        ]
        table(["Constant", "Measured", "In the source"], rows)
        comparisons = [_compare(cluster, size) for size in _SIZES]
    table(["N", "Whole, s", "Predicted", "Split, s", "Predicted", "auto takes"], comparisons)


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
    seconds = _race_schemes(cluster, a, repeats=21)
    return (seconds["split"] - seconds["whole"]) / (2 * layout.steps * WORKERS)


def _compare(cluster: codedinv.LocalCluster, size: int) -> tuple[object, ...]:
    a, spec = gaussian(size), JobSpec("inv", size, size)
    chosen = cluster.inv(a, full_output=True)[1].scheme
    shape = (WORKERS, WORKERS - STRAGGLERS, CORES / WORKERS, 0.0)
    pairs = [
        (seconds, choosing.predict_seconds(spec, scheme, *shape))
        for scheme, seconds in _race_schemes(cluster, a, repeats=3).items()
    ]
    return (f"{size:,}", *pairs[0], *pairs[1], chosen)


def _race_schemes(cluster: codedinv.LocalCluster, a: np.ndarray, repeats: int) -> dict[str, float]:
    runs = {scheme: partial(cluster.inv, a, scheme=scheme) for scheme in _SCHEMES}
    return race({scheme: partial(timed, run, a) for scheme, run in runs.items()}, repeats)
