"""The time of an inverse when every host has a link of limited speed."""

import json
import subprocess
import sys
from dataclasses import dataclass

from benchmarks.speed.links.network import cluster_on_links, inside
from benchmarks.speed.throttle import cpu_seconds, family, throttled

SIZE = 6000
_JOB_S_MAX = 600


@dataclass(frozen=True)
class Setup:
    workers: int
    stragglers: int
    relay: bool
    worker_share: float
    """Of a core, for each worker and its compute process together."""
    master_share: float
    link_bytes_per_s: float


@dataclass(frozen=True)
class Run:
    setup: Setup
    seconds: float
    sent: float
    """By the master to the workers, in units of the matrix's bytes."""
    worker_cpu_s: float
    """The mean."""
    master_cpu_s: float


def measure(setup: Setup) -> Run:
    rate = f"{8 * setup.link_bytes_per_s:.0f}bit"
    with cluster_on_links(setup.workers, rate, relay=setup.relay) as cluster:
        arguments = (cluster.address, cluster.key, SIZE, setup.workers, setup.stragglers)
        command = [sys.executable, "-m", "benchmarks.speed.links.client", *map(str, arguments)]
        daemons = [cluster.master_pid, *cluster.worker_pids]
        shares = [setup.master_share, *[setup.worker_share] * setup.workers]
        with subprocess.Popen(
            [*inside(cluster.master_pid), *command], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        ) as client:
            try:
                if not (client.stdout and client.stdout.readline()):
                    raise SystemExit("the client did not start")
                before = list(map(_cpu_s, daemons))
                with throttled(daemons, shares):
                    output, _ = client.communicate(b"\n", _JOB_S_MAX)
            finally:
                client.kill()
        if not output:
            raise SystemExit("the job failed, or its result is wrong")
        master_s, *workers_s = (_cpu_s(pid) - s for pid, s in zip(daemons, before, strict=True))
    found = json.loads(output)
    sent = found["report"]["bytes_to_workers"] / (8 * SIZE**2)
    return Run(setup, found["seconds"], sent, sum(workers_s) / setup.workers, master_s)


def _cpu_s(daemon: int) -> float:
    return sum(map(cpu_seconds, family(daemon)))
