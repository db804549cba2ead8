"""Matrices that no process holds, from file to file, on standalone daemons."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import codedinv
from benchmarks.speed.measuring import Settings, table
from benchmarks.speed.memory import kernel_figure
from benchmarks.speed.throttle import cpu_seconds, family, signal_family
from codedinv.clusters.local.keys import TemporaryKeys
from codedinv.protocol.arrays import UNIT_ROUNDOFF, spans
from codedinv.protocol.host.disks import temporary_disk_folder

_COMMAND = [sys.executable, "-m", "codedinv"]
_WORKERS, _STRAGGLERS = 7, 1
_SAMPLED_COLUMNS = 32
_COPIES_ON_DISK = 5.5  # the input, the output and what the master asks for
_START_S = 60.0


@dataclass
class _Run:
    seconds: float
    anonymous: Counter[str]
    resident: Counter[str]
    """Peak bytes of each process with its children. This one counts mapped files too."""
    report: dict


def streaming(_: Settings) -> None:
    with _input_file(12_000) as source:
        runs = {
            "in memory": _invert(source, "12GB"),
            "every daemon at 500MB": _invert(source, "500MB"),
        }
    _print("N = 12,000", runs)


def largest(_: Settings) -> None:
    with _input_file(30_000) as source:
        _print("N = 30,000", {"every daemon at 1.6GB": _invert(source, "1.6GB")})


def _print(title: str, runs: dict[str, _Run]) -> None:
    rows = []
    for name, run in runs.items():
        peaks = [
            f"{_peak(run.anonymous, role):,} ({_peak(run.resident, role):,})"
            for role in ("master", "worker", "client")
        ]
        outcome = ", ".join(run.report["lost"]), run.report["verified_ratio"]
        rows.append((name, f"{run.seconds:,.1f}", *peaks, *outcome))
    table([title, "Seconds", "Master, MB", "A worker", "Client", "Lost", "Test ratio"], rows)


def _peak(peaks: Counter[str], role: str) -> int:
    return round(max(size for name, size in peaks.items() if name.startswith(role)) / 1e6)


@contextmanager
def _input_file(size: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir=temporary_disk_folder()) as folder:
        needed = _COPIES_ON_DISK * 8 * size**2
        if shutil.disk_usage(folder).free < needed:
            raise SystemExit(f"N = {size:,} needs {needed / 1e9:.0f} GB free in {folder}")
        path, rng = Path(folder, "a.npy"), np.random.default_rng(size)
        with path.open("wb") as file:
            header = {"descr": "<f8", "fortran_order": False, "shape": (size, size)}
            np.lib.format.write_array_header_1_0(file, header)
            for rows in spans(size, 100):
                file.write(rng.standard_normal((rows.stop - rows.start, size)).data)
        yield path


def _invert(source: Path, memory: str) -> _Run:
    result, report = source.with_name("x.npy"), source.with_name("report.json")
    size = len(np.load(source, mmap_mode="r"))
    with _daemons(source.parent, memory) as (pids, connection):
        files = [source, "-o", result, "--report", report]
        began, run = time.perf_counter(), _Run(0.0, Counter(), Counter(), {})
        client = subprocess.Popen(
            [*_COMMAND, "inv", *files, *connection, "--stragglers", str(_STRAGGLERS), "--quiet"]
        )
        pids["client"], victim = client.pid, None
        # About half of a worker's arithmetic, at 45 Gflop/s.
        halfway_s = size**3 / (_WORKERS - _STRAGGLERS) / 45e9
        while client.poll() is None:
            _sample(pids, run)
            if victim is None and (victim := _first_past(pids, halfway_s)):
                signal_family(pids.pop(victim), signal.SIGKILL)
            time.sleep(0.05)
        run.seconds = time.perf_counter() - began
    if client.returncode or victim is None:
        raise AssertionError("the job failed, or ended before its fault")
    run.report = json.loads(report.read_text()) | {"verified_ratio": _verify(source, result)}
    result.unlink()
    return run


def _first_past(pids: dict[str, int], seconds: float) -> str | None:
    workers = (name for name in pids if name.startswith("worker"))
    return next((w for w in workers if sum(map(cpu_seconds, family(pids[w]))) > seconds), None)


def _sample(pids: dict[str, int], run: _Run) -> None:
    for name, pid in pids.items():
        for peaks, figures in (
            (run.anonymous, ("RssAnon", "RssShmem")),
            (run.resident, ("VmRSS",)),
        ):
            with suppress(OSError):
                total = sum(kernel_figure(p, figure) for p in family(pid) for figure in figures)
                peaks[name] = max(peaks[name], total)


def _verify(source: Path, result: Path) -> float:
    """LAPACK's test ratio for some columns, each judged by its own size, with numpy alone."""
    a, x = np.load(source, mmap_mode="r"), np.load(result, mmap_mode="r")
    chosen = np.random.default_rng(0).choice(len(a), _SAMPLED_COLUMNS, replace=False)
    columns, sums = np.array(x[:, chosen]), np.zeros(len(a))
    residual = a @ columns
    residual[chosen, np.arange(len(chosen))] -= 1
    for rows in spans(len(a), 100):
        sums += np.abs(a[rows]).sum(axis=0)
    scales = len(a) * UNIT_ROUNDOFF * sums.max() * np.abs(columns).sum(axis=0)
    ratio = float((np.abs(residual).sum(axis=0) / scales).max())
    if not ratio <= 30:
        raise AssertionError(f"the result is wrong: its test ratio is {ratio:.3g}")
    return ratio


@contextmanager
def _daemons(spool: Path, memory: str) -> Iterator[tuple[dict[str, int], list[str]]]:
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
        for number in range(1, _WORKERS + 1):
            start(f"worker-{number}", "worker", "--master", address)
        wait_for(lambda: len(codedinv.status(address, key)["workers"]) == _WORKERS)
        yield pids, ["--master", address, "--key", os.fspath(key)]
