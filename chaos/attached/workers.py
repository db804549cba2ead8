"""Finds the processes of a running cluster's workers."""

import asyncio
import time
from itertools import pairwise

import psutil

from codedinv.client.clients import AsyncClient
from codedinv.protocol.errors import ClusterError

_POLL_S = 0.2


def find_workers(master: str) -> list[psutil.Process]:
    """The daemons started as `codedinv worker ... --master ADDRESS`, with exactly this address."""
    found = {
        process.pid: process
        for process in psutil.process_iter(["cmdline", "ppid"])
        if _is_worker_of(process.info["cmdline"] or [], master)
    }
    # A compute process is a fork, so it shows its daemon's command line.
    return [process for process in found.values() if process.info["ppid"] not in found]


async def wait_for_workers(
    client: AsyncClient, master: str, at_least: int, *, limit_s: float, steady_s: float = 0.0
) -> list[psutil.Process]:
    """Wait until, for `steady_s`, the master's workers are idle and as many as are found here."""
    began = unsteady_at = time.monotonic()
    while True:
        workers = find_workers(master)
        states = [worker["state"] for worker in (await client.status())["workers"]]
        connected = [state for state in states if state not in ("lost", "left")]
        now = time.monotonic()
        if len(workers) >= at_least and connected == ["idle"] * len(workers):
            if now - unsteady_at >= steady_s:
                return workers
        elif now - began > limit_s:
            raise ClusterError(
                f"this needs {at_least} or more idle workers, all within reach of a signal; the "
                f"master has {len(connected)} ({connected.count('idle')} idle), and "
                f"{len(workers)} run here"
            )
        else:
            unsteady_at = now
        await asyncio.sleep(_POLL_S)


def _is_worker_of(command: list[str], master: str) -> bool:
    pairs = {(word.rpartition("/")[2], after) for word, after in pairwise(command)}
    return {("codedinv", "worker"), ("--master", master)} <= pairs
