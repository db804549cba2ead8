"""What the master sets aside for a job, and how large the job counts as beside others."""

from bisect import bisect_left
from dataclasses import replace

from codedinv.master.jobs.teams import Team
from codedinv.master.plans.needs import master_needs
from codedinv.master.storage import Claim, Pool, small_job_bytes
from codedinv.protocol.errors import InputError
from codedinv.protocol.job import JobSpec
from codedinv.protocol.limits import format_bytes

SIZE_CLASSES = (10**6, 16 * 10**6, 256 * 10**6, 4 * 10**9)
"""Upper bounds on what a job takes on the master. There is one more class above them."""


def claim_for(spec: JobSpec, team: Team, pool: Pool) -> Claim:
    """Raises InputError if the master could not take the job even with no other."""
    claim = _claim(spec, team, pool)
    is_small = claim.memory_bytes <= small_job_bytes(pool.memory_bytes) and not claim.disk_bytes
    return replace(claim, is_small=is_small)


def size_class(claim: Claim) -> int:
    return bisect_left(SIZE_CLASSES, claim.memory_bytes + claim.disk_bytes)


def _claim(spec: JobSpec, team: Team, pool: Pool) -> Claim:
    needs = master_needs(spec, len(team.workers), team.threshold, pool.memory_bytes)
    total = needs.working + needs.spoolable
    if total <= pool.memory_bytes:
        return Claim(total, needs.working, needs.panel_columns)
    budget = f"its --memory is {format_bytes(pool.memory_bytes)}"
    if needs.when_spooled > pool.memory_bytes:
        hint = "; rounds 1 or fewer workers would need less" if spec.rounds in (2, 3) else ""
        raise InputError(
            f"the job needs {format_bytes(needs.when_spooled)} of the master's memory even with "
            f"a spool folder, and {budget}{hint}"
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
    return Claim(needs.when_spooled, needs.working, needs.panel_columns, needs.spoolable)
