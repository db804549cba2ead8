"""Whether a job fits: which workers it gets, and what the master sets aside for it."""

from collections.abc import Sequence
from dataclasses import dataclass

from codedinv.master.plans.choosing import Capacity, choose_schemes, worker_needs
from codedinv.master.plans.needs import master_needs
from codedinv.master.records.roster import Roster, Worker
from codedinv.master.storage import Claim, Pool
from codedinv.protocol.errors import InputError
from codedinv.protocol.job import JobSpec, Scheme
from codedinv.protocol.limits import WORKERS_MAX, format_bytes


@dataclass(frozen=True)
class Team:
    workers: list[Worker]
    threshold: int
    schemes: tuple[Scheme, ...]


def pick_team(
    spec: JobSpec, candidates: Sequence[Worker], roster: Roster, link_s_per_byte: float = 0.0
) -> Team | None:
    """The first few candidates if all of those have room, or else the most that do."""
    size = min(len(candidates), spec.workers or WORKERS_MAX)
    roomiest = sorted(candidates, key=roster.memory_of, reverse=True)
    for workers in (list(candidates[:size]), *(roomiest[:count] for count in range(size, 0, -1))):
        threshold = _threshold(spec, len(workers))
        capacities = [Capacity(roster.memory_of(w), roster.cores_of(w)) for w in workers]
        if workers and (schemes := choose_schemes(spec, capacities, threshold, link_s_per_byte)):
            return Team(workers, threshold, schemes)
    return None


def describe_lack(spec: JobSpec, candidates: Sequence[Worker], roster: Roster) -> str:
    """For candidates among whom there is no team: what the job needs, and what would help."""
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


def claim_for(spec: JobSpec, team: Team, pool: Pool) -> Claim:
    """Raises InputError if the master could not take the job even with no other."""
    needs = master_needs(spec, len(team.workers), team.threshold, pool.memory_bytes)
    total = needs.working + needs.spoolable
    if total <= pool.memory_bytes:
        return Claim(total, needs.working, needs.panel_columns)
    budget = f"its --memory is {format_bytes(pool.memory_bytes)}"
    if needs.working > pool.memory_bytes:
        hint = "; rounds 1 or fewer workers would need less" if spec.rounds in (2, 3) else ""
        raise InputError(
            f"the job needs {format_bytes(needs.working)} of the master's memory even with a "
            f"spool folder, and {budget}{hint}"
        )
    if pool.spool is None:
        raise InputError(
            f"the job needs {format_bytes(total)} on the master, and {budget}; start it with "
            f"--spool DIR, where {format_bytes(needs.spoolable)} of that can go to disk"
        )
    if needs.spoolable > (free := pool.disk_bytes()):
        raise InputError(
            f"the job needs {format_bytes(needs.spoolable)} of disk on the master, and its spool "
            f"folder {pool.spool} has {format_bytes(free)} free"
        )
    return Claim(needs.working, needs.working, needs.panel_columns, needs.spoolable)


def workers_wanted(spec: JobSpec) -> int:
    """The fewest with which the job is as it was asked for."""
    return spec.workers - spec.stragglers if spec.workers else spec.stragglers + 1


def _threshold(spec: JobSpec, workers: int) -> int:
    return min(workers_wanted(spec), workers) if spec.workers else max(1, workers - spec.stragglers)
