"""A cost model of a dense inverse, calibrated at one size."""

import os
from dataclasses import dataclass

import numpy as np

import codedinv
from benchmarks.speed.measuring import STRAGGLERS, WORKERS, table, timed
from benchmarks.speed.throttle import cpu_seconds
from codedinv.protocol.codes.blocks import combined_identity
from codedinv.worker.solvers.dense import factor_dense

_PROJECTED_SIZE = 20_000
_HOST_CORES = 8
_CODE_ROWS_MAX = 128
_STANDBY_WEIGHT = 1.25**-6  # Linux's scheduling weight at the niceness of a standby task


@dataclass(frozen=True)
class Costs:
    flops: float
    """Of one core, in a worker's own factor and solve."""
    channel_s: float
    """CPU seconds for each byte at one end of a channel."""
    serial_s: float
    """Seconds for each byte of the matrix that the master spends scaling, coding and checking."""

    def task_s(self, size: int, blocks: int) -> float:
        return _task_flops(size, blocks) / self.flops

    def on_shared_cores(self, size: int, workers: int, blocks: int, cores: int) -> float:
        matrix = 8 * size**2
        moved = matrix * (workers + 3)
        tasks = blocks + (workers - blocks) * _STANDBY_WEIGHT
        parallel = tasks * self.task_s(size, blocks) + 2 * moved * self.channel_s
        return parallel / cores + matrix * self.serial_s

    def on_hosts(
        self, size: int, workers: int, blocks: int, bits_per_s: float
    ) -> tuple[float, ...]:
        """Seconds in the master's link, in one worker, and in the master's own passes."""
        matrix = 8 * size**2
        link = matrix * (workers + 3) * max(8 / bits_per_s, self.channel_s)
        return link, self.task_s(size, blocks) / _HOST_CORES, matrix * self.serial_s


def _task_flops(size: int, blocks: int) -> float:
    """LU, then two triangular solves, of which leading zeros cut the first to a third."""
    return size**3 * (2 / 3 + 4 / (3 * blocks))


def calibrate(a: np.ndarray) -> Costs:
    size, blocks = len(a), WORKERS - STRAGGLERS
    rhs, copy = combined_identity(size, np.ones(blocks)), a.copy()
    task_s = timed(lambda: factor_dense(copy, definite=False, stable=False, rough=True).solve(rhs))
    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as cluster:
        cluster.inv(a)
        before = cpu_seconds(os.getpid())
        _, report = cluster.inv(a, full_output=True)
        channel_s = (cpu_seconds(os.getpid()) - before) / (2 * a.nbytes)
    starts = dict(report.phases)
    serial = starts["inverse"] - starts["encoding"] + starts["downloading"] - starts["decoding"]
    return Costs(_task_flops(size, blocks) / task_s, channel_s, serial / a.nbytes)


def print_projection(costs: Costs) -> None:
    print(
        f"\nF = {costs.flops / 1e9:.0f} Gflop/s, c = {costs.channel_s * 1e9:.2f} ns/byte, "
        f"m = {costs.serial_s * 1e9:.2f} ns/byte\n"
    )
    rows = []
    for hosts in (8, 64, 512):
        workers = min(hosts, _CODE_ROWS_MAX)
        for gigabits in (1, 10):
            parts = costs.on_hosts(_PROJECTED_SIZE, workers, workers * 7 // 8, gigabits * 1e9)
            rows.append((hosts, gigabits, *(round(part) for part in (*parts, sum(parts)))))
    table(["Hosts", "Gbit/s", "Master's link", "Worker", "Master's passes", "Total"], rows)
    alone = 8 / 3 * _PROJECTED_SIZE**3 / costs.flops / _HOST_CORES
    print(f"numpy on one such host, projected the same way: {alone:.0f} s")
