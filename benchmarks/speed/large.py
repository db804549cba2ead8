"""Inverses that no process holds, from file to file."""

from pathlib import Path

import numpy as np

from benchmarks.speed.measuring import Settings, table
from benchmarks.speed.standalone import gaussian_file, run_command
from codedinv.protocol.arrays import UNIT_ROUNDOFF, spans

_WORKERS, _STRAGGLERS = 7, 1
_SAMPLED_COLUMNS = 32


def streaming(_: Settings) -> None:
    _compare(12_000, {"in memory": "12GB", "every daemon at 500MB": "500MB"})


def largest(_: Settings) -> None:
    _compare(30_000, {"every daemon at 1.6GB": "1.6GB"})


def _compare(size: int, memories: dict[str, str]) -> None:
    # About half of a worker's arithmetic, at 45 Gflop/s.
    halfway_s, rows = size**3 / (_WORKERS - _STRAGGLERS) / 45e9, []
    with gaussian_file(size, size) as source:
        result, command = source.with_name("x.npy"), ["inv", source, "--stragglers", _STRAGGLERS]
        for name, memory in memories.items():
            run = run_command(command, result, memory, _WORKERS, halfway_s)
            outcome = ", ".join(run.report["lost"]), _verify(source, result)
            rows.append((name, f"{run.seconds:,.1f}", *run.peaks(), *outcome))
            result.unlink()
    header = [f"N = {size:,}", "Seconds", "Master, MB", "A worker", "Client", "Lost", "Test ratio"]
    table(header, rows)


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
