"""A command from file to file, on standalone daemons with a memory limit."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import codedinv
from benchmarks.speed.memory import kernel_figure
from benchmarks.speed.throttle import cpu_seconds, family, signal_family
from codedinv.clusters.local.keys import TemporaryKeys
from codedinv.protocol.arrays import spans
from codedinv.protocol.host.disks import temporary_disk_folder

_COMMAND = [sys.executable, "-m", "codedinv"]
_COPIES_ON_DISK = 5.5  # the input, the output and what the master asks for
_START_S = 60.0


@dataclass
class Run:
    seconds: float
    anonymous: Counter[str]
    resident: Counter[str]
    """Peak bytes of each process with its children. This one counts mapped files too."""
    report: dict

    def peaks(self) -> list[str]:
        """In MB, of the master, the largest worker and the client."""
        return [
            f"{_peak(self.anonymous, role):,} ({_peak(self.resident, role):,})"
            for role in ("master", "worker", "client")
        ]


@contextmanager
def gaussian_file(rows: int, columns: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir=temporary_disk_folder()) as folder:
        needed = _COPIES_ON_DISK * 8 * rows * columns
        if shutil.disk_usage(folder).free < needed:
            raise SystemExit(f"{rows:,} x {columns:,} needs {needed / 1e9:.0f} GB free in {folder}")
        path, rng = Path(folder, "a.npy"), np.random.default_rng(rows)
        with path.open("wb") as file:
            header = {"descr": "<f8", "fortran_order": False, "shape": (rows, columns)}
            np.lib.format.write_array_header_1_0(file, header)
            for part in spans(rows, 100):
                file.write(rng.standard_normal((part.stop - part.start, columns)).data)
        yield path


def run_command(
    arguments: Sequence[object],
    result: Path,
    memory: str,
    workers: int,
    kill_after_s: float | None = None,
) -> Run:
    """Kills the first worker that has used `kill_after_s` of CPU time."""
    report = result.with_name("report.json")
    with _daemons(result.parent, memory, workers) as (pids, connection):
        command = [*_COMMAND, *arguments, "-o", result, "--report", report, *connection, "--quiet"]
        began, run = time.perf_counter(), Run(0.0, Counter(), Counter(), {})
        client = subprocess.Popen(list(map(str, command)))
        pids["client"] = client.pid
        while client.poll() is None:
            _sample(pids, run)
            if kill_after_s and (victim := _first_past(pids, kill_after_s)):
                signal_family(pids.pop(victim), signal.SIGKILL)
                kill_after_s = None
            time.sleep(0.1)
        run.seconds = time.perf_counter() - began
    if client.returncode or kill_after_s:
        raise AssertionError("the job failed, or ended before its fault")
    run.report = json.loads(report.read_text())
    return run


def _peak(peaks: Counter[str], role: str) -> int:
    return round(max(size for name, size in peaks.items() if name.startswith(role)) / 1e6)


def _first_past(pids: dict[str, int], seconds: float) -> str | None:
    workers = (name for name in pids if name.startswith("worker"))
    return next((w for w in workers if sum(map(cpu_seconds, family(pids[w]))) > seconds), None)


def _sample(pids: dict[str, int], run: Run) -> None:
    for name, pid in pids.items():
        for peaks, figures in (
            (run.anonymous, ("RssAnon", "RssShmem")),
            (run.resident, ("VmRSS",)),
        ):
            with suppress(OSError):
                total = sum(kernel_figure(p, figure) for p in family(pid) for figure in figures)
                peaks[name] = max(peaks[name], total)


@contextmanager
def _daemons(spool: Path, memory: str, workers: int) -> Iterator[tuple[dict[str, int], list[str]]]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        keys, health, pids = TemporaryKeys(Path(folder)), Path(folder, "health"), {}

        def start(name: str, role: str, *flags: object) -> None:
            common = ["--key", keys.issue(name, role), "--memory", memory, "--log-level", "error"]
            process = subprocess.Popen([*_COMMAND, role, *map(str, [*common, *flags])])
            stack.callback(process.wait)
            stack.callback(process.kill)
            pids[name] = process.pid

        def wait_for(condition: Callable[[], object]) -> None:
            deadline = time.monotonic() + _START_S
            while not condition():
                if time.monotonic() > deadline:
                    raise TimeoutError("the daemons did not start")
                time.sleep(0.05)

        start("master", "master", "--bind", 0, "--spool", spool, "--health-file", health)
        wait_for(lambda: health.exists() and health.read_text())
        address, key = health.read_text().strip(), keys.issue("client", "client")
        for number in range(1, workers + 1):
            start(f"worker-{number}", "worker", "--master", address)
        wait_for(lambda: len(codedinv.status(address, key)["workers"]) == workers)
        yield pids, ["--master", address, "--key", os.fspath(key)]
