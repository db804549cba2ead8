"""Limiting the memory of a running daemon and its compute process.

The limit is RLIMIT_DATA, on the part of the address space that is writable. RLIMIT_AS would miss:
glibc reserves 64 MB of addresses for each thread's heap, and puts a matrix there when it can map
no more.
"""

import contextlib
from collections.abc import AsyncIterator

import psutil

from codedinv.chaos.inject import signals

_SPARE_BYTES = 6 * 2**20  # enough for heartbeats and network buffers, and not for a matrix


@contextlib.asynccontextmanager
async def limited(daemon: psutil.Process) -> AsyncIterator[None]:
    """Let each process grow only a little past its present size."""
    # Only the soft limit changes, since raising a hard one again takes privileges.
    usual, hard = daemon.rlimit(psutil.RLIMIT_DATA)

    async def set_limits(*, tight: bool) -> None:
        # A new compute process inherits the daemon's limit. A stopped daemon forks none unseen.
        async with signals.stopped(daemon) as family:
            for process in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    soft = process.memory_info().data + _SPARE_BYTES if tight else usual
                    if usual != psutil.RLIM_INFINITY:
                        soft = min(soft, usual)
                    process.rlimit(psutil.RLIMIT_DATA, (soft, hard))

    try:
        await set_limits(tight=True)
        yield
    finally:
        await set_limits(tight=False)
