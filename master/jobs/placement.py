"""Which workers a job would get if it had the cluster to itself, and what it books on each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from codedinv.master.records.roster import Roster, Worker
from codedinv.master.rounds.split.holders import worker_bytes
from codedinv.master.schemes.choosing import Capacity, choose_schemes, worker_needs
from codedinv.master.schemes.context import Room
from codedinv.master.schemes.needs import PANEL_COLUMNS_MAX, whole_worker_bytes
from codedinv.master.schemes.split.sizing import first_layout
from codedinv.protocol.job import JobSpec, Scheme
from codedinv.protocol.limits import WORKERS_MAX, format_bytes
from codedinv.protocol.relay.budget import relay_bytes

_FILL_GUESS = 30  # SuperLU's own first guess at its factors, as a multiple of the matrix
_PROCESS_BYTES = 16 * 10**6  # a kept factorization holds a compute process for good


@dataclass(frozen=True)
class Placement:
    workers: list[Worker]
    threshold: int
    schemes: tuple[Scheme, ...]
    least_bytes: int
    """A worker with less is of no use to the job."""
    booked_bytes: int
    allowed_bytes: int
    """What the plan is told that a worker has. It is more than is booked if it will not be used."""


def pick_placement(
    spec: JobSpec,
    candidates: Sequence[Worker],
    roster: Roster,
    memory_of: Callable[[Worker], int],
    link_s_per_byte: float = 0.0,
) -> Placement | None:
    """The first few candidates if all of those are large enough, or else the most that are."""
    size = min(len(candidates), spec.workers or WORKERS_MAX)
    largest = sorted(candidates, key=memory_of, reverse=True)
    for workers in (list(candidates[:size]), *(largest[:count] for count in range(size, 0, -1))):
        threshold = _threshold(spec, len(workers))
        capacities = [
            Capacity(memory_of(w), roster.cores_of(w), bool(w.hello.listens_at)) for w in workers
        ]
        if workers and (schemes := choose_schemes(spec, capacities, threshold, link_s_per_byte)):
            memory = min(capacity.memory_bytes for capacity in capacities)
            sizes = _sizes(spec, workers, threshold, schemes[0], memory)
            return Placement(workers, threshold, schemes, *sizes)
    return None


def describe_lack(spec: JobSpec, candidates: Sequence[Worker], roster: Roster) -> str:
    """For candidates among whom there is no placement: what the job needs, and what would help."""
    count = min(len(candidates), spec.workers or WORKERS_MAX)
    memory = sorted(map(roster.memory_of, candidates))[-count]
    needed = min(worker_needs(spec, count, _threshold(spec, count)).values())
    spare = spec.stragglers
    enough = (
        workers
        for workers in range(spare + 1, WORKERS_MAX + 1)
        if min(worker_needs(spec, workers, workers - spare).values()) <= memory
    )
    if (workers := next(enough, None)) is not None:
        advice = f"with {spare} of them as stragglers, {workers} workers of that size would do"
        if workers - spare <= count:
            advice += f", and so would these with {count - workers + spare} stragglers"
    elif spec.scheme == "whole" and not spec.beyond_split:
        advice = "the scheme whole gives each worker all of the matrix, so use auto"
    elif spec.beyond_split and spec.rounds not in (2, 3):
        advice = f"with {spec.beyond_split}, each worker holds all of the matrix"
        if spec.operation == "pinv" and spec.rcond is None:
            advice += " (rounds 2 and 3 divide one of full rank)"
    else:
        advice = "no number of workers of that size would do"
    whom = "its one worker" if count == 1 else f"each of its {count} workers"
    return (
        f"the job needs {format_bytes(needed)} of memory on {whom}, and the least that one has is "
        f"{format_bytes(memory)}; {advice}; a worker's --memory sets its size"
    )


def describe_shortfall(
    spec: JobSpec, placement: Placement, available: list[Worker], roster: Roster
) -> str:
    """Why the job has fewer stragglers than it asked for, if it has."""
    size = len(placement.workers)
    spare = size - placement.threshold
    if spare >= spec.stragglers or not size:
        return ""
    cause = "only 1 worker was available" if size == 1 else f"only {size} workers were available"
    if left_out := [worker for worker in available if worker not in placement.workers]:
        small = sum(roster.memory_of(worker) < placement.least_bytes for worker in left_out)
        counts = {"had too little memory": small, "had no room left": len(left_out) - small}
        whys = " and ".join(f"{count} {why}" for why, count in counts.items() if count)
        cause = f"of {size + len(left_out)} available workers, {whys}"
    effect = f"could do without {spare}" if spare else "could not do without any"
    return f"{cause}, so the job {effect}, not the {spec.stragglers} asked for"


def workers_wanted(spec: JobSpec) -> int:
    """The fewest with which the job is as it was asked for."""
    return spec.workers - spec.stragglers if spec.workers else spec.stragglers + 1


def _threshold(spec: JobSpec, workers: int) -> int:
    return min(workers_wanted(spec), workers) if spec.workers else max(1, workers - spec.stragglers)


def _sizes(
    spec: JobSpec, placement: Sequence[Worker], threshold: int, scheme: Scheme, memory: int
) -> tuple[int, int, int]:
    """The least, booked and allowed bytes, on workers of which the smallest has `memory`."""
    least = worker_needs(spec, len(placement), threshold)[scheme]
    if scheme == "split":
        layout = first_layout(spec, len(placement), threshold, Room(PANEL_COLUMNS_MAX, memory))
        strip_bytes = min(layout.load_rows, layout.height) * layout.width * layout.item_bytes
        ample = worker_bytes(layout.share_bytes, max(layout.panel_bytes, strip_bytes))
        if any(worker.hello.listens_at for worker in placement):
            ample += relay_bytes(layout.panel_bytes)
        return least, min(memory, max(least, ample)), memory
    ample = least
    if spec.rounds not in (2, 3):
        ample = max(least, whole_worker_bytes(spec, threshold, spec.result_shape[1]))
    if ample > memory:  # it goes in strips anyway, and narrower ones leave room for other jobs
        part = min(memory, max(2 * least, memory // 3))
        return least, part, part
    if spec.stored is not None and not spec.iterative:
        ample += min(_FILL_GUESS * spec.matrix_bytes, spec.rows * spec.columns * spec.item_bytes)
    ample += _PROCESS_BYTES * spec.is_kept
    return least, min(memory, ample), memory
