"""Runs one checked inverse beside the master, in its namespace, and prints the report."""

import json
import sys
import time

import codedinv
from benchmarks.speed.measuring import gaussian, timed

_JOIN_S = 60


def wait_for_workers(client: codedinv.Client, count: int) -> None:
    deadline = time.monotonic() + _JOIN_S
    while [worker["state"] for worker in client.status()["workers"]].count("idle") < count:
        if time.monotonic() > deadline:
            raise SystemExit("the workers did not join")
        time.sleep(0.1)


def main(address: str, key: str, size: int, workers: int, stragglers: int) -> None:
    a, reports = gaussian(size), []
    with codedinv.Client(address, key) as client:

        def invert(matrix: object) -> object:
            x, report = client.inv(matrix, scheme="split", stragglers=stragglers, full_output=True)
            reports.append(report)
            return x

        wait_for_workers(client, workers)
        invert(gaussian(300))
        seconds = timed(lambda: invert(a), a)
    print(json.dumps(reports[-1].to_dict() | {"seconds": seconds}))


if __name__ == "__main__":
    main(*sys.argv[1:3], *map(int, sys.argv[3:]))
