"""What admission counts for a job, and its peaks above idle on daemons with just that much."""

from unittest.mock import patch

import numpy as np
import scipy.sparse

import codedinv
from benchmarks.speed.measuring import Settings, gaussian, laplacian_3d, table
from benchmarks.speed.memory import process_peak, worker_peak
from codedinv.client.request import Request
from codedinv.clusters.local import cluster as local
from codedinv.master.schemes import needs
from codedinv.master.schemes.choosing import worker_needs


def _jobs() -> dict[str, tuple]:
    random = np.random.default_rng(0).standard_normal
    square, tall = gaussian(3000), random((24_000, 400))
    chain = scipy.sparse.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(10**6, 10**6))
    return {
        "inv, split": (6, "inv", [square], {"scheme": "split"}),
        "inv, split, symmetric": (6, "inv", [square + square.T], {"scheme": "split"}),
        "inv, whole": (6, "inv", [square], {"scheme": "whole"}),
        "solve, 1 column, split": (6, "solve", [square, random(3000)], {"scheme": "split"}),
        "solve, N columns, whole": (6, "solve", [square, square], {"scheme": "whole"}),
        "sparse inv": (6, "inv", [laplacian_3d(15)], {}),
        "sparse solve": (3, "solve", [chain, random(10**6)], {}),
        "diagonal, split": (6, "inv_diagonal", [square], {"scheme": "split"}),
        "diagonal, sparse": (6, "inv_diagonal", [laplacian_3d(20)], {}),
        "slogdet, whole": (6, "slogdet", [square], {"scheme": "whole"}),
        "least squares": (6, "solve", [tall, random((24_000, 100))], {}),
        "pinv, 1 round": (6, "pinv", [tall], {"rounds": 1}),
        "pinv, 1 round, square": (3, "pinv", [gaussian(2000)], {}),
        "pinv, 2 rounds": (6, "pinv", [tall], {"rounds": 2}),
        "pinv, 3 rounds": (16, "pinv", [tall], {"rounds": 3}),
    }


def compare(_: Settings) -> None:
    rows = ((name, job[0], *_measure(*job)) for name, job in _jobs().items())
    table(["MB", "Workers", "Master, counted", "Peak", "A worker, counted", "Peak"], rows)


def _measure(workers: int, operation: str, operands: list, options: dict) -> list[int]:
    stragglers = workers // 3
    threshold, (a, b) = workers - stragglers, [*operands, None][:2]
    spec = Request(operation, a, b, options, {}).spec
    master = needs.master_needs(spec, workers, threshold, budget=2**62)
    counted = master.working + master.spoolable
    worker = min(worker_needs(spec, workers, threshold).values())

    just_enough = patch.object(local, "divide_memory", return_value=(counted, worker))
    with just_enough, codedinv.LocalCluster(workers, stragglers) as cluster:
        cluster.inv(gaussian(100))
        with process_peak(cluster.master_pid) as own, worker_peak(cluster.worker_pids) as theirs:
            getattr(cluster, operation)(*operands, **options)
    sizes = (counted, own[0], worker, theirs[0])
    return [round(size / 1e6) for size in sizes]
