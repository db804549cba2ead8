"""Which scheme runs a job: the one that the workers have room for and that should be quicker."""

from collections.abc import Sequence
from dataclasses import dataclass

from codedinv.master.plans import needs
from codedinv.master.plans.context import Room
from codedinv.master.plans.split.sizing import first_layout
from codedinv.master.rounds.split.staffing import worker_bytes
from codedinv.protocol.job import JobSpec, Scheme

# Measured by `python -m benchmarks.speed model`; docs/performance.md has the model and its fit.
CORE_FLOPS = 40e9
CHANNEL_S_PER_BYTE = 2e-9
STEP_S = 2.1e-3  # for each worker


@dataclass(frozen=True)
class Capacity:
    """What one of a job's workers has."""

    memory_bytes: int
    cores: float


def choose_schemes(
    spec: JobSpec, workers: Sequence[Capacity], threshold: int, link_s_per_byte: float
) -> tuple[Scheme, ...]:
    """One for which all of these workers have room, then any to fall back on. Or none."""
    least = min(worker.memory_bytes for worker in workers)
    sizes = worker_needs(spec, len(workers), threshold)
    fitting = [scheme for scheme, size in sizes.items() if size <= least]
    if not fitting:
        return ()
    cores = sorted(worker.cores for worker in workers)[-threshold]
    shape = (len(workers), threshold, cores, link_s_per_byte)
    if spec.operation == "slogdet" and threshold <= max(1, len(workers) - threshold):
        # Too few to outvote s liars without waiting. The split scheme needs no vote.
        fitting.sort(key=lambda scheme: scheme != "split")
    elif len(fitting) > 1:
        fitting.sort(key=lambda scheme: predict_seconds(spec, scheme, *shape))
    most = max(worker.memory_bytes for worker in workers)
    if fitting[0] == "split" and needs.whole_worker_bytes(spec, threshold) <= most:
        return ("split", "whole")
    return (fitting[0],)


def worker_needs(spec: JobSpec, workers: int, threshold: int) -> dict[Scheme, int]:
    """The least memory that a worker needs, for each scheme that the job may use."""
    sizes: dict[Scheme, int] = {}
    if spec.scheme != "split":
        sizes["whole"] = needs.least_for_whole_rounds(spec, workers, threshold)
    if spec.scheme != "whole" and not spec.beyond_split:
        narrowest = first_layout(spec, workers, threshold, Room(needs.PANEL_COLUMNS_MAX, 0))
        sizes["split"] = worker_bytes(narrowest.share_bytes, narrowest.panel_bytes)
    return sizes


def predict_seconds(
    spec: JobSpec, scheme: str, workers: int, threshold: int, cores: float, link_s_per_byte: float
) -> float:
    """A worker's arithmetic and the master's link, for a dense square job. The rest is the same."""
    size = spec.rows
    factoring = 2 / 3 * size**3
    solving = 4 / 3 * size**3 if spec.is_inverting else 2 * size**2 * spec.solved_columns
    steps = 0
    if scheme == "whole":
        flops = factoring + solving / threshold
        traffic = workers * (spec.matrix_bytes + spec.rhs_bytes) + spec.result_bytes
    else:
        layout = first_layout(spec, workers, threshold)
        passes = 2 if layout.inverting or layout.rhs_columns else 1
        flops, steps = (factoring + solving) / threshold, passes * layout.steps
        # The result comes back a slice at a time, and a wide one has more slices than steps.
        steps += max(0, layout.positions - layout.first_read - layout.steps)
        traffic = workers * (passes * spec.matrix_bytes // 2 + 2 * layout.share_bytes)
        traffic += spec.result_bytes if layout.inverting else 0
    flops *= 4 if spec.is_complex else 1
    link_s = traffic * max(CHANNEL_S_PER_BYTE, link_s_per_byte)
    return flops / (CORE_FLOPS * cores) + link_s + steps * workers * STEP_S
