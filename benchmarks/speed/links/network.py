"""A cluster with each daemon in a network namespace of its own, on a switch. It needs root."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from codedinv.clusters.local.keys import TemporaryKeys

_PYTHON = [sys.executable, "-P"]
_MASTER = "tcp://10.71.60.1:7150"


@dataclass(frozen=True)
class Cluster:
    master_pid: int
    worker_pids: list[int]
    address: str
    key: Path


def inside(pid: int) -> list[str]:
    """What to put before a command to run it in that process's network namespace."""
    return ["nsenter", f"--target={pid}", "--net"]


@contextmanager
def cluster_on_links(workers: int, rate: str, *, relay: bool) -> Iterator[Cluster]:
    """Every host's link carries `rate`, such as 1gbit, in each direction."""
    with ExitStack() as stack:
        keys = TemporaryKeys(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        switch = _new_host(stack)
        _run(switch, "ip link add lan type bridge && ip link set lan up")
        pids = []
        for number in range(1, workers + 2):
            host = _new_host(stack)
            _plug(switch, host, number, rate)
            if number == 1:
                flags = ["master", "--key", keys.issue("master", "master"), "--bind", _MASTER]
            else:
                key = keys.issue(f"worker-{number - 1}", "worker")
                flags = ["worker", "--key", key, "--master", _MASTER, "--threads", "1"]
                flags += ["--listen", "0.0.0.0"] if relay else []
            command = [*_PYTHON, "-m", "codedinv", *map(str, flags), "--log-level", "error"]
            pids.append(_start(stack, [*inside(host), *command]).pid)
        yield Cluster(pids[0], pids[1:], _MASTER, keys.issue("client", "client"))


def _new_host(stack: ExitStack) -> int:
    """The namespace lasts as long as its processes, so there is nothing else to clean up."""
    script = "ip link set lo up && echo ready && exec cat"
    keeper = _start(stack, ["unshare", "--net", "sh", "-c", script])
    if not (keeper.stdout and keeper.stdout.readline()):
        raise SystemExit("this case needs root, to make network namespaces")
    return keeper.pid


def _plug(switch: int, host: int, number: int, rate: str) -> None:
    limit = f"root tbf rate {rate} burst 1mb latency 50ms"
    _run(
        switch,
        f"ip link add port{number} type veth peer name lan netns {host}\n"
        f"ip link set port{number} master lan up\n"
        f"tc qdisc add dev port{number} {limit}",
    )
    _run(
        host,
        f"ip addr add 10.71.60.{number}/24 dev lan\n"
        "ip link set lan up\n"
        f"tc qdisc add dev lan {limit}",
    )


def _run(host: int, script: str) -> None:
    subprocess.run([*inside(host), "sh", "-ec", script], check=True)


def _start(stack: ExitStack, command: list[str]) -> "subprocess.Popen[bytes]":
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    stack.enter_context(process)
    stack.callback(process.kill)
    return process
