"""Which scheme runs a job: the one that the workers have room for and that should be quicker."""

from collections.abc import Sequence
from dataclasses import dataclass

from codedinv.master.rounds.split.holders import worker_bytes
from codedinv.master.schemes import needs
from codedinv.master.schemes.context import Room
from codedinv.master.schemes.costs import Cluster, predict_seconds
from codedinv.master.schemes.split.sizing import first_layout
from codedinv.protocol.job import JobSpec, Scheme


@dataclass(frozen=True)
class Capacity:
    """What one of a job's workers has."""

    memory_bytes: int
    cores: float
    listens: bool = False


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
    listening = sum(worker.listens for worker in workers)
    cluster = Cluster(len(workers), threshold, cores, link_s_per_byte, listening)
    # The split scheme leaves the factors on the master. So a determinant needs no vote, where too
    # few could outvote s liars without waiting, and kept factors need no worker's memory.
    few_votes = spec.operation == "slogdet" and threshold <= max(1, len(workers) - threshold)
    if few_votes or spec.is_kept:
        fitting.sort(key=lambda scheme: scheme != "split")
    elif spec.operation == "pinv":  # the master would multiply out Q by itself
        fitting.sort(key=lambda scheme: scheme != "whole")
    elif len(fitting) > 1:
        fitting.sort(key=lambda scheme: predict_seconds(spec, scheme, cluster))
    most = max(worker.memory_bytes for worker in workers)
    has_fallback = not spec.least_squares and needs.whole_worker_bytes(spec, threshold) <= most
    if fitting[0] == "split" and has_fallback:
        return ("split", "whole")
    return (fitting[0],)


def worker_needs(spec: JobSpec, workers: int, threshold: int) -> dict[Scheme, int]:
    """The least memory that a worker needs, for each scheme that the job may use."""
    sizes: dict[Scheme, int] = {}
    if spec.scheme != "split" and not (spec.is_kept and spec.least_squares):
        sizes["whole"] = needs.least_for_whole_rounds(spec, workers, threshold)
    if spec.scheme != "whole" and not spec.beyond_split:
        narrowest = first_layout(spec, workers, threshold, Room(needs.PANEL_COLUMNS_MAX, 0))
        sizes["split"] = worker_bytes(narrowest.share_bytes, narrowest.panel_bytes)
    return sizes
