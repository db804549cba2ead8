"""Which scheme runs a job: the one that the workers have room for and that should be quicker."""

from collections.abc import Sequence
from dataclasses import dataclass

from codedinv.master.plans.split.sizing import first_layout
from codedinv.master.rounds.split.staffing import worker_bytes
from codedinv.protocol.job import JobSpec, Scheme

# Measured by `python -m benchmarks.speed model`; docs/performance.md has the model and its fit.
CORE_FLOPS = 45e9
CHANNEL_S_PER_BYTE = 0.7e-9
STEP_S = 3e-3


@dataclass(frozen=True)
class Capacity:
    """What one of a job's workers has."""

    memory_bytes: int
    cores: float


def choose_schemes(
    spec: JobSpec, workers: Sequence[Capacity], threshold: int, link_s_per_byte: float
) -> tuple[Scheme, ...]:
    """The scheme to run, then any other to fall back on."""
    if spec.scheme == "whole" or spec.beyond_split:
        return ("whole",)
    # With fewer than k of them, the whole scheme would wait for a second task of some workers.
    memory_bytes = sorted(worker.memory_bytes for worker in workers)[-threshold]
    whole_bytes = whole_worker_bytes(spec, threshold)
    if spec.scheme == "auto":
        layout = first_layout(spec, len(workers), threshold)
        split_is_smaller = worker_bytes(layout.share_bytes, layout.panel_bytes) < whole_bytes
        cores = sorted(worker.cores for worker in workers)[-threshold]
        seconds = [
            predict_seconds(spec, scheme, len(workers), threshold, cores, link_s_per_byte)
            for scheme in ("whole", "split")
        ]
        if seconds[0] <= seconds[1] if whole_bytes <= memory_bytes else not split_is_smaller:
            return ("whole",)
    someone_has_room = whole_bytes <= max(worker.memory_bytes for worker in workers)
    return ("split", "whole") if someone_has_room else ("split",)


def whole_worker_bytes(spec: JobSpec, threshold: int) -> int:
    """The matrix, the right-hand side, and a reply in the compute process and in the daemon."""
    sizes = spec.array_bytes()
    return sizes["matrix"] + sizes["right-hand side"] + 2 * sizes["dense result"] // threshold


def predict_seconds(
    spec: JobSpec, scheme: str, workers: int, threshold: int, cores: float, link_s_per_byte: float
) -> float:
    """A worker's arithmetic and the master's link, for a dense square job. The rest is the same."""
    size, sizes = spec.rows, spec.array_bytes()
    matrix_bytes, result_bytes = sizes["matrix"], sizes["dense result"]
    factoring = 2 / 3 * size**3
    solving = 4 / 3 * size**3 if spec.rhs_columns is None else 2 * size**2 * spec.rhs_columns
    steps = 0
    if scheme == "whole":
        flops = factoring + solving / threshold
        traffic = workers * (matrix_bytes + sizes["right-hand side"]) + result_bytes
    else:
        layout = first_layout(spec, workers, threshold)
        passes = 2 if layout.inverting or layout.rhs_columns else 1
        flops, steps = (factoring + solving) / threshold, passes * layout.steps
        traffic = workers * (passes * matrix_bytes // 2 + 2 * layout.share_bytes)
        traffic += result_bytes if layout.inverting else 0
    flops *= 4 if spec.is_complex else 1
    link_s = traffic * max(CHANNEL_S_PER_BYTE, link_s_per_byte)
    return flops / (CORE_FLOPS * cores) + link_s + steps * STEP_S
