"""How a cluster's daemons divide the machine that they share with their caller."""

from codedinv.protocol.host.processes import CAN_FORK
from codedinv.protocol.host.resources import PROGRAM_BYTES, less_program, memory_bytes

_FORKED_WORKER_BYTES = 15_000_000  # when idle; forks share one copy of the program


def room_for_daemons() -> int:
    """The rest is for the caller's own arrays, and the system."""
    return memory_bytes() * 9 // 10


def masters_part(room: int, *, spools: bool) -> int:
    """With a spool folder it is the workers' memory that limits a dense matrix."""
    return room // 4 if spools else room // 2


def divide_memory(workers: int, *, spools: bool) -> tuple[int, int]:
    """The memory for jobs of a master, and of each worker, that one supervisor starts."""
    room = room_for_daemons()
    each = _FORKED_WORKER_BYTES if CAN_FORK else PROGRAM_BYTES
    for_jobs = max(less_program(room - workers * each), room // 4)
    master = masters_part(for_jobs, spools=spools)
    return master, (for_jobs - master) // workers
