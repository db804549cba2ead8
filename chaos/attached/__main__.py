"""Chaos against a cluster that is already running: `python -m codedinv.chaos.attached`.

It needs a client's key and the right to signal that master's workers. Something else, such as
a restart policy, must bring back the workers that it kills.
"""

import argparse
import asyncio
import math
import os
import signal
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import psutil

from codedinv.chaos.attached.trial import Trial, run_trial
from codedinv.chaos.attached.workers import wait_for_workers
from codedinv.chaos.inject.signals import exit_cleanly_on_sigterm
from codedinv.chaos.scenario.model import Workload
from codedinv.chaos.scenario.problems import Problem
from codedinv.client.clients import AsyncClient
from codedinv.protocol.errors import ClusterError, InputError
from codedinv.protocol.validation import Between, read_record

TRIALS = (
    Trial("stragglers", frozen=2),
    Trial("kills", killed=2),
    Trial("beyond the code", killed=1, frozen=2, frozen_s=1.0),
)
WORKERS_MIN = 4
_STEADY_S = 2.0  # workers that start together connect within this of each other
_JOB_TIMEOUT_S = 120.0


@dataclass(frozen=True)
class _Settings:
    master: str
    key: str
    size: Annotated[int, Between(1, math.inf)]
    seed: Annotated[int, Between(0, math.inf)]
    wait: Annotated[float, Between(0, 1e9)]


def run(argv: Sequence[str]) -> int:
    try:
        settings = read_record(_Settings, vars(_parser().parse_args(argv)))
        verdict = asyncio.run(_run_trials(settings))
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except (InputError, ClusterError, psutil.Error) as error:
        print(f"codedinv: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 4
    print(f"verdict: {verdict}")
    return 0 if verdict == "PASS" else 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m codedinv.chaos.attached", description=__doc__, allow_abbrev=False
    )
    for flag, variable, meaning in (
        ("--master", "CODEDINV_MASTER", "as the workers' command lines give it"),
        ("--key", "CODEDINV_KEY", "a client's key file"),
    ):
        value = os.environ.get(variable)
        parser.add_argument(flag, default=value, required=not value, help=f"{meaning} [{variable}]")
    parser.add_argument("--size", type=int, default=600, help="of the matrix (600)")
    parser.add_argument("--seed", type=int, default=1, help="for matrix and victims (1)")
    wait = "how long workers may take to connect or come back (90)"
    parser.add_argument("--wait", type=float, default=90, metavar="SECONDS", help=wait)
    return parser


async def _run_trials(settings: _Settings) -> Literal["PASS", "FAIL", "UNKNOWN"]:
    rng, master = np.random.default_rng(settings.seed), settings.master
    workload = Workload(size=settings.size, timeout=_JOB_TIMEOUT_S)
    outcomes = []
    async with AsyncClient(master, settings.key) as client:
        workers = await wait_for_workers(
            client, master, WORKERS_MIN, limit_s=settings.wait, steady_s=_STEADY_S
        )
        print(f"{len(workers)} workers of {master}, seed {settings.seed}", flush=True)
        for trial in TRIALS:
            problem = await asyncio.to_thread(Problem.draw, workload, rng)
            victims_first = [workers[index] for index in rng.permutation(len(workers))]
            outcomes.append(await run_trial(trial, client, victims_first, problem))
            print(outcomes[-1], flush=True)
            workers = await wait_for_workers(client, master, len(workers), limit_s=settings.wait)
    print(f"all {len(workers)} workers are back")
    if not all(outcome.correct for outcome in outcomes):
        return "FAIL"
    return "PASS" if all(outcome.struck for outcome in outcomes) else "UNKNOWN"


if __name__ == "__main__":
    exit_cleanly_on_sigterm()
    raise SystemExit(run(sys.argv[1:]))
