"""Chaos against a cluster that is already running: `python -m codedinv.chaos.attached`.

It needs a client's key and the right to signal that master's workers. Something else, such as
a restart policy, must bring back the workers that it kills.
"""

import argparse
import signal
import sys
import time
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np
import psutil

from codedinv.chaos.attached.trial import Trial, run_trial
from codedinv.cli.parsing import Parser, add_setting, positive_count, positive_number
from codedinv.client.clients import Client
from codedinv.protocol.errors import ClusterError, InputError

TRIALS = (
    Trial("stragglers", delayed=2),
    Trial("kills", killed=2),
    Trial("beyond the code", killed=1, delayed=2, delay_s=1.0),
)
WORKERS_MIN = 4
_SETTLE_S = 2.0  # workers that start together connect within this of each other
_POLL_S = 0.2


def run(argv: Sequence[str]) -> int:
    arguments = _parser().parse_args(argv)
    try:
        with Client(arguments.master, arguments.key) as client:
            verdict = _run_trials(client, arguments)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except (InputError, ClusterError, psutil.Error) as error:
        print(f"codedinv: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 4
    print(f"verdict: {verdict}")
    return 0 if verdict == "PASS" else 1


def find_workers(master: str) -> list[psutil.Process]:
    """The daemons started as `codedinv worker ... --master ADDRESS`, with exactly this address."""
    found = {
        process.pid: process
        for process in psutil.process_iter(["cmdline", "ppid"])
        if _is_worker_of(process.info["cmdline"] or [], master)
    }
    # A compute process is a fork, so it shows its daemon's command line.
    return [process for process in found.values() if process.info["ppid"] not in found]


def _is_worker_of(command: list[str], master: str) -> bool:
    pairs = {(word.rpartition("/")[2], after) for word, after in pairwise(command)}
    return {("codedinv", "worker"), ("--master", master)} <= pairs


def _parser() -> argparse.ArgumentParser:
    parser = Parser(prog="python -m codedinv.chaos.attached", description=__doc__)
    add_setting(parser, "--master", "as the workers' command lines give it", required=True)
    add_setting(parser, "--key", "a client's key file", required=True, metavar="FILE")
    parser.add_argument("--size", type=positive_count, default=600, help="of the matrix (600)")
    parser.add_argument("--seed", type=positive_count, default=1, help="for matrix and victims (1)")
    wait = "how long workers may take to connect or come back (90)"
    parser.add_argument("--wait", type=positive_number, default=90, metavar="SECONDS", help=wait)
    return parser


def _run_trials(
    client: Client, arguments: argparse.Namespace
) -> Literal["PASS", "FAIL", "UNKNOWN"]:
    rng = np.random.default_rng(arguments.seed)
    workers = _wait_for_workers(client, arguments, WORKERS_MIN, _SETTLE_S)
    print(f"{len(workers)} workers of {arguments.master}, seed {arguments.seed}", flush=True)
    outcomes = []
    for trial in TRIALS:
        matrix = rng.standard_normal((arguments.size, arguments.size))
        victims_first = [workers[index] for index in rng.permutation(len(workers))]
        outcomes.append(run_trial(trial, client, victims_first, matrix))
        print(outcomes[-1], flush=True)
        workers = _wait_for_workers(client, arguments, len(workers), 0.0)
    print(f"all {len(workers)} workers are back")
    if not all(outcome.correct for outcome in outcomes):
        return "FAIL"
    return "PASS" if all(outcome.struck for outcome in outcomes) else "UNKNOWN"


def _wait_for_workers(
    client: Client, arguments: argparse.Namespace, at_least: int, settle_s: float
) -> list[psutil.Process]:
    """Until the master's workers are idle, and are as many as the daemons within reach."""
    began = unsettled_at = time.monotonic()
    while True:
        workers = find_workers(arguments.master)
        states = [worker["state"] for worker in client.status()["workers"]]
        connected = [state for state in states if state not in ("lost", "left")]
        now = time.monotonic()
        if len(workers) >= at_least and connected == ["idle"] * len(workers):
            if now - unsettled_at >= settle_s:
                return workers
        elif now - began > arguments.wait:
            raise ClusterError(
                f"this needs {at_least} or more idle workers, all within reach of a signal; the "
                f"master has {len(connected)} ({connected.count('idle')} idle), and "
                f"{len(workers)} run here"
            )
        else:
            unsettled_at = now
        time.sleep(_POLL_S)


if __name__ == "__main__":
    # Exiting through Python thaws the workers that are frozen just then.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    raise SystemExit(run(sys.argv[1:]))
