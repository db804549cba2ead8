"""The bytes that the master sends to twelve workers, on loopback."""

import signal
from contextlib import ExitStack

import codedinv
from benchmarks.speed.links.client import checked_inverse, wait_for_workers
from benchmarks.speed.throttle import signal_family
from codedinv.clusters.local.keys import TemporaryKeys
from codedinv.clusters.local.launcher import Launcher

SIZE, WORKERS, STRAGGLERS = 4000, 12, 2


def matrices_sent(*, relay: bool, frozen: int = 0) -> float:
    """Workers freeze just before the job, so the master still counts on them as relays."""
    with ExitStack() as stack:
        launcher = Launcher(WORKERS)
        stack.callback(launcher.close)
        keys = TemporaryKeys(launcher.directory)
        _, address = launcher.start_master(keys.issue("master", "master"), "tcp://127.0.0.1:0")
        settings = {"master": address, "listen": "tcp://127.0.0.1:0" if relay else None}
        names = [f"worker-{number}" for number in range(1, WORKERS + 1)]
        pids = [launcher.start("worker", n, key=keys.issue(n, "worker"), **settings) for n in names]
        client = stack.enter_context(codedinv.Client(address, keys.issue("client", "client")))
        wait_for_workers(client, WORKERS)
        for pid in pids[:frozen]:
            signal_family(pid, signal.SIGSTOP)
        _, report = checked_inverse(client, SIZE, workers=WORKERS, stragglers=STRAGGLERS)
    if len(report.used) > WORKERS - frozen:
        raise AssertionError("a frozen worker took part")
    return report.bytes_to_workers / (8 * SIZE**2)
