"""`codedinv demo`: an inverse that outlives a killed worker and a frozen one."""

import argparse
import os
import signal
import time

from codedinv.cli.parsing import Commands, add_command

_SIZE, _WORKERS, _STRAGGLERS = 1500, 6, 2


def add_commands(commands: Commands) -> None:
    summary = "invert a matrix while one worker is killed and another frozen"
    add_command(commands, "demo", summary, ["codedinv demo"], _run)


def _run(_: argparse.Namespace) -> None:
    import numpy as np

    from codedinv.clusters.local.cluster import LocalCluster
    from codedinv.report import ProgressEvent

    matrix = np.random.default_rng(0).standard_normal((_SIZE, _SIZE))
    faults = [(signal.SIGKILL, "killed"), (signal.SIGSTOP, "frozen")]
    struck: dict[str, str] = {}

    def say(text: str) -> None:
        print(f"  {time.monotonic() - began:5.2f} s  {text}", flush=True)

    def on_progress(event: ProgressEvent) -> None:
        if event.state == "computing" and faults:
            number, struck[event.worker] = faults.pop(0)
            pid = cluster.worker_pids[int(event.worker.removeprefix("worker-")) - 1]
            os.kill(pid, number)
            say(f"{event.worker} {struck[event.worker]} in mid-solve ({number.name} to {pid})")
        elif event.state == "used":
            say(f"{event.worker} answered: reply {event.replies} of {event.threshold}")

    print(f"Starting a master and {_WORKERS} workers, with TLS between them.", flush=True)
    with LocalCluster(_WORKERS, _STRAGGLERS) as cluster:
        needed = _WORKERS - _STRAGGLERS
        print(f"Inverting a {_SIZE} x {_SIZE} matrix. Any {needed} replies will do.", flush=True)
        began = time.monotonic()
        inverse, report = cluster.inv(matrix, progress=on_progress, full_output=True)
    residual = np.linalg.norm(matrix @ inverse - np.eye(_SIZE)) / np.sqrt(_SIZE)
    missed = [f"{name} ({fate})" for name, fate in struck.items() if name not in report.used]
    print(f"Answered:       {', '.join(report.used)}")
    print(f"Not waited for: {', '.join(missed)}")
    print(f"Residual:       {residual:.1e}  (|AX - I|_F / |I|_F, multiplied out here)")
    print(f"Time:           {report.seconds:.2f} s")
