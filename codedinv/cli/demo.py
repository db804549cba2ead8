"""`codedinv demo`: an inverse in the split scheme outlives a killed worker and a frozen one."""

import argparse
import os
import signal
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from codedinv.cli.parsing import Commands, add_command

if TYPE_CHECKING:
    from codedinv.report import ProgressEvent

_SIZE, _WORKERS, _STRAGGLERS = 2048, 6, 2
_FAULTS_BY_STEP = {2: (signal.SIGKILL, "killed"), 4: (signal.SIGSTOP, "frozen")}


def add_commands(commands: Commands) -> None:
    summary = "invert a matrix while one worker is killed and another frozen"
    add_command(commands, "demo", summary, ["codedinv demo"], _run)


def _run(_: argparse.Namespace) -> None:
    import numpy as np

    from codedinv.clusters.local.cluster import LocalCluster

    matrix = np.random.default_rng(0).standard_normal((_SIZE, _SIZE))
    needed = _WORKERS - _STRAGGLERS
    print(f"Starting a master and {_WORKERS} workers, with TLS between them.", flush=True)
    with LocalCluster(_WORKERS, _STRAGGLERS) as cluster:
        print(
            f"Inverting a {_SIZE} x {_SIZE} matrix with the split scheme: each worker holds a "
            f"coded share,\n1/{needed} of its size, and in each step any {needed} workers will do.",
            flush=True,
        )
        show = _Show(cluster.worker_pids)
        inverse, report = cluster.inv(
            matrix, scheme="split", progress=show.on_progress, full_output=True
        )
    residual = np.linalg.norm(matrix @ inverse - np.eye(_SIZE)) / np.sqrt(_SIZE)
    finishers = sorted(show.used[max(show.used)])
    missed = [f"{name} ({fate})" for name, fate in show.fates.items() if name not in finishers]
    print(f"Finished by:    {', '.join(finishers)}")
    print(f"Not waited for: {', '.join(missed)}")
    print(f"Residual:       {residual:.1e}  (|AX - I|_F / |I|_F, multiplied out here)")
    print(f"Time:           {report.seconds:.2f} s")


class _Show:
    """Tells who served each step, and strikes workers that the job was just relying on."""

    def __init__(self, pids: Sequence[int]) -> None:
        self.used: dict[int, list[str]] = defaultdict(list)
        self.fates: dict[str, str] = {}
        self._pids, self._began = pids, time.monotonic()

    def on_progress(self, event: "ProgressEvent") -> None:
        if not event.slice_used:
            return
        workers = self.used[event.slice_used]
        workers.append(event.worker)
        if len(workers) != event.threshold or event.slice_used > event.steps:
            return
        numbers = ", ".join(map(str, sorted(map(_number_of, workers))))
        self._say(f"step {event.slice_used} of {event.steps}: decoded from workers {numbers}")
        if fault := _FAULTS_BY_STEP.get(event.slice_used):
            victim = next(name for name in workers if name not in self.fates)
            (number, self.fates[victim]), pid = fault, self._pids[_number_of(victim) - 1]
            os.kill(pid, number)
            self._say(f"{victim} {self.fates[victim]} ({number.name} to {pid})")

    def _say(self, text: str) -> None:
        print(f"  {time.monotonic() - self._began:5.2f} s  {text}", flush=True)


def _number_of(worker: str) -> int:
    return int(worker.removeprefix("worker-"))
