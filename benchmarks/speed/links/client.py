"""Runs one checked inverse beside the master, in its namespace, and prints the report."""

import json
import sys
import time
from typing import Any

import codedinv
from benchmarks.speed.measuring import gaussian, timed

_JOIN_S = 60
_WARM_UP_SIZE = 300


def wait_for_workers(client: codedinv.Client, count: int) -> None:
    deadline = time.monotonic() + _JOIN_S
    while [worker["state"] for worker in client.status()["workers"]].count("idle") < count:
        if time.monotonic() > deadline:
            raise SystemExit("the workers did not join")
        time.sleep(0.1)


def checked_inverse(
    client: codedinv.Client, size: int, **options: Any
) -> tuple[float, codedinv.Report]:
    a, reports = gaussian(size), []

    def invert() -> object:
        x, report = client.inv(a, scheme="split", full_output=True, **options)
        reports.append(report)
        return x

    return timed(invert, a), reports[0]


def main(address: str, key: str, size: int, workers: int, stragglers: int) -> None:
    """Says when the workers are warm, and starts on the next line of input."""
    with codedinv.Client(address, key) as client:
        wait_for_workers(client, workers)
        checked_inverse(client, _WARM_UP_SIZE, stragglers=stragglers)
        print("ready", flush=True)
        input()
        seconds, report = checked_inverse(client, size, workers=workers, stragglers=stragglers)
    print(json.dumps({"seconds": seconds, "report": report.to_dict()}))


if __name__ == "__main__":
    main(*sys.argv[1:3], *map(int, sys.argv[3:]))
