"""What the master sets aside for a job, and how large the job counts as beside others."""

from bisect import bisect_left
from dataclasses import replace

from codedinv.master.jobs.placement import Placement
from codedinv.master.schemes.needs import MasterNeeds, master_needs
from codedinv.master.storage import Claim, Pool, small_job_bytes
from codedinv.protocol.errors import InputError
from codedinv.protocol.job import JobSpec
from codedinv.protocol.limits import format_bytes

SIZE_CLASSES = (10**6, 16 * 10**6, 256 * 10**6, 4 * 10**9)
"""Upper bounds on what a job takes on the master. There is one more class above them."""


def claim_for(
    spec: JobSpec, placement: Placement, pool: Pool, keeper: Claim | None = None
) -> Claim:
    """Raises InputError if the master could not take the job even with no other but its keeper."""
    small_bytes = small_job_bytes(pool.memory_bytes)
    budget, words = pool.memory_bytes, f"its --memory is {format_bytes(pool.memory_bytes)}"
    if keeper:
        budget = max(budget - keeper.memory_bytes, small_bytes) + keeper.working_bytes
        words += f", of which the factorization leaves {format_bytes(budget)}"
    needs = master_needs(
        spec, max(1, len(placement.workers)), placement.threshold, budget, placement.schemes[0]
    )
    claim = _claim(spec, needs, pool, budget, words)
    lent = min(claim.working_bytes, keeper.working_bytes) if keeper else 0
    own = claim.memory_bytes - lent
    # Small jobs may overfill the master only because they are soon gone.
    is_small = own <= small_bytes and not claim.disk_bytes and spec.operation != "factor"
    return replace(claim, memory_bytes=own, lent_bytes=lent, is_small=is_small)


def size_class(claim: Claim) -> int:
    return bisect_left(SIZE_CLASSES, claim.memory_bytes + claim.disk_bytes)


def _claim(spec: JobSpec, needs: MasterNeeds, pool: Pool, budget_bytes: int, budget: str) -> Claim:
    total = needs.working + needs.spoolable
    if total <= budget_bytes:
        return Claim(total, needs.working, needs.panel_columns)
    if needs.when_spooled > budget_bytes:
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
